"""Tall arrays, of which each rank holds some consecutive rows."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import agree_on_array, sum_in_place
from parert.parallel.halo import Halo


class DividedRows:
    """The algebra of such arrays. Every method is collective, and takes this rank's rows.

    Args:
        comm: The ranks.
        count: The rows in all.

    Attributes:
        comm: The ranks.
        mine: This rank's rows.
    """

    def __init__(self, comm: MPI.Intracomm, count: int) -> None:
        self.comm = comm
        self._count = count
        self.mine = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)

    def whole(self, rows: Floats) -> Floats:
        """Return all rows, on every rank."""
        whole = np.zeros((self._count, *rows.shape[1:]))
        whole[self.mine] = rows
        return sum_in_place(self.comm, whole)

    def inner(self, left: Floats, right: Floats) -> Floats:
        """Return L^T R."""
        return sum_in_place(self.comm, np.ascontiguousarray(left.T @ right))

    def norm(self, rows: Floats) -> float:
        """Return the root of the sum of all squares."""
        return float(np.sqrt(self.comm.allreduce(np.sum(rows**2))))

    def orthonormal(self, columns: Floats) -> Floats:
        """Return an orthonormal basis, from the QR factors of each rank's rows and of their R."""
        own, triangle = np.linalg.qr(columns)
        if self.comm.size == 1:
            return own
        triangles = self.comm.allgather(triangle)
        start = sum(len(earlier) for earlier in triangles[: self.comm.rank])
        shared = agree_on_array(self.comm, np.linalg.qr(np.vstack(triangles))[0])
        return own @ shared[start : start + len(triangle)]


class NearbyRows:
    """The rows of a divided array that one rank works on. Creating it is collective.

    Args:
        rows: How the array is divided.
        wanted: Arrays of row numbers. This rank's own rows are among the nearby ones anyway.

    Attributes:
        size: Their number.
    """

    def __init__(self, rows: DividedRows, wanted: Iterable[Ints]) -> None:
        self._own = rows.mine
        self._owned = rows.mine.stop - rows.mine.start
        numbers = np.unique(np.concatenate([np.empty(0, int), *wanted]))
        self._ghosts = numbers[(numbers < rows.mine.start) | (numbers >= rows.mine.stop)]
        self._halo = Halo(rows.comm, self._owned, self._ghosts)
        self.size = self._halo.size

    def places(self, numbers: Ints) -> Ints:
        """Return where some of the wanted rows are among the nearby ones."""
        is_own = (numbers >= self._own.start) & (numbers < self._own.stop)
        as_ghosts = self._owned + self._ghosts.searchsorted(numbers)
        return np.where(is_own, numbers - self._own.start, as_ghosts).astype(numbers.dtype)

    def fetch(self, own: Floats) -> Floats:
        """Return the nearby rows of an array, given this rank's own. Collective."""
        nearby = np.empty((self.size, *own.shape[1:]), own.dtype)
        nearby[: self._owned] = own
        self._halo.update(nearby)
        return nearby

    def add_up(self, terms: Floats) -> Floats:
        """Return this rank's own rows of the sum of all ranks' terms, overwritten. Collective."""
        self._halo.accumulate(terms)
        return terms[: self._owned]
