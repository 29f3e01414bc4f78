"""Starting Gmsh quietly, and taking its mesh out as arrays."""

import ctypes
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import gmsh
import numpy as np

from parert.mesh.simplices import in_local_order
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_OPTIONS = {
    "General.Terminal": 0,
    # One thread makes the mesh the same in every run.
    "General.NumThreads": 1,
    # Delaunay: the frontal default can leave the surroundings of embedded points unrefined.
    "Mesh.Algorithm": 5,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    # Sizes are integrated along curves: Gmsh's own 1e-9 would cost more than all the rest.
    "Mesh.LcIntegrationPrecision": 1e-4,
}

# HXT fills a volume three times as fast as Gmsh's default. Its cells come out larger, and the
# factor makes up for that.
_FAST_VOLUMES = {"Mesh.Algorithm3D": 10, "Mesh.MeshSizeFactor": 0.9}

# Ten times finer than the tolerance of Gmsh's geometry.
_DECIMALS = 8

_SIGNALS = set(signal.Signals) - {signal.SIGKILL, signal.SIGSTOP}
# More than struct sigaction takes on any system.
_SIGACTION_BYTES = 512


@contextmanager
def gmsh_session(fast_volumes: bool = False) -> Iterator[None]:
    """Run a block with a fresh Gmsh, and report Gmsh's failures as bad input."""
    if gmsh.isInitialized():
        raise InputError("Gmsh is already in use: call gmsh.finalize() before parert meshes")
    with _signals_kept():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in (_OPTIONS | (_FAST_VOLUMES if fast_volumes else {})).items():
            gmsh.option.setNumber(name, value)
        yield
    except Exception as error:
        # Gmsh raises plain Exceptions; anything more specific is not its doing.
        if type(error) is not Exception:
            raise
        raise InputError(f"Gmsh cannot mesh this geometry: {error}") from error
    finally:
        with _signals_kept():
            gmsh.finalize()


@contextmanager
def _signals_kept() -> Iterator[None]:
    """Undo what a block does to signals: the PETSc inside Gmsh resets SIGTERM and others."""
    # Python's own functions know only Python's handlers, and work only in the main thread.
    sigaction = ctypes.CDLL(None).sigaction
    saved = {int(number): ctypes.create_string_buffer(_SIGACTION_BYTES) for number in _SIGNALS}
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)


def rounded(lengths: Floats | float) -> Any:
    """Return lengths in cell sizes without their last bits, which can change a whole mesh."""
    return (np.round(lengths, _DECIMALS) + 0.0).tolist()


def add_points(positions: Floats) -> list[int]:
    """Add points of two or three coordinates to the model, and return their tags."""
    padded = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    return [gmsh.model.occ.addPoint(*position) for position in rounded(padded)]


def add_polygon(outline: Floats) -> int:
    """Add a plane surface with these corners, and return its tag."""
    corners, occ = add_points(outline), gmsh.model.occ
    sides = [occ.addLine(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)]
    return int(occ.addPlaneSurface([occ.addCurveLoop(sides)]))


def extract_cells(dimension: int, region_of: Mapping[int, int]) -> tuple[Floats, Ints, Ints]:
    """Return the points, cells and regions of Gmsh's mesh; regions go by entity tag."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, dimension))
    points[tags] = coordinates.reshape(-1, 3)[:, :dimension]
    simplex = {2: 2, 3: 4}[dimension]
    cells, regions = [], []
    for _, entity in gmsh.model.getEntities(dimension):
        nodes = gmsh.model.mesh.getElementsByType(simplex, entity)[1]
        if not len(nodes):
            raise InputError("Gmsh left a part of the ground without cells; try another cell size")
        cells.append(nodes.astype(np.int64).reshape(-1, dimension + 1))
        regions.append(np.full(len(cells[-1]), region_of.get(entity, 0)))
    return in_local_order(points, np.vstack(cells), np.concatenate(regions))
