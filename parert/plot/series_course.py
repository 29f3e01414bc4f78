"""The figures of a series through time: the change at some points, the misfit, and movements."""

from datetime import timedelta
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from parert.ert.series.timeline import EPOCH, Timeline
from parert.plot.series import Course
from parert.plot.style import PAGE_WIDTH

_EDGES = {"left": 0.075, "right": 0.8, "bottom": 0.1, "top": 0.97, "hspace": 0.1}
_MOST_MARKED, _MOST_NAMED = 100, 10


def course_figure(course: Course, timeline: Timeline) -> Figure:
    """Draw both against time. A change that the data do not resolve is dotted."""
    figure = Figure(figsize=(PAGE_WIDTH, 5.2))
    change, misfit = figure.subplots(2, sharex=True, height_ratios=(3, 1), gridspec_kw=_EDGES)
    times = _time_axis(misfit, timeline)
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


def movement_figure(course: Course, timeline: Timeline) -> Figure:
    """Draw how far the electrodes have moved against time, and name those that moved most."""
    figure = Figure(figsize=(PAGE_WIDTH, 3.8))
    axes = figure.subplots(gridspec_kw=_EDGES | {"bottom": 0.14})
    times = _time_axis(axes, timeline)
    sizes = {number: np.abs(one).max() for number, one in course.movements.items()}
    named = sorted(sizes, key=sizes.__getitem__)[-_MOST_NAMED:]
    marker = "." if len(times) <= _MOST_MARKED else ""
    for number, shifts in course.movements.items():
        style: dict[str, Any] = (
            {"label": number} if number in named else {"color": "0.75", "zorder": 1}
        )
        axes.plot(times, shifts, marker=marker, **style)
    axes.legend(title="Electrode", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    axes.set_ylabel("Shift since the baseline (m)")
    return figure


def _time_axis(axes: Axes, timeline: Timeline) -> Any:
    """Label the axis of time, and return the place of each survey on it."""
    if timeline.kind != "dates":
        axes.set_xlabel("Day" if timeline.kind == "days" else "Survey")
        return timeline.values
    axes.xaxis.set_major_locator(locator := AutoDateLocator())
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return np.array([EPOCH + timedelta(days=day) for day in timeline.values])
