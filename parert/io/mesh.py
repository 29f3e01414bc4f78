"""A mesh in HDF5, in the user's coordinates. Results and checkpoints hold theirs the same way."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.user_mesh import GivenMesh
from parert.io.hdf import Datasets, reading, write_hdf
from parert.io.msh import read_msh
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import CUT, FAR, INTERIOR, SURFACE, Mesh
from parert.parallel.arrays import Ints
from parert.parallel.errors import InputError

FORMAT_VERSION = 1
# Checkpoints hold the same datasets, but have versions of their own.
CHECKPOINT_VERSION = 3


def mesh_datasets(part: MeshPart, frame: Frame) -> Datasets:
    """Return the datasets of a distributed mesh. Collective."""
    return _datasets(
        points=part.points(frame.to_user),
        cells=part.as_listed(part.vertices),
        boundary=part.as_listed(_uncut(part.boundary)),
        regions=part.by_cell(part.regions),
    )


def as_stored(mesh: Mesh, frame: Frame) -> GivenMesh:
    """Return a mesh in the model's coordinates as a file would give it back."""
    return GivenMesh(
        name="the mesh",
        points=frame.to_user(mesh.points),
        cells=mesh.cells.astype(np.int64),
        regions=mesh.regions,
        boundary=_uncut(mesh.boundary),
    )


def write_mesh(path: Path, mesh: GivenMesh) -> None:
    """Write a mesh of ours that this rank holds whole."""
    assert mesh.boundary is not None
    datasets = _datasets(
        points=mesh.points, cells=mesh.cells, boundary=mesh.boundary, regions=mesh.regions
    )
    write_hdf(MPI.COMM_SELF, path, {"format_version": FORMAT_VERSION}, datasets)


def read_mesh(path: Path) -> GivenMesh:
    """Read a mesh of Gmsh, or that of a mesh file, a result or a checkpoint."""
    if path.is_file() and not h5py.is_hdf5(path) and path.suffix != ".h5":
        return read_msh(path)
    with reading(path, "mesh", CHECKPOINT_VERSION) as file:
        newest = CHECKPOINT_VERSION if "inputs" in file else FORMAT_VERSION
    with reading(path, "mesh", newest) as file:
        return mesh_of_datasets(file, str(path))


def mesh_of_datasets(arrays: Mapping[str, Any], name: str) -> GivenMesh:
    """Return the mesh of these datasets by path, which are an open file's or arrays."""
    points, cells, boundary = (arrays[f"mesh/{key}"][:] for key in ("points", "cells", "boundary"))
    regions = arrays.get("mesh/regions", np.zeros(len(cells), dtype=int))[:]
    if points.shape[1:] != (3,) or cells.ndim != 2 or regions.shape != cells.shape[:1]:
        raise ValueError("its datasets have the wrong shapes")
    if boundary.shape != cells.shape or not np.isin(boundary, (INTERIOR, SURFACE, FAR)).all():
        raise InputError(f"{name}: /mesh/boundary does not mark the cells' facets with 0, 1 and 2")
    return GivenMesh(name=name, points=points, cells=cells, regions=regions, boundary=boundary)


def _datasets(**arrays: Any) -> Datasets:
    return {f"mesh/{name}": (one, "m" if name == "points" else "") for name, one in arrays.items()}


def _uncut(boundary: Ints) -> Ints:
    """Leave out the cuts, which follow from the regions and the flags of a run."""
    return np.where(boundary == CUT, np.int8(INTERIOR), boundary)
