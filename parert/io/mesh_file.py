"""A mesh in HDF5, in the user's coordinates. Results and checkpoints hold theirs the same way."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from parert.ert.frame import Frame
from parert.io.hdf import Datasets, reading, write_hdf
from parert.mesh.distribute import MeshPart, checked_cells
from parert.mesh.simplices import FAR, INTERIOR, Mesh
from parert.parallel.errors import InputError

FORMAT_VERSION = 1


def mesh_datasets(part: MeshPart, frame: Frame) -> Datasets:
    """Return the datasets of a distributed mesh. Collective."""
    return {
        "mesh/points": (part.points(frame.to_user), "m"),
        "mesh/cells": (part.as_listed(part.vertices), ""),
        "mesh/boundary": (part.as_listed(part.boundary), ""),
    }


def write_mesh(path: Path, mesh: Mesh, frame: Frame) -> None:
    """Write a mesh that this rank holds whole."""
    datasets = {
        "mesh/points": (frame.to_user(mesh.points), "m"),
        "mesh/cells": (mesh.cells.astype(np.int64), ""),
        "mesh/boundary": (mesh.boundary, ""),
    }
    write_hdf(MPI.COMM_SELF, path, {"format_version": FORMAT_VERSION}, datasets)


def read_mesh(path: Path, frame: Frame) -> Mesh:
    """Read the mesh of a mesh file, a result or a checkpoint into a survey's coordinates."""
    with reading(path, "mesh", FORMAT_VERSION) as file:
        points, cells, boundary = (
            file["mesh"][name][:] for name in ("points", "cells", "boundary")
        )
        if cells.shape[-1] != frame.dimension + 1:
            raise InputError(
                f"{path}: the mesh is {cells.shape[-1] - 1}D, but the survey is {frame.dimension}D"
            )
        local = frame.to_local(points)
        if np.abs(frame.to_user(local) - points).max() > 1e-3 * np.ptp(local, axis=0).max():
            raise InputError(f"{path}: the mesh is a section along another line than the survey's")
    try:
        local, cells = checked_cells(local, cells)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if boundary.shape != cells.shape or (boundary.min(), boundary.max()) != (INTERIOR, FAR):
        raise InputError(f"{path}: /mesh/boundary does not mark the cells' facets with 0, 1 and 2")
    return Mesh(local, cells, boundary.astype(np.int8), np.zeros(len(cells), dtype=int))
