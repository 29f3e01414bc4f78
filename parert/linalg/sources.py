"""Solutions for many unit sources, only at the unknowns where each of them is wanted.

Forward substitution takes a source up one path of the tree of fronts. That is enough for its
solution at any other source. Backward substitution comes down again, and each front takes along
only the sources that are wanted below it. Nothing is approximated.
"""

import numpy as np
from scipy.linalg import blas, lapack

from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.interface_sources import InterfaceSources, add_row_products
from parert.parallel.arrays import Floats, Ints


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
            start, stop = low.searchsorted((first, first + len(half)))
            some = start + np.flatnonzero(high[start:stop] < first + len(half))
            add_row_products(half, low[some] - first, high[some] - first, values, own[some])
        return values

    def on_interface(self, sources: Ints) -> Floats:
        """Return some sources' solutions at this rank's part of the interface. Collective."""
        return self._top.solutions(sources)

    def on_front(self, front: int, sources: Ints, above: Floats, columns: Ints) -> Floats:
        """Return some sources' solutions on a front and its border, as columns.

        ``above`` holds the solutions on the front's parent, where the sources have ``columns``.
        """
        own, below = self._solver.factors[front]
        block, size = np.empty((len(own) + len(below), len(sources))), len(own)
        block[:size] = 0
        rows = self._solver.fronts.within_parents[front]
        _copy_entries(above, rows, columns, block[size:])
        if front in self._halves:
            first, half = self._halves[front]
            positions = self._position[sources] - first
            inside = (positions >= 0) & (positions < len(half))
            block[:size, inside] = half[positions[inside]].T
        if len(below):
            blas.dgemm(-1.0, block[size:].T, below, 1.0, block[:size].T, overwrite_c=1)
        # On so wide a block, BLAS multiplies by a triangle several times faster than it divides.
        blas.dtrmm(1.0, lapack.dtrtri(own, lower=1)[0], block[:size].T, 1, 1, overwrite_b=1)
        return block

    def _substitute_forwards(self, places: Ints) -> Floats:
        """Fill in the halves, and return each source's load on the interface as a row."""
        fronts = self._solver.fronts
        passed: dict[int, list[tuple[int, int, Floats]]] = {}

        def loads_of(front: int) -> tuple[int, Floats]:
            start, stop = fronts.starts[front : front + 2]
            own, last = places.searchsorted((start, stop))
            children = passed.pop(front, [])
            first = min([own, *(first for _, first, _ in children)])
            last = max([last if own < last else 0, *(at + len(rows) for _, at, rows in children)])
            loads = np.zeros((max(last - first, 0), stop - start + len(fronts.borders[front])))
            loads[np.arange(own, last) - first, places[own:last] - start] = 1
            for child, at, rows in children:
                loads[at - first : at - first + len(rows), fronts.within_parents[child]] += rows
            return first, loads

        for front in np.flatnonzero(fronts.above(fronts.order[places])[:-1]).tolist():
            (first, loads), (own, below) = loads_of(front), self._solver.factors[front]
            half = blas.dtrsm(1.0, own, loads[:, : len(own)].T, lower=1).T
            self._halves[front] = first, half
            rest = loads[:, len(own) :] - half @ below.T
            passed.setdefault(fronts.parents[front], []).append((front, first, rest))
        return loads_of(len(fronts.parents))[1]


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
