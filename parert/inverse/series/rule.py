"""The rule of a coupled series: steps by evidence for all frames of a window at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parert.inverse.covariance.posterior import Posterior
from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line, Parabola, held_back
from parert.inverse.engine.rule import BetaRule, StepChoice
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.prior import Prior
from parert.inverse.problem.reweighting import bounded_rms
from parert.inverse.problem.tuning import Tuning
from parert.inverse.rules.evidence import noise_is_at_limit
from parert.inverse.series.choice import SharedLinearisation, choose_estimates
from parert.inverse.series.covariance import SeriesCovariance
from parert.inverse.series.first_estimates import first_estimates, robust_rms
from parert.inverse.series.focus import Focus
from parert.inverse.series.frame_gram import FrameGram
from parert.inverse.series.frames import Frames
from parert.inverse.series.mirror_images import SettledWindow
from parert.inverse.series.window import UNKNOWN, Coupling, SeriesEstimates, Window
from parert.inverse.settings import Settings
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.messages import broadcast
from parert.parallel.random import SIGNS_PER_DRAW

# A linear solve may leave this part of the noise.
_SOLVED = 0.05
_DRAWS = 2


def _without_freed_edges(prior: SmoothPrior) -> SmoothPrior:
    """Return the prior without what a focus replaces. It is released if that changes it."""
    if not (prior.chosen and (prior.chosen.power or prior.chosen.at_edges)):
        return prior
    prior.release()
    even = Smoothness(vertical=prior.chosen.vertical, looseness=np.ones(prior.given.size))
    return replace(prior, chosen=even)


class SeriesEvidence(BetaRule):
    """Takes the noise, beta and the prior in time under which a window is most probable.

    Args:
        frames: The frames and their forward model, for data that are logarithms or alike in size.
        window: Their data.
        coupling: What the user has decided.
        settings: The limit on the steps, and the tuning.
        estimates: What earlier steps of this window have chosen, if there were any.
        focused_on: The changes that they have made D from.

    Attributes:
        estimates: What the data have chosen, from the first call of ``chi2`` on.
        focus: The last step's D.
        focused_on: The changes that it was made from. They stay after a few steps, or these would
            go on without end.
    """

    estimates: SeriesEstimates
    focus: Focus

    def __init__(
        self,
        frames: Frames,
        window: Window,
        coupling: Coupling,
        settings: Settings,
        estimates: SeriesEstimates | None = None,
        focused_on: Floats | None = None,
    ) -> None:
        super().__init__(frames.grid, window.observed, settings)
        self.tuning = settings.tuning.for_series()
        self.frames = frames
        self.focused_on = focused_on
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
            self.estimates = first_estimates(
                self.grid, self._window, self._coupling, predicted, self.tuning
            )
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
        floor, least = self._least_noises(misses, history.last)
        if found.is_held or self._coupling.noise:
            # The noise starts from the lowest, so that the data can tell how much higher it is.
            found = replace(found, errors=found.errors * least / np.median(found.errors))
        self.estimates = found.with_least_noise(least)
        self._middle = None
        if len(history.steps) < sum(tuning.focusing_steps) or self.focused_on is None:
            self.focused_on = expansion.point.model
        self.focus = self._focus_for(self.focused_on, len(history.steps))
        if self.focus.is_sharp:
            # A peak that fell again would loosen the limits that had raised it, and so swing.
            peak = max(self.focus.peak, self.estimates.peak)
            self.estimates = replace(self._with_known_offsets(self.estimates), peak=peak)
        covariance = covariance_for(self.estimates, self.focus)
        self._units = covariance.units
        prior = expansion.prior
        assert isinstance(prior, SmoothPrior)
        may_adapt = prior.flexibility and len(history.steps) < tuning.adapting_steps
        if self.focus.is_sharp:
            may_adapt = False
            prior = _without_freed_edges(prior)
        window, limits = self._window, self._limits(history)
        if history.steps:
            window = window.with_credible_gains(misses, tuning.credible_gain)
        with expansion.watch("evidence"):
            for rounds_left in range(tuning.series_adaptations if may_adapt else 0, -1, -1):
                self._middle = covariance.of_middle(prior.regulariser)
                self.estimates, smoothness = self._estimate(
                    expansion.point, window, prior, least, limits, may_adapt=rounds_left > 0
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
        review = partial(self._review, expected, expansion.point.predicted, len(history.steps) + 1)
        return StepChoice(line=line, record=record, prior=prior, review=review)

    def mirrored_changes(self, point: Point, history: History) -> Floats | None:
        """Return settled changes with the mirror images that the data prefer, if there are any."""
        focusing, price = self.frames.focusing, self.tuning.image_price
        are_compared = self.estimates.image_odds is not None
        if are_compared or not (focusing and focusing.mirror and self.focus.is_sharp):
            return None
        images = focusing.images(self.grid, point.model, self.tuning, folds=True)
        everywhere = np.ones(self.frames.count, dtype=bool)
        settled = SettledWindow(
            frames=self.frames,
            window=self._window,
            found=self.estimates,
            point=point,
            tuning=self.tuning,
        )
        odds = settled.odds_of(
            images, *(self._focus_on(one, everywhere) for one in (point.model, images))
        )
        # Without a further step, an image can only be named as possible.
        odds = np.minimum(odds, price) if self._give_up(history) else odds
        self.estimates = replace(self.estimates, image_odds=odds)
        if not self.is_mirrored.any():
            return None
        assert self.focused_on is not None
        self.focused_on = np.where(self.is_mirrored, images, self.focused_on)
        return np.where(self.is_mirrored, images, point.model)

    @property
    def is_mirrored(self) -> Flags:
        """Whether each frame's change has been moved to its mirror image."""
        return self._odds > self.tuning.image_price

    @property
    def may_be_mirrored(self) -> Flags:
        """Whether the data cannot tell each frame's change from its mirror image."""
        return np.abs(self._odds) <= self.tuning.decisive_odds

    @property
    def _odds(self) -> Floats:
        odds = self.estimates.image_odds
        return np.full(self.frames.count, -np.inf) if odds is None else odds

    def resolution(self) -> Floats:
        """Return the last step's diagonal of R, for the best resolved pattern in time."""
        errors = self.estimates.errors
        posterior = self._posterior(errors, self.estimates.needed_betas(errors)[0])
        exact = posterior.inverse.resolution
        return posterior.sample(SIGNS_PER_DRAW)[1] if exact is None else exact

    def deviation(self) -> Floats:
        """Return the standard deviation of z in a usual frame, as if it had no neighbours."""
        found = self.estimates
        errors = np.median(found.noise, axis=1) * (1 + 1 / found.offsets.usual_count) ** 0.5
        return self._posterior(errors, found.frame_beta).uncertainty(_DRAWS).deviation()

    def _posterior(self, errors: Floats, beta: float) -> Posterior:
        assert self._middle is not None
        inverse = self._middle.inverse(self._units / errors, self.grid.agree(beta))
        size = self.frames.prior.size
        return Posterior(inverse=inverse, shapes=np.empty((size, 0)), coverage=np.zeros(size))

    def _focus_for(self, changes: Floats, steps: int) -> Focus:
        """Return D for the changes that so many steps have led to."""
        if not self.frames.focusing or steps < self.tuning.focusing_steps[0]:
            return Focus.even(changes, self._coupling.sign or 0)
        return self._focus_on(changes, self.is_mirrored)

    def _focus_on(self, changes: Floats, is_mirrored: Flags) -> Focus:
        assert self.frames.focusing
        changes = np.c_[self._window.anchor, changes]
        sign = self._coupling.sign
        return self.frames.focusing.on(self.grid, changes, sign, is_mirrored, self.tuning)

    def _least_noises(self, misses: Floats, last: Step | None) -> tuple[float, float]:
        """Return the limit on the noise of any step, and that which the misfit sets to this one."""
        found, tuning = self.estimates, self.tuning
        is_usual = found.is_sound & (found.factors < tuning.noisy_frame * np.median(found.factors))
        gain = robust_rms(self.grid, self._window.gained, is_usual)
        distortion = tuning.series_noise_per_change * gain
        floor = self._coupling.noise or max(tuning.series_least_noise, distortion)
        misfit = robust_rms(self.grid, misses - found.offsets.values[:, None], is_usual)
        least = min(misfit / tuning.misfit_reduction_per_step, misfit**2)
        if last and last.noise and last.length == 1:
            # No step lowers the misfit of many outliers, which would hold the noise up for good.
            least = min(least, tuning.series_noise_fall * last.noise)
        return floor, max(floor, least)

    def _with_known_offsets(self, found: SeriesEstimates) -> SeriesEstimates:
        """Return the estimates with the offsets of the earlier frames, to be judged anew.

        Until a strong change is fitted, all frames miss some data alike, as if those were wrong.
        """
        known = self._window.offsets
        values = np.where(known.counts > UNKNOWN, known.values, found.offsets.values)
        return replace(found, offsets=replace(known, values=values))

    def _limits(self, history: History) -> Tuning:
        """Return the tuning with this step's limits. Shortened steps have raised that on beta."""
        tuning = self.tuning.for_focus(self.estimates.peak) if self.focus.is_sharp else self.tuning
        least, most = tuning.series_beta_limits
        for step in history.steps[tuning.early_steps :]:
            if step.length < tuning.short_step:
                least = max(least, min(tuning.series_beta_increase * step.beta, most / 2))
        return replace(tuning, series_beta_limits=(least, most))

    def _estimate(
        self,
        point: Point,
        window: Window,
        prior: SmoothPrior,
        least_noise: float,
        tuning: Tuning,
        may_adapt: bool,
    ) -> tuple[SeriesEstimates, Smoothness | None]:
        """Return better estimates, and perhaps a better smoothness."""
        signal = self._middle
        units = self._units
        assert signal is not None
        changes = np.c_[point.model, self._window.anchor] / self.focus.shared[:, None]
        responses = units[:, None] * signal.gram.responses(changes)
        linear = SharedLinearisation(
            signal=signal,
            units=units,
            explained=responses[:, :-1],
            anchored=responses[:, -1],
            misses=self.observed - point.predicted,
        )
        found, fits = choose_estimates(
            linear, window, self._coupling, self.estimates, least_noise, tuning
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
        factors = self.focus.of_frames
        anchor = self._window.anchor / self.focus.of_anchor
        deviations = point.model / factors - np.outer(anchor, found.prior.kept)
        misses = self.observed - point.predicted - found.offsets.values[:, None]
        data = np.where(found.is_sound, misses + covariance.responses(deviations), 0)
        assert self._middle is not None
        fitted, iterations = covariance.fit(data, found, self._middle, _SOLVED)
        move = self.focus.allowed(point.model + factors * (fitted - deviations)) - point.model
        move, longest = held_back(self.grid, move, self.tuning)
        update = move / factors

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
            field=move,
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

    def _review(
        self, expected: Floats, predicted: Floats, steps: int, step: Step, reached: Point
    ) -> Step:
        """Record whether the step's linearisation has held, with nothing to hold its noise up."""
        most = self.tuning.outlier_sigmas
        noise = self.estimates.noise
        surprise = (reached.predicted - predicted - step.length * expected) / noise
        enough = (
            self.tuning.focused_linear_enough if self.focus.is_sharp else self.tuning.linear_enough
        )
        is_idle = bounded_rms(expected / noise, most) < enough
        has_held = bounded_rms(surprise, most) < enough
        # Steps overshoot in a body that saturates the data, and swing around their solution.
        is_whole = step.length == 1 or is_idle or (self.focus.is_sharp and step.length > 0)
        is_settled = has_held and is_whole and not self.estimates.is_held
        if self.grid.agree(is_settled) and steps < sum(self.tuning.focusing_steps):
            is_settled = self._keeps_focus(reached.model)
        return replace(step, settled=bool(self.grid.agree(is_settled)))

    def _keeps_focus(self, changes: Floats) -> bool:
        """Tell whether a further step from these changes would have nearly the same D."""
        focusing = self.frames.focusing
        following = self._focus_for(changes, self.tuning.focusing_steps[0])
        if not (focusing and following.is_sharp):
            return True
        if not self.focus.is_sharp or following.sign != self.focus.sign:
            return False
        difference = focusing.difference(self.grid, self.focus, following, changes)
        return difference < self.tuning.slight_focus_change
