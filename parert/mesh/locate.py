"""Finding the cell that holds a point."""

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import barycentric_gradients
from parert.parallel.arrays import Flags, Floats, Ints, chunks

# A point this far outside a cell, in parts of its height, still counts as inside.
_TOLERANCE = 1e-6
_POINTS_AT_ONCE = 20_000


def containing_cells(corners: Floats, points: Floats) -> Ints:
    """Return the cell that holds each point, or -1 for a point outside the mesh.

    Args:
        corners: Those of the triangles or tetrahedra, (cells, corner, axis).
        points: Finite coordinates, (points, axis).
    """
    centres, gradients = corners.mean(axis=1), barycentric_gradients(corners)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 10 * _TOLERANCE)
    found = np.full(len(points), -1)
    # Cells of about one size share a search radius: one for all would fit only the largest.
    sizes = np.floor(2 * np.log2(radii))
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        tree, left = cKDTree(centres[members]), np.flatnonzero(found < 0)
        for some in (left[part] for part in chunks(len(left), _POINTS_AT_ONCE)):
            pairs = cKDTree(points[some]).sparse_distance_matrix(
                tree, radii[members].max(), output_type="ndarray"
            )
            point, cell = some[pairs["i"]], members[pairs["j"]]
            weights = np.einsum("pca,pa->pc", gradients[cell], points[point] - centres[cell])
            inside = weights.min(axis=1) + 1 / corners.shape[1] > -_TOLERANCE
            found[point[inside]] = cell[inside]
    return found


def nearest_cells(part: MeshPart, points: Floats) -> tuple[Flags, Ints]:
    """Return the points whose nearest cell is one of this rank's, and those cells. Collective."""
    centres = part.corners.mean(axis=1)
    tree = cKDTree(centres)
    low, high = centres.min(axis=0, initial=np.inf), centres.max(axis=0, initial=-np.inf)
    outside = np.maximum(np.maximum(low - points, points - high), 0).max(axis=1)
    gaps = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), dtype=int)
    least = np.zeros(len(points))
    # First the points among this rank's cells, and then those to which it may still be nearest.
    for _ in range(2):
        is_asked = np.isinf(gaps) & (outside <= least)
        gaps[is_asked], nearest[is_asked] = tree.query(points[is_asked])
        part.grid.within.Allreduce(gaps, least, MPI.MIN)
    is_mine = (gaps == least) & np.isfinite(gaps)
    return is_mine, nearest[is_mine]
