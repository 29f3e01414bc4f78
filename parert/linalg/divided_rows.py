"""Tall arrays, of which each rank holds some consecutive rows."""

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Floats
from parert.parallel.grid import agree_on_array, sum_in_place


class DividedRows:
    """The algebra of such arrays. Every method is collective, and takes this rank's rows.

    Args:
        comm: The ranks.
        count: The rows in all.

    Attributes:
        mine: This rank's rows.
    """

    def __init__(self, comm: MPI.Intracomm, count: int) -> None:
        self._comm = comm
        self._count = count
        self.mine = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)

    def whole(self, rows: Floats) -> Floats:
        """Return all rows, on every rank."""
        whole = np.zeros((self._count, *rows.shape[1:]))
        whole[self.mine] = rows
        return sum_in_place(self._comm, whole)

    def inner(self, left: Floats, right: Floats) -> Floats:
        """Return L^T R."""
        return sum_in_place(self._comm, np.ascontiguousarray(left.T @ right))

    def norm(self, rows: Floats) -> float:
        """Return the root of the sum of all squares."""
        return float(np.sqrt(self._comm.allreduce(np.sum(rows**2))))

    def orthonormal(self, columns: Floats) -> Floats:
        """Return an orthonormal basis, from the QR factors of each rank's rows and of their R."""
        own, triangle = np.linalg.qr(columns)
        if self._comm.size == 1:
            return own
        triangles = self._comm.allgather(triangle)
        start = sum(len(earlier) for earlier in triangles[: self._comm.rank])
        shared = agree_on_array(self._comm, np.linalg.qr(np.vstack(triangles))[0])
        return own @ shared[start : start + len(triangle)]
