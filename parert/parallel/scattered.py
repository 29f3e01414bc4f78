"""An array whose rows lie scattered over the ranks, and reach rank 0 a piece at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import from_root

PIECE_ROWS = 2**16


class Scattered:
    """An array of which each rank has some rows. Every method is collective.

    Args:
        comm: The ranks.
        numbers: The rows that this rank has, ascending. Several ranks may have the same.
        values: Their values.
    """

    def __init__(self, comm: MPI.Intracomm, numbers: Ints, values: NDArray[Any]) -> None:
        self._comm, self._numbers, self._values = comm, numbers, values
        rows = comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX)
        self.shape, self.dtype = (rows, *values.shape[1:]), values.dtype

    def pieces(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Yield consecutive rows with their values, which only rank 0 gets."""
        for rows in chunks(self.shape[0], PIECE_ROWS):
            mine = _within(self._numbers, rows)
            parts = self._comm.gather((self._numbers[mine] - rows.start, self._values[mine]))
            piece = np.zeros((rows.stop - rows.start if parts else 0, *self.shape[1:]), self.dtype)
            for numbers, values in parts or []:
                piece[numbers] = values
            yield rows, piece


def read_scattered(comm: MPI.Intracomm, numbers: Ints, read: Callable[[slice], Floats]) -> Floats:
    """Return some entries, ascending, of a vector that rank 0 reads in pieces. Collective."""
    values = np.empty(len(numbers))
    for rows in chunks(comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX), PIECE_ROWS):
        mine = _within(numbers, rows)
        values[mine] = from_root(comm, partial(read, rows))[numbers[mine] - rows.start]
    return values


def _within(numbers: Ints, rows: slice) -> slice:
    return slice(*np.searchsorted(numbers, [rows.start, rows.stop]))
