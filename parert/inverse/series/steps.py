"""Gauss-Newton steps for all frames of a window at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.inverse.evidence.errors import part_of_errors
from parert.inverse.evidence.smoothness import Smoothness, adapt_smoothness
from parert.inverse.long_moves import has_few_long_moves, longest_move
from parert.inverse.problem.thinned import Thinned
from parert.inverse.schedule import ADAPTING_STEPS, AMBITION, LINEAR_ENOUGH, Step, reason_to_give_up
from parert.inverse.search import PHASES, robust_squares
from parert.inverse.series.capacitance import SeriesCapacitance
from parert.inverse.series.choice import (
    BETA_LIMITS,
    LEAST_FACTOR,
    SharedLinearisation,
    choose_estimates,
    frame_signal,
    needed_beta,
)
from parert.inverse.series.frames import Frames
from parert.inverse.series.resolution import resolution_of
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import UNKNOWN, Coupling, SeriesEstimates, Window
from parert.inverse.step.tiled import NEGLIGIBLE
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import sum_in_place
from parert.parallel.timing import Stopwatch

# Offsets take up what a model leaves out, so frames can be fitted far more closely than one alone.
_LEAST_NOISE = 0.001
# What a model leaves out also distorts a change. So the noise is at least this part of the rms of
# the data's changes,
_LEAST_PART = 0.1
# and a datum that has changed by g has a further error of this times min(|g|, g^2).
_DISTORTED = 0.2
# A linear solve may leave this part of the noise.
_SOLVED = 0.05
# No step changes a parameter by more than this.
_LONGEST_MOVE = 2.0
_LINE_SEARCH_TRIALS = 4
# A residual beyond so many times its noise counts less than its square.
_CORNER = 4.0
# The steps have stalled when so many in a row have hardly changed the models.
_CRAWLING_STEPS = 2
# A first guess at beta is this over the square of the misfit.
_FIRST_BETA = 0.1
# The smoothness is revised up to so often in each step that may change it.
_ADAPTATIONS = 2


@dataclass(frozen=True, kw_only=True)
class SeriesSolution:
    """The state of a window.

    Attributes:
        changes: What each frame's parameters have gained over their bases.
        predicted: The data of each frame's model, without the offsets.
        found: What the data have chosen.
        steps: The steps so far. Their chi2 is in units of the stated errors.
        start_chi2: The chi2 before them.
        stop_reason: A key of REASONS, or nothing while the steps go on.
        was_held: Whether the misfit kept the last step's noise above what the data asked for.
        resolution: At the end, the diagonal of R for the best resolved pattern in time.
    """

    changes: Floats
    predicted: Floats
    found: SeriesEstimates
    steps: list[Step]
    start_chi2: float
    stop_reason: str = ""
    was_held: bool = True
    resolution: Floats | None = None


class SeriesSearch:
    """Finds the changes of a window. Every method is collective among all groups.

    Args:
        frames: The frames and their forward model, for data that are logarithms or alike in size.
        window: Their data.
        coupling: What the user has decided.
        before_phase: Is called on all ranks together, and may raise to end the steps.
    """

    def __init__(
        self,
        frames: Frames,
        window: Window,
        coupling: Coupling,
        before_phase: Callable[[], None] = lambda: None,
    ) -> None:
        self._frames, self._window, self._coupling = frames, window, coupling
        self._grid, self._watch = frames.grid, Stopwatch(before_phase)
        self._regulariser = frames.regulariser
        self._smoothness = Smoothness(looseness=np.ones(frames.regulariser.size))

    def iterate(self, changes: Floats, max_steps: int, appraises: bool) -> Iterator[SeriesSolution]:
        """Start from some changes, and yield the state after each step."""
        predicted = self._predict(changes)
        found = self._first_estimates(predicted)
        state = SeriesSolution(
            changes=changes,
            predicted=predicted,
            found=found,
            steps=[],
            start_chi2=self._chi2(predicted, found),
        )
        while not state.stop_reason:
            state = self._advance(state, max_steps, appraises)
            yield state
        self._set_smoothness(None)

    def _advance(self, state: SeriesSolution, max_steps: int, appraises: bool) -> SeriesSolution:
        window, frames, watch = self._window, self._frames, self._watch
        misses, found = window.observed - state.predicted, state.found
        floor = self._coupling.noise or max(
            _LEAST_NOISE, _LEAST_PART * self._misfit(window.gained, found.is_sound)
        )
        misfit = self._misfit(misses - found.offsets.values[:, None], found.is_sound)
        least = max(floor, min(misfit / AMBITION, misfit**2))
        if state.was_held or self._coupling.noise:
            # The noise starts from the lowest, so that the data can tell how much higher it is.
            found = replace(found, errors=found.errors * least / np.median(found.errors))
        found = found.with_least_noise(least)
        units = found.errors
        with watch("jacobian"):
            negligible = NEGLIGIBLE * self._grid.agree(needed_beta(found, units)[0])
            jacobians = frames.jacobians(window.bases + state.changes, units, negligible)
        with watch("evidence"):
            rounds = _ADAPTATIONS * bool(frames.flexibility and len(state.steps) < ADAPTING_STEPS)
            for may_adapt in [*[True] * rounds, False]:
                given = state.changes, units, misses, found, least, may_adapt
                found, smoothness = frames.from_middle(partial(self._choose, jacobians, *given))
                if not smoothness:
                    break
                self._set_smoothness(smoothness)
        with watch("solve"):
            with fail_together(self._grid.world, SolveError):
                covariance = self._regulariser.covariance
            capacitance = SeriesCapacitance(frames, jacobians, units, found, covariance)
            deviations = state.changes - np.outer(window.anchor, found.prior.kept)
            data = misses - found.offsets.values[:, None] + capacitance.responses(deviations)
            weights, iterations = capacitance.solve(np.where(found.is_sound, data, 0), _SOLVED)
            update = capacitance.changes(weights) - deviations
            if has_few_long_moves(self._grid, update, _LONGEST_MOVE):
                update = np.clip(update, -_LONGEST_MOVE, _LONGEST_MOVE)
            expected = capacitance.responses(update)
        length, predicted, size = self._line_search(state, found, deviations, update)
        noise = float(np.median(found.errors))
        errors = found.noise
        surprise = part_of_errors(predicted - state.predicted - length * expected, errors, _CORNER)
        is_whole = length == 1 or part_of_errors(expected, errors, _CORNER) < LINEAR_ENOUGH
        is_held = bool(self._grid.agree(floor < least > noise / 1.05))
        step = Step(
            chi2=self._chi2(predicted, found),
            beta=found.beta,
            iterations=iterations,
            length=length,
            change=size,
            noise=noise,
            settled=bool(self._grid.agree(surprise < LINEAR_ENOUGH and is_whole and not is_held)),
            seconds=watch.lap(PHASES),
        )
        steps, resolution = [*state.steps, step], None
        reason = reason_to_give_up(steps, max_steps, _CRAWLING_STEPS) or ""
        reason = "noise_reached" if step.settled else reason
        if reason and appraises:
            resolution = frames.from_middle(
                lambda: resolution_of(capacitance.middle_signal, units, found)
            )
        return replace(
            state,
            changes=state.changes + length * update,
            predicted=predicted,
            found=found,
            steps=steps,
            stop_reason=reason,
            was_held=is_held,
            resolution=resolution,
        )

    def _predict(self, changes: Floats) -> Floats:
        with self._watch("forward"):
            return self._frames.predict(self._window.bases + changes, len(self._window.observed))

    def _first_estimates(self, predicted: Floats) -> SeriesEstimates:
        window, coupling = self._window, self._coupling
        is_there = np.isfinite(window.observed)
        logarithms = np.log(np.where(is_there, window.stated, 1))
        usual = np.exp(logarithms.sum(axis=1) / is_there.sum(axis=1))
        factors = np.where(is_there, np.maximum(window.stated / usual[:, None], LEAST_FACTOR), 1)
        ones, misses = np.ones(self._frames.count), window.observed - predicted
        gained = np.abs(np.nan_to_num(window.gained))
        # A datum that is new takes its first frame as the best guess at its offset.
        firsts = misses[np.arange(len(misses)), np.argmax(is_there, axis=1)]
        known = window.offsets
        offsets = replace(known, values=np.where(known.counts > UNKNOWN, known.values, firsts))
        misfit = self._misfit(misses - offsets.values[:, None], is_there)
        return SeriesEstimates(
            errors=np.full(len(usual), coupling.noise or usual * _LEAST_NOISE / np.median(usual)),
            factors=np.ones(factors.shape) if coupling.noise else factors,
            distortions=gained * np.minimum(gained, 1) * (0.0 if coupling.noise else _DISTORTED),
            is_sound=is_there,
            offsets=offsets,
            prior=TimePrior(intervals=window.intervals, weight=coupling.weight or 1.0, jumps=ones),
            beta=float(np.clip(_FIRST_BETA / max(misfit, _LEAST_NOISE) ** 2, *BETA_LIMITS)),
        )

    def _chi2(self, predicted: Floats, found: SeriesEstimates) -> float:
        residuals = found.residuals(self._window.observed - predicted)
        stated = residuals * found.noise / self._window.stated
        return self._grid.agree(np.mean(stated[found.is_sound] ** 2))

    def _misfit(self, misses: Floats, is_sound: Flags) -> float:
        """Return the root mean square of some misses, which a few outliers do not decide."""
        sizes = np.abs(misses[is_sound])
        return self._grid.agree(np.sqrt(np.mean(np.minimum(sizes, np.percentile(sizes, 98)) ** 2)))

    def _choose(
        self,
        jacobians: dict[int, Thinned],
        changes: Floats,
        units: Floats,
        misses: Floats,
        found: SeriesEstimates,
        least_noise: float,
        may_adapt: bool,
    ) -> tuple[SeriesEstimates, Smoothness | None]:
        """Return better estimates, and perhaps a better smoothness. Collective in one group."""
        frames, regulariser = self._frames, self._regulariser
        jacobian = jacobians[frames.middle]
        responses = units[:, None] * jacobian.times_columns(np.c_[changes, self._window.anchor])
        linear = SharedLinearisation(
            grid=jacobian.grid,
            signal=frame_signal(jacobian, regulariser.covariance, units),
            units=units,
            explained=responses[:, :-1],
            anchored=responses[:, -1],
            misses=misses,
        )
        found, fits = choose_estimates(linear, self._window, self._coupling, found, least_noise)
        if not (may_adapt and frames.flexibility):
            return found, None
        sources = jacobian.transposed_times_columns(fits)
        better = adapt_smoothness(
            self._smoothness, frames.flexibility, regulariser, sources, frames.count
        )
        return found, None if better is self._smoothness else better

    def _set_smoothness(self, smoothness: Smoothness | None) -> None:
        """Replace the regulariser by one with this smoothness, or by the given one."""
        given, flexibility = self._frames.regulariser, self._frames.flexibility
        if self._regulariser is not given:
            self._regulariser.close()
        self._regulariser = given
        if smoothness and flexibility:
            self._smoothness = smoothness
            self._regulariser = smoothness.applied_to(given, flexibility)

    def _line_search(
        self, state: SeriesSolution, found: SeriesEstimates, deviations: Floats, update: Floats
    ) -> tuple[float, Floats, float]:
        """Return a length that lowers the objective, or 0, its data, and its relative size."""
        regulariser, observed = self._regulariser, self._window.observed
        whitening = np.linalg.inv(found.prior.root).T
        old, new = deviations @ whitening, update @ whitening

        def smoothed(fields: Floats) -> Floats:
            return self._frames.columns(
                len(fields), lambda at: regulariser.times(fields[:, at].copy())
            )

        products = [
            np.sum(old * smoothed(old)),
            *np.sum(np.array([old, new]) * smoothed(new), axis=(1, 2)),
        ]
        before, cross, square = found.beta * sum_in_place(self._grid.within, np.array(products))
        corners = np.maximum(_CORNER, np.abs(found.residuals(observed - state.predicted)))

        def misfit(predicted: Floats) -> float:
            misses = observed - predicted
            moved = found.offsets.updated(misses, found.weights).values - found.offsets.values
            squares = robust_squares(found.residuals(misses), corners)[found.is_sound]
            return float(squares.sum() + found.offsets.counts @ (moved / found.errors) ** 2)

        longest = longest_move(self._grid, update)
        length, start = _LONGEST_MOVE / max(longest, _LONGEST_MOVE), misfit(state.predicted)
        for _ in range(_LINE_SEARCH_TRIALS):
            predicted = self._predict(state.changes + length * update)
            rise = length * (2 * cross + length * square)
            if self._grid.agree(misfit(predicted) - start + rise) <= 0:
                size = length * np.sqrt(square / max(before + rise, np.finfo(float).tiny))
                return length, predicted, self._grid.agree(size)
            length /= 2.5
        return 0.0, state.predicted, 0.0
