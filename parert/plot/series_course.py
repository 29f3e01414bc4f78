"""The figure of a series through time: the change at some points, and the misfit."""

from datetime import timedelta

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from parert.ert.series.timeline import EPOCH, Timeline
from parert.plot.series import Course
from parert.plot.style import PAGE_WIDTH

_EDGES = {"left": 0.075, "right": 0.8, "bottom": 0.1, "top": 0.97, "hspace": 0.1}
_MOST_MARKED = 100


def course_figure(course: Course, timeline: Timeline) -> Figure:
    """Draw both against time. A change that the data do not resolve is dotted."""
    figure = Figure(figsize=(PAGE_WIDTH, 5.2))
    change, misfit = figure.subplots(2, sharex=True, height_ratios=(3, 1), gridspec_kw=_EDGES)
    times = timeline.values
    if timeline.kind == "dates":
        times = np.array([EPOCH + timedelta(days=day) for day in times])
        misfit.xaxis.set_major_locator(locator := AutoDateLocator())
        misfit.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        misfit.set_xlabel("Day" if timeline.kind == "days" else "Survey")
    marker = "." if len(times) <= _MOST_MARKED else ""
    change.axhline(0, color="grey", linewidth=0.8)
    curves = zip(course.points, 100 * (course.ratios.T - 1), course.is_resolved.T, strict=True)
    for number, (point, percents, is_resolved) in enumerate(curves):
        colour, label = f"C{number}", ", ".join(f"{value:.10g}" for value in point)
        change.plot(times, percents, ":", color=colour)
        shown = np.where(is_resolved, percents, np.nan)
        change.plot(times, shown, marker=marker, color=colour, label=label)
    if course.points:
        axes = "x, y, elevation" if len(course.points[0]) == 3 else "Position, elevation"
        change.legend(
            title=f"{axes} (m)", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
        )
    change.set_ylabel("Change of resistivity (%)")
    misfit.plot(times[1:], 100 * course.misfits[1:], marker=marker, color="black")
    misfit.set(ylabel="Misfit (%)", ylim=(0, 115 * max(course.misfits[1:].max(), 1e-4)))
    return figure
