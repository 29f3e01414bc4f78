"""The files of a whole series: its XDMF file, its summary, its overview and its report."""

from collections.abc import Callable, Sequence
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
from parert.io.series_summary import Row, write_series_summary
from parert.io.stored import read_result
from parert.io.summary import SUMMARY, read_summary
from parert.options.plot import PlotOptions
from parert.parallel.errors import from_root, on_root
from parert.parallel.log import Log
from parert.plot import page, slider
from parert.plot.figures import (
    Drawings,
    draw_together,
    picture_figure,
    series_figure,
    stored_picture,
    widest_scale,
)
from parert.plot.findings import FITTED, frame_findings, held_back_text, percent, two_digits
from parert.plot.picture import Picture, model_picture
from parert.plot.report import REPORT
from parert.plot.series import Course, course_of, evenly_spread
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

    def begin() -> list[Row]:
        rows = write_series_summary(folders, timeline, skipped)
        fields = [row["fields"] for row in rows]
        write_text(output / _XDMF, series_xdmf(folders, timeline.elapsed, fields))
        if not has_pictures:
            # Those of a shorter series must not pass for this one's.
            for name in (_OVERVIEW, REPORT):
                (output / name).unlink(missing_ok=True)
        return rows

    rows = from_root(comm, begin)
    if not has_pictures:
        _log.info("Wrote %s", output / _XDMF)
        return
    course = from_root(comm, partial(course_of, folders, tracked, rows))
    images = draw_together(comm, _drawings(names, folders, timeline, course))

    def finish() -> None:
        write_bytes(output / _OVERVIEW, images["overview"])
        last = read_summary(folders[-1])
        parts = [
            *_findings(names, timeline, rows, last, skipped),
            *_figures(rows, last, images),
            page.tag("h2", "The surveys"),
            _table(names, timeline, rows),
        ]
        title = f"Series from {names[0].name}"
        write_text(output / REPORT, page.whole(title, parts, slider.SCRIPT.read_text()))

    on_root(comm, finish)
    _log.info("Wrote %s", output / REPORT)


def _drawings(
    names: Sequence[Path], folders: Sequence[Path], timeline: Timeline, course: Course
) -> Drawings:
    """Return what draws each figure from the results' files, on any one rank."""
    first = cache(partial(read_result, folders[0] / RESULT))

    later = len(folders) - 1
    shown = evenly_spread(later, _MOST_SHOWN)

    @cache
    def pictures() -> list[Picture]:
        models = (ShownModel.of_result(read_result(folders[one] / RESULT)) for one in shown)
        # One depth for all, so that the sections have one size.
        models = (replace(model, depth=first().shown_depth) for model in models)
        return [model_picture(model, PlotOptions(show="ratio")) for model in models]

    def overview() -> "Figure":
        title = f"{len(shown)} of {later} surveys, over the baseline {names[0].name}"
        return series_figure(pictures(), [names[one].name for one in shown], title)

    def through_time() -> bytes:
        numbers = evenly_spread(later, slider.MOST_FRAMES)
        drawn = slider.Slider.of(
            folders[0], [folders[one] for one in numbers], widest_scale(pictures())
        )
        labels = [f"{timeline.label(timeline.values[one])}: {names[one].name}" for one in numbers]
        return drawn.html(labels).encode(errors="replace")

    def movement() -> "Figure":
        from parert.plot.series_course import movement_figure

        return movement_figure(course, timeline)

    def baseline() -> "Figure":
        summary = read_summary(folders[0])
        shown = PlotOptions(limits=summary["settings"].get("limits"))
        return picture_figure(stored_picture(first(), shown), summary)

    def over_time() -> "Figure":
        from parert.plot.series_course import course_figure

        return course_figure(course, timeline)

    def location() -> "Figure":
        from parert.plot.location import location_figure

        return location_figure(first().site, first().fit.electrodes, first().fit.readings)

    drawings: dict[str, Callable[[], Figure | bytes]] = {
        "overview": overview,
        "slider": through_time,
        "baseline": baseline,
    }
    drawings |= {"course": over_time, "location": location}
    return drawings | ({"movement": movement} if course.movements else {})


def _findings(
    names: Sequence[Path],
    timeline: Timeline,
    rows: list[Row],
    last: dict[str, Any],
    skipped: Sequence[Unreadable],
) -> list[str]:
    begin, end = map(timeline.label, timeline.values[[0, -1]])
    way = "together, smoothed in time" if last["settings"]["coupled"] else "one by one"
    lead = (
        f"{len(names)} surveys, from {begin} to {end}. The first is the baseline. The others were "
        f"inverted {way}, and their readings are fitted to "
        f"{percent(float(np.median([row['misfit'] for row in rows[1:]])))} in the median."
    )
    if last["settings"]["temperatures"]:
        lead += " The effect of temperature has been taken out of the changes."
    ways = [(row["series"] or {}).get("held_back") for row in rows]
    for held in filter(None, dict.fromkeys(ways)):
        lead += f" In {ways.count(held)} of them, {held_back_text(held)}."
    lost = [f"{Path(one.source).name} could not be used, and was skipped." for one in skipped]
    return [page.tag("p", lead), *map(page.warning, [*lost, *_doubts(names, rows)])]


def _figures(rows: list[Row], last: dict[str, Any], images: dict[str, bytes]) -> list[str]:
    faded = "Colours fade where the series does not resolve a change."
    if depths := [row["depth"] for row in rows[1:] if row["depth"] is not None]:
        faded += f" It resolves them down to about {two_digits(np.median(depths))} m."
    movement = []
    if "movement" in images:
        movement = [
            page.tag("h2", "The electrodes' movement"),
            page.image(images["movement"], "The shift of each electrode against time"),
            page.tag("p", "The changes above allow for these shifts, as surveyed or as estimated."),
        ]
    return [
        page.tag("h2", "The change"),
        images["slider"].decode(),
        page.image(images["overview"], "The resistivity of some surveys over the baseline's"),
        page.tag(
            "p", faded if last["appraisal"] else "This run has no appraisal, so nothing is faded."
        ),
        page.tag("h2", "Through time"),
        page.image(images["course"], "The change at some points, and the misfit, against time"),
        page.tag("p", "A line is dotted where the series does not resolve its point."),
        *movement,
        page.tag("h2", "The baseline"),
        page.image(images["baseline"], "The resistivity of the first survey"),
        page.tag("h2", "Location"),
        page.image(images["location"], "The electrodes in plan and from the side"),
    ]


def _table(names: Sequence[Path], timeline: Timeline, rows: list[Row]) -> str:
    cells = [
        (
            *(
                name.name,
                timeline.label(time),
                row["measurements"],
                row["left_out"],
                row["outliers"],
            ),
            percent(row["noise"]["level"]) if row["noise"] else "",
            percent(row["misfit"]),
            f"{row['series']['time_weight']:.3g}" if row["series"] else "",
        )
        for name, time, row in zip(names, timeline.values, rows, strict=True)
    ]
    return page.table(_HEADINGS, cells)


def _doubts(names: Sequence[Path], rows: list[Row]) -> list[str]:
    """Return each doubt once, with the surveys that it concerns."""
    concerned: dict[str, list[str]] = {}
    for number, (name, row) in enumerate(zip(names, rows, strict=True)):
        reason = row["stop_reason"]
        unsettled = [] if reason in FITTED else [f"Not settled: {STOP_REASONS[reason]}."]
        # The shifts of later surveys have their own figure.
        own = row | {"shifted_electrodes": []} if number else row
        for text in (*unsettled, *frame_findings(own)):
            concerned.setdefault(text, []).append(name.name)
    return [
        f"{some[0]}{f' and {len(some) - 1} more' * (len(some) > 1)}: {text}"
        for text, some in concerned.items()
    ]
