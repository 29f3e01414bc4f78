"""A global numbering of things that several ranks know by the same key."""

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Ints, distinct_rows
from parert.parallel.halo import Halo


def number_shared(comm: MPI.Intracomm, keys: Ints) -> tuple[Ints, Halo]:
    """Give each distinct row of ``keys`` one number and one owner among the ranks. Collective.

    Returns:
        The local number of every row of ``keys``, and the layout of those numbers.
    """
    first, which = distinct_rows(keys)
    if comm.size == 1:
        return which, Halo(comm, len(first), first[:0])
    directory = _Directory(comm, keys[first])
    mine = directory.largest(np.full(len(first), comm.rank)) == comm.rank
    owned = int(mine.sum())
    local = np.cumsum(mine) - 1
    start = comm.scan(owned) - owned
    numbers = directory.largest(np.where(mine, start + local, -1))
    ghosts = np.sort(numbers[~mine])
    local[~mine] = owned + np.searchsorted(ghosts, numbers[~mine])
    return local[which], Halo(comm, owned, ghosts)


class _Directory:
    """Brings all that is said of a key to one rank, so that no rank sees every key."""

    def __init__(self, comm: MPI.Intracomm, keys: Ints) -> None:
        self._comm = comm
        home = keys.max(axis=1) % comm.size
        self._sent = [np.flatnonzero(home == rank) for rank in range(comm.size)]
        received = comm.alltoall([keys[rows] for rows in self._sent])
        self._splits = np.cumsum([len(part) for part in received])[:-1]
        self._which = distinct_rows(np.concatenate(received))[1]

    def largest(self, values: Ints) -> Ints:
        """Return for each key the largest of the values that the ranks give it."""
        received = np.concatenate(self._comm.alltoall([values[rows] for rows in self._sent]))
        largest = np.full(len(received), -1)
        np.maximum.at(largest, self._which, received)
        answers = self._comm.alltoall(np.split(largest[self._which], self._splits))
        result = np.empty_like(values)
        result[np.concatenate(self._sent)] = np.concatenate(answers)
        return result
