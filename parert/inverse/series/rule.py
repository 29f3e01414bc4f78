"""The rule of a coupled series: steps by evidence for all frames of a window at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line, Parabola, held_back
from parert.inverse.engine.loop import GaussNewton
from parert.inverse.engine.rule import BetaRule, StepChoice
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.prior import Prior
from parert.inverse.problem.reweighting import bounded_rms
from parert.inverse.rules.evidence import noise_is_at_limit
from parert.inverse.series.choice import SharedLinearisation, choose_estimates
from parert.inverse.series.covariance import SeriesCovariance
from parert.inverse.series.frame_gram import FrameGram
from parert.inverse.series.frames import Frames
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import UNKNOWN, Coupling, SeriesEstimates, Window
from parert.inverse.settings import Settings
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.messages import broadcast

# A linear solve may leave this part of the noise.
_SOLVED = 0.05
# A first guess at beta is this over the square of the misfit.
_FIRST_BETA = 0.1


def window_inversion(
    rule: "SeriesEvidence", prior: SmoothPrior, before_phase: Callable[[], None] = lambda: None
) -> GaussNewton:
    """Return the inversion for the changes of a window's frames, (parameters, frames)."""
    frames = rule.frames
    return GaussNewton(
        # The covariance takes the Jacobians of the frames itself.
        forward=cast(ForwardModel, frames),
        further=FurtherUnknowns(base=np.zeros((1, 1))),
        prior=prior,
        covariance=partial(SeriesCovariance, frames=frames, tuning=rule.tuning),
        rule=rule,
        before_phase=before_phase,
    )


class SeriesEvidence(BetaRule):
    """Takes the noise, beta and the prior in time under which a window is most probable.

    Args:
        frames: The frames and their forward model, for data that are logarithms or alike in size.
        window: Their data.
        coupling: What the user has decided.
        settings: The limit on the steps, and the tuning.
        estimates: What earlier steps of this window have chosen, if there were any.

    Attributes:
        estimates: What the data have chosen, from the first call of ``chi2`` on.
    """

    estimates: SeriesEstimates

    def __init__(
        self,
        frames: Frames,
        window: Window,
        coupling: Coupling,
        settings: Settings,
        estimates: SeriesEstimates | None = None,
    ) -> None:
        super().__init__(frames.grid, window.observed, settings)
        self.tuning = settings.tuning.for_series()
        self.frames = frames
        self._window = window
        self._coupling = coupling
        if estimates:
            self.estimates = estimates
        # The last step's G of the middle frame, and what its rows are divided by.
        self._middle: FrameGram | None = None
        self._units = np.empty(0)

    def chi2(self, predicted: Floats) -> float:
        """Return the fit of the sound data with the best offsets, in units of the stated errors."""
        if not hasattr(self, "estimates"):
            self.estimates = self._first_estimates(predicted)
        found = self.estimates
        stated = found.residuals(self.observed - predicted) * found.noise / self._window.stated
        return self.grid.agree(np.mean(stated[found.is_sound] ** 2))

    def stop(self, point: Point, history: History, prior: Prior) -> str | None:
        """Return a key of REASONS, or None to go on."""
        return "noise_reached" if history.last and history.last.settled else self._give_up(history)

    def choose(
        self,
        expansion: Expansion,
        history: History,
        covariance_for: Callable[..., SeriesCovariance],
    ) -> StepChoice:
        """Estimate the noise, beta and the smoothness, and solve the step with all of them."""
        tuning = self.tuning
        found = self.estimates
        misses = self.observed - expansion.point.predicted
        is_usual = found.is_sound & (found.factors < tuning.noisy_frame * np.median(found.factors))
        distortion = tuning.series_noise_per_change * self._rms(self._window.gained, is_usual)
        floor = self._coupling.noise or max(tuning.series_least_noise, distortion)
        misfit = self._rms(misses - found.offsets.values[:, None], is_usual)
        least = max(floor, min(misfit / tuning.misfit_reduction_per_step, misfit**2))
        if found.is_held or self._coupling.noise:
            # The noise starts from the lowest, so that the data can tell how much higher it is.
            found = replace(found, errors=found.errors * least / np.median(found.errors))
        self.estimates = found.with_least_noise(least)
        self._middle = None
        covariance = covariance_for(self.estimates)
        self._units = covariance.units
        prior = expansion.prior
        assert isinstance(prior, SmoothPrior)
        may_adapt = prior.flexibility and len(history.steps) < tuning.adapting_steps
        with expansion.watch("evidence"):
            for rounds_left in range(tuning.series_adaptations if may_adapt else 0, -1, -1):
                self._middle = covariance.of_middle(prior.regulariser)
                self.estimates, smoothness = self._estimate(
                    expansion.point, prior, least, may_adapt=rounds_left > 0
                )
                if not smoothness:
                    break
                self._middle = None
                prior.release()
                prior = replace(prior, chosen=smoothness)
        with expansion.watch("solve"):
            line, iterations, expected = self._solve(covariance, expansion.point, prior)
        noise = float(np.median(self.estimates.errors))
        is_held = bool(self.grid.agree(noise_is_at_limit(noise, least, floor)))
        self.estimates = replace(self.estimates, is_held=is_held)
        record = Step(np.nan, self.estimates.beta, iterations, noise=noise, method="CG")
        review = partial(self._review, expected, expansion.point.predicted)
        return StepChoice(line=line, record=record, prior=prior, review=review)

    def resolution(self) -> Floats:
        """Return the last step's diagonal of R, for the best resolved pattern in time."""
        beta = self.grid.agree(self.estimates.needed_betas(self.estimates.errors)[0])
        assert self._middle is not None
        return self._middle.resolution(self._units / self.estimates.errors, beta)

    def _estimate(
        self,
        point: Point,
        prior: SmoothPrior,
        least_noise: float,
        may_adapt: bool,
    ) -> tuple[SeriesEstimates, Smoothness | None]:
        """Return better estimates, and perhaps a better smoothness."""
        signal = self._middle
        units = self._units
        assert signal is not None
        changes = np.c_[point.model, self._window.anchor]
        responses = units[:, None] * signal.gram.responses(changes)
        linear = SharedLinearisation(
            signal=signal,
            units=units,
            explained=responses[:, :-1],
            anchored=responses[:, -1],
            misses=self.observed - point.predicted,
        )
        found, fits = choose_estimates(
            linear, self._window, self._coupling, self.estimates, least_noise, self.tuning
        )
        if not may_adapt:
            return found, None
        sources = signal.gram.sources(fits())
        with fail_together(self.grid.world, SolveError):
            better = prior.better_smoothness(prior.regulariser, sources, self.frames.count)
        # The groups' copies of S must not drift apart by rounding.
        return found, broadcast(self.grid.across, better)

    def _solve(
        self, covariance: SeriesCovariance, point: Point, prior: SmoothPrior
    ) -> tuple[Line, int, Floats]:
        """Return the step's line, its iterations, and the expected change of the data."""
        found = self.estimates
        regulariser = prior.regulariser
        deviations = point.model - np.outer(self._window.anchor, found.prior.kept)
        misses = self.observed - point.predicted - found.offsets.values[:, None]
        data = np.where(found.is_sound, misses + covariance.responses(deviations), 0)
        assert self._middle is not None
        fitted, iterations = covariance.fit(data, found, self._middle, _SOLVED)
        update, longest = held_back(self.grid, fitted - deviations, self.tuning)

        def in_space(fields: Floats) -> Floats:
            return self.frames.columns(
                len(fields), lambda at: regulariser.times(fields[:, at].copy())
            )

        def residual(predicted: Floats) -> Floats:
            """Return those of the sound data, and after them those of the offsets."""
            misses = self.observed - predicted
            moved = found.offsets.updated(misses, found.weights).values - found.offsets.values
            of_offsets = found.offsets.counts**0.5 * moved / found.errors
            return np.r_[found.residuals(misses)[found.is_sound], of_offsets]

        whitening = np.linalg.inv(found.prior.root).T
        corners = self.tuning.outlier_sigmas, np.inf
        expected = covariance.responses(update)
        line = Line(
            field=update,
            further=point.further,
            residual=residual,
            change=residual(point.predicted + expected) - residual(point.predicted),
            penalty=Parabola.of(
                self.grid, in_space, deviations @ whitening, update @ whitening, found.beta
            ),
            corner=np.repeat(corners, [found.is_sound.sum(), len(found.errors)]),
            longest=longest,
        )
        return line, iterations, expected

    def _review(self, expected: Floats, predicted: Floats, step: Step, reached: Point) -> Step:
        """Record whether the step's linearisation has held, with nothing to hold its noise up."""
        most = self.tuning.outlier_sigmas
        noise = self.estimates.noise
        surprise = (reached.predicted - predicted - step.length * expected) / noise
        is_idle = bounded_rms(expected / noise, most) < self.tuning.linear_enough
        has_held = bounded_rms(surprise, most) < self.tuning.linear_enough
        is_settled = has_held and (step.length == 1 or is_idle) and not self.estimates.is_held
        return replace(step, settled=bool(self.grid.agree(is_settled)))

    def _first_estimates(self, predicted: Floats) -> SeriesEstimates:
        window = self._window
        given_noise = self._coupling.noise
        tuning = self.tuning
        is_there = np.isfinite(window.observed)
        logarithms = np.log(np.where(is_there, window.stated, 1))
        usual = np.exp(logarithms.sum(axis=1) / is_there.sum(axis=1))
        factors = np.maximum(window.stated / usual[:, None], tuning.least_frame_noise)
        is_sound = is_there & np.logical_not(window.is_ruled_out | window.is_suspect)
        misses = window.observed - predicted
        gained = np.abs(np.nan_to_num(window.gained))
        # A datum that is new takes its first frame as the best guess at its offset.
        firsts = misses[np.arange(len(misses)), np.argmax(is_there, axis=1)]
        known = window.offsets
        offsets = replace(known, values=np.where(known.counts > UNKNOWN, known.values, firsts))
        misfit = max(
            self._rms(misses - offsets.values[:, None], is_sound), tuning.series_least_noise
        )
        weight = self._coupling.weight or 1.0
        return SeriesEstimates(
            errors=np.full(
                len(usual), given_noise or usual * tuning.series_least_noise / np.median(usual)
            ),
            factors=np.where(is_there & (not given_noise), factors, 1) * window.first_factors,
            distortions=gained
            * np.minimum(gained, 1)
            * (0.0 if given_noise else tuning.series_distortion),
            is_sound=is_sound,
            offsets=offsets,
            prior=TimePrior(
                intervals=window.intervals, weight=weight, jumps=np.ones(self.frames.count)
            ),
            beta=float(np.clip(_FIRST_BETA / misfit**2, *tuning.series_beta_limits)),
        )

    def _rms(self, misses: Floats, is_sound: Flags) -> float:
        """Return the root mean square of some misses, which a few outliers do not decide."""
        sizes = np.abs(misses[is_sound])
        return self.grid.agree(bounded_rms(sizes, float(np.percentile(sizes, 98))))
