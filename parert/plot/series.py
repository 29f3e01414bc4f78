"""What the report of a series shows, gathered from its results one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.model.known import in_model_axes
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.io.result import RESULT
from parert.io.stored import StoredResult, read_result
from parert.io.summary import read_summary
from parert.mesh.locate import containing_cells
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError
from parert.plot.without_folders import without_folders

_CHOSEN_POINTS = 4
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
        rows: What its summary says of it.
    """

    points: list[Sequence[float]]
    ratios: Floats
    is_resolved: Flags
    misfits: Floats
    rows: list[dict[str, Any]]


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


def course_of(folders: Sequence[Path], points: Sequence[Sequence[float]]) -> Course:
    """Follow some points through the results, by default those that change most."""
    baseline = read_result(folders[0] / RESULT)
    site = baseline.site
    centres = baseline.corners.mean(axis=1)
    cells = tracked_cells(baseline, points) if points else _most_changed(folders, baseline, centres)
    ratios, supports, misfits, rows = [], [], [], []
    for folder in folders:
        result, summary = read_result(folder / RESULT), without_folders(read_summary(folder))
        ones = np.ones(len(centres))
        ratios.append(result.fields.get("ratio", ones)[cells])
        supports.append(result.fields.get("support", ones)[cells])
        misfits.append(result.fit.rms_misfit)
        rows.append(_row(summary))
    shown = site.frame.to_user(centres[cells])
    if site.frame.dimension == 2 and not site.frame.is_plan:
        shown = centres[cells] + site.frame.picture_origin(site.positions)
    return Course(
        points=list(points) or shown.round(2).tolist(),
        ratios=np.array(ratios),
        is_resolved=~(np.array(supports) < LEAST_SUPPORT),
        misfits=np.array(misfits),
        rows=rows,
    )


def _row(summary: dict[str, Any]) -> dict[str, Any]:
    noise = summary.get("noise") or {}
    return {
        "used": summary["measurements"],
        "left_out": sum(map(len, summary["dropped"].values())),
        "outliers": len(noise["outliers"]) if noise else summary["outliers"],
        "bad_electrodes": noise.get("bad_electrodes", []),
        "noise": noise.get("level"),
        "depth": (summary.get("appraisal") or {}).get("depth_of_investigation"),
        **{name: summary.get(name) for name in ("stop_reason", "warnings", "series")},
    }


def _most_changed(folders: Sequence[Path], baseline: StoredResult, centres: Floats) -> Ints:
    site, largest = baseline.site, np.zeros(len(centres))
    cells: list[int] = []
    for folder in folders[1:]:
        fields = read_result(folder / RESULT).fields
        is_resolved = ~(fields.get("support", np.ones(1)) < LEAST_SUPPORT)
        largest = np.maximum(largest, is_resolved * np.abs(np.log(fields["ratio"])))
    gaps = cKDTree(site.positions).query(centres)[0]
    largest[(gaps < site.spacing / 2) | (gaps > site.longest_array / 2)] = 0
    apart = _APART * np.linalg.norm(np.ptp(site.positions, axis=0))
    while len(cells) < _CHOSEN_POINTS and largest.any():
        cells.append(int(np.argmax(largest)))
        largest[np.linalg.norm(centres - centres[cells[-1]], axis=1) < apart] = 0
    return np.array(cells, dtype=int)
