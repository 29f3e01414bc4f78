"""Where the electrodes are: in plan, and from the side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.geometry.trace import line_trace
from parert.ert.survey.survey import REMOTE
from parert.parallel.arrays import Floats, Ints
from parert.plot.style import PAGE_WIDTH, label_axes

HEIGHT = 3.9
_EDGES = {"left": 0.085, "right": 0.98, "bottom": 0.15, "top": 0.91, "wspace": 0.2}
# Of the electrodes in use, this many get their number, the first and the last among them.
_NUMBERED = 5


def location_figure(site: SiteSummary, electrodes: Floats, readings: Ints) -> Figure:
    """Return the figure of a report."""
    figure = Figure(figsize=(PAGE_WIDTH, HEIGHT))
    draw_location(figure, site, electrodes, readings)
    return figure


def draw_location(
    figure: FigureBase, site: SiteSummary | None, electrodes: Floats, readings: Ints
) -> None:
    """Draw the electrodes that some readings use, and the others in grey.

    Without a site, nothing is known but the coordinates as they were read.
    """
    plan, side = figure.subplots(1, 2, gridspec_kw=_EDGES)
    used = np.setdiff1d(readings, [REMOTE])
    _draw_electrodes(plan, electrodes[:, :2], used)
    plan.set_aspect("equal", adjustable="datalim")
    plan.set_title("The electrodes in plan", y=1)
    label_axes(plan, ("x (m)", "y (m)"))

    wider = int(np.argmax(np.ptp(electrodes[used, :2], axis=0)))
    along, name = electrodes[:, wider], "xy"[wider]
    if site and (trace := line_trace(site, site.window)):
        along, name = trace.project(site.frame.to_local(electrodes)[:, :-1])[0], trace.axis
        if not site.is_closed:
            places = trace.evenly(400)
            heights = site.topography(trace.at(places)) + site.frame.origin[2]
            side.plot(places, heights, color="tan", linewidth=1)
    _draw_electrodes(side, np.c_[along, electrodes[:, 2]], used)
    low, high = side.get_ylim()
    # Or level ground would get an axis of millimetres.
    margin = max(0.05 * np.ptp(side.get_xlim()) - (high - low), 0) / 2
    side.set_ylim(low - margin, high + margin)
    side.set_title("From the side", y=1)
    label_axes(side, (f"{name} (m)", "Elevation (m)"))


def _draw_electrodes(axes: Axes, places: Floats, used: Ints) -> None:
    size = float(np.clip(60 / len(used) ** 0.5, 2, 7))
    axes.plot(*places[used].T, ".", color="C0", markersize=size)
    axes.margins(0.08)
    # An unused electrode may be a far one, and must not shrink the others to a dot.
    low, high = np.percentile(places[used], [0, 100], axis=0)
    reach = 0.5 * (high - low).max()
    unused = np.delete(places, used, axis=0)
    unused = unused[((unused >= low - reach) & (unused <= high + reach)).all(axis=1)]
    if len(unused):
        axes.plot(*unused.T, "x", color="grey", markersize=4, label="Not used")
        axes.legend(loc="lower right", fontsize="small")
    # A number is left out where it would cover another.
    shown: list[int] = []
    for number in used[np.linspace(0, len(used) - 1, _NUMBERED).astype(int)]:
        if all((np.abs(places[number] - places[one]) > 0.12 * (high - low)).any() for one in shown):
            shown.append(number)
            label = str(number + 1)
            axes.annotate(label, places[number], (0, 5), textcoords="offset points", ha="center")
