"""Solutions for many unit sources, only at the unknowns where each of them is wanted.

Forward substitution takes a source up one path of the tree of fronts. That is enough for its
solution at any other source. Backward substitution comes down again, and each front takes along
only the sources that are wanted below it. Nothing is approximated.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.fronts import Fronts
from parert.linalg.simd import padded
from parert.parallel.arrays import Floats, Ints, chunks

_SOURCES_AT_ONCE = 256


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
        self._loads = self._substitute_forwards(fronts.place[sources[mine]])
        self._on_interface = np.zeros((self._loads.shape[1], len(sources)))
        for some in chunks(len(sources) if solver.top.size else 0, _SOURCES_AT_ONCE):
            positions, loads = self._position[some], self._on_interface[:, some]
            loads[:, positions >= 0] = self._loads[positions[positions >= 0]].T
            loads[:] = solver.top.solve(loads)

    def between(self, sources: Ints, receivers: Ints) -> Floats:
        """Return this rank's term of each source's solution at the unknown of another source."""
        left, right = self._position[sources], self._position[receivers]
        values, own = np.zeros(len(sources)), np.flatnonzero(left >= 0)
        across = np.ascontiguousarray(self._on_interface.T)
        _add_row_products(self._loads, left[own], across, receivers[own], values, own)
        own = own[right[own] >= 0]
        own = own[np.argsort(np.minimum(left, right)[own], kind="stable")]
        low, high = np.minimum(left, right)[own], np.maximum(left, right)[own]
        for first, half in self._halves.values():
            start, stop = low.searchsorted((first, first + len(half)))
            some = start + np.flatnonzero(high[start:stop] < first + len(half))
            _add_row_products(half, low[some] - first, half, high[some] - first, values, own[some])
        return values

    def on_interface(self, sources: Ints) -> Floats:
        """Return some sources' solutions at this rank's part of the interface, as columns."""
        return self._on_interface.take(sources, axis=1)

    def on_front(self, front: int, sources: Ints, above: Floats, columns: Ints) -> Floats:
        """Return them on a front and its border, given these columns of the same for its parent."""
        own, below = self._solver.factors[front]
        block, size = np.empty((len(own) + len(below), len(sources))), len(own)
        block[:size] = 0
        rows = self._solver.fronts.within_parents[front]
        _copy_entries(above, rows, columns, block, size + np.arange(len(rows)))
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


def on_patches(
    fronts: Fronts, solutions: Sequence[SourceSolutions], patches: Sequence[tuple[Ints, Ints]]
) -> Iterator[tuple[int, Ints, list[Floats]]]:
    """Yield the solutions on each patch of elements, in an order that saves memory.

    Args:
        fronts: Those that all the matrices share.
        solutions: One for each matrix.
        patches: The unknowns of each one's elements, (elements, functions), and the sources that
            are wanted there, ascending.

    Yields:
        The number of a patch, the row of each of its unknowns, and for each matrix the solutions,
        (rows, sources), padded to whole vectors by at least one column of zeros.
    """
    # All unknowns of an element lie on the front that eliminates the first, or on its border.
    homes = [fronts.holding(unknowns).min(axis=1) for unknowns, _ in patches]
    order = np.argsort([np.median(some) for some in homes]).tolist()
    blocks = _Blocks(fronts, solutions, [(homes[number], patches[number][1]) for number in order])
    for turn, number in enumerate(order):
        unknowns, sources = patches[number]
        places, first, rows = np.unique(fronts.place[unknowns], True, True)
        home = homes[number][first // unknowns.shape[1]]
        values = [np.zeros((len(places), padded(len(sources) + 1))) for _ in solutions]
        for front in np.unique(home).tolist():
            held, found = blocks.of(front)
            some, columns = np.flatnonzero(home == front), held.searchsorted(sources)
            positions = fronts.positions(front, places[some])
            for block, target in zip(found, values, strict=True):
                _copy_entries(block, positions, columns, target, some)
        blocks.end_turn(turn)
        yield number, rows.reshape(unknowns.shape), values


class _Blocks:
    """The solutions on fronts, found when they are first needed and kept until they last are."""

    def __init__(
        self, fronts: Fronts, solutions: Sequence[SourceSolutions], turns: list[tuple[Ints, Ints]]
    ) -> None:
        self._parents, self._solutions = fronts.parents, solutions
        count = 1 + max((sources[-1] for _, sources in turns), default=0)
        # A bit for each source that is wanted on a front or below it.
        self._wanted = np.zeros((len(fronts.borders), -(-count // 8)), np.uint8)
        first, last = np.full(len(fronts.borders), len(turns)), np.full(len(fronts.borders), -1)
        for turn, (homes, sources) in enumerate(turns):
            homes = np.unique(homes)
            self._wanted[homes] |= np.packbits(np.bincount(sources, minlength=count))
            first[homes], last[homes] = np.minimum(first[homes], turn), turn
        for front, parent in enumerate(fronts.parents):
            if first[front] < len(turns):
                self._wanted[parent] |= self._wanted[front]
                first[parent] = min(first[parent], first[front])
                last[parent] = max(last[parent], first[front])
        self._last_turns = last
        self._kept: dict[int, tuple[Ints, list[Floats]]] = {}

    def of(self, front: int) -> tuple[Ints, list[Floats]]:
        """Return the sources that a front holds, and their solutions for each matrix."""
        path = [front]
        while path[-1] not in self._kept and path[-1] < len(self._parents):
            path.append(self._parents[path[-1]])
        for step in reversed([step for step in path if step not in self._kept]):
            sources = np.flatnonzero(np.unpackbits(self._wanted[step]))
            if step == len(self._parents):
                found = [one.on_interface(sources) for one in self._solutions]
            else:
                held, above = self._kept[self._parents[step]]
                columns = held.searchsorted(sources)
                pairs = zip(self._solutions, above, strict=True)
                found = [one.on_front(step, sources, block, columns) for one, block in pairs]
            self._kept[step] = sources, found
        return self._kept[front]

    def end_turn(self, turn: int) -> None:
        """Let go of what no later turn needs."""
        self._kept = {f: kept for f, kept in self._kept.items() if self._last_turns[f] > turn}


@kernel(fastmath=True)
def _add_row_products(
    left: Floats, left_rows: Ints, right: Floats, right_rows: Ints, sums: Floats, targets: Ints
) -> None:
    for pair in range(len(targets)):
        one, other, product = left[left_rows[pair]], right[right_rows[pair]], 0.0
        for column in range(len(one)):
            product += one[column] * other[column]
        sums[targets[pair]] += product


@kernel()
def _copy_entries(source: Floats, rows: Ints, columns: Ints, target: Floats, to: Ints) -> None:
    for index in range(len(rows)):
        old, new = source[rows[index]], target[to[index]]
        for column in range(len(columns)):
            new[column] = old[np.uintp(columns[column])]
