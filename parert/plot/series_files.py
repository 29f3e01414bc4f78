"""The files of a whole series: its XDMF file, its summary, its overview and its report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.state import STOP_REASONS
from parert.ert.series.timeline import Timeline
from parert.ert.survey.survey import Unreadable
from parert.io.atomic import write_bytes, write_text
from parert.io.result import RESULT, series_xdmf
from parert.io.stored import read_result
from parert.io.summary import FORMAT_VERSION, SUMMARY, read_summary, write_json
from parert.options.plot import PlotOptions
from parert.parallel.errors import from_root, on_root
from parert.parallel.log import Log
from parert.plot import page
from parert.plot.figures import (
    Drawings,
    draw_together,
    picture_figure,
    series_figure,
    stored_picture,
)
from parert.plot.findings import FITTED, percent, two_digits
from parert.plot.picture import model_picture
from parert.plot.report import REPORT
from parert.plot.series import Course, course_of
from parert.plot.shown_model import ShownModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = Log(__name__)

_XDMF, _OVERVIEW = "series.xdmf", "timelapse.png"
SERIES_FILES = _XDMF, _OVERVIEW, REPORT, SUMMARY
_MOST_SHOWN = 8
_HEADINGS = (
    "Survey",
    "Time",
    "Readings",
    "Left out",
    "Outliers",
    "Noise",
    "Misfit",
    "Weight in time",
)


def write_series_files(
    comm: MPI.Intracomm,
    names: Sequence[Path],
    folders: Sequence[Path],
    timeline: Timeline,
    tracked: Sequence[Sequence[float]],
    has_pictures: bool,
    skipped: Sequence[Unreadable],
) -> None:
    """Write them beside the folders of the surveys' results. Collective."""
    output = folders[0].parent

    def begin() -> None:
        write_text(output / _XDMF, series_xdmf(folders, timeline.elapsed))
        summary = {
            "format_version": FORMAT_VERSION,
            "surveys": [folder.name for folder in folders],
            "skipped": [{"file": one.source, "reason": one.reason} for one in skipped],
        }
        write_json(output / SUMMARY, summary)
        if not has_pictures:
            # Those of a shorter series must not pass for this one's.
            for name in (_OVERVIEW, REPORT):
                (output / name).unlink(missing_ok=True)

    on_root(comm, begin)
    if not has_pictures:
        _log.info("Wrote %s", output / _XDMF)
        return
    course = from_root(comm, partial(course_of, folders, tracked))
    images = draw_together(comm, _drawings(names, folders, timeline, course))

    def finish() -> None:
        write_bytes(output / _OVERVIEW, images["overview"])
        last = read_summary(folders[-1])
        write_text(output / REPORT, _report(names, timeline, course, last, images, skipped))

    on_root(comm, finish)
    _log.info("Wrote %s", output / REPORT)


def _drawings(
    names: Sequence[Path], folders: Sequence[Path], timeline: Timeline, course: Course
) -> Drawings:
    """Return what draws each figure from the results' files, on any one rank."""
    first = cache(partial(read_result, folders[0] / RESULT))

    def overview() -> "Figure":
        later = len(folders) - 1
        count = min(_MOST_SHOWN, later)
        shown = np.unique(np.ceil(np.arange(1, count + 1) * later / count).astype(int))
        models = (ShownModel.of_result(read_result(folders[one] / RESULT)) for one in shown)
        # One depth for all, so that the sections have one size.
        models = (replace(model, depth=first().shown_depth) for model in models)
        pictures = [model_picture(model, PlotOptions(show="ratio")) for model in models]
        title = f"{count} of {later} surveys, over the baseline {names[0].name}"
        return series_figure(pictures, [names[one].name for one in shown], title)

    def baseline() -> "Figure":
        return picture_figure(stored_picture(first(), PlotOptions()), read_summary(folders[0]))

    def over_time() -> "Figure":
        from parert.plot.series_course import course_figure

        return course_figure(course, timeline)

    def location() -> "Figure":
        from parert.plot.location import location_figure

        return location_figure(first().site, first().fit.electrodes, first().fit.readings)

    return {"overview": overview, "baseline": baseline, "course": over_time, "location": location}


def _report(
    names: Sequence[Path],
    timeline: Timeline,
    course: Course,
    last: dict[str, Any],
    images: dict[str, bytes],
    skipped: Sequence[Unreadable],
) -> str:
    labels = [timeline.label(value) for value in timeline.values]
    way = "together, smoothed in time" if last["settings"]["coupled"] else "one by one"
    lead = (
        f"{len(names)} surveys, from {labels[0]} to {labels[-1]}. The first is the baseline. The "
        f"others were inverted {way}, and their readings are fitted to "
        f"{percent(float(np.median(course.misfits[1:])))} in the median."
    )
    if last["settings"]["temperatures"]:
        lead += " The effect of temperature has been taken out of the changes."
    faded = "Colours fade where the series does not resolve a change."
    if depths := [row["depth"] for row in course.rows[1:] if row["depth"] is not None]:
        faded += f" It resolves them down to about {two_digits(np.median(depths))} m."
    rows = [
        (
            *(name.name, label, row["used"], row["left_out"], row["outliers"]),
            percent(row["noise"]) if row["noise"] else "",
            percent(misfit),
            f"{row['series']['time_weight']:.3g}" if row["series"] else "",
        )
        for name, label, row, misfit in zip(names, labels, course.rows, course.misfits, strict=True)
    ]
    return page.whole(
        f"Series from {names[0].name}",
        [
            page.tag("p", lead),
            *(
                page.warning(f"{Path(one.source).name} could not be used, and was skipped.")
                for one in skipped
            ),
            *map(page.warning, _doubts(names, course)),
            page.tag("h2", "The change"),
            page.image(images["overview"], "The resistivity of some surveys over the baseline's"),
            page.tag(
                "p",
                faded if last["appraisal"] else "This run has no appraisal, so nothing is faded.",
            ),
            page.tag("h2", "Through time"),
            page.image(images["course"], "The change at some points, and the misfit, against time"),
            page.tag("p", "A line is dotted where the series does not resolve its point."),
            page.tag("h2", "The baseline"),
            page.image(images["baseline"], "The resistivity of the first survey"),
            page.tag("h2", "Location"),
            page.image(images["location"], "The electrodes in plan and from the side"),
            page.tag("h2", "The surveys"),
            page.table(_HEADINGS, rows),
        ],
    )


def _doubts(names: Sequence[Path], course: Course) -> list[str]:
    """Return each doubt once, with the surveys that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, row in zip(names, course.rows, strict=True):
        reason = row["stop_reason"]
        unsettled = [] if reason in FITTED else [f"Not settled: {STOP_REASONS[reason]}."]
        if electrodes := ", ".join(map(str, row["bad_electrodes"])):
            unsettled.append(f"The readings of electrode(s) {electrodes} disagree with the others.")
        for text in (*unsettled, *(row["warnings"] or [])):
            concerned.setdefault(text, []).append(name.name)
    return [
        f"{some[0]}{f' and {len(some) - 1} more' * (len(some) > 1)}: {text}"
        for text, some in concerned.items()
    ]
