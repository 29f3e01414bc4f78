"""A mesh divided among the ranks of each group."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.spatial import cKDTree

from parert.mesh.simplices import Mesh, signed_volumes
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, on_root
from parert.parallel.grid import ProcessGrid

_log = logging.getLogger(__name__)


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
    """

    grid: ProcessGrid
    cell_numbers: Ints
    vertices: Ints
    corners: Floats
    boundary: Ints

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
        if self.grid.across.rank > 0:
            return None
        parts = self.grid.within.gather((self.cell_numbers, values))
        if parts is None:
            return None
        numbers, gathered = (np.concatenate(column) for column in zip(*parts, strict=True))
        return gathered[np.argsort(numbers)]

    def scatter(self, values: Floats | None) -> Floats:
        """Return this rank's part of rank 0's values for the whole mesh. Collective."""
        return _deal(self.grid, self.cell_numbers, values)


def distribute(mesh: Mesh | None, grid: ProcessGrid) -> MeshPart:
    """Divide rank 0's mesh among the ranks of each group. Collective."""
    # One group partitions for all, because graph partitioners are not deterministic.
    numbers = grid.across.bcast(_partition(mesh, grid.within) if grid.across.rank == 0 else None)
    vertices = corners = boundary = None
    if grid.world.rank == 0:
        assert mesh is not None
        order = np.argsort(mesh.cells, axis=1)
        vertices = np.take_along_axis(mesh.cells, order, axis=1).astype(np.int64)
        boundary = np.take_along_axis(mesh.boundary, order, axis=1)
        corners = mesh.points[vertices]
    return MeshPart(
        grid, numbers, *(_deal(grid, numbers, a) for a in (vertices, corners, boundary))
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
    regions = np.zeros(len(cells), dtype=int)
    return Mesh.from_cells(points, cells, regions, lambda facets: np.ones(len(facets), dtype=bool))


def _deal(grid: ProcessGrid, numbers: Ints, values: NDArray[Any] | None) -> NDArray[Any]:
    part = None
    if grid.across.rank == 0:
        wanted = grid.within.gather(numbers)
        parts = [np.asarray(values)[rows] for rows in wanted or []]
        part = grid.within.scatter(parts)
    return grid.across.bcast(part)


def _partition(mesh: Mesh | None, comm: MPI.Intracomm) -> Ints:
    """Return the numbers of the cells that DMPlex gives this rank."""
    dimension = comm.bcast(mesh.dimension if mesh else None)
    if comm.rank == 0 and mesh:
        cells, points = mesh.cells, mesh.points
    else:
        cells, points = np.empty((0, dimension + 1), dtype=int), np.empty((0, dimension))
    if comm.size == 1:
        return np.arange(len(cells))
    # Neighbours become consecutive, so that even cutting the list gives compact parts.
    order = cKDTree(points[cells].mean(axis=1)).indices
    kind = _partitioner_type(comm.size)
    plex = PETSc.DMPlex().createFromCellList(
        dimension, cells[order].astype(PETSc.IntType), points, kind != "simple", comm
    )
    partitioner = plex.getPartitioner()
    partitioner.setType(kind)
    partitioner.setFromOptions()
    migration = plex.distribute(overlap=0)
    count = plex.getHeightStratum(0)[1] if plex.getDepth() > 0 else 0
    _, leaves, sources = migration.getGraph()
    places = comm.gather(sources.reshape(-1, 2)[np.argsort(leaves)[:count], 1])
    migration.destroy()
    plex.destroy()
    return comm.scatter([np.sort(order[some]).astype(np.int64) for some in places or []])


def _partitioner_type(parts: int) -> str:
    # The first two bisections by coordinate cut as few cells as a graph's, in a tenth of the time.
    if parts <= 4:
        return "simple"
    for package in ("ptscotch", "parmetis"):
        if PETSc.Sys.hasExternalPackage(package):
            return package
    _log.info("This PETSc has no graph partitioner: dividing the cells by their coordinates")
    return "simple"
