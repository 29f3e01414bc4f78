"""A mesh divided among the ranks of each group."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from parert.mesh.simplices import Mesh, centroids, signed_volumes
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, on_root
from parert.parallel.grid import ProcessGrid
from parert.parallel.limits import check_global_count
from parert.parallel.messages import ask_root, broadcast
from parert.parallel.scattered import Scattered

_log = logging.getLogger(__name__)

_CONE_ENTRIES_PER_CELL = 13


@dataclass(frozen=True)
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
        first_group: Whether this rank is in the group that speaks for all.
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

    def gather(self, values: Floats) -> Floats | None:
        """Collect cell values on rank 0, in the order of the whole mesh. Collective."""
        pieces = [piece for _, piece in self.by_cell(values).pieces()]
        return np.concatenate(pieces) if self.grid.world.rank == 0 else None

    def scatter(self, values: Floats | None) -> Floats:
        """Return this rank's part of rank 0's values for the whole mesh. Collective."""
        return _deal(self.grid, self.cell_numbers, values)

    def by_cell(self, values: NDArray[Any]) -> Scattered:
        """Describe a value for each cell as one array over all ranks. Collective."""
        return self._scattered(self.cell_numbers, values)

    def as_listed(self, values: Ints) -> Scattered:
        """Do the same for a value at each corner, in the whole mesh's order of corners."""
        return self.by_cell(np.take_along_axis(values, self.listed, axis=1))

    def points(self, transform: Callable[[Floats], Floats]) -> Scattered:
        """Do the same for the coordinates of the vertices, after a change of frame."""
        numbers, first = np.unique(self.vertices, return_index=True)
        return self._scattered(numbers, transform(self.corners.reshape(-1, self.dimension)[first]))

    def _scattered(self, numbers: Ints, values: NDArray[Any]) -> Scattered:
        mine = slice(None if self.first_group else 0)
        return Scattered(self.grid.world, numbers[mine], np.asarray(values)[mine])


def distribute(mesh: Mesh | None, grid: ProcessGrid) -> MeshPart:
    """Divide rank 0's mesh among the ranks of each group. Collective."""
    first_group = grid.across.rank == 0
    # One group partitions for all, because graph partitioners are not deterministic.
    numbers = broadcast(grid.across, _partition(mesh, grid.within) if first_group else None)

    def describe(cells: Ints) -> tuple[Ints, Floats, Ints, Ints, Ints]:
        assert mesh is not None
        order = np.argsort(mesh.cells[cells], axis=1)
        vertices = np.take_along_axis(mesh.cells[cells], order, axis=1).astype(np.int64)
        boundary = np.take_along_axis(mesh.boundary[cells], order, axis=1)
        listed = np.argsort(order, axis=1).astype(np.int8)
        return vertices, mesh.points[vertices], boundary, mesh.regions[cells], listed

    vertices, corners, boundary, regions, listed = broadcast(
        grid.across, ask_root(grid.within, numbers, describe) if first_group else None
    )
    return MeshPart(grid, numbers, vertices, corners, boundary, regions, listed, first_group)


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


def checked_cells(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Return them as doubles and long integers, or say why they are no simplex mesh."""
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


def _checked(points: Floats, cells: Ints) -> Mesh:
    points, cells = checked_cells(points, cells)
    regions = np.zeros(len(cells), dtype=int)
    return Mesh.from_cells(points, cells, regions, lambda facets: np.ones(len(facets), dtype=bool))


def _deal(grid: ProcessGrid, numbers: Ints, values: NDArray[Any] | None) -> NDArray[Any]:
    first_group = grid.across.rank == 0
    part = ask_root(grid.within, numbers, np.asarray(values).__getitem__) if first_group else None
    result: NDArray[Any] = broadcast(grid.across, part)
    return result


def _partition(mesh: Mesh | None, comm: MPI.Intracomm) -> Ints:
    """Return the numbers of the cells that fall to this rank."""
    dimension = comm.bcast(mesh.dimension if mesh else None)
    if comm.rank == 0 and mesh:
        cells, points = mesh.cells, mesh.points
    else:
        cells, points = np.empty((0, dimension + 1), dtype=int), np.empty((0, dimension))
    if comm.size == 1:
        return np.arange(len(cells))
    kind = PETSc.Options().getString("petscpartitioner_type", "") or _graph_partitioner(comm.size)
    if not kind:
        parts = _bisect(centroids(points, cells), np.arange(len(cells)), comm.size)
        return np.sort(ask_root(comm, comm.rank, parts.__getitem__))
    # Rank 0's DMPlex lists the facets of every cell and the edges of every facet.
    check_global_count(comm.bcast(len(cells)) * _CONE_ENTRIES_PER_CELL, "mesh incidences")
    plex = PETSc.DMPlex().createFromCellList(
        dimension, cells.astype(PETSc.IntType), points, True, comm
    )
    partitioner = plex.getPartitioner()
    partitioner.setType(kind)
    partitioner.setFromOptions()
    migration = plex.distribute(overlap=0)
    count = plex.getHeightStratum(0)[1] if plex.getDepth() > 0 else 0
    _, leaves, sources = migration.getGraph()
    places = sources.reshape(-1, 2)[np.argsort(leaves)[:count], 1]
    migration.destroy()
    plex.destroy()
    return np.sort(places).astype(np.int64)


def _bisect(centres: Floats, cells: Ints, parts: int) -> list[Ints]:
    """Cut cells into equal parts, each time across the axis along which most are spread out."""
    if parts == 1 or not len(cells):
        return [cells] * parts
    quartiles = np.percentile(centres[cells], [25, 75], axis=0)
    along = centres[cells, np.argmax(quartiles[1] - quartiles[0])]
    split = len(cells) * (parts // 2) // parts
    low, high = np.split(cells[np.argpartition(along, split)], [split])
    return _bisect(centres, low, parts // 2) + _bisect(centres, high, parts - parts // 2)


def _graph_partitioner(parts: int) -> str | None:
    # The first two bisections by coordinate cut as few cells as a graph's, in a tenth of the time.
    if parts <= 4:
        return None
    for package in ("ptscotch", "parmetis"):
        if PETSc.Sys.hasExternalPackage(package):
            return package
    _log.info("This PETSc has no graph partitioner: dividing the cells by their coordinates")
    return None
