"""Solutions for many unit sources, only at the unknowns where each of them is wanted.

Forward substitution takes a source up one path of the tree of fronts. That is enough for its
solution at any other source. Backward substitution comes down again, and each front takes along
only the sources that are wanted below it. Nothing is approximated.
"""

import numpy as np

from parert.linalg.blas_kernels import substitute_backwards, substitute_forwards
from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.interface_sources import InterfaceSources, add_row_products
from parert.parallel.arrays import Floats, Ints

_NO_HALF = 0, np.empty((0, 0))


class SourceSolutions:
    """The solutions for one factored matrix, half found. Creating it is collective in a group.

    Args:
        solver: The factors. It must keep them while this is in use.
        sources: The number of each one's unknown on the rank that owns it, and -1 on the others.
    """

    def __init__(self, solver: Cholesky, sources: Ints) -> None:
        self._solver, fronts = solver, solver.fronts
        mine = np.flatnonzero(sources >= 0)
        mine = mine[np.argsort(fronts.place[sources[mine]], kind="stable")]
        # In this order the sources below a front are consecutive.
        self._position = np.full(len(sources), -1)
        self._position[mine] = np.arange(len(mine))
        # By front: the position of the first source below it, and a row of L^-1 b for each.
        self._halves: dict[int, tuple[int, Floats]] = {}
        loads = self._substitute_forwards(fronts.place[sources[mine]])
        self._top = InterfaceSources(solver.top, mine, loads)

    def between(self, sources: Ints, receivers: Ints) -> Floats:
        """Return this rank's term of each source's solution at the unknown of another source."""
        left, right = self._position[sources], self._position[receivers]
        values = self._top.between(sources, receivers)
        own = np.flatnonzero((left >= 0) & (right >= 0))
        own = own[np.argsort(np.minimum(left, right)[own], kind="stable")]
        low, high = np.minimum(left, right)[own], np.maximum(left, right)[own]
        for first, half in self._halves.values():
            add_row_products(half, first, low, high, values, own)
        return values

    def on_interface(self, sources: Ints) -> Floats:
        """Return some sources' solutions at this rank's part of the interface. Collective."""
        return self._top.solutions(sources)

    def on_front(self, front: int, sources: Ints, above: Floats, columns: Ints) -> Floats:
        """Return some sources' solutions on a front and its border, as columns.

        ``above`` holds the solutions on the front's parent, where the sources have ``columns``.
        """
        own, below = self._solver.factors[front]
        first, half = self._halves.get(front, _NO_HALF)
        rows = self._solver.fronts.within_parents[front]
        block: Floats = np.empty((len(own) + len(below), len(sources)))
        _copy_halves(half, first, self._position, sources, block[: len(own)])
        _copy_entries(above, rows, columns, block[len(own) :])
        substitute_backwards(own.T, below.T, block)
        return block

    def _substitute_forwards(self, places: Ints) -> Floats:
        """Fill in the halves, and return each source's load on the interface as a row."""
        fronts = self._solver.fronts
        firsts, counts = _sources_below(fronts.starts, fronts.parents, places).tolist()
        starts, parents = fronts.starts.tolist(), fronts.parents.tolist()

        def unit_loads(front: int) -> tuple[Floats, Floats]:
            """Return a row for each source below a front, on its own unknowns and its border."""
            own_places = starts[front], starts[front + 1]
            border = len(fronts.borders[front])
            loads: tuple[Floats, Floats]
            loads = _unit_loads(places, firsts[front], counts[front], own_places, border)
            return loads

        interface = len(parents)
        waiting = {interface: unit_loads(interface)}
        for front in np.flatnonzero(counts[:-1]).tolist():
            parent = parents[front]
            if parent not in waiting:
                waiting[parent] = unit_loads(parent)
            half, rest = waiting.pop(front) if front in waiting else unit_loads(front)
            own, below = self._solver.factors[front]
            substitute_forwards(own.T, below.T, half, rest)
            offset = firsts[front] - firsts[parent]
            _add_loads(rest, offset, fronts.within_parents[front], *waiting[parent])
            self._halves[front] = firsts[front], half
        return waiting[interface][0]


@kernel()
def _sources_below(starts: Ints, parents: Ints, places: Ints) -> Ints:
    """Return two rows: the first of the ascending places on or below each front, and how many."""
    bounds = np.searchsorted(places, starts)
    ranges = np.empty((2, len(starts) - 1), np.int64)
    ranges[1] = bounds[1:] - bounds[:-1]
    for front, parent in enumerate(parents):
        ranges[1, parent] += ranges[1, front]
    # Depth first, a front comes right after all those below it.
    ranges[0] = bounds[1:] - ranges[1]
    return ranges


@kernel()
def _unit_loads(
    places: Ints, first: int, count: int, own_places: tuple[int, int], border: int
) -> tuple[Floats, Floats]:
    start, stop = own_places
    inner = np.zeros((count, stop - start))
    for row in range(count):
        if places[first + row] >= start:
            inner[row, places[first + row] - start] = 1
    return inner, np.zeros((count, border))


@kernel()
def _add_loads(rest: Floats, offset: int, positions: Ints, inner: Floats, outer: Floats) -> None:
    size = inner.shape[1]
    for row in range(len(rest)):
        for index, position in enumerate(positions):
            if position < size:
                inner[offset + row, position] += rest[row, index]
            else:
                outer[offset + row, position - size] += rest[row, index]


@kernel()
def _copy_halves(half: Floats, first: int, positions: Ints, sources: Ints, target: Floats) -> None:
    target[:] = 0
    for column, source in enumerate(sources):
        if first <= positions[source] < first + len(half):
            target[:, column] = half[positions[source] - first]


@kernel()
def _copy_entries(source: Floats, rows: Ints, columns: Ints, target: Floats) -> None:
    for index in range(len(rows)):
        old, new = source[rows[index]], target[index]
        if len(columns) == len(old):
            for column in range(len(old)):
                new[column] = old[column]
        else:
            for column in range(len(columns)):
                new[column] = old[np.uintp(columns[column])]
