"""Comparing the models of a site's lines where they cross."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from parert.io.site import SiteLine
from parert.io.summary import crs_of
from parert.mesh.locate import containing_cells
from parert.parallel.arrays import Floats

# Models disagree if they differ by more than so many deviations, in the median over the depths.
_MOST_SIGMAS = 2.0
# A section knows nothing of the ground beside it, which adds at least this to its deviation.
_LEAST_DEVIATION = 0.07
# Models are compared at so many depths, down to this part of the lesser depth of investigation.
_DEPTHS, _REACH = 12, 0.5
# Lines that meet at a smaller sine than this run along one another.
_LEAST_SINE = 0.1
# A line is blamed if it is too high, or too low, at this part of its crossings, and at two or more.
_BLAMED_SHARE = 0.66


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """Two models in one place.

    Attributes:
        lines: Their names.
        place: Its x and y.
        ratio: The first resistivity over the second, in the median over the depths.
        sigmas: By how many deviations they differ, in the median.
        disagrees: Whether that is too much.
    """

    lines: tuple[str, str]
    place: list[float]
    ratio: float
    sigmas: float
    disagrees: bool


def crossings_of(lines: Sequence[SiteLine]) -> list[Crossing]:
    """Return every place where two lines cross."""
    return [
        _compared(first, second, *places)
        for first, second in combinations(lines, 2)
        for places in _meetings(first, second)
    ]


def site_warnings(
    lines: Sequence[SiteLine], crossings: Sequence[Crossing], files: dict[str, str]
) -> list[str]:
    """Return the doubts about lines together, given the names of each one's files."""
    found = [_blame(files[line.name], line.name, crossings) for line in lines]
    found += [
        f"{files[one.lines[0]]} and {files[one.lines[1]]} disagree where they cross, at x = "
        f"{one.place[0]:.1f}, y = {one.place[1]:.1f}: the first has {one.ratio:.2g} times the "
        f"resistivity of the second, and they differ by {one.sigmas:.1f} standard deviations."
        for one in crossings
        if one.disagrees
    ]
    if stacked := [pair for pair in combinations(lines, 2) if _lie_alike(*pair)]:
        more = f", as do {len(stacked) - 1} more pairs of lines" * (len(stacked) > 1)
        found.append(
            f"{' and '.join(files[one.name] for one in stacked[0])} lie along one another{more}. "
            "If they did not in the field, give each its own positions with --electrodes."
        )
    if len(systems := {crs_of(line.summary) for line in lines} - {None}) > 1:
        found.append(
            "The lines are in different coordinate systems, so the map is wrong: "
            f"{', '.join(sorted(map(str, systems)))}."
        )
    return list(filter(None, found))


def _meetings(first: SiteLine, second: SiteLine) -> list[tuple[float, float]]:
    """Return the place along each line of every point that they share."""
    ours, theirs = (line.surface_at(line.stations)[:, :2] for line in (first, second))
    steps = [np.diff(points, axis=0) for points in (ours, theirs)]
    reach = sum(np.linalg.norm(one, axis=1).max() for one in steps)
    near = cKDTree(ours[:-1]).sparse_distance_matrix(
        cKDTree(theirs[:-1]), reach, output_type="ndarray"
    )
    meetings: list[tuple[float, float]] = []
    for i, j in sorted(zip(near["i"], near["j"], strict=True)):
        ways = np.c_[steps[0][i], -steps[1][j]]
        if abs(np.linalg.det(ways)) < _LEAST_SINE * np.linalg.norm(ways, axis=0).prod():
            continue
        parts = np.linalg.solve(ways, theirs[j] - ours[i])
        here, there = (
            float(line.stations[at] + part * (line.stations[1] - line.stations[0]))
            for line, at, part in zip((first, second), (i, j), parts, strict=True)
        )
        is_new = all(abs(here - earlier) > first.result.site.spacing for earlier, _ in meetings)
        if is_new and (np.abs(parts - 0.5) <= 0.5 + 1e-6).all():
            meetings.append((here, there))
    return meetings


def _compared(first: SiteLine, second: SiteLine, here: float, there: float) -> Crossing:
    spacing = max(line.result.site.spacing for line in (first, second))
    reach = _REACH * min(_investigated(first, here), _investigated(second, there))
    depths = np.geomspace(min(spacing / 2, reach / 2), reach, _DEPTHS)
    ours, theirs = _column(first, here, depths, spacing), _column(second, there, depths, spacing)
    differences = ours[0] - theirs[0]
    sigmas = float(np.median(np.abs(differences) / np.hypot(ours[1], theirs[1])))
    return Crossing(
        lines=(first.name, second.name),
        place=first.surface_at(np.array([here]))[0, :2].round(6).tolist(),
        ratio=float(np.exp(np.median(differences))),
        sigmas=sigmas,
        disagrees=sigmas > _MOST_SIGMAS,
    )


def _investigated(line: SiteLine, along: float) -> float:
    result = line.result
    if result.investigated is None:
        return result.site.imaged_depth
    nearest = cKDTree(result.site.positions[:, :-1]).query(line.trace.at(np.array([along])))[1]
    return float(result.investigated[nearest[0], 2])


def _column(line: SiteLine, along: float, depths: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the mean of ln(rho) within a width to either side at each depth, and its deviation."""
    result = line.result
    plan = np.tile(line.trace.at(along + width * np.linspace(-1, 1, 7)), (len(depths), 1))
    points = np.c_[plan, result.site.topography(plan) - np.repeat(depths, len(plan) // len(depths))]
    cells = containing_cells(result.corners, points)
    deviations = result.fields.get("mean_deviation", np.zeros(result.cell_count))
    values = np.log(result.at_points("resistivity", result.fields["resistivity"], points, cells))
    means, spreads = (
        np.nanmean(one.reshape(len(depths), -1), axis=1) for one in (values, deviations[cells])
    )
    return means, np.hypot(spreads, _LEAST_DEVIATION)


def _blame(files: str, name: str, crossings: Sequence[Crossing]) -> str:
    """Return a sentence if a line is off in one way at most of its crossings."""
    own = [one for one in crossings if name in one.lines]
    logarithms = np.array([np.log(one.ratio) * (1 if one.lines[0] == name else -1) for one in own])
    is_off = np.array([one.disagrees for one in own], dtype=bool)
    for is_alike in (is_off & (logarithms > 0), is_off & (logarithms < 0)):
        if is_alike.sum() >= max(2, _BLAMED_SHARE * len(own)):
            factor = np.exp(np.median(logarithms[is_alike]))
            return (
                f"{files} disagrees with the other lines at {is_alike.sum()} of its {len(own)} "
                f"crossings: its resistivity is about {factor:.2g} times "
                "theirs. Check its gain, its units and its spacing."
            )
    return ""


def _lie_alike(first: SiteLine, second: SiteLine) -> bool:
    ours, theirs = sorted(
        (line.surface_at(line.stations)[:, :2] for line in (first, second)), key=len
    )
    spacing = max(line.result.site.spacing for line in (first, second))
    return bool(np.mean(cKDTree(theirs).query(ours)[0] < spacing / 2) > 0.5)
