"""A time-lapse series: the first survey is inverted, and the later ones as changes from it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.data.agreement import copies_among
from parert.ert.data.screening import screen
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import may_take_tiles
from parert.ert.series.plan import choose_groups
from parert.ert.series.windows import Series
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey, Unreadable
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
    listed: Sequence[Survey | Unreadable],
    keywords: Mapping[str, Any],
    comm: MPI.Intracomm,
    invocation: Invocation,
) -> Iterator[Outcome]:
    """Invert the surveys with the options of ``timelapse``, and yield each. Collective."""
    run, asked = RunOptions.from_keywords(keywords), SeriesOptions.from_keywords(keywords)
    usable, skipped = _usable(listed, keywords, comm)
    if len(usable) < 2:
        raise InputError("a series needs at least one survey after the baseline")
    names = [Path(survey.source or "survey") for survey in listed]
    order = asked.date_order
    timeline = from_root(comm, partial(timeline_of, names, asked.times, asked.coupled, order))
    timeline = replace(timeline, values=timeline.values[list(usable)])
    names = [names[place] for place in usable]
    surveys = list(usable.values())
    log_notes(copies_among(surveys))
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
            return run_inversion(surveys[number], options, comm, replace(invocation, survey=number))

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


def _usable(
    surveys: Sequence[Survey | Unreadable], keywords: Mapping[str, Any], comm: MPI.Intracomm
) -> tuple[dict[int, Survey], list[Unreadable]]:
    """Return the surveys by their places, and those that --skip-unreadable leaves out."""
    site, quality = SiteOptions.from_keywords(keywords), QualityOptions.from_keywords(keywords)

    def screened(survey: Survey | Unreadable) -> Survey | Unreadable:
        if isinstance(survey, Survey):
            try:
                on_root(comm, lambda: screen(survey, Site.of(survey, site), quality, None))
            except InputError as error:
                return Unreadable(survey.source or "survey", str(error))
        return survey

    # What the baseline fails on too, such as a mesh that is lacking here, is no file's fault.
    if keywords.get("skip_unreadable") and surveys and screened(surveys[0]) is surveys[0]:
        surveys = [surveys[0], *map(screened, surveys[1:])]
    usable, skipped = {}, []
    for place, survey in enumerate(surveys):
        if isinstance(survey, Survey):
            usable[place] = survey
        else:
            _log.warning("Skipping %s", survey)
            skipped.append(survey)
    return usable, skipped


def _for_later_surveys(
    keywords: Mapping[str, Any], baseline: object, series: SeriesOptions
) -> dict[str, Any]:
    only_first = "start", "reference", "cell_size", "borehole_log", "boundaries", "boundary_depth"
    later = {**keywords, **dict.fromkeys(only_first), "baseline": baseline}
    if series.ratio_error:
        later |= {"error": series.ratio_error, "error_floor": None}
    return later
