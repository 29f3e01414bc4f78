"""The line on the ground along which a vertical section runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.lines import cable_order
from parert.ert.geometry.site_summary import SiteSummary
from parert.parallel.arrays import Floats

# A section along a cable passes each electrode within this part of a spacing.
_FOLLOWS = 0.25
# A grid is oblique if its lines agree this well on a direction that is this far from x and y.
_AGREEMENT, _OBLIQUE = 0.7, np.radians(2)


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A polyline in plan.

    Attributes:
        corners: The model's horizontal coordinates, (corners, 1 or 2). Neighbours differ.
        start: The coordinate along the section at the first corner, in m.
        axis: What the user calls that coordinate.
        place: Where the section lies, in words, if that can be said briefly.
    """

    corners: Floats
    start: float = 0.0
    axis: str = "Distance along the section"
    place: str = ""

    @classmethod
    def through(cls, site: SiteSummary, corners: Floats) -> "Trace":
        """Return the trace through corners that are given by the survey's x and y."""
        moves = np.r_[True, np.diff(corners, axis=0).any(axis=1)]
        return cls(corners=corners[moves] - site.frame.origin[:2])

    @cached_property
    def reached(self) -> Floats:
        """The coordinate along the section at each corner."""
        lengths = np.linalg.norm(np.diff(self.corners, axis=0), axis=1)
        return self.start + np.r_[0, np.cumsum(lengths)]

    def evenly(self, count: int) -> Floats:
        """Return so many coordinates along the section, from its one end to the other."""
        return np.linspace(self.reached[0], self.reached[-1], count)

    def at(self, along: Floats) -> Floats:
        """Return the horizontal coordinates of places along the section."""
        return np.column_stack([np.interp(along, self.reached, axis) for axis in self.corners.T])

    def project(self, plan: Floats) -> tuple[Floats, Floats]:
        """Return where along the section each horizontal position is nearest to it, and how far."""
        along, gaps = np.zeros(len(plan)), np.full(len(plan), np.inf)
        for first, last, start in zip(self.corners, self.corners[1:], self.reached, strict=False):
            length = np.linalg.norm(last - first)
            ahead = np.clip((plan - first) @ (last - first) / length, 0, length)
            gap = np.linalg.norm(plan - first - np.outer(ahead / length, last - first), axis=1)
            along, gaps = np.where(gap < gaps, start + ahead, along), np.minimum(gap, gaps)
        return along, gaps


def line_trace(site: SiteSummary, window: Floats) -> Trace | None:
    """Return the trace of a survey that is one line, straight or crooked; else None."""
    if site.frame.is_plan:
        return None
    if site.frame.dimension == 2:
        name, shift = site.frame.abscissa(site.positions)
        return Trace(corners=window, start=window[0, 0] + shift, axis=name)
    if site.is_closed or (order := cable_order(site.positions[:, :2])) is None:
        return None
    corners = _simplified(site.positions[order, :2], _FOLLOWS * site.spacing)
    return Trace(corners=corners, axis="Distance along the line")


def crossing_traces(site: SiteSummary, window: Floats, through: Floats) -> list[Trace]:
    """Return two sections of a volume that cross in a point: along its lines, or along x and y."""
    angle, traces = _direction_of_lines(site), []
    cosine, sine = np.cos(angle), np.sin(angle)
    for axis, direction in enumerate(np.array([[cosine, sine], [-sine, cosine]])):
        if angle:
            ahead = (site.positions[:, :2] - through) @ direction
            ends = ahead.min() - site.spacing, ahead.max() + site.spacing
            traces.append(Trace(corners=through + np.outer(ends, direction)))
            continue
        digits, other = 1 if site.imaged_depth > 2 else 3, 1 - axis
        place = round(through[other] + site.frame.origin[other], digits) + 0.0
        traces.append(
            Trace(
                corners=through + np.outer(window[:, axis] - through[axis], direction),
                start=window[0, axis] + site.frame.origin[axis],
                axis="xy"[axis],
                place=f"{'xy'[other]} = {place:.{digits}f} m",
            )
        )
    return traces


def _direction_of_lines(site: SiteSummary) -> float:
    """Return the angle from x of an oblique grid's lines, in radians; 0 for any other layout."""
    if site.is_closed or site.has_boreholes:
        return 0.0
    plan = site.positions[:, :2]
    steps = plan[cKDTree(plan).query(plan, 2)[1][:, 1]] - plan
    # Four times the angle is the same along a grid's rows and along its columns.
    mean = np.exp(4j * np.arctan2(steps[:, 1], steps[:, 0])).mean()
    angle = float(np.angle(mean)) / 4
    return angle if abs(mean) > _AGREEMENT and abs(angle) > _OBLIQUE else 0.0


def _simplified(points: Floats, tolerance: float) -> Floats:
    """Return few corners of a polyline that stay near all of it, by Douglas and Peucker's rule."""
    kept, open_spans = {0, len(points) - 1}, [(0, len(points) - 1)]
    while open_spans:
        first, last = open_spans.pop()
        gaps = Trace(corners=points[[first, last]]).project(points[first:last])[1]
        if gaps.max() > tolerance:
            kept.add(farthest := first + int(np.argmax(gaps)))
            open_spans += [(first, farthest), (farthest, last)]
    return points[sorted(kept)]
