"""Dividing rank 0's mesh among the ranks of one group, by DMPlex."""

import numpy as np
import pymetis
from mpi4py import MPI
from petsc4py import PETSc

from parert.mesh.simplices import Mesh
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, fail_together
from parert.parallel.limits import check_global_count
from parert.parallel.log import Log

_log = Log(__name__)

# PETSc's name for a partition that it is handed. As the user's choice, it is that by coordinates.
_BY_COORDINATES = "shell"
# Stands for the partition by METIS, which PETSc is handed too. PETSc's own graph partitioners need
# all facets and edges first, and so take three times as long.
_BY_GRAPH = "metis"
_FEWEST_FOR_GRAPH = 10
# With a tetrahedron's facets and their edges.
_CONE_ENTRIES_PER_CELL = 13


def choose_partitioner(parts: int, solves_once: bool = False) -> str:
    """Return the type of the partitioner for a group: the user's, or the one that suits it."""
    if chosen := PETSc.Options().getString("petscpartitioner_type", ""):
        _check_partitioner(chosen)
        if parts == 1:
            _log.info("Each group has one rank, so %s has nothing to divide: see --groups", chosen)
        return str(chosen)
    # The first two bisections by coordinate cut about as few cells as a graph's, and are quicker.
    # Nor does a single solve gain as much from better cuts as they take.
    return _BY_COORDINATES if parts <= 4 or solves_once else _BY_GRAPH


def divide(
    mesh: Mesh | None, comm: MPI.Intracomm, partitioner: str
) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    """Return this rank's cells of rank 0's mesh. Collective.

    Returns:
        Their numbers, ascending; and as the mesh lists them, their vertices, the coordinates of
        those, their boundary marks and their regions.
    """
    if comm.size == 1:
        assert mesh is not None
        corners = mesh.points[mesh.cells]
        return np.arange(len(corners)), mesh.cells, corners, mesh.boundary, mesh.regions.copy()
    mesh = mesh if comm.rank == 0 else None
    count, templates = comm.bcast(mesh and (len(mesh.cells), [a[:0] for a in _arrays(mesh)]))
    points, cells, *marks = _arrays(mesh) if mesh else templates
    check_global_count(count * _CONE_ENTRIES_PER_CELL, "mesh incidences")
    with fail_together(comm):
        parts = _own_parts(mesh, comm.size, partitioner)
    plex = _whole_plex(points, cells, comm, partitioner, parts)
    migration = plex.distribute(overlap=0)

    # A DMPlex numbers its cells first and its vertices next, before and after the migration.
    roots, leaves, _ = migration.getGraph()
    origins = _migrate(migration, np.arange(roots), roots, len(leaves))
    own = np.flatnonzero(origins < count)
    own = own[np.argsort(origins[own])]
    vertices, boundary, regions = (
        _migrate(migration, values, roots, len(leaves))[own] for values in (cells, *marks)
    )
    coordinates = np.array(plex.getCoordinatesLocal().array_r).reshape(-1, points.shape[1])
    known = origins[len(own) : len(own) + len(coordinates)] - count
    order = np.argsort(known)
    corners = coordinates[order[np.searchsorted(known[order], vertices)]]
    migration.destroy()
    plex.destroy()
    return origins[own], vertices, corners, boundary, regions


def _arrays(mesh: Mesh) -> tuple[Floats, Ints, Ints, Ints]:
    return mesh.points, mesh.cells, mesh.boundary, mesh.regions


def _own_parts(mesh: Mesh | None, count: int, kind: str) -> list[Ints] | None:
    """Return the cells of each part, unless one of PETSc's partitioners is to find them."""
    if kind not in (_BY_COORDINATES, _BY_GRAPH):
        return None
    if mesh is None:
        return [np.empty(0, int)] * count
    cells = np.arange(len(mesh.cells))
    # In a section any cut is short, and upright ones share out the padding. METIS prints complaints
    # if a part comes out empty.
    if kind == _BY_COORDINATES or mesh.dimension == 2 or len(cells) < _FEWEST_FOR_GRAPH * count:
        return _bisect(mesh.centroids(), cells, count)
    graph = mesh.neighbours()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    # Recursive bisection numbers the parts as the factors halve the ranks.
    owners = np.asarray(pymetis.part_graph(count, adjacency, recursive=True)[1])
    ends = np.cumsum(np.bincount(owners, minlength=count))
    return np.split(np.argsort(owners, kind="stable"), ends[:-1])


def _whole_plex(
    points: Floats, cells: Ints, comm: MPI.Intracomm, kind: str, parts: list[Ints] | None
) -> PETSc.DMPlex:
    """Return a DMPlex of rank 0's cells, with its partitioner set."""
    plex = PETSc.DMPlex().createFromCellList(
        points.shape[1], cells.astype(PETSc.IntType), points, parts is None, comm
    )
    partitioner = plex.getPartitioner()
    partitioner.setType(kind if parts is None else "shell")
    partitioner.setFromOptions()
    if parts is not None:
        sizes = np.array([len(part) for part in parts], PETSc.IntType)
        partitioner.setShellPartition(comm.size, sizes, np.concatenate(parts).astype(sizes.dtype))
    return plex


def _migrate(migration: PETSc.SF, values: Ints, roots: int, leaves: int) -> Ints:
    """Send rank 0's values for the first points of the DMPlex after those points."""
    result = np.empty((leaves, *values.shape[1:]), values.dtype)
    sent, received = np.zeros(roots, np.int64), np.empty(leaves, np.int64)
    for column in np.ndindex(values.shape[1:]):
        sent[: len(values)] = values[(..., *column)]
        migration.bcastBegin(MPI.INT64_T, sent, received, MPI.REPLACE)
        migration.bcastEnd(MPI.INT64_T, sent, received, MPI.REPLACE)
        result[(..., *column)] = received
    return result


def _bisect(centres: Floats, cells: Ints, parts: int) -> list[Ints]:
    """Cut cells into equal parts, each time across the axis along which most are spread out."""
    if parts == 1 or not len(cells):
        return [cells] * parts
    quartiles = np.percentile(centres[cells], [25, 75], axis=0)
    along = centres[cells, np.argmax(quartiles[1] - quartiles[0])]
    split = len(cells) * (parts // 2) // parts
    low, high = np.split(cells[np.argpartition(along, split)], [split])
    return _bisect(centres, low, parts // 2) + _bisect(centres, high, parts - parts // 2)


def _check_partitioner(kind: str) -> None:
    packages = [
        name for name in ("ptscotch", "parmetis", "chaco") if PETSc.Sys.hasExternalPackage(name)
    ]
    if kind not in (offered := [*packages, "matpartitioning", "simple", "gather", _BY_COORDINATES]):
        raise InputError(
            f"-petscpartitioner_type {kind}: this PETSc has only {', '.join(offered[:-1])} and "
            f"{_BY_COORDINATES}, which cuts by coordinates"
        )
