"""The plan of a multifrontal Cholesky factorisation: which unknowns are eliminated together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Flags, Ints

# Fronts are merged while that stores no more zeros than this number, or this part of their
# entries. A front costs about as much in calls as so many entries do in arithmetic.
_FREE_ZEROS, _ZERO_SHARE = 1000, 0.08


@dataclass(frozen=True)
class Fronts:
    """Groups of unknowns, children before parents. The last is the interface, and may be empty.

    Attributes:
        order: The unknowns in the order of their elimination; all else counts in that order.
        place: The inverse of ``order``.
        starts: Where each front's own unknowns begin, and where the last one's end.
        parents: The front that each but the last passes its update to.
        borders: For each front, the later unknowns that it is coupled with, ascending.
    """

    order: Ints
    place: Ints
    starts: Ints
    parents: Ints
    borders: list[Ints]

    @classmethod
    def of(cls, pattern: tuple[Ints, Ints], priority: Ints, interface: Flags) -> "Fronts":
        """Plan for a symmetric CSR pattern whose unknowns go in the order of their priority."""
        order = np.lexsort((priority, interface))
        inner = len(order) - int(interface.sum())
        tree, counts = _elimination_tree(*pattern, order, inner)
        front_of, parents = _merge_columns(tree, counts, inner)
        order = order[np.argsort(front_of, kind="stable")]
        place = np.argsort(order)
        starts = np.r_[0, np.cumsum(np.bincount(front_of, minlength=len(parents) + 1))]
        inherited: list[list[Ints]] = [[] for _ in starts]
        borders = []
        for front, parent in enumerate(parents):
            own = order[starts[front] : starts[front + 1]]
            coupled = np.concatenate([_neighbours(*pattern, own, place), *inherited[front]])
            borders.append(np.unique(coupled[coupled >= starts[front + 1]]))
            inherited[parent].append(borders[-1])
        return cls(order, place, starts, parents, [*borders, place[:0]])

    @classmethod
    def in_order(cls, sizes: list[int], borders: list[Ints]) -> "Fronts":
        """Return fronts whose unknowns are numbered in their order, and an empty last one."""
        starts = np.cumsum([0, *sizes, 0])
        order = np.arange(starts[-1])
        firsts = np.array([border[0] if len(border) else starts[-1] for border in borders], int)
        parents = starts[:-1].searchsorted(firsts, side="right") - 1
        return cls(order, order, starts, parents, [*borders, order[:0]])

    def holding(self, unknowns: Ints) -> Ints:
        """Return the front that eliminates each of these unknowns."""
        return np.searchsorted(self.starts, self.place[unknowns], side="right") - 1

    def positions(self, front: int, places: Ints) -> Ints:
        """Return where some places are among a front's own unknowns and, after them, its border."""
        start, stop = self.starts[front : front + 2]
        on_border = stop - start + self.borders[front].searchsorted(places)
        return np.where(places < stop, places - start, on_border)

    @cached_property
    def within_parents(self) -> list[Ints]:
        """The positions of each front's border in its parent."""
        return [self.positions(*pair) for pair in zip(self.parents, self.borders, strict=False)]

    @cached_property
    def joined_borders(self) -> tuple[Ints, Ints]:
        """Where each front's border begins and the last one's ends, and all borders in a row."""
        return np.cumsum([0, *map(len, self.borders)]), np.concatenate(self.borders)

    def above(self, unknowns: Ints) -> Flags:
        """Flag the fronts that hold these unknowns, and their ancestors."""
        flags = np.zeros(len(self.borders), dtype=bool)
        flags[self.holding(unknowns)] = True
        for front, parent in enumerate(self.parents):
            flags[parent] |= flags[front]
        return flags


@kernel()
def _elimination_tree(starts: Ints, columns: Ints, order: Ints, inner: int) -> tuple[Ints, Ints]:
    """Return the parent of each inner column of the factor, and its entries below the diagonal.

    Row i of the factor is made of the paths that lead up the tree from row i of the matrix.
    """
    place = np.argsort(order)
    parents = np.full(inner, inner, np.int32)
    counts, visited = np.zeros(inner, np.int32), np.full(inner, -1, np.int32)
    for row in range(len(order)):
        for entry in range(starts[order[row]], starts[order[row] + 1]):
            column = place[columns[entry]]
            while column < min(row, inner) and visited[column] != row:
                visited[column] = row
                counts[column] += 1
                parents[column] = min(parents[column], row)
                column = parents[column]
    return parents, np.append(counts, np.zeros(len(order) - inner, np.int32))


@kernel()
def _merge_columns(tree: Ints, counts: Ints, inner: int) -> tuple[Ints, Ints]:
    """Return the front of each column, numbered depth first, and the parent of each front."""
    sizes, zeros = np.ones(inner, np.int64), np.zeros(inner, np.int64)
    merged = np.zeros(inner, np.bool_)
    # How many fronts lie in the subtree of each column.
    below = np.zeros(inner + 1, np.int64)
    for column in range(inner):
        parent = tree[column]
        if parent < inner:
            size = sizes[column] + sizes[parent]
            padding = sizes[column] * (sizes[parent] + counts[parent] - counts[column])
            total = zeros[column] + zeros[parent] + padding
            if total <= max(_FREE_ZEROS, _ZERO_SHARE * size * (size / 2 + counts[parent])):
                merged[column], sizes[parent], zeros[parent] = True, size, total
        below[column] += not merged[column]
        below[parent] += below[column]
    # Depth first, so that few updates wait for their parents at a time.
    count = below[inner]
    front_of = np.full(len(counts) + 1, count)
    parents, unused = np.empty(count, np.int64), np.full(inner + 1, count)
    for column in range(inner - 1, -1, -1):
        parent = tree[column]
        unused[column] = unused[parent]
        unused[parent] -= below[column]
        front_of[column] = front_of[parent]
        if not merged[column]:
            unused[column] -= 1
            front_of[column] = unused[column]
            parents[unused[column]] = front_of[parent]
    return front_of[:-1], parents


@kernel()
def _neighbours(starts: Ints, columns: Ints, rows: Ints, place: Ints) -> Ints:
    result = np.empty((starts[rows + 1] - starts[rows]).sum(), np.int64)
    count = 0
    for row in rows:
        for entry in range(starts[row], starts[row + 1]):
            result[count] = place[columns[entry]]
            count += 1
    return result
