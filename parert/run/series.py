"""A time-lapse series: the first survey is inverted, and the later ones as changes from it."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.data.agreement import copies_among, values_digest
from parert.ert.data.screening import screen
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import may_take_tiles
from parert.ert.series.plan import choose_groups
from parert.ert.series.surveys import ListedSurvey
from parert.ert.series.windows import Series
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey, Unreadable
from parert.io.series import SERIES_CHECKPOINT, known_stamps
from parert.io.temperatures import read_temperatures
from parert.io.times import timeline_of
from parert.options.inversion import InvertOptions, RunOptions, SolverOptions
from parert.options.quality import QualityOptions
from parert.options.series import SeriesOptions
from parert.options.site import SiteOptions
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.log import Log
from parert.plot.series import tracked_cells
from parert.plot.series_files import write_series_files
from parert.run.coupled import run_coupled
from parert.run.folder import lock_folder
from parert.run.inversion import Outcome, run_inversion
from parert.run.record import Invocation
from parert.run.series_folders import checked_folders, remove_earlier_results

_log = Log(__name__)


def run_series(
    listed: Sequence[ListedSurvey],
    keywords: Mapping[str, Any],
    comm: MPI.Intracomm,
    invocation: Invocation,
) -> Iterator[Outcome]:
    """Invert the surveys with the options of ``timelapse``, and yield each. Collective."""
    run, asked = RunOptions.from_keywords(keywords), SeriesOptions.from_keywords(keywords)
    faults = from_root(comm, partial(_faults, listed, keywords)) if listed else {}
    skipped = [Unreadable(listed[place].source or "survey", why) for place, why in faults.items()]
    for one in skipped:
        _log.warning("Skipping %s", one)
    usable = [place for place in range(len(listed)) if place not in faults]
    if len(usable) < 2:
        raise InputError("a series needs at least one survey after the baseline")
    names = [Path(survey.source or "survey") for survey in listed]
    order = asked.date_order
    timeline = from_root(comm, partial(timeline_of, names, asked.times, asked.coupled, order))
    timeline = replace(timeline, values=timeline.values[usable])
    names = [names[place] for place in usable]
    surveys = [listed[place] for place in usable]
    temperatures = None
    if asked.temperatures:
        given = asked.temperatures, timeline, asked.temperature_coefficient, order
        temperatures = from_root(comm, lambda: read_temperatures(*given))
    invocation = replace(invocation, settings=invocation.settings | asked.keywords())
    with lock_folder(comm, run.output) if run.output and not run.dry_run else nullcontext():
        folders = checked_folders(names, run, asked.coupled, comm) if run.output else []

        def invert(number: int, keywords: Mapping[str, Any], invocation: Invocation) -> Outcome:
            output = {"output": folders[number]} if folders else {}
            options = InvertOptions.from_keywords({**keywords, **output})
            survey = from_root(comm, surveys[number].read)
            return run_inversion(survey, options, comm, replace(invocation, survey=number))

        yield (first := invert(0, keywords, invocation))
        if first.plan and asked.coupled:
            solving = SolverOptions.from_keywords(keywords)
            sizes = replace(first.plan.sizes, by_evidence=True)
            takes_tiles = may_take_tiles(solving.solver) and sizes.needs_tiles
            frames = min(asked.window, len(surveys) - 1)
            choose_groups(sizes, frames, solving.groups, first.plan.available, takes_tiles)
        if run.dry_run or first.was_stopped:
            return
        baseline = first.result(comm)
        later = _for_later_surveys(keywords, first.folder or baseline, asked)
        # Only to refuse a point outside the mesh before the work.
        tracked_cells(baseline._stored, asked.track)
        if asked.coupled:
            series = Series(
                baseline=from_root(comm, surveys[0].read),
                surveys=surveys,
                timeline=timeline,
                temperatures=temperatures,
                options=InvertOptions.from_keywords(later),
                coupling=asked,
            )
            outcomes = run_coupled(series, baseline, folders, comm, invocation)
        else:
            del baseline
            outcomes = (
                invert(number, later, replace(invocation, started=time.perf_counter()))
                for number in range(1, len(surveys))
            )
        done = 1
        for outcome in outcomes:
            done += 1
            yield outcome
            if outcome.was_stopped:
                break
        if folders and done == len(surveys):
            shown = names, folders, timeline, asked.track, not run.no_pictures, skipped
            write_series_files(comm, *shown)
            if run.overwrite:
                on_root(comm, partial(remove_earlier_results, folders))


def _faults(listed: Sequence[ListedSurvey], keywords: Mapping[str, Any]) -> dict[int, str]:
    """Read the surveys, and return why --skip-unreadable leaves out any, by their places.

    A coupled series that resumes does not read the files again that it has inverted.
    """
    run = RunOptions.from_keywords(keywords)
    site, quality = SiteOptions.from_keywords(keywords), QualityOptions.from_keywords(keywords)
    known = known_stamps(run.output / SERIES_CHECKPOINT) if run.output and run.resume else {}
    may_skip = bool(keywords.get("skip_unreadable"))

    def check(survey: Survey) -> None:
        screen(survey, Site.of(survey, site), quality, None)

    # What the baseline fails on too, such as a mesh that is lacking here, is no file's fault.
    may_screen = may_skip and _fault_of(partial(check, listed[0].read())) is None
    faults = {}
    digests: list[bytes | None] = [None] * len(listed)

    def examine(place: int) -> None:
        survey = listed[place].read()
        if place and may_screen:
            check(survey)
        digests[place] = values_digest(survey)

    is_known = [one.stamp() in known for one in listed]
    for place in range(len(listed)):
        # The one before a new survey is read too, because that may be a copy of it.
        if all(is_known[place : place + 2]):
            continue
        if not (place and may_skip):
            examine(place)
        elif fault := _fault_of(partial(examine, place)):
            faults[place] = fault
    log_notes(copies_among([one.source for one in listed], digests))
    return faults


def _fault_of(action: Callable[[], None]) -> str | None:
    try:
        action()
    except InputError as error:
        return str(error)
    return None


def _for_later_surveys(
    keywords: Mapping[str, Any], baseline: object, series: SeriesOptions
) -> dict[str, Any]:
    only_first = "start", "reference", "cell_size", "borehole_log", "boundaries", "boundary_depth"
    later = {**keywords, **dict.fromkeys(only_first), "baseline": baseline}
    if series.ratio_error:
        later |= {"error": series.ratio_error, "error_floor": None}
    return later
