"""The report.html of a site: its map, its fence, and all its sections on one scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.state import STOP_REASONS
from parert.ert.model.known import PointTable
from parert.ert.survey.ip_format import UNIT_OF
from parert.ert.survey.survey import REMOTE
from parert.io.site import SiteLine
from parert.io.summary import crs_of
from parert.options.plot import PlotOptions
from parert.parallel.errors import from_root
from parert.plot import fence, page
from parert.plot.figures import draw_together
from parert.plot.findings import FITTED, boundary_findings, electrode_findings, percent, two_digits
from parert.plot.panel import Panel
from parert.plot.picture import scale_of
from parert.plot.scale import Scale
from parert.plot.shown_model import ShownModel
from parert.plot.view import View
from parert.plot.without_folders import without_folders

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUALITY = "Line", "Electrodes", "Readings", "Left out", "Outliers", "Noise", "Misfit", "Depth (m)"
_CROSSINGS = "Lines", "x (m)", "y (m)", "First over second", "Deviations", ""


def site_report(
    comm: MPI.Intracomm,
    title: str,
    lines: Sequence[SiteLine],
    summary: Mapping[str, Any],
    boreholes: Sequence[PointTable],
    limits: tuple[float, ...] | None,
) -> str:
    """Return the page on rank 0. A few ranks share out its figures. Collective."""
    scales = from_root(comm, partial(_shared_scales, lines, limits))

    @cache
    def panel(line: SiteLine, quantity: str = "resistivity", is_alone: bool = True) -> Panel:
        return _view(line, quantity).section(line.trace, is_alone=is_alone)()

    def section(line: SiteLine, quantity: str) -> "Figure":
        from parert.plot.model import panel_figure

        rows = [[part] for part in panel(line, quantity).stretches()]
        return panel_figure(rows, scales[quantity], line.name)

    def the_map() -> "Figure":
        from parert.plot.site_map import map_figure

        return map_figure(lines, boreholes, summary["crossings"])

    def the_fence() -> bytes:
        panels = [panel(line, is_alone=False) for line in lines]
        images = [fence.wall_image(one, scales["resistivity"]) for one in panels]
        return fence.fence_html(lines, panels, images).encode()

    drawings: dict[str, Callable[[], Figure | bytes]] = {"map": the_map, "fence": the_fence}
    held = from_root(comm, lambda: [list(line.result.fields) for line in lines])
    for quantity in scales:
        for line, fields in zip(lines, held, strict=True):
            if quantity in fields:
                drawings[f"{quantity}/{line.name}"] = partial(section, line, quantity)
    images = draw_together(comm, drawings)
    return from_root(
        comm, lambda: page.whole(title, _parts(lines, summary, images), fence.SCRIPT.read_text())
    )


def _view(line: SiteLine, quantity: str) -> View:
    return View(
        ShownModel.of_result(line.result), PlotOptions(show=quantity), line.result.site.window
    )


def _shared_scales(lines: Sequence[SiteLine], limits: tuple[float, ...] | None) -> dict[str, Scale]:
    """Return for each quantity the scale that spans those of all lines."""
    scales = {}
    for quantity in ("resistivity", *UNIT_OF):
        if own := [
            scale_of(_view(line, quantity)) for line in lines if quantity in line.result.fields
        ]:
            ends = np.array([one.limits for one in own])
            low, high = limits if limits and quantity == "resistivity" else (ends.min(), ends.max())
            scales[quantity] = replace(own[0], limits=(low, high))
    return scales


def _parts(
    lines: Sequence[SiteLine], summary: Mapping[str, Any], images: Mapping[str, bytes]
) -> list[str]:
    crossings = summary["crossings"]
    readings = sum(line.summary["measurements"] for line in lines)
    lead = f"{len(lines)} line(s) with {readings:,} readings, each inverted by itself."
    if crossings:
        agreeing = sum(not one["disagrees"] for one in crossings)
        lead += f" Their models agree at {agreeing} of {len(crossings)} crossings."
    if system := crs_of(lines[0].summary):
        lead += f" The coordinates are UTM, {system}."
    # A failed line's message has its path, which the command has too.
    told = {"settings": {"words": summary["command"]}, "warnings": summary["warnings"]}
    parts = [
        page.tag("p", lead),
        *map(page.warning, without_folders(told)["warnings"]),
        page.tag("h2", "Map"),
        page.image(images["map"], "The lines, the boreholes and the crossings"),
        page.tag("p", "Each name stands at the left end of its line's section."),
        page.tag("h2", "Fence diagram"),
        images["fence"].decode(),
        page.tag("p", "Drag it, or move the sliders. Its colours are those of the sections below."),
        page.tag("h2", "Sections"),
        page.tag(
            "p",
            "All have one scale. Colours fade where the readings say little, below the dashed "
            "depth of investigation. Numbered lines are boundaries.",
        ),
    ]
    for line in lines:
        names = [name for name in images if name.partition("/")[2] == line.name]
        parts += [page.image(images[name], f"The {name.replace('/', ' of ', 1)}") for name in names]
        parts.append(page.items(_remarks(line)))
    parts += [page.tag("h2", "Quality"), page.table(_QUALITY, map(_quality, lines))]
    if crossings:
        parts += [page.tag("h2", "Crossings"), page.table(_CROSSINGS, map(_crossing, crossings))]
    return parts


def _remarks(line: SiteLine) -> list[str]:
    summary = line.summary
    reason = summary["stop_reason"]
    unsettled = [] if reason in FITTED else [f"Not settled: {STOP_REASONS[reason]}"]
    return [*unsettled, *boundary_findings(summary), *electrode_findings(summary)]


def _quality(line: SiteLine) -> tuple[object, ...]:
    summary, fit = line.summary, line.result.fit
    depth = (summary["appraisal"] or {}).get("depth_of_investigation")
    return (
        line.name,
        len(np.setdiff1d(fit.readings, [REMOTE])),
        summary["measurements"],
        sum(map(len, summary["dropped"].values())),
        np.count_nonzero(~fit.is_sound),
        percent(summary["noise"]["level"]) if summary["noise"] else "",
        percent(fit.rms_misfit),
        two_digits(depth) if depth else "",
    )


def _crossing(crossing: Mapping[str, Any]) -> tuple[object, ...]:
    return (
        " and ".join(crossing["lines"]),
        *(f"{value:.1f}" for value in crossing["place"]),
        f"{crossing['ratio']:.2f}",
        f"{crossing['sigmas']:.1f}",
        "Disagree" if crossing["disagrees"] else "Agree",
    )
