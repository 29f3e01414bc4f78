"""The map of a site: its lines, its boreholes, and where models cross."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parert.ert.model.known import PointTable
from parert.io.site import SiteLine
from parert.plot.style import PAGE_WIDTH, as_text, label_axes

_EDGES = {"left": 0.1, "right": 0.8, "bottom": 0.1, "top": 0.97}
_MARKS = {False: ("o", "none", "Models agree"), True: ("X", "C3", "Models disagree")}


def map_figure(
    lines: Sequence[SiteLine],
    boreholes: Sequence[PointTable],
    crossings: Sequence[Mapping[str, Any]],
) -> Figure:
    """Draw each line with its name at the start of its section."""
    figure = Figure(figsize=(PAGE_WIDTH, 6.5))
    axes = figure.subplots(gridspec_kw=_EDGES)

    def name(text: str, place: Any, way: Any, colour: str) -> None:
        offset = 6 * way / np.linalg.norm(way)
        across = "center" if abs(offset[0]) < 3 else "left" if offset[0] > 0 else "right"
        up = "center" if abs(offset[1]) < 3 else "bottom" if offset[1] > 0 else "top"
        label = axes.annotate(
            as_text(text), place, offset, textcoords="offset points", color=colour
        )
        label.set(ha=across, va=up, parse_math=False)

    holes = [
        (Path(one.name).stem, np.r_[one.columns["x"][0], one.columns["y"][0]]) for one in boreholes
    ]
    for number, line in enumerate(lines):
        result, colour = line.result, f"C{number % 10}"
        route = line.surface_at(line.stations)[:, :2]
        electrodes = result.on_map(result.site.frame.to_user(result.site.positions))
        axes.plot(*route.T, color=colour, linewidth=1)
        axes.plot(*electrodes[:, :2].T, ".", color=colour, markersize=3)
        name(line.name, route[0], route[0] - route[1], colour)
        if result.logs is not None:
            # The logs of one line are not among the site's.
            place = result.on_map(result.site.frame.to_user(result.logs[:1, :-1]))[0, :2]
            if all(np.linalg.norm(place - other) > 2 * result.site.spacing for _, other in holes):
                holes.append(("", place))
    if holes:
        axes.plot(*np.transpose([place for _, place in holes]), "k^", label="Borehole")
    for text, place in holes:
        name(text, place, np.ones(2), "black")
    for disagrees, (marker, fill, label) in _MARKS.items():
        if places := [one["place"] for one in crossings if one["disagrees"] == disagrees]:
            axes.plot(
                *np.transpose(places), marker, mec="black", mfc=fill, markersize=9, label=label
            )
    if holes or crossings:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    label_axes(axes, ("x (m)", "y (m)"))
    return figure
