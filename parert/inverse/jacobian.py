"""The Jacobian of the weighted residuals, divided over the process grid.

A vector of N parameters is divided among the ranks of each group. A vector of M measurements
is whole, and the same, on every rank. Every method here is collective.
"""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from parert.inverse.block_kernels import singles_times, singles_transposed_times
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import InputError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place

# Entries of one tile: wide enough for GEMM, small enough to stay in the last cache.
_TILE_ENTRIES = 2**21


class Action(Protocol):
    """An M x N matrix known by its products."""

    def matvec(self, parameters: Floats, /) -> Floats:
        """Return J v."""

    def rmatvec(self, measurements: Floats, /) -> Floats:
        """Return J^T w."""


class Jacobian(ABC):
    """An M x N matrix with products on blocks, by default made of those on vectors.

    Attributes:
        grid: The ranks.
        count: M.
        size: This rank's part of N.
        share: The rows that fall to this group.
    """

    def __init__(self, grid: ProcessGrid, count: int, size: int) -> None:
        self.grid, self.count, self.size = grid, count, size
        self.share = grid.share(count)

    @abstractmethod
    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""

    @abstractmethod
    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""

    def stored(self) -> "StoredRows":
        """Return all the rows."""
        return self._rows_from_products(np.eye(self.count), np.float64)

    def combine_rows(self, weights: Floats) -> "StoredRows":
        """Return W^T J in single precision, for an M x k array W."""
        return self._rows_from_products(weights, np.float32)

    def times_rows(self, rows: "StoredRows", dtype: type[np.floating[Any]]) -> Floats:
        """Return J X^T, an M x k array, computed in at least the given precision."""
        return np.column_stack([self.matvec(rows.rmatvec(unit)) for unit in np.eye(rows.count)])

    def _rows_from_products(self, weights: Floats, dtype: type[np.floating[Any]]) -> "StoredRows":
        rows = StoredRows.zeros(self.grid, weights.shape[1], self.size, dtype)
        for row, column in enumerate(weights.T):
            values = self.rmatvec(column)
            if rows.share.start <= row < rows.share.stop:
                rows.block[row - rows.share.start] = values
        return rows


class Tiled(Jacobian):
    """A matrix that gives this group's rows for a range of columns, so that GEMM can serve."""

    @abstractmethod
    def tile(self, columns: slice, dtype: type[np.floating[Any]]) -> Floats:
        """Return this group's rows in some of this rank's columns. Not collective."""

    def combine_rows(self, weights: Floats) -> "StoredRows":
        """Return W^T J in single precision, for an M x k array W."""
        rows = StoredRows.zeros(self.grid, weights.shape[1], self.size, np.float32)
        mine = np.ascontiguousarray(weights[self.share].T, dtype=np.float32)
        for columns in self._column_ranges():
            product = sum_in_place(self.grid.across, mine @ self.tile(columns, np.float32))
            rows.block[:, columns] = product[rows.share]
        return rows

    def times_rows(self, rows: "StoredRows", dtype: type[np.floating[Any]]) -> Floats:
        """Return J X^T, an M x k array, computed in at least the given precision."""
        product = np.zeros((self.count, rows.count))
        for columns in self._column_ranges():
            whole = np.zeros((rows.count, columns.stop - columns.start), dtype)
            whole[rows.share] = rows.block[:, columns]
            product[self.share] += (
                self.tile(columns, dtype) @ sum_in_place(self.grid.across, whole).T
            )
        return sum_in_place(self.grid.world, product)

    def _column_ranges(self) -> list[slice]:
        width = _TILE_ENTRIES * self.grid.groups // max(self.count, 1)
        # An odd number of cache lines, so that the rows of a tile do not evict one another.
        return chunks(self.size, min(max(width // 32, 16), 128) * 32 + 16)


class StoredRows(Tiled):
    """A dense matrix, of which a rank holds its group's rows and its own columns."""

    def __init__(self, grid: ProcessGrid, block: Floats, count: int) -> None:
        super().__init__(grid, count, block.shape[1])
        self.block = block

    @classmethod
    def zeros(
        cls, grid: ProcessGrid, count: int, size: int, dtype: type[np.floating[Any]]
    ) -> "StoredRows":
        """Return a matrix of zeros."""
        with fail_together(grid.world):
            block = np.zeros((len(range(count)[grid.share(count)]), size), dtype)
        return cls(grid, block, count)

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        product = np.zeros(self.count)
        single = self.block.dtype == np.float32
        product[self.share] = (singles_times if single else np.matmul)(self.block, parameters)
        return sum_in_place(self.grid.world, product)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        mine = measurements[self.share]
        single = self.block.dtype == np.float32
        product = singles_transposed_times(self.block, mine) if single else mine @ self.block
        return sum_in_place(self.grid.across, product)

    def tile(self, columns: slice, dtype: type[np.floating[Any]]) -> Floats:
        """Return this group's rows in some of this rank's columns."""
        return self.block[:, columns].astype(dtype, copy=False)

    def stored(self) -> "StoredRows":
        """Return itself."""
        return self


class _UsersAction(Jacobian):
    def __init__(self, grid: ProcessGrid, action: Action, count: int, size: int) -> None:
        super().__init__(grid, count, size)
        self._action = action

    def matvec(self, parameters: Floats) -> Floats:
        return self._action.matvec(parameters)

    def rmatvec(self, measurements: Floats) -> Floats:
        return self._action.rmatvec(measurements)


class _Scaled(Jacobian):
    def __init__(self, inner: Jacobian, scale: Floats) -> None:
        super().__init__(inner.grid, inner.count, inner.size)
        self._inner, self._scale = inner, scale

    def matvec(self, parameters: Floats) -> Floats:
        return self._scale * self._inner.matvec(parameters)

    def rmatvec(self, measurements: Floats) -> Floats:
        return self._inner.rmatvec(self._scale * measurements)

    def stored(self) -> StoredRows:
        rows = self._inner.stored()
        rows.block *= self._scale[self.share, None]
        return rows

    def combine_rows(self, weights: Floats) -> StoredRows:
        return self._inner.combine_rows(self._scale[:, None] * weights)

    def times_rows(self, rows: StoredRows, dtype: type[np.floating[Any]]) -> Floats:
        return self._scale[:, None] * self._inner.times_rows(rows, dtype)


def weighted(
    grid: ProcessGrid, given: Floats | Action, scale: Floats, size: int, store: bool
) -> Jacobian:
    """Check what a forward model gave for ``size`` parameters, and scale its rows.

    A writeable array of doubles is taken over and scaled in place: it may fill the memory.
    An action becomes dense rows if ``store`` is set.
    """
    if isinstance(given, np.ndarray):
        shape = (len(scale[grid.share(len(scale))]), size)
        with fail_together(grid.world):
            if given.shape != shape:
                raise InputError(
                    f"the Jacobian's block on rank {grid.world.rank} has shape {given.shape}, "
                    f"not {shape}"
                )
            block = np.require(given, float, ["C", "W"])
        return _Scaled(StoredRows(grid, block, len(scale)), scale).stored()
    inner = given if isinstance(given, Jacobian) else _UsersAction(grid, given, len(scale), size)
    return _Scaled(inner, scale).stored() if store else _Scaled(inner, scale)
