"""A time-lapse series: the first survey is inverted, and each later one as its ratio to that."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable
from parert.io.result import RESULT, read_result
from parert.options.inversion import InvertOptions, RunOptions
from parert.options.plot import PlotOptions
from parert.options.series import SeriesOptions
from parert.parallel.errors import InputError, on_root
from parert.plot.figures import series_figure, stored_picture
from parert.run.folder import check_outputs, save_figure
from parert.run.inversion import Outcome, run_inversion
from parert.run.record import Invocation

_log = logging.getLogger(__name__)

_OVERVIEW = "timelapse.png"
_MOST_SHOWN = 8


def run_series(
    surveys: Sequence[Survey],
    keywords: Mapping[str, Any],
    comm: MPI.Intracomm,
    invocation: Invocation,
) -> Iterator[Outcome]:
    """Invert the surveys in turn with the options of ``timelapse``, and yield each. Collective."""
    if len(surveys) < 2:
        raise InputError("a series needs at least one survey after the baseline")
    run, series = RunOptions.from_keywords(keywords), SeriesOptions.from_keywords(keywords)
    names = [Path(survey.source or "survey") for survey in surveys]
    folders = _checked_folders(names, run, comm) if run.output else []
    invocation = replace(invocation, settings=invocation.settings | series.keywords())
    for number, survey in enumerate(surveys[: 1 if run.dry_run else None]):
        output = {"output": folders[number]} if folders else {}
        options = InvertOptions.from_keywords({**keywords, **output})
        outcome = run_inversion(survey, options, comm, invocation)
        yield outcome
        invocation = replace(invocation, started=time.perf_counter())
        if number == 0:
            baseline = outcome.folder or outcome.result(comm)
            keywords = _for_later_surveys(keywords, baseline, series)
    if (folder := run.output) and not (run.dry_run or run.no_pictures):
        on_root(comm, lambda: _draw_overview(names, folders, folder / _OVERVIEW))


def _checked_folders(names: list[Path], run: RunOptions, comm: MPI.Intracomm) -> list[Path]:
    """Return each survey's folder. A fault in the last should not wait for hours of work."""
    series, replaces = run.output, run.overwrite or run.resume
    assert series
    digits = len(str(len(names) - 1))
    folders = [series / f"{number:0{digits}}-{name.stem}" for number, name in enumerate(names)]
    on_root(comm, lambda: check_writable([series / _OVERVIEW], replaces))
    for folder in folders:
        check_outputs(comm, folder, replaces)
    return folders


def _for_later_surveys(
    keywords: Mapping[str, Any], baseline: object, series: SeriesOptions
) -> dict[str, Any]:
    only_first = "start", "reference", "cell_size", "borehole_log"
    later = {**keywords, **dict.fromkeys(only_first), "baseline": baseline}
    if series.ratio_error:
        later |= {"error": series.ratio_error, "error_floor": None}
    return later


def _draw_overview(names: list[Path], folders: list[Path], path: Path) -> None:
    later = range(1, len(names))
    shown = later[:: -len(later) // _MOST_SHOWN][::-1]
    ratio = PlotOptions(show="ratio")
    pictures = [stored_picture(read_result(folders[one] / RESULT), ratio) for one in shown]
    title = f"{len(shown)} of {len(later)} surveys, over the baseline {names[0].name}"
    save_figure(series_figure(pictures, [names[one].name for one in shown], title), path)
    _log.info("Wrote %s", path)
