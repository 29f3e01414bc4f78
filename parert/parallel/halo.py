"""Exchange of the rows that one rank owns and others read."""

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import message_pieces
from parert.parallel.limits import check_global_count


class Halo:
    """The layout of arrays that hold a rank's own rows first and its ghost rows after them.

    A row may be one number or a block of them: a block travels in one message, which is why
    this is not a ``VecScatter``. Every method is collective.

    Args:
        comm: The ranks, which own consecutive ranges of the global rows.
        owned: How many rows this rank owns.
        ghosts: The global numbers, ascending, of other ranks' rows that this rank reads.
    """

    def __init__(self, comm: MPI.Intracomm, owned: int, ghosts: Ints) -> None:
        starts = np.cumsum([0, *comm.allgather(owned)])
        check_global_count(int(starts[-1]), "unknowns")
        bounds = np.searchsorted(ghosts, starts)
        ranks = range(comm.size)
        wanted = comm.alltoall([ghosts[bounds[r] : bounds[r + 1]] - starts[r] for r in ranks])
        self.comm = comm
        self.owned = owned
        self.size = owned + len(ghosts)
        self.total = int(starts[-1])
        self.global_rows = np.concatenate([starts[comm.rank] + np.arange(owned), ghosts])
        self._lent = [(r, rows) for r, rows in enumerate(wanted) if len(rows)]
        self._borrowed = [
            (r, slice(owned + bounds[r], owned + bounds[r + 1]))
            for r in ranks
            if bounds[r] < bounds[r + 1]
        ]

    def update(self, values: Floats) -> None:
        """Overwrite the ghost rows by their owners' values."""
        outgoing = [(r, values[rows]) for r, rows in self._lent]
        self._exchange(outgoing, [(r, values[rows]) for r, rows in self._borrowed])

    def accumulate(self, values: Floats) -> None:
        """Add the ghost rows to their owners' rows."""
        incoming = [(r, values[rows]) for r, rows in self._lent]
        self._exchange([(r, values[rows]) for r, rows in self._borrowed], incoming)
        for (_, rows), (_, received) in zip(self._lent, incoming, strict=True):
            values[rows] += received

    def holders(self) -> tuple[Ints, Ints]:
        """Return the lowest and the highest of the ranks that own or read each row."""
        ends = np.full((self.size, 2), float(self.comm.rank))
        for rank, rows in self._lent:
            ends[rows, 0] = np.minimum(ends[rows, 0], rank)
            ends[rows, 1] = np.maximum(ends[rows, 1], rank)
        self.update(ends)
        return ends[:, 0].astype(np.int64), ends[:, 1].astype(np.int64)

    def _exchange(
        self, outgoing: list[tuple[int, Floats]], incoming: list[tuple[int, Floats]]
    ) -> None:
        requests = [
            start(piece, rank)
            for start, buffers in ((self.comm.Irecv, incoming), (self.comm.Isend, outgoing))
            for rank, buffer in buffers
            for piece in message_pieces(buffer)
        ]
        MPI.Request.Waitall(requests)
