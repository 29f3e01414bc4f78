"""Where the focus of a strong change may gather, among the electrodes of a site."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.model.prior import cell_distances
from parert.ert.model.tuning import ErtTuning
from parert.ert.posterior.local_means import local_means
from parert.ert.series.mirror import BoreholeMirror
from parert.ert.series.spanning import SpanningPart
from parert.inverse.series.focus import Focusing
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats
from parert.parallel.grid import ProcessGrid


@contextmanager
def focusing_of(
    grid: ProcessGrid, part: MeshPart, site: Site, tuning: ErtTuning
) -> Iterator[Focusing]:
    """Yield how the changes of this rank's cells are focused. Collective."""
    centres, distances = part.corners.mean(axis=1), cell_distances(part, site)
    importance = part.volumes / distances**part.dimension
    summary, mirror = SiteSummary.of(site), None
    is_enclosing = np.ones(len(site.positions), dtype=bool)
    if summary.has_boreholes and not site.shape:
        # One borehole under a line, or two under a grid, have no ground between them.
        if np.ptp(site.positions[summary.is_in_borehole, :-1], axis=0).min() > site.spacing:
            is_enclosing = summary.is_in_borehole
        mirror = BoreholeMirror(
            grid=grid, part=part, electrodes=site.positions[is_enclosing], importance=importance
        )
    beside = _beside_survey(centres, site.positions, is_enclosing) / site.spacing
    with local_means(part, tuning.focus_blur * distances) as blur:
        yield Focusing(
            importance=importance,
            # The ground around the electrodes counts as part of the ground next to them.
            places=np.clip(centres, site.positions.min(axis=0), site.positions.max(axis=0)),
            is_remote=distances > tuning.remote_change * site.longest_array,
            preference=np.interp(beside, (0, tuning.outer_margin), (1, tuning.outer_focus)),
            spanning=SpanningPart.of(part, site.positions, is_enclosing),
            mirror=mirror,
            blur=blur,
        )


def _beside_survey(points: Floats, positions: Floats, is_enclosing: Flags) -> Floats:
    """Return how far points lie beside all electrodes, or beside the enclosing ones, in m.

    The second counts only as far as the other electrodes are farther away.
    """
    of_all = _beside(points, positions)
    if is_enclosing.all():
        return of_all
    enclosing, others = positions[is_enclosing], positions[~is_enclosing]
    farther = cKDTree(others).query(points)[0] - cKDTree(enclosing).query(points)[0]
    return np.maximum(of_all, np.minimum(_beside(points, enclosing), farther))


def _beside(points: Floats, positions: Floats) -> Floats:
    """Return how far points lie outside the box around some electrodes, in plan."""
    outside = points - np.clip(points, positions.min(axis=0), positions.max(axis=0))
    return np.asarray(np.linalg.norm(outside[:, :-1], axis=1))
