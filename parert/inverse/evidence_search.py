"""Gauss-Newton steps whose errors, beta, reference and smoothness the data choose."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.inverse.evidence.errors import OUTLIER_SIGMAS, Errors, NoiseModel, shared_misses
from parert.inverse.evidence.estimate import Estimate, LinearData, estimate
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.smoothness import Smoothness, adapted
from parert.inverse.evidence.state import Assumptions, Estimates
from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.misfit import Misfit, following
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.schedule import (
    EARLY_STEPS,
    Step,
    damping_after,
    evidence_stop_reason,
    least_beta_after,
)
from parert.inverse.search import ForwardModel, Line, Point, Search, Weighting
from parert.inverse.settings import Settings
from parert.inverse.step.known_rows import KnownRows, solve_on_known_rows
from parert.linalg.petsc import Map
from parert.parallel.arrays import Flags, Floats

# What is negligible in J, as a part of beta, and how far a guess at beta may be too high.
_NEGLIGIBLE, _SLACK = 4e-7, 8.0
# A guess at the first beta, as a multiple of its lower limit.
_FIRST_BETA = 3.0
# A step takes the errors to be at least the present misfit over this; the first step, over less.
_AMBITION, _FIRST_AMBITION = 5.0, 3.0
# An implausible model multiplies beta by this, for good.
_TAMING = 2.5
# No step changes a parameter by more than this.
_LONGEST_MOVE = 4.0
# The smoothness may change after this many steps, and no more: edges would sharpen without end.
_ADAPTING_STEPS = 2
_RANDOM_FITS = 31
# Shared misses of over this part of a datum are signal, while two steps cut chi2 to this part.
GROSS_MISS, _PROGRESS = 1.0, 0.7
# A step is the last one needed if its linearisation held to this part of the errors.
_LINEAR_ENOUGH = 0.4
# A step changes nothing if it moves the data by less than this part.
_NO_CHANGE = 0.1


@dataclass(frozen=True, kw_only=True)
class _Weighed:
    """A linear problem whose rows are weighted as the evidence says.

    Attributes:
        problem: Its errors are about ``level``.
        sources_of: Multiplies columns of data by J^T, cheaply.
        known: The rows of ``compressed``, if that is the solver.
        responses: J times the trend's shapes.
        found: The evidence's estimate.
        level: The typical estimated error, in units of the misfit's.
    """

    problem: Linearisation
    sources_of: Map
    known: KnownRows | None
    responses: Floats
    found: Estimate
    level: float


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

    def stop_reason(self, point: Point, start_chi2: float, steps: list[Step]) -> str | None:
        """Return a key of REASONS, or None to go on."""
        least = np.minimum(self._assumed.noise.least / self._misfit.errors, 1)
        least_fit = self._grid.agree(np.mean((point.residual / least) ** 2))
        if not self._assumed.may_keep_start:
            least_fit = np.inf
        return evidence_stop_reason(least_fit, steps, self._settings.max_steps)

    def advance(self, point: Point, start_chi2: float, steps: list[Step]) -> tuple[Point, Step]:
        """Take the step that follows these."""
        misfit = self._misfit
        misses = misfit.relative_errors * point.residual
        fits = [start_chi2, *(step.chi2 for step in steps)]
        is_closing_in = len(steps) < 2 or fits[-1] < _PROGRESS * fits[-3]
        is_gross = (np.abs(misses) > GROSS_MISS) & self._is_free & is_closing_in
        spared = shared_misses(self._assumed.noise.sensors, np.sign(misses) * is_gross)
        spared = self._grid.world.bcast(spared)
        self._misfit = following(misfit, point.predicted, spared)
        point, step = self._step(self.point_of(point.model, point.predicted), steps, spared)
        self._misfit = misfit
        point = self.point_of(point.model, point.predicted)
        return point, replace(step, chi2=point.chi2)

    def _step(self, point: Point, steps: list[Step], spared: Flags) -> tuple[Point, Step]:
        """Take it, with some data that are no outliers however far they miss."""
        self._follow_estimates()
        last, earlier, limits = steps[-1] if steps else None, self.estimates, self._assumed.noise
        reachable = self._reachable_noise(point, last)
        least = np.where(self._is_free, np.maximum(limits.least, reachable), limits.least)
        with self.regulariser_at(point) as regulariser:
            noise_model = replace(limits, least=least, is_spared=spared)
            weighed = self._weigh(point, regulariser, noise_model, last)
            smoothness, found = earlier.smoothness, weighed.found
            if len(steps) < _ADAPTING_STEPS:
                smoothness = self._adapt(weighed)
            step, line, update, moved = self._direction(weighed, damping_after(last))
            errors, deviations = found.errors, found.deviations
            level, deviation = weighed.level, weighed.problem.deviation
            # J must not outlive the potentials that it is made of.
            del weighed, found
            longest = self._grid.world.allreduce(np.abs(line.update).max(initial=0), MPI.MAX)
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
        is_linear = _part_of_errors(surprise, level) < _LINEAR_ENOUGH
        noise = float(np.median(errors.ordinary[self._is_free]))
        is_held = np.median(limits.least[self._is_free]) < reachable > noise / 1.05
        # At the solution, the line search may refuse a step that would change nothing.
        is_taken = length == 1 or _part_of_errors(line.change, level) < _NO_CHANGE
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

    def weighting(self, point: Point) -> Weighting:
        """Return that of the estimates."""
        self._follow_estimates()
        errors, trend = self.estimates.errors, self._assumed.trend
        return Weighting(
            scales=self._scales(errors),
            noise=self._level(errors),
            trend=replace(trend, deviations=self.estimates.deviations),
        )

    def close(self) -> None:
        """Destroy the regulariser that the estimates have made."""
        if self._regulariser is not self._given:
            self._regulariser.close()

    def _follow_estimates(self) -> None:
        """Give the regulariser the estimated smoothness and reference."""
        smoothness = self.estimates.smoothness
        if smoothness is not self._smoothness:
            self.close()
            weights = smoothness.applied_to(self._given.weights, self._assumed.flexibility)
            self._regulariser, self._smoothness = self._given.with_weights(weights), smoothness
        shift = self._assumed.trend.shapes @ self.estimates.multiples
        self._regulariser.reference = self._untrended + shift

    def _reachable_noise(self, point: Point, last: Step | None) -> float:
        """Return the lowest error that a linearisation at this point is good for."""
        errors, is_free = self.estimates.errors, self._is_free
        misses = (self._misfit.errors * point.residual / errors.effective)[is_free]
        misfit = np.median(errors.ordinary[is_free]) * np.sqrt(np.mean(misses**2))
        if not (last and last.noise):
            return self._grid.agree(misfit) / _FIRST_AMBITION
        return min(self._grid.agree(misfit) / _AMBITION, last.noise)

    def _scales(self, errors: Errors) -> Floats:
        """Return the factor of each residual, which is about 1 for an ordinary datum."""
        return self._level(errors) * self._misfit.errors / errors.effective

    def _level(self, errors: Errors) -> float:
        """Return the typical estimated error in units of the misfit's."""
        return float(np.median((errors.ordinary / self._misfit.errors)[self._is_free]))

    def _weigh(
        self, point: Point, regulariser: Regulariser, noise: NoiseModel, last: Step | None
    ) -> _Weighed:
        """Linearise, and estimate the errors within this model."""
        earlier, is_free, least = self.estimates.errors, self._is_free, noise.least
        least_beta, most_beta = self.estimates.least_beta, self._assumed.beta_limits[1]
        assumed = replace(
            self._assumed,
            noise=noise,
            beta_limits=(least_beta, max(most_beta, 2 * least_beta)),
        )
        errors = earlier.times(float(np.median((least / earlier.ordinary)[is_free])), assumed.noise)
        errors = replace(errors, ordinary=np.maximum(errors.ordinary, least))
        # Outliers keep their whole weight in G, so that they can be found sound again.
        scales = self._scales(replace(errors, inflation=np.ones(len(least))))
        problem = self.linearise(point, regulariser, scales)
        guess = _FIRST_BETA * least_beta * self._level(errors) ** 2
        if last:
            # Between the last beta and that for the lowest errors that are allowed now.
            guess = last.beta * min(1.0, self._level(errors) / self._level(earlier)) ** 1.5
        with self._watch("evidence"):
            while True:
                thinned = Thinned(problem.jacobian, regulariser, _NEGLIGIBLE * guess)
                responses = thinned.times_columns(assumed.trend.shapes)
                signal = Signal(
                    thinned, regulariser.covariance, responses, self._settings.most_rows
                )
                signal.grow_for(guess)
                data = problem.shifted_data + responses @ self.estimates.multiples
                units = self._misfit.errors / scales
                linear = LinearData(signal=signal, data=data, responses=responses, units=units)
                found = estimate(linear, assumed, errors)
                level = self._level(found.errors)
                if guess <= _SLACK * found.beta * level**2:
                    break
                guess, errors = found.beta * level**2 / 2, found.errors
                del thinned, signal, linear
            factors = self._scales(found.errors) / scales
            known = signal.known_rows(factors) if self._settings.solver == "compressed" else None
            size, store = regulariser.size, self.stores_jacobian
            jacobian = weighted(self._grid, problem.jacobian, factors, size, store)
        residual = factors * problem.residual
        return _Weighed(
            problem=Linearisation(regulariser, jacobian, residual, problem.deviation),
            sources_of=lambda data: thinned.transposed_times_columns(factors[:, None] * data),
            known=known,
            responses=factors[:, None] * responses,
            found=found,
            level=level,
        )

    def _adapt(self, weighed: _Weighed) -> Smoothness:
        """Return the smoothness for the next step."""
        problem, found, level = weighed.problem, weighed.found, weighed.level
        with self._watch("evidence"):
            data = problem.shifted_data + weighed.responses @ self.estimates.multiples
            residual = found.fit(data / level, weighed.responses / level).residual
            random = found.spectrum.random_residuals(found.beta, _RANDOM_FITS)
            sources = weighed.sources_of(np.c_[residual, random])
            flexibility = self._assumed.flexibility
            return adapted(self.estimates.smoothness, flexibility, problem.regulariser, sources)

    def _direction(self, weighed: _Weighed, damping: float) -> tuple[Step, Line, Floats, Floats]:
        """Return the solve's record, its line, and the changes of m - m_ref and of the trend.

        Levenberg's damping gives a system of the same form, with a larger beta and a smaller
        m - m_ref. The trend is found in low rank, and the rest of the step is solved for.
        """
        problem, responses, level = weighed.problem, weighed.responses, weighed.level
        found, multiples, stiffening = weighed.found, self.estimates.multiples, 1 + damping
        explained = problem.shifted_data + problem.residual + responses @ multiples
        data = explained / stiffening - problem.residual
        fit = found.fit(data / level, responses / level, stiffening)
        moved = self._grid.world.bcast(fit.multiples - multiples / stiffening)
        beta = found.beta * level**2
        damped = replace(
            problem,
            residual=problem.residual + responses @ moved,
            deviation=problem.deviation / stiffening,
        )
        step, update, change = self._solve(damped, stiffening * beta, weighed.known)
        smoothed = beta * problem.regulariser.times(update)
        resisted = (level / found.deviations) ** 2 * moved
        line = Line(
            update=update + self._assumed.trend.shapes @ moved,
            change=change + responses @ moved,
            scales=self._scales(found.errors),
            cross=self._grid.dot(smoothed, problem.deviation) + resisted @ multiples,
            square=self._grid.dot(smoothed, update) + resisted @ moved,
            # A few data that turn into outliers must not hold up all the others.
            corner=OUTLIER_SIGMAS * level,
        )
        return replace(step, beta=beta, damping=damping), line, update, moved

    def _solve(
        self, problem: Linearisation, beta: float, known: KnownRows | None
    ) -> tuple[Step, Floats, Floats]:
        """Return the record of a solve, dm and J dm."""
        if not known:
            return self.solve(problem, beta)
        limits = self._settings.tolerance, self._settings.iteration.max_iterations
        with self._watch("solve"):
            update, iterations = solve_on_known_rows(problem, known, beta, *limits, self._watch)
        step = Step(np.nan, beta, iterations, rows=len(known.gram))
        return step, update, problem.jacobian.matvec(update)


def _part_of_errors(changes: Floats, level: float) -> float:
    """Return the root mean square of some changes of the residuals, without that of outliers."""
    return float(np.sqrt(np.mean(np.minimum(np.abs(changes) / level, OUTLIER_SIGMAS) ** 2)))
