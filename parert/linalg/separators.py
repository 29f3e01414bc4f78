"""The plan for the interface between the ranks: nested dissection, continued across them.

An unknown that several ranks hold belongs to the smallest branch that has all of those ranks. The
unknowns of a branch separate its two halves, so they are eliminated after those of the halves, and
by the ranks of that branch alone (subtree-to-subcube; George, Liu and Ng 1989).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Ints
from parert.parallel.halo import Halo
from parert.parallel.halves import branches


@dataclass(frozen=True, kw_only=True)
class Separator:
    """The front of one branch. Places count in the ``numbers`` of this rank's ``Interface``.

    Attributes:
        comm: The ranks of the branch.
        own: The places of the unknowns that it eliminates.
        border: Those of the later unknowns that its ranks hold, ascending.
    """

    comm: MPI.Intracomm
    own: slice
    border: Ints

    @property
    def size(self) -> int:
        """The number of its own unknowns."""
        return int(self.own.stop - self.own.start)

    @cached_property
    def places(self) -> Ints:
        """Its own unknowns, and then its border."""
        return np.r_[self.own, self.border]


class Interface:
    """The separators of the branches that hold this rank. Creating it is collective.

    Args:
        layout: The unknowns.

    Attributes:
        comm: The ranks.
        turns: For each of this rank's unknowns, its number in the order in which the interface is
            eliminated, or -1 if no other rank holds it.
        separators: From the smallest branch up.
        numbers: Those numbers for the unknowns of these separators, ascending.
        held: The places among them of the unknowns that this rank holds, ascending.
    """

    def __init__(self, layout: Halo) -> None:
        self.comm = layout.comm
        upwards = branches(layout.comm)[::-1]
        lowest, highest = layout.holders()
        self.turns = np.full(layout.size, -1)
        is_left = lowest < highest
        members = []
        for branch in upwards:
            is_inside = is_left & (lowest >= branch.ranks.start) & (highest < branch.ranks.stop)
            is_left &= ~is_inside
            members.append(np.flatnonzero(is_inside))
        rows = [
            _union(branch.comm, layout.global_rows[some])
            for branch, some in zip(upwards, members, strict=True)
        ]
        # In this order, a branch comes after those inside it.
        keys = [(len(branch.ranks), branch.ranks.start) for branch in upwards]
        sizes: dict[tuple[int, int], int] = {}
        for known in layout.comm.allgather(dict(zip(keys, map(len, rows), strict=True))):
            sizes |= known
        firsts = [sum(size for other, size in sizes.items() if other < key) for key in keys]
        for first, some, own in zip(firsts, members, rows, strict=True):
            self.turns[some] = first + own.searchsorted(layout.global_rows[some])
        ranges = (first + np.arange(len(own)) for first, own in zip(firsts, rows, strict=True))
        self.numbers = np.concatenate([self.turns[:0], *ranges])
        mine = np.sort(self.turns[self.turns >= 0])
        self.held = self.numbers.searchsorted(mine)
        self.separators: list[Separator] = []
        start = 0
        for branch, first, own in zip(upwards, firsts, rows, strict=True):
            later = _union(branch.comm, mine[mine >= first + len(own)])
            places = slice(start, start + len(own))
            border = self.numbers.searchsorted(later)
            self.separators.append(Separator(comm=branch.comm, own=places, border=border))
            start = places.stop


def _union(comm: MPI.Intracomm, values: Ints) -> Ints:
    return np.unique(np.concatenate(comm.allgather(values)))
