"""The solutions for unit sources on patches of elements, from one pass down the tree of fronts."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from parert.linalg.compiled import kernel
from parert.linalg.fronts import Fronts
from parert.linalg.simd import padded
from parert.linalg.sources import SourceSolutions
from parert.parallel.arrays import Floats, Ints


def on_patches(
    fronts: Fronts, solutions: Sequence[SourceSolutions], wanted: Sequence[tuple[Ints, Ints]]
) -> Iterator[tuple[int, Ints, list[Floats]]]:
    """Return an iterator over the solutions on each patch, as soon as they are complete.

    This call is collective in a group, and the iteration is not.

    Args:
        fronts: The fronts that all the matrices share.
        solutions: One for each matrix.
        wanted: The unknowns of each patch's elements, (elements, functions), and the sources that
            are wanted there, ascending.

    Returns:
        The number of a patch, the row of each of its unknowns, and for each matrix the solutions,
        (rows, sources), padded to whole vectors by at least one column of zeros.
    """
    sources = np.unique(np.concatenate([np.empty(0, int), *(some for _, some in wanted)]))
    return _descend(fronts, solutions, wanted, [one.on_interface(sources) for one in solutions])


def _descend(
    fronts: Fronts,
    solutions: Sequence[SourceSolutions],
    wanted: Sequence[tuple[Ints, Ints]],
    blocks: list[Floats],
) -> Iterator[tuple[int, Ints, list[Floats]]]:
    """Yield the patches, starting from the blocks on the interface."""
    patches = [_Patch(fronts, *one) for one in wanted]
    users: dict[int, list[int]] = {}
    for number, patch in enumerate(patches):
        for front in patch.missing:
            users.setdefault(front, []).append(number)
    bits = _sources_by_front(fronts, patches)
    visited = np.flatnonzero(bits.any(axis=1))[::-1].tolist()
    last_children = {fronts.parents[front]: front for front in visited[1:]}
    # The sources and the solutions of the fronts that still have a child to come.
    waiting: dict[int, tuple[Ints, list[Floats]]] = {}
    for front in visited:
        sources = np.flatnonzero(np.unpackbits(bits[front]))
        if front < len(fronts.parents):
            parent = fronts.parents[front]
            columns = waiting[parent][0].searchsorted(sources)
            pairs = zip(solutions, waiting[parent][1], strict=True)
            blocks = [one.on_front(front, sources, above, columns) for one, above in pairs]
            if last_children[parent] == front:
                del waiting[parent], pairs
        if front in last_children:
            waiting[front] = sources, blocks
        for number in users.get(front, ()):
            patches[number].take(fronts, front, sources, blocks)
            if not patches[number].missing:
                yield number, patches[number].rows, patches[number].finish()


class _Patch:
    """Gathers solutions from the fronts that a patch lies on.

    Attributes:
        sources: The sources whose solutions are wanted on it.
        rows: Where its elements' unknowns are among its values.
        missing: The fronts that have yet to give theirs.
    """

    def __init__(self, fronts: Fronts, unknowns: Ints, sources: Ints) -> None:
        self._places, first, rows = np.unique(fronts.place[unknowns], True, True)
        self.sources, self.rows = sources, rows.reshape(unknowns.shape)
        # All unknowns of an element lie on the front that eliminates the first, or on its border.
        self._homes = fronts.holding(unknowns).min(axis=1)[first // unknowns.shape[1]]
        self.missing = set(self._homes.tolist())
        # Many patches wait at a time. Less their values at one unknown, single precision will do.
        self._values: list[tuple[Floats, Floats]] = []

    def take(self, fronts: Fronts, front: int, sources: Ints, blocks: list[Floats]) -> None:
        some, columns = np.flatnonzero(self._homes == front), sources.searchsorted(self.sources)
        positions, shape = (
            fronts.positions(front, self._places[some]),
            (len(self._places), len(columns)),
        )
        self._values = self._values or [
            (block[positions[0], columns], np.empty(shape, np.float32)) for block in blocks
        ]
        for block, (offsets, differences) in zip(blocks, self._values, strict=True):
            _copy_differences(block, positions, columns, offsets, differences, some)
        self.missing.remove(front)

    def finish(self) -> list[Floats]:
        count, finished = len(self.sources), []
        for offsets, differences in self._values:
            finished.append(np.zeros((len(differences), padded(count + 1))))
            np.add(differences, offsets, out=finished[-1][:, :count])
        self._values = []
        return finished


def _sources_by_front(fronts: Fronts, patches: list[_Patch]) -> NDArray[np.uint8]:
    """Return for each front the sources of the patches on or below it, as a row of bits."""
    count = 1 + max((patch.sources[-1] for patch in patches), default=0)
    bits = np.zeros((len(fronts.borders), -(-count // 8)), np.uint8)
    for patch in patches:
        bits[list(patch.missing)] |= np.packbits(np.bincount(patch.sources, minlength=count))
    for front, parent in enumerate(fronts.parents):
        bits[parent] |= bits[front]
    return bits


@kernel()
def _copy_differences(
    source: Floats, rows: Ints, columns: Ints, offsets: Floats, target: Floats, to: Ints
) -> None:
    for index in range(len(rows)):
        old, new = source[rows[index]], target[to[index]]
        for column in range(len(columns)):
            new[column] = old[np.uintp(columns[column])] - offsets[column]
