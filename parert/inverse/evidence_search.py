"""Gauss-Newton steps whose errors, beta, reference and smoothness the data choose."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parert.inverse.evidence.errors import OUTLIER_SIGMAS, part_of_errors, shared_misses
from parert.inverse.evidence.smoothness import Smoothness, adapt_smoothness
from parert.inverse.evidence.state import Assumptions, Estimates
from parert.inverse.long_moves import has_few_long_moves, longest_move
from parert.inverse.problem.misfit import Misfit, extend_logarithm
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.schedule import (
    ADAPTING_STEPS,
    AMBITION,
    EARLY_STEPS,
    LINEAR_ENOUGH,
    Step,
    damping_after,
    evidence_stop_reason,
    least_beta_after,
)
from parert.inverse.search import ForwardModel, Line, Point, Search, Weighting
from parert.inverse.settings import Settings
from parert.inverse.uncertainty import Uncertainty, tiled_uncertainty
from parert.inverse.weighed import TiledWeighed, Weighed
from parert.inverse.weighing import Weigher
from parert.parallel.arrays import Flags, Floats

# The first step is less ambitious than the later ones.
_FIRST_AMBITION = 3.0
# An implausible model multiplies beta by this, for good.
_TAMING = 2.5
# No step changes a parameter by more than this.
_LONGEST_MOVE = 4.0
# A miss is gross if its logarithm exceeds this. Gross misses that neighbours share are no outliers
# as long as every two steps cut chi2 to the second number times what it was.
GROSS_MISS, _PROGRESS = 1.0, 0.7
# A step changes nothing if it moves the data by less than this part of their errors.
_NO_CHANGE = 0.1


class EvidenceSearch(Search):
    """Takes the steps of an inversion by evidence. Every method is collective.

    Args:
        forward: The data of a model.
        misfit: The observed data, whose errors are only the units of chi2 and beta.
        regulariser: The smoothness before the data change it.
        settings: How the steps are solved. Its beta and target are not read.
        before_phase: As for ``Search``.
        untrended: The reference model without the trend, in place of the regulariser's.
        assumed: The limits within which the data choose.
        estimates: What earlier steps have chosen.
    """

    estimates: Estimates

    def __init__(
        self,
        forward: ForwardModel,
        misfit: Misfit,
        regulariser: Regulariser,
        settings: Settings,
        before_phase: Callable[[], None],
        *,
        untrended: Floats | float,
        assumed: Assumptions,
        estimates: Estimates,
    ) -> None:
        super().__init__(forward, misfit, regulariser, settings, before_phase)
        self._assumed, self.estimates, self._is_free = assumed, estimates, ~assumed.noise.is_known
        self._given, self._untrended = regulariser, untrended
        self._smoothness: Smoothness | None = None
        self._settled: TiledWeighed | None = None
        self._weigher = Weigher(
            units=misfit.errors, assumed=assumed, settings=settings, watch=self._watch
        )

    def stop_reason(self, point: Point, start_chi2: float, steps: list[Step]) -> str | None:
        """Return a key of REASONS, or None to go on."""
        least = np.minimum(self._assumed.noise.least / self._misfit.errors, 1)
        least_fit = self._grid.agree(np.mean((point.residual / least) ** 2))
        if not self._assumed.may_keep_start:
            least_fit = np.inf
        return evidence_stop_reason(least_fit, steps, self._settings.max_steps)

    def advance(self, point: Point, start_chi2: float, steps: list[Step]) -> tuple[Point, Step]:
        """Take the next step, and return the point reached and the step's record."""
        misfit = self._misfit
        # A linear datum may be zero, and then any miss of it would be gross.
        misses = misfit.errors * point.residual * misfit.logarithmic
        fits = [start_chi2, *(step.chi2 for step in steps)]
        is_closing_in = len(steps) < 2 or fits[-1] < _PROGRESS * fits[-3]
        is_gross = (np.abs(misses) > GROSS_MISS) & self._is_free & is_closing_in
        spared = shared_misses(self._assumed.noise.sensors, np.sign(misses) * is_gross)
        spared = self._grid.world.bcast(spared)
        point = self.point_of(
            point.model, point.predicted, extend_logarithm(misfit, point.predicted, spared)
        )
        point, step = self._step(point, steps, spared)
        if not (step.settled and self._appraised_tiles):
            self._settled = None
        point = self.point_of(point.model, point.predicted)
        return point, replace(step, chi2=point.chi2)

    def _step(self, point: Point, steps: list[Step], spared: Flags) -> tuple[Point, Step]:
        """Take a step in which the ``spared`` data are no outliers, however far they miss."""
        self._follow_estimates()
        last, earlier, limits = steps[-1] if steps else None, self.estimates, self._assumed.noise
        reachable = self._reachable_noise(point, last)
        least = np.where(self._is_free, np.maximum(limits.least, reachable), limits.least)
        with self.regulariser_at(point) as regulariser:
            noise_model = replace(limits, least=least, is_spared=spared)
            if limits.has_relative_part:
                noise_model = replace(noise_model, shapes=np.c_[limits.shapes, point.predicted**2])
            linearise = partial(self.linearise, point, regulariser)
            weighed = self._weigher.weigh(
                linearise, earlier, noise_model, last.beta if last else None
            )
            smoothness, found = earlier.smoothness, weighed.found
            if len(steps) < ADAPTING_STEPS:
                smoothness = self._adapt(weighed)
            step, line, update, moved = self._direction(weighed, damping_after(last))
            errors, deviations = found.errors, found.deviations
            level, deviation = weighed.level, weighed.problem.deviation
            # With a blocky model, its regulariser ends with the step.
            is_kept = smoothness is earlier.smoothness and not self._settings.blocky
            self._settled = weighed if is_kept and isinstance(weighed, TiledWeighed) else None
            # J must not outlive the potentials that it is made of.
            del weighed, found
            longest = longest_move(self._grid, line.update)
            reached, length = self.line_search(
                point, line, _LONGEST_MOVE / max(longest, _LONGEST_MOVE)
            )
            size = self.relative_size(regulariser, length * update, deviation + length * update)
        beta = step.beta / level**2
        least_beta = least_beta_after(earlier.least_beta, beta, length, steps)
        is_wild = self._assumed.is_implausible(reached.model, self._regulariser.reference)
        is_wild = is_wild and beta < self._assumed.beta_limits[1]
        # The first steps overshoot on any ground of high contrast, and recover by themselves.
        if is_tamed := is_wild and len(steps) >= EARLY_STEPS:
            least_beta = _TAMING * beta
        self.estimates = Estimates(
            errors=errors,
            multiples=earlier.multiples + length * moved,
            deviations=deviations,
            smoothness=smoothness,
            least_beta=least_beta,
            was_tamed=earlier.was_tamed or is_tamed,
        )
        surprise = line.scales * (reached.residual - point.residual) - length * line.change
        is_linear = part_of_errors(surprise, level) < LINEAR_ENOUGH
        noise = float(np.median(errors.ordinary[self._is_free]))
        is_held = np.median(limits.least[self._is_free]) < reachable > noise / 1.05
        is_full = length == 1 and longest < _LONGEST_MOVE
        # At the solution, the line search may refuse a step that would change nothing.
        is_taken = is_full or part_of_errors(line.change, level) < _NO_CHANGE
        is_whole = is_taken and step.damping < 1 and smoothness is earlier.smoothness
        return reached, replace(
            step,
            length=length,
            change=size,
            noise=noise,
            settled=bool(
                self._grid.agree(
                    is_linear and is_whole and not (is_held or is_wild or spared.any())
                )
            ),
            seconds=self.finish_step(),
        )

    def appraise(
        self, model: Floats, beta: float, draws: int, release: Callable[[], None]
    ) -> tuple[Uncertainty, Floats]:
        """Return the uncertainty and the coverage, as ``Search.appraise`` does.

        On tiles, the last step's linearisation serves again if it held to the end of that step.
        """
        if not (last := self._settled):
            return super().appraise(model, beta, draws, release)
        self._settled, trend = None, replace(self._assumed.trend, deviations=last.found.deviations)
        release()
        found = tiled_uncertainty(last.grams, last.factors, beta, draws, last.level, trend)
        return found, last.coverage

    def _weighting(self, point: Point) -> Weighting:
        """Return the weights of the data, and the trend, that the estimates give."""
        self._follow_estimates()
        errors, trend = self.estimates.errors, self._assumed.trend
        return Weighting(
            scales=self._weigher.scales(errors),
            noise=self._weigher.level(errors),
            trend=replace(trend, deviations=self.estimates.deviations),
        )

    def last_regulariser(self) -> Regulariser:
        """Return the regulariser with the estimated smoothness. It lasts until ``close``."""
        self._follow_estimates()
        return self._regulariser

    def close(self) -> None:
        """Destroy the regulariser that the estimates have made."""
        if self._regulariser is not self._given:
            self._regulariser.close()
        self._regulariser, self._smoothness = self._given, None
        super().close()

    def _follow_estimates(self) -> None:
        """Give the regulariser the estimated smoothness and reference."""
        smoothness, flexibility = self.estimates.smoothness, self._assumed.flexibility
        if flexibility and smoothness is not self._smoothness:
            self.close()
            self._regulariser = smoothness.applied_to(self._given, flexibility)
            self._smoothness = smoothness
        shift = self._assumed.trend.shapes @ self.estimates.multiples
        self._regulariser.reference = self._untrended + shift

    def _reachable_noise(self, point: Point, last: Step | None) -> float:
        """Return the lowest error that a linearisation at this point is good for."""
        errors, is_free = self.estimates.errors, self._is_free
        misses = (self._misfit.errors * point.residual / errors.effective)[is_free]
        misfit = np.median(errors.ordinary[is_free]) * np.sqrt(np.mean(misses**2))
        if not (last and last.noise):
            return self._grid.agree(misfit) / _FIRST_AMBITION
        return min(self._grid.agree(misfit) / AMBITION, last.noise)

    def _adapt(self, weighed: Weighed) -> Smoothness:
        """Return the smoothness for the next step."""
        present, regulariser = self.estimates.smoothness, weighed.problem.regulariser
        if not self._assumed.flexibility:
            return present
        with self._watch("evidence"):
            return adapt_smoothness(
                present, self._assumed.flexibility, regulariser, weighed.sources_of_fits()
            )

    def _direction(self, weighed: Weighed, damping: float) -> tuple[Step, Line, Floats, Floats]:
        """Return the solve's record, its line, and the changes of m - m_ref and of the trend."""
        problem, level, beta = weighed.problem, weighed.level, weighed.beta
        step, update, change, moved = weighed.step(1 + damping, self.solve)
        shift = self._assumed.trend.shapes @ moved
        whole = update + shift
        if has_few_long_moves(self._grid, whole, _LONGEST_MOVE):
            whole = np.clip(whole, -_LONGEST_MOVE, _LONGEST_MOVE)
            update = whole - shift
            change = problem.jacobian.matvec(update)
        smoothed = beta * problem.regulariser.times(update)
        resisted = (level / weighed.found.deviations) ** 2 * moved
        line = Line(
            update=whole,
            change=change + weighed.responses @ moved,
            scales=self._weigher.scales(weighed.found.errors),
            cross=self._grid.dot(smoothed, problem.deviation) + float(resisted @ weighed.multiples),
            square=self._grid.dot(smoothed, update) + float(resisted @ moved),
            # A few data that turn into outliers must not hold up all the others.
            corner=OUTLIER_SIGMAS * level,
        )
        return replace(step, beta=beta, damping=damping), line, update, moved
