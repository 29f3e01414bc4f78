"""Bridges between PETSc's objects and NumPy arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.parallel.arrays import Floats

Map = Callable[[Floats], Floats]


@contextmanager
def as_vectors(comm: MPI.Intracomm, *arrays: Floats) -> Iterator[list[PETSc.Vec]]:
    """Lend contiguous arrays to PETSc as distributed vectors. Collective."""
    vectors = [PETSc.Vec().createWithArray(array, comm=comm) for array in arrays]
    yield vectors
    for vector in vectors:
        vector.destroy()


class Shell:
    """A map of arrays as the context of a Python matrix or preconditioner."""

    def __init__(self, action: Map) -> None:
        self._action = action

    def mult(self, _: object, source: PETSc.Vec, target: PETSc.Vec) -> None:
        """Apply the map."""
        target.array_w[:] = self._action(source.array_r)

    apply = mult


def shell_matrix(comm: MPI.Intracomm, size: int, action: Map) -> PETSc.Mat:
    """Return a square matrix that applies a map to ``size`` entries on this rank. Collective."""
    sizes = (size, PETSc.DECIDE)
    return PETSc.Mat().createPython((sizes, sizes), Shell(action), comm=comm).setUp()


class SparseMatrix:
    """Owns a PETSc matrix, and multiplies this rank's part of a vector by it. Collective."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.petsc = matrix
        self._right, self._left = matrix.createVecs()

    def times(self, values: Floats) -> Floats:
        """Return A x."""
        return _through(self.petsc.mult, self._right, self._left, values)

    def transposed_times(self, values: Floats) -> Floats:
        """Return A^T x."""
        return _through(self.petsc.multTranspose, self._left, self._right, values)

    def diagonal(self) -> Floats:
        """Return this rank's part of the diagonal."""
        self.petsc.getDiagonal(self._left)
        return np.array(self._left.array_r)

    def close(self) -> None:
        """Destroy the matrix."""
        for owned in (self._right, self._left, self.petsc):
            owned.destroy()


def _through(
    action: Callable[[PETSc.Vec, PETSc.Vec], None],
    source: PETSc.Vec,
    target: PETSc.Vec,
    values: Floats,
) -> Floats:
    source.array_w[:] = values
    action(source, target)
    return np.array(target.array_r)
