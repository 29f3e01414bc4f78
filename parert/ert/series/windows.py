"""A long series as overlapping windows, each of which hands its first frames on as known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.model.prior import flexibility
from parert.ert.series.readings import (
    LinedUp,
    canonical_readings,
    line_up,
    places_among,
    site_on_baseline,
)
from parert.ert.series.setting import Setting
from parert.ert.series.timeline import Temperatures, Timeline
from parert.ert.survey.survey import Survey
from parert.inverse.series.frames import Frames
from parert.inverse.series.steps import SeriesSearch, SeriesSolution
from parert.inverse.series.window import UNKNOWN, Coupling, Offsets, Window
from parert.options.inversion import InvertOptions
from parert.options.series import SeriesOptions
from parert.parallel.arrays import Floats, Ints, distinct_rows

# This part of a window is inverted again with the next, once later surveys have had their say.
_OVERLAP = 0.25


@dataclass(frozen=True, kw_only=True)
class Series:
    """What is inverted, and how."""

    surveys: Sequence[Survey]
    timeline: Timeline
    temperatures: Temperatures | None
    options: InvertOptions
    coupling: SeriesOptions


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
    """

    first: int
    changes: Floats
    readings: Ints
    offsets: Offsets
    steps: int = 0


@dataclass(frozen=True, kw_only=True)
class SolvedWindow:
    """A window after a step.

    Attributes:
        numbers: The numbers of its surveys.
        lined: Their data.
        window: Those data, as the solver has them.
        solution: The changes so far.
        finished: How many of its frames have their result, which is none before the last step.
        progress: From where a run would go on.
    """

    numbers: range
    lined: LinedUp
    window: Window
    solution: SeriesSolution
    finished: int
    progress: SeriesProgress


def first_progress(setting: Setting, baseline: Fit) -> SeriesProgress:
    """Take the offsets from what the baseline's model misses its own data by. Collective."""
    keys = canonical_readings(setting.site.readings[baseline.rows])[0]
    first, which = distinct_rows(keys)
    readings, size = keys[first], setting.regulariser.size
    model = setting.forward.mapping.to_model(setting.regulariser.reference)
    misses = np.log(np.abs(baseline.observed / setting.resistances(readings, model)[which]))
    means = np.bincount(which, misses) / np.bincount(which)
    offsets = Offsets(values=means, counts=np.ones(len(means)))
    return SeriesProgress(first=1, changes=np.zeros((size, 1)), readings=readings, offsets=offsets)


def solve_windows(
    series: Series, setting: Setting, progress: SeriesProgress, before_phase: Callable[[], None]
) -> Iterator[SolvedWindow]:
    """Yield the state after each step of each window. Collective."""
    options, asked, surveys = series.options, series.coupling, series.surveys
    noise = asked.ratio_error and asked.ratio_error / 2**0.5
    coupling = Coupling(weight=asked.time_weight, is_abrupt=asked.abrupt, noise=noise)
    uniform = np.zeros(setting.regulariser.size)
    # --blocky holds for the baseline only.
    flexible = flexibility(setting.regulariser.mesh, setting.site, options, is_blocky=False)
    while True:
        numbers = range(progress.first, min(progress.first + asked.window, len(surveys)))
        some = [surveys[number] for number in numbers]
        sites = [site_on_baseline(survey, surveys[0], setting.site, options) for survey in some]
        lined = line_up(some, sites, options, lambda one: setting.resistances(one, uniform))
        window = _window(series, setting, progress, numbers, lined)
        frames = Frames(
            grid=setting.grid,
            count=len(numbers),
            forward=setting.forward.with_readings(lined.readings),
            regulariser=setting.regulariser,
            flexibility=flexible,
        )
        # A frame that is new starts from the last one that has a change.
        known = np.minimum(1 + np.arange(len(numbers)), progress.changes.shape[1] - 1)
        search = SeriesSearch(frames, window, coupling, before_phase)
        is_last = numbers.stop == len(surveys)
        rule = options.fit.max_steps, not options.run.no_appraisal
        for solution in search.iterate(progress.changes[:, known], *rule):
            changes, finished = np.c_[window.anchor, solution.changes], 0
            progress = replace(progress, changes=changes, steps=progress.steps + 1)
            if solution.stop_reason and is_last:
                finished = len(numbers)
            elif solution.stop_reason:
                finished = len(numbers) - int(_OVERLAP * len(numbers))
                progress = _progress_after(progress, lined, window, solution, finished)
            yield SolvedWindow(
                numbers=numbers,
                lined=lined,
                window=window,
                solution=solution,
                finished=finished,
                progress=progress,
            )
        if is_last:
            return


def _window(
    series: Series, setting: Setting, progress: SeriesProgress, numbers: range, lined: LinedUp
) -> Window:
    observed = lined.table(lambda data: np.log(np.abs(data.observed)))
    stated = lined.table(lambda data: data.errors)
    places = places_among(lined.readings, progress.readings)
    offsets = Offsets(
        values=np.r_[progress.offsets.values, 0.0][places],
        counts=np.r_[progress.offsets.counts, UNKNOWN][places],
    )
    forward = setting.forward.with_readings(lined.readings)
    unchanged = offsets.values + forward.predict(setting.regulariser.reference)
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
        bases=np.column_stack([_base(setting, series.temperatures, number) for number in numbers]),
        anchor=progress.changes[:, 0],
        intervals=intervals[numbers.start - 1 : numbers.stop - 1] / usual,
    )


def _base(setting: Setting, temperatures: Temperatures | None, number: int) -> Floats:
    """Return the parameters of the baseline's ground at the temperatures of a survey."""
    baseline, bounds = setting.regulariser.reference, setting.forward.mapping.bounds
    if not temperatures:
        return baseline
    depths = setting.site.depths_of(setting.regulariser.mesh.corners.mean(axis=1))
    return bounds.to_parameters(bounds.to_model(baseline) + temperatures.warming(number, depths))


def _progress_after(
    progress: SeriesProgress, lined: LinedUp, window: Window, solution: SeriesSolution, count: int
) -> SeriesProgress:
    """Return the progress once so many frames of a window are final."""
    found, misses = solution.found, window.observed - solution.predicted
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
