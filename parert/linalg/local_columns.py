"""L^-1 times columns that are each zero on most fronts, and the products of those columns."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import blas

from parert.linalg.compiled import kernel
from parert.linalg.fronts import Fronts
from parert.parallel.arrays import Flags, Floats, Ints

# The entries; for each place, where its row starts and its front; and each column's position in
# the rows of each front.
Storage = tuple[Floats, Ints, Ints, Ints]
# So many rows are multiplied at once, on the columns that any of them has.
_ROWS_AT_ONCE = 384


class LocalColumns:
    """Columns in single precision, which a front stores only if they have loads on or below it.

    Args:
        fronts: The fronts of L.
        count: The number of columns.
        loaded: Pairs of some fronts, and the columns that will get loads on them.

    Attributes:
        storage: For kernels that add loads with ``add_to_row``.
    """

    def __init__(self, fronts: Fronts, count: int, loaded: Iterable[tuple[Ints, Ints]]) -> None:
        self._fronts, heights = fronts, np.diff(fronts.starts)
        self._is_stored = is_stored = np.zeros((len(heights), count), dtype=bool)
        for some, columns in loaded:
            is_stored[some[:, None], columns] = True
        _pass_upwards(is_stored, fronts.parents)
        is_stored[-1] = True
        widths, holders = is_stored.sum(axis=1), np.repeat(np.arange(len(heights)), heights)
        starts = np.r_[0, np.cumsum(widths[holders])]
        positions = np.cumsum(is_stored, axis=1, dtype=np.int32) - 1
        self.storage: Storage = np.zeros(starts[-1], np.float32), starts, holders, positions
        ends = starts[fronts.starts].tolist()
        self._blocks = {
            front: self.storage[0][ends[front] : ends[front + 1]].reshape(-1, widths[front])
            for front in np.flatnonzero(widths).tolist()
        }
        self.on_interface = self._blocks.pop(len(heights) - 1)

    def add(self, places: Ints, columns: Ints, loads: Floats) -> None:
        """Add loads, (places, columns), to some ascending columns."""
        is_given = np.zeros(self._is_stored.shape[1], dtype=bool)
        is_given[columns] = True
        _add_rows(self.storage, places, is_given, loads)

    def substitute(self, factors: dict[int, Floats]) -> None:
        """Substitute forwards, with each front's ``substitution``, up to the interface."""
        for front, block in self._blocks.items():
            product = factors[front] @ block
            block[:] = product[: len(block)]
            border, is_stored = self._fronts.borders[front], self._is_stored[front]
            _add_rows(self.storage, border, is_stored, product[len(block) :])

    def squares(self) -> Floats:
        """Return the squared norm of each row before the interface."""
        return _squared_rows(self.storage[0], self.storage[1][: self._fronts.starts[-2] + 1])

    def add_outer_products(self, rows: Ints, precision: type, gram: Floats) -> None:
        """Add the outer products of some ascending rows to a lower triangle."""
        multiply = blas.ssyrk if precision is np.float32 else blas.dsyrk
        for columns, block in self._dense_blocks(rows, precision):
            _add_triangle(multiply(1.0, block.T).T, columns, gram)

    def _dense_blocks(self, rows: Ints, precision: type) -> Iterator[tuple[Ints, Floats]]:
        holders = self.storage[2]
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            columns = np.flatnonzero(self._is_stored[np.unique(holders[some])].any(axis=0))
            block: Floats = np.zeros((len(some), len(columns)), precision)
            _copy_rows(self.storage, self._is_stored, some, columns, block)
            yield columns, block


@kernel(inline="always")
def add_to_row(storage: Storage, place: int, columns: Ints, values: Floats) -> None:
    """Add values to some columns at one place."""
    entries, starts, holders, positions = storage
    row, where = entries[starts[place] :], positions[holders[place]]
    for index in range(len(columns)):
        row[np.uintp(where[np.uintp(columns[index])])] += values[index]


@kernel()
def _add_rows(storage: Storage, places: Ints, is_stored: Flags, values: Floats) -> None:
    entries, starts = storage[:2]
    columns = np.flatnonzero(is_stored)
    for index, place in enumerate(places):
        if starts[place + 1] - starts[place] == len(columns):
            row, new = entries[starts[place] :], values[index]
            for column in range(len(new)):
                row[column] += new[column]
        else:
            add_to_row(storage, place, columns, values[index])


@kernel()
def _pass_upwards(is_stored: Flags, parents: Ints) -> None:
    for front, parent in enumerate(parents):
        for column in range(is_stored.shape[1]):
            is_stored[parent, column] |= is_stored[front, column]


@kernel(fastmath=True)
def _squared_rows(entries: Floats, starts: Ints) -> Floats:
    squares = np.empty(len(starts) - 1)
    for place in range(len(squares)):
        square = np.float32(0)
        for entry in range(np.uintp(starts[place]), np.uintp(starts[place + 1])):
            square += entries[entry] * entries[entry]
        squares[place] = square
    return squares


@kernel()
def _copy_rows(storage: Storage, is_stored: Flags, rows: Ints, columns: Ints, to: Floats) -> None:
    entries, starts, holders = storage[:3]
    front, targets = -1, np.empty(0, np.int64)
    for index, place in enumerate(rows):
        if holders[place] != front:
            front = holders[place]
            targets = np.flatnonzero(is_stored[front][columns])
        old, new = entries[starts[place] :], to[index]
        for column in range(len(targets)):
            new[np.uintp(targets[column])] = old[column]


@kernel()
def _add_triangle(triangle: Floats, columns: Ints, gram: Floats) -> None:
    """Add a lower triangle to that of a larger matrix, in some ascending rows and columns."""
    for row in range(len(columns)):
        old, new = triangle[row], gram[columns[row]]
        for column in range(row + 1):
            new[np.uintp(columns[column])] += old[column]
