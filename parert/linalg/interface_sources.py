"""The solutions for unit sources on the interface between the ranks, half found.

As within a rank, a source goes up only through the separators of the branches that hold it, and
comes down only into the branches that want it. So no rank has a column for every source.
"""

import numpy as np
from mpi4py import MPI

from parert.linalg.compiled import kernel
from parert.linalg.divided_rows import DividedRows
from parert.linalg.interface import InterfaceFactor
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.grid import sum_in_place

# The sources go in batches, whose columns have about so many entries on a rank.
_ENTRIES_AT_ONCE = 2**19


class InterfaceSources:
    """L^-1 b on the separators, whose ranks each keep some rows. Creating it is collective.

    Args:
        factor: The factors.
        sources: The numbers of this rank's sources.
        loads: What each of those passes on to the interface, as a row.
    """

    def __init__(self, factor: InterfaceFactor, sources: Ints, loads: Floats) -> None:
        self._factor = factor
        interface = factor.interface
        comm = interface.comm
        by_rank = comm.allgather(sources)
        everyone = np.concatenate(by_rank)
        # In this order the sources of a branch are consecutive.
        self._position = np.argsort(everyone)
        starts = np.cumsum([0, *map(len, by_rank)])
        self._height = comm.allreduce(len(interface.numbers), MPI.MAX)
        # By separator: its branch's positions, this rank's rows, and those for each position.
        self._halves: list[tuple[range, slice, Floats]] = []
        for separator in interface.separators:
            lowest = comm.rank - separator.comm.rank
            inside = range(starts[lowest], starts[lowest + separator.comm.size])
            rows = DividedRows(separator.comm, separator.size).mine
            self._halves.append((inside, rows, np.empty((len(inside), rows.stop - rows.start))))
        own = range(starts[comm.rank], starts[comm.rank + 1])
        for positions in self._batches(np.arange(len(everyone))):
            self._substitute_forwards(positions, own, loads)

    def between(self, sources: Ints, receivers: Ints) -> Floats:
        """Return this rank's term of each source's solution at another source. Not collective."""
        if not self._halves:
            return np.zeros(len(sources))
        left, right = self._position[sources], self._position[receivers]
        low, high = np.minimum(left, right), np.maximum(left, right)
        values, order = np.zeros(len(sources)), np.argsort(low, kind="stable")
        low, high = low[order], high[order]
        for inside, _, half in self._halves:
            add_row_products(half, inside.start, low, high, values, order)
        return values

    def solutions(self, sources: Ints) -> Floats:
        """Return the solutions at this rank's unknowns, for the sources that it wants. Collective.

        Each has a column. They are in ascending order, and may be none.
        """
        interface = self._factor.interface
        result = np.empty((len(interface.held), len(sources)))
        if not interface.separators:
            return result
        is_wanted = np.zeros(len(self._position), dtype=bool)
        is_wanted[sources] = True
        by_branch = [is_wanted.copy() for _ in interface.separators]
        for separator, flags in zip(interface.separators, by_branch, strict=True):
            separator.comm.Allreduce(MPI.IN_PLACE, flags, MPI.LOR)
        for batch in self._batches(np.flatnonzero(by_branch[-1])):
            reached, work = self._substitute_backwards(batch, by_branch)
            columns = np.flatnonzero(is_wanted[reached])
            result[:, sources.searchsorted(reached[columns])] = work[interface.held][:, columns]
        return result

    def _batches(self, numbers: Ints) -> list[Ints]:
        """Return sets from all over some numbers, so that all branches have work in each."""
        count = min(-(-len(numbers) * self._height // _ENTRIES_AT_ONCE), len(numbers))
        return [numbers[first::count] for first in range(count)]

    def _substitute_forwards(self, positions: Ints, own: range, loads: Floats) -> None:
        interface = self._factor.interface
        columns = _within(positions, own)
        work = np.zeros((len(interface.numbers), columns.stop - columns.start))
        work[interface.held] = loads[positions[columns] - own.start].T
        for front, (inside, rows, half) in zip(self._factor.fronts, self._halves, strict=True):
            wider = _within(positions, inside)
            work = np.pad(work, ((0, 0), (columns.start - wider.start, wider.stop - columns.stop)))
            columns = wider
            front.substitute_forwards(work)
            half[positions[columns] - inside.start] = work[front.separator.own][rows].T

    def _substitute_backwards(self, sources: Ints, by_branch: list[Flags]) -> tuple[Ints, Floats]:
        """Return the sources that the smallest branch wants, and their solutions."""
        work = np.zeros((len(self._factor.interface.numbers), len(sources)))
        levels = zip(self._factor.fronts, self._halves, by_branch, strict=True)
        for front, (inside, rows, half), is_wanted in reversed(list(levels)):
            work = work.compress(is_wanted[sources], axis=1)
            sources = sources[is_wanted[sources]]
            positions = self._position[sources] - inside.start
            columns = np.flatnonzero((positions >= 0) & (positions < len(inside)))
            halves = np.zeros((front.separator.size, len(columns)))
            halves[rows] = half[positions[columns]].T
            work[front.separator.own, columns] = sum_in_place(front.separator.comm, halves)
            front.substitute_backwards(work)
        return sources, work


def _within(positions: Ints, inside: range) -> slice:
    """Return which of some ascending positions lie in a range."""
    return slice(*positions.searchsorted([inside.start, inside.stop]))


@kernel(fastmath=True)
def add_row_products(
    rows: Floats, first: int, low: Ints, high: Ints, sums: Floats, targets: Ints
) -> None:
    """Add the inner product of each pair of rows to one of the sums, if both rows are there.

    The rows are numbered from ``first``. The pairs are in the order of their ``low`` numbers.
    """
    stop = first + len(rows)
    for pair in range(np.searchsorted(low, first), np.searchsorted(low, stop)):
        if high[pair] < stop:
            one, other, product = rows[low[pair] - first], rows[high[pair] - first], 0.0
            for column in range(len(one)):
                product += one[column] * other[column]
            sums[targets[pair]] += product
