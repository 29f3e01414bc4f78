"""A mesh divided among the ranks of each group."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from parert.mesh.ordering import dissection_places
from parert.mesh.partition import choose_partitioner, divide
from parert.mesh.simplices import Mesh, checked_cells, signed_volumes
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import on_root
from parert.parallel.grid import ProcessGrid
from parert.parallel.messages import ask_root, broadcast
from parert.parallel.scattered import Scattered


@dataclass(frozen=True, eq=False)
class MeshPart:
    """One rank's cells. Every group holds the same parts.

    The corners of each cell are in the order of their vertex numbers, so two cells see a
    shared edge or facet in the same orientation, on whatever ranks they are.

    Attributes:
        grid: The ranks.
        cell_numbers: The number of each cell in the whole mesh, ascending.
        vertices: The numbers of its vertices in the whole mesh, (cells, corner).
        corners: Their coordinates, (cells, corner, axis).
        boundary: The mark of the facet opposite each corner.
        regions: That of each cell.
        listed: Where each vertex, as the whole mesh lists them, is among the corners.
        first_group: Whether this rank is in the group whose values are gathered and written.
    """

    grid: ProcessGrid
    cell_numbers: Ints
    vertices: Ints
    corners: Floats
    boundary: Ints
    regions: Ints
    listed: Ints
    first_group: bool

    @property
    def dimension(self) -> int:
        """2 for triangles, 3 for tetrahedra."""
        return int(self.corners.shape[2])

    @cached_property
    def volumes(self) -> Floats:
        """The area or volume of each cell."""
        return np.abs(signed_volumes(self.corners))

    @cached_property
    def dissection(self) -> Ints:
        """The place of each corner's vertex in an order of elimination with sparse factors."""
        return dissection_places(self.vertices)

    def distances_from(self, points: Floats) -> Floats:
        """Return how far each cell's centre is from the nearest of some points."""
        distances: Floats = cKDTree(points).query(self.corners.mean(axis=1))[0]
        return distances

    def gather(self, values: Floats) -> Floats | None:
        """Collect cell values on rank 0, in the order of the whole mesh. Collective."""
        pieces = [piece for _, piece in self.by_cell(values).pieces()]
        return np.concatenate(pieces) if self.grid.world.rank == 0 else None

    def scatter(self, values: Floats | None) -> Floats:
        """Return this rank's part of rank 0's values for the whole mesh. Collective."""
        pick, part = np.asarray(values).__getitem__, None
        if self.first_group:
            part = ask_root(self.grid.within, self.cell_numbers, pick)
        mine: Floats = broadcast(self.grid.across, part)
        return mine

    def by_cell(self, values: NDArray[Any]) -> Scattered:
        """Describe a value for each cell as one array over all ranks. Collective."""
        return self._scattered(self.cell_numbers, values)

    def as_listed(self, values: Ints) -> Scattered:
        """Describe a value for each corner as one array, in the whole mesh's order. Collective."""
        return self.by_cell(np.take_along_axis(values, self.listed, axis=1))

    def points(self, transform: Callable[[Floats], Floats]) -> Scattered:
        """Describe the transformed coordinates of the vertices as one array. Collective."""
        numbers, first = np.unique(self.vertices, return_index=True)
        return self._scattered(numbers, transform(self.corners.reshape(-1, self.dimension)[first]))

    def _scattered(self, numbers: Ints, values: NDArray[Any]) -> Scattered:
        mine = slice(None if self.first_group else 0)
        return Scattered(self.grid.world, numbers[mine], np.asarray(values)[mine])


def distribute(mesh: Mesh | None, grid: ProcessGrid, solves_once: bool = False) -> MeshPart:
    """Divide rank 0's mesh among the ranks of each group, quickly for one solve. Collective."""
    first_group = grid.across.rank == 0
    partitioner = choose_partitioner(grid.within.size, solves_once)
    # One group partitions for all, because graph partitioners are not deterministic.
    numbers, vertices, corners, boundary, regions = broadcast(
        grid.across, divide(mesh, grid.within, partitioner) if first_group else None
    )
    order = np.argsort(vertices, axis=1)
    return MeshPart(
        grid=grid,
        cell_numbers=numbers,
        vertices=np.take_along_axis(vertices, order, axis=1).astype(np.int64),
        corners=np.take_along_axis(corners, order[:, :, None], axis=1),
        boundary=np.take_along_axis(boundary, order, axis=1),
        regions=regions,
        listed=np.argsort(order, axis=1).astype(np.int8),
        first_group=first_group,
    )


def distribute_mesh(points: Floats | None, cells: Ints | None, grid: ProcessGrid) -> MeshPart:
    """Divide a mesh of triangles or tetrahedra among the ranks of each group. Collective.

    Args:
        points: Vertex coordinates, (vertices, 2 or 3). Only rank 0's arrays are read.
        cells: Vertex numbers from 0, (cells, 3 or 4).
        grid: The ranks.
    """
    return distribute(
        on_root(grid.world, lambda: _checked(np.asarray(points), np.asarray(cells))), grid
    )


def _checked(points: Floats, cells: Ints) -> Mesh:
    points, cells = checked_cells(points, cells)
    regions = np.zeros(len(cells), dtype=int)
    return Mesh.from_cells(points, cells, regions, is_far=True)
