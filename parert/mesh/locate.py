"""Finding the cell that holds a point."""

import numpy as np
from scipy.spatial import cKDTree

from parert.mesh.simplices import barycentric_gradients
from parert.parallel.arrays import Floats, Ints, chunks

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
