"""What the report of a series shows, gathered from its results one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.coordinates import Frame
from parert.ert.model.known import in_model_axes
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.io.result import RESULT, read_cells
from parert.io.series_summary import Row
from parert.io.stored import StoredResult, read_result
from parert.mesh.locate import containing_cells
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

_FOLLOWED = "ratio", "support"
# So many points are chosen, from up to so many surveys.
_CHOSEN_POINTS, _MOST_SEARCHED = 4, 100
# Chosen points lie this part of the survey's extent apart, and half a spacing from the electrodes.
_APART = 0.15


@dataclass(frozen=True, kw_only=True)
class Course:
    """How a series went. Arrays have a row for each survey, the baseline first.

    Attributes:
        points: The tracked ones, as the pictures' axes have them.
        ratios: The resistivity there over the baseline's.
        is_resolved: Whether the data support that.
        misfits: The root mean square of each survey's misses, as a fraction, without outliers.
        movements: By an electrode's number, how far it has moved: in a section, along the line.
    """

    points: list[Sequence[float]]
    ratios: Floats
    is_resolved: Flags
    misfits: Floats
    movements: dict[int, Floats]


def tracked_cells(result: StoredResult, points: Sequence[Sequence[float]]) -> Ints:
    """Return the cells that hold the points of --track."""
    site, cells = result.site, []
    for point in points:
        text = ",".join(f"{value:.10g}" for value in point)
        if len(point) < site.frame.dimension:
            raise InputError(f"--track {text}: this survey is a volume, so it needs x, y and z")
        local = in_model_axes(site.frame, site.positions, np.array([point]))
        cells.append(containing_cells(result.corners, local)[0])
        if cells[-1] < 0:
            raise InputError(
                f"--track {text} lies outside the ground; z is the elevation, not a depth"
            )
    return np.array(cells, dtype=int)


def evenly_spread(later: int, most: int) -> Ints:
    """Return the numbers of up to so many of the later surveys, from 1, with the last."""
    count = min(most, later)
    return np.unique(np.ceil(np.arange(1, count + 1) * later / count).astype(int))


def course_of(
    folders: Sequence[Path], points: Sequence[Sequence[float]], rows: list[Row]
) -> Course:
    """Follow some points through the results, by default those that change most."""
    baseline = read_result(folders[0] / RESULT)
    site = baseline.site
    centres = baseline.corners.mean(axis=1)
    cells = tracked_cells(baseline, points) if points else _most_changed(folders, baseline, centres)
    values = np.array([read_cells(folder / RESULT, _FOLLOWED, cells) for folder in folders])
    shown = site.frame.to_user(centres[cells])
    if site.frame.dimension == 2 and not site.frame.is_plan:
        shown = centres[cells] + site.frame.picture_origin(site.positions)
    return Course(
        points=list(points) or shown.round(2).tolist(),
        ratios=values[:, 0],
        is_resolved=~(values[:, 1] < LEAST_SUPPORT),
        misfits=np.array([row["misfit"] for row in rows]),
        movements=_movements(rows, site.frame),
    )


def _movements(rows: list[Row], frame: Frame) -> dict[int, Floats]:
    movements: dict[int, Floats] = {}
    # The baseline's own shifts are errors of its positions.
    for number, row in list(enumerate(rows))[1:]:
        for one in row["shifted_electrodes"] or []:
            shift = np.array(one["shift"])
            size = shift @ frame.axes[0] if frame.dimension == 2 else np.linalg.norm(shift)
            movements.setdefault(one["electrode"], np.zeros(len(rows)))[number] = size
    return dict(sorted(movements.items()))


def _most_changed(folders: Sequence[Path], baseline: StoredResult, centres: Floats) -> Ints:
    site, largest = baseline.site, np.zeros(len(centres))
    cells: list[int] = []
    for number in evenly_spread(len(folders) - 1, _MOST_SEARCHED):
        ratios, supports = read_cells(folders[number] / RESULT, _FOLLOWED, np.arange(len(centres)))
        # A point that is not resolved is chosen only for want of others.
        weights = np.where(supports < LEAST_SUPPORT, 1e-9, 1)
        largest = np.maximum(largest, weights * np.abs(np.log(ratios)))
    gaps = cKDTree(site.positions).query(centres)[0]
    largest[(gaps < site.spacing / 2) | (gaps > site.longest_array / 2)] = 0
    apart = _APART * np.linalg.norm(np.ptp(site.positions, axis=0))
    while len(cells) < _CHOSEN_POINTS and largest.any():
        cells.append(int(np.argmax(largest)))
        largest[np.linalg.norm(centres - centres[cells[-1]], axis=1) < apart] = 0
    return np.array(cells, dtype=int)
