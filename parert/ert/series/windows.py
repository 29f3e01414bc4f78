"""A long series as overlapping windows, each of which hands its first frames on as known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.forward.dragged import DraggedMesh
from parert.ert.geometry.site import Site
from parert.ert.inversion.tiles import tiles_of
from parert.ert.model.prior import flexibility
from parert.ert.model.shifts import ShiftModel, Shifts, may_seek_shifts, on_baseline_electrodes
from parert.ert.series.faults import UnexplainedJumps, find_faults
from parert.ert.series.movement import effects_of, followed_shifts, surveyed_shifts
from parert.ert.series.readings import (
    LinedUp,
    canonical_readings,
    line_up,
    places_among,
    site_on_baseline,
)
from parert.ert.series.setting import Setting
from parert.ert.series.surveys import ListedSurvey
from parert.ert.series.timeline import Temperatures, Timeline
from parert.ert.survey.survey import Survey
from parert.inverse.engine.history import History
from parert.inverse.engine.loop import Solution
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.series.first_estimates import first_changes
from parert.inverse.series.frames import Frames
from parert.inverse.series.rule import SeriesEvidence
from parert.inverse.series.steps import window_inversion, window_steps
from parert.inverse.series.window import UNKNOWN, Coupling, Offsets, SeriesEstimates, Window
from parert.inverse.settings import Settings
from parert.options.inversion import InvertOptions
from parert.options.series import SeriesOptions
from parert.parallel.arrays import Floats, Ints, distinct_rows
from parert.parallel.errors import from_root

# The parameters rise as the resistivity falls.
_SIGNS = {None: None, "any": 0, "decrease": 1, "increase": -1}


@dataclass(frozen=True, kw_only=True)
class Series:
    """What is inverted, and how. The baseline is the first of the surveys too."""

    baseline: Survey
    surveys: Sequence[ListedSurvey]
    timeline: Timeline
    temperatures: Temperatures | None
    options: InvertOptions
    coupling: SeriesOptions

    def on_site(self, number: int, setting: Setting) -> tuple[Survey, Site]:
        """Return a later survey on the baseline's electrodes, and the site with its readings.

        Only rank 0 may call it.
        """
        baseline, options = self.baseline, self.options
        survey = on_baseline_electrodes(
            self.surveys[number].read(), baseline.electrodes, options, setting.tuning
        )
        return survey, site_on_baseline(survey, baseline, setting.site, options)


@dataclass(frozen=True, kw_only=True)
class OpenWindow:
    """What the steps of a window that has not ended have chosen so far."""

    history: History
    estimates: SeriesEstimates
    smoothness: Smoothness
    focused_on: Floats | None


@dataclass(frozen=True, kw_only=True)
class SeriesProgress:
    """All that a series needs in order to go on. Its size does not grow with the series.

    Attributes:
        first: The first survey of the present window, from 0 for the baseline.
        changes: Columns of changes of this rank's parameters. The first is final, and belongs to
            the survey before the window. The others are the latest for the surveys after it.
        readings: The distinct readings of the final surveys, in their canonical form.
        offsets: What those surveys say of them.
        steps: How many have been taken in all.
        window: The state of the present window, if that has taken a step and has not ended.
    """

    first: int
    changes: Floats
    readings: Ints
    offsets: Offsets
    steps: int = 0
    window: OpenWindow | None = None


@dataclass(frozen=True, kw_only=True)
class SolvedWindow:
    """A window after a step.

    Attributes:
        numbers: The numbers of its surveys.
        lined: Their data.
        window: Those data, as the solver has them.
        bases: The parameters of each frame if nothing has changed.
        starts: The same with any gain, to which the solution's changes are added.
        gains: The logarithm of the factor by which all readings of a frame have jumped, or 0.
        solution: The changes so far, and their data without the offsets.
        estimates: What the data have chosen.
        shifts: How far the electrodes of each frame have moved since the baseline.
        rule: What has chosen the step. It knows the posterior until the next one.
        regulariser: The step's.
        finished: How many of its frames have their result, which is none before the last step.
        progress: From where a run would go on.
    """

    numbers: range
    lined: LinedUp
    window: Window
    bases: Floats
    starts: Floats
    gains: Floats
    solution: Solution
    estimates: SeriesEstimates
    shifts: list[Shifts]
    rule: SeriesEvidence
    regulariser: Regulariser
    finished: int
    progress: SeriesProgress


def first_progress(setting: Setting, baseline: Fit) -> SeriesProgress:
    """Take the offsets from what the baseline's model misses its own data by. Collective."""
    keys = canonical_readings(setting.site.readings[baseline.rows])[0]
    first, which = distinct_rows(keys)
    readings, size = keys[first], setting.regulariser.size
    model = setting.forward.mapping.to_model(setting.baseline)
    misses = np.log(np.abs(baseline.observed / setting.resistances(readings, model)[which]))
    means = np.bincount(which, misses) / np.bincount(which)
    offsets = Offsets(values=means, counts=np.ones(len(means)))
    return SeriesProgress(first=1, changes=np.zeros((size, 1)), readings=readings, offsets=offsets)


def solve_windows(
    series: Series,
    setting: Setting,
    baseline: Fit,
    progress: SeriesProgress,
    before_phase: Callable[[], None],
) -> Iterator[SolvedWindow]:
    """Yield the state after each step of each window. Collective."""
    options, asked, surveys = series.options, series.coupling, series.surveys
    noise = asked.ratio_error and asked.ratio_error / 2**0.5
    coupling = Coupling(
        weight=asked.time_weight, is_abrupt=asked.abrupt, noise=noise, sign=_SIGNS[asked.change]
    )
    uniform = np.zeros(setting.regulariser.size)
    # --blocky holds for the baseline only.
    flexible = flexibility(setting.regulariser.mesh, setting.site, options, is_blocky=False)
    prior = SmoothPrior(given=setting.regulariser, tuning=setting.tuning, flexibility=flexible)
    settings = Settings(max_steps=options.fit.max_steps, tuning=setting.tuning)
    shift_model = ShiftModel(
        site=setting.site,
        readings=setting.site.readings[baseline.rows],
        apparent=baseline.geometric_factors * baseline.observed,
        is_ratio=True,
        tuning=setting.tuning,
    )
    while True:
        numbers = range(progress.first, min(progress.first + asked.window, len(surveys)))
        read = (
            from_root(setting.grid.world, partial(series.on_site, one, setting)) for one in numbers
        )
        some, sites = zip(*read, strict=True)
        lined = line_up(
            some,
            sites,
            options,
            lambda one: setting.resistances(one, uniform),
            setting.tuning.sorts_readings,
        )
        bases = np.column_stack([_base(setting, series.temperatures, one) for one in numbers])
        frames = Frames(
            grid=setting.grid,
            bases=bases,
            readings=len(lined.readings),
            forward=setting.forward.with_readings(lined.readings),
            prior=setting.regulariser,
            tiles=tiles_of(setting.site, lined.readings, setting.tile, setting.regulariser.mesh),
            focusing=setting.focusing,
        )
        window = _window(series, setting, progress, numbers, lined)
        anchored = setting.forward.mapping.to_model(setting.baseline + window.anchor)
        before = setting.resistances(lined.readings, anchored)
        shifts = _shifts(series, setting, shift_model, frames, lined, window, before)
        window = window.without(effects_of(shifts, frames.readings))
        gains = np.zeros(len(numbers))
        if setting.tuning.screens_frames:
            window, gains = _screened(setting, frames, lined, window, before)
        bounds = setting.forward.mapping.bounds
        # The prior in time then hears nothing of a gain, and the other frames take no part of it.
        scaled = bounds.to_parameters(bounds.to_model(bases) - gains)
        frames = replace(frames, bases=np.where(gains == 0, bases, scaled))
        begun = _open_window(progress, window, settings)
        rule = SeriesEvidence(
            frames,
            window,
            coupling,
            settings,
            begun.estimates if begun else None,
            begun.focused_on if begun else None,
        )
        inversion = window_inversion(
            rule, replace(prior, chosen=begun.smoothness if begun else None), before_phase
        )
        start = first_changes(frames, window, progress.changes)
        is_last = numbers.stop == len(surveys)
        history = begun.history if begun else None
        for solution in window_steps(inversion, rule, start, history):
            changes = np.c_[window.anchor, solution.model]
            assert isinstance(inversion.prior, SmoothPrior)
            state = OpenWindow(
                history=History(solution.start_chi2, tuple(solution.steps)),
                estimates=rule.estimates,
                smoothness=inversion.prior.smoothness,
                focused_on=rule.focused_on,
            )
            progress = replace(
                progress,
                changes=changes,
                steps=progress.steps + 1,
                window=None if solution.stop_reason else state,
            )
            finished = len(numbers) if solution.stop_reason else 0
            if finished and not is_last:
                finished -= int(setting.tuning.window_overlap * len(numbers))
                progress = _progress_after(
                    progress, lined, window, solution, rule.estimates, finished
                )
            yield SolvedWindow(
                numbers=numbers,
                lined=lined,
                window=window,
                bases=bases,
                starts=frames.bases,
                gains=gains,
                solution=solution,
                estimates=rule.estimates,
                shifts=shifts,
                rule=rule,
                regulariser=inversion.prior.regulariser,
                finished=finished,
                progress=progress,
            )
        inversion.prior.release()
        if is_last:
            return


def _open_window(progress: SeriesProgress, window: Window, settings: Settings) -> OpenWindow | None:
    """Return the state to go on from, unless surveys were appended to it or no step is left."""
    begun = progress.window
    if not begun or begun.estimates.is_sound.shape != window.observed.shape:
        return None
    return begun if len(begun.history.steps) < settings.max_steps else None


def _window(
    series: Series, setting: Setting, progress: SeriesProgress, numbers: range, lined: LinedUp
) -> Window:
    observed = lined.table(lambda frame: np.log(np.abs(frame.data.observed)))
    stated = lined.table(lambda frame: frame.data.errors)
    places = places_among(lined.readings, progress.readings)
    offsets = Offsets(
        values=np.r_[progress.offsets.values, 0.0][places],
        counts=np.r_[progress.offsets.counts, UNKNOWN][places],
    )
    forward = setting.forward.with_readings(lined.readings)
    unchanged = offsets.values + forward.predict(setting.baseline)
    gained = observed - unchanged[:, None]
    sizes = np.nanmean(observed, axis=1)
    # As for one survey: the stated errors, a fraction that all share, and a resistance.
    shapes = np.c_[
        np.nanmedian(stated, axis=1), np.ones(len(sizes)), np.exp(np.median(sizes) - sizes)
    ]
    intervals = np.diff(series.timeline.values)
    # Surveys that are appended must not change the meaning of the weight in time.
    usual = np.median(intervals[: series.coupling.window])
    return Window(
        observed=observed,
        # A factor that all readings share is the same on every ground.
        gained=gained - np.nanmedian(gained, axis=0),
        stated=stated,
        shapes=shapes**2,
        offsets=offsets,
        anchor=progress.changes[:, 0],
        intervals=intervals[numbers.start - 1 : numbers.stop - 1] / usual,
    )


def _shifts(
    series: Series,
    setting: Setting,
    model: ShiftModel,
    frames: Frames,
    lined: LinedUp,
    window: Window,
    before: Floats,
) -> list[Shifts]:
    """Return how far the electrodes of each frame have moved, as surveyed and as the data show.

    ``before`` has the resistances of the model before the window.
    """
    anchored, forward = setting.baseline + window.anchor, setting.forward
    resistances = forward.resistances.with_readings(lined.readings)
    ground = DraggedMesh(resistances, setting.site, forward.mapping.to_model(anchored))
    surveyed = [Shifts.of(frame.survey, frame.site) for frame in lined.frames]
    surveyed = surveyed_shifts(model, frames, ground, surveyed)
    if not may_seek_shifts(setting.site, series.options, setting.tuning):
        return surveyed
    expected = np.log(np.abs(before)) + window.offsets.values
    jumps = window.observed - effects_of(surveyed, frames.readings) - expected[:, None]
    jumps[window.offsets.counts <= UNKNOWN] = np.nan
    return followed_shifts(model, frames, ground, anchored, jumps, surveyed)


def _screened(
    setting: Setting, frames: Frames, lined: LinedUp, window: Window, before: Floats
) -> tuple[Window, Floats]:
    """Return the window with what is known of its faults, and the gain of each frame."""
    signed = lined.table(lambda frame: frame.signs * frame.data.observed)
    expected = np.log(np.abs(before)) + window.offsets.values
    anchored = setting.baseline + window.anchor
    unexplained = UnexplainedJumps(frames=frames, before=anchored, tuning=setting.tuning)
    faults = find_faults(window.observed, expected, lined.readings, unexplained, setting.tuning)
    screened = replace(
        window,
        sensors=lined.readings,
        is_ruled_out=signed * before[:, None] < 0,
        is_suspect=faults.is_suspect,
        first_factors=faults.wildness,
    )
    return screened, faults.gains


def _base(setting: Setting, temperatures: Temperatures | None, number: int) -> Floats:
    """Return the parameters of the baseline's ground at the temperatures of a survey."""
    baseline, bounds = setting.baseline, setting.forward.mapping.bounds
    if not temperatures:
        return baseline
    depths = setting.site.depths_of(setting.regulariser.mesh.corners.mean(axis=1))
    return bounds.to_parameters(bounds.to_model(baseline) + temperatures.warming(number, depths))


def _progress_after(
    progress: SeriesProgress,
    lined: LinedUp,
    window: Window,
    solution: Solution,
    found: SeriesEstimates,
    count: int,
) -> SeriesProgress:
    """Return the progress once so many frames of a window are final."""
    misses = window.observed - solution.predicted
    offsets = found.offsets.updated(misses[:, :count], found.weights[:, :count])
    absent = places_among(progress.readings, lined.readings) < 0
    return replace(
        progress,
        first=progress.first + count,
        changes=progress.changes[:, count:],
        readings=np.vstack([lined.readings, progress.readings[absent]]),
        offsets=Offsets(
            values=np.r_[offsets.values, progress.offsets.values[absent]],
            counts=np.r_[offsets.counts, progress.offsets.counts[absent]],
        ),
    )
