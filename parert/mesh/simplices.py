"""A whole mesh of triangles or tetrahedra, and the geometry of its cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from parert.parallel.arrays import Flags, Floats, Ints, distinct_rows
from parert.parallel.errors import InputError

# CUT is inside the mesh, between regions that are not smoothed together.
INTERIOR, SURFACE, FAR, CUT = 0, 1, 2, 3


@dataclass(frozen=True)
class Mesh:
    """A conforming simplex mesh, held by one rank.

    Attributes:
        points: Vertex coordinates, (vertices, dimension).
        cells: Vertex numbers, (cells, dimension + 1).
        boundary: For the facet opposite each vertex of each cell: one of the marks above.
        regions: For each cell, the number of the body or the region that it lies in.
    """

    points: Floats
    cells: Ints
    boundary: Ints
    regions: Ints

    @classmethod
    def from_cells(
        cls, points: Floats, cells: Ints, regions: Ints, is_far: Callable[[Floats], Flags] | bool
    ) -> "Mesh":
        """Return the mesh with each facet of its boundary marked as FAR or SURFACE.

        ``is_far`` holds for all of them, or tells it from their corners, (facets, corner, axis).
        """
        facets = facet_vertices(cells)
        which = _facet_numbers(facets)
        outer = (np.bincount(which)[which] == 1).reshape(cells.shape)
        boundary = np.full(cells.shape, INTERIOR, dtype=np.int8)
        far = is_far(points[facets[outer]]) if callable(is_far) else is_far
        boundary[outer] = np.where(far, FAR, SURFACE)
        return cls(points, cells, boundary, regions)

    @property
    def dimension(self) -> int:
        """2 for triangles, 3 for tetrahedra."""
        return int(self.points.shape[1])

    def cut_around(self, regions: Sequence[int]) -> "Mesh":
        """Mark the facets between each of these regions and all others."""
        if not regions:
            return self
        which = _facet_numbers(facet_vertices(self.cells)).reshape(self.cells.shape)
        boundary = self.boundary.copy()
        for region in regions:
            sides = np.bincount(which[self.regions == region].ravel(), minlength=which.max() + 1)
            boundary[(sides[which] == 1) & (boundary == INTERIOR)] = CUT
        return replace(self, boundary=boundary)

    def mirrored(self) -> "Mesh":
        """Return the mesh with the sign of x reversed, and each cell as it was oriented."""
        swap = np.r_[1, 0, 2 : self.dimension + 1]
        points = self.points * np.r_[-1, np.ones(self.dimension - 1)]
        return replace(
            self, points=points, cells=self.cells[:, swap], boundary=self.boundary[:, swap]
        )

    def neighbours(self) -> csr_matrix:
        """Return the graph of the cells that share a facet."""
        which = _facet_numbers(facet_vertices(self.cells))
        order = np.argsort(which, kind="stable")
        seconds = 1 + np.flatnonzero(np.diff(which[order]) == 0)
        one, other = order[np.array([seconds - 1, seconds])] // self.cells.shape[1]
        ends = np.r_[one, other], np.r_[other, one]
        return csr_matrix((np.ones(len(ends[0]), bool), ends), (len(self.cells),) * 2)

    def centroids(self) -> Floats:
        """Return the centre of each cell."""
        return centroids(self.points, self.cells)

    def nearest_vertices(self, positions: Floats) -> Ints:
        """Return the vertex that is nearest to each position."""
        return cKDTree(self.points).query(positions)[1]


class Handover:
    """Holds rank 0's mesh until it is taken, so that no reference to it outlives distribution."""

    def __init__(self, mesh: Mesh | None) -> None:
        self._mesh = mesh

    def take(self) -> Mesh | None:
        """Return the mesh, once."""
        mesh, self._mesh = self._mesh, None
        return mesh


def centroids(points: Floats, cells: Ints) -> Floats:
    """Return the centre of each cell, without an array of all their corners."""
    total = points.take(cells[:, 0], axis=0)
    for corner in cells.T[1:]:
        total += points.take(corner, axis=0)
    return total / cells.shape[1]


def facet_corners(dimension: int) -> Ints:
    """Return the corners of a cell's facets; facet i lies opposite corner i."""
    return np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])


def facet_vertices(cells: Ints) -> Ints:
    """Return the vertices of every facet of every cell, (cells, facets, corners)."""
    return cells[:, facet_corners(cells.shape[1] - 1)]


def _facet_numbers(facets: Ints) -> Ints:
    return distinct_rows(np.sort(facets, axis=2).reshape(-1, facets.shape[2]))[1]


def signed_volumes(corners: Floats) -> Floats:
    """Return the oriented volumes of cells with the given corners, (cells, corner, axis)."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def barycentric_gradients(corners: Floats) -> Floats:
    """Return the gradient of each barycentric coordinate, (cells, corner, axis)."""
    rest = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-rest.sum(axis=1, keepdims=True), rest], axis=1)


def in_local_order(points: Floats, cells: Ints, regions: Ints) -> tuple[Floats, Ints, Ints]:
    """Renumber so that neighbours are close in memory, and leave out unused points."""
    order = cKDTree(centroids(points, cells)).indices
    cells = cells[order]
    # Of several assignments to one place the last holds, so they run backwards.
    first_use = np.full(len(points), -1)
    first_use[cells.ravel()[::-1]] = np.arange(cells.size)[::-1]
    kept = cells.ravel()[np.sort(first_use[first_use >= 0])]
    renumbered = np.empty(len(points), dtype=np.int64)
    renumbered[kept] = np.arange(len(kept))
    return points[kept], renumbered[cells], regions[order]


def checked_cells(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Return points and cells as float64 and int64, or say why they are no simplex mesh."""
    shapes = points.shape[1:], cells.shape[1:]
    if shapes not in (((2,), (3,)), ((3,), (4,))) or not len(cells):
        raise InputError(
            f"points of shape {points.shape} and cells of shape {cells.shape} are neither "
            "triangles in the plane nor tetrahedra"
        )
    if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"cells must hold whole vertex numbers from 0 to {len(points) - 1}")
    points, cells = points.astype(float), cells.astype(np.int64)
    sizes = np.ptp(points[cells], axis=1).max(axis=1) ** points.shape[1]
    sound = np.abs(signed_volumes(points[cells])) > 1e-13 * sizes
    if not sound.all():
        raise InputError(f"cell {np.argmin(sound)} has no volume")
    return points, cells
