"""The Jacobian of the weighted residuals, divided over the process grid.

A vector of N parameters is divided among the ranks of each group. A vector of M measurements
is whole, and the same, on every rank. Every method here is collective.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse

from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place

# Takes the number of a patch, some of this group's rows in ascending order, and their entries in
# the patch, which it may overwrite. What a patch is not given is zero, and parts of it add up.
TakePatch = Callable[[int, Ints, Floats], None]


class Action(Protocol):
    """An M x N matrix known by its products."""

    def matvec(self, parameters: Floats, /) -> Floats:
        """Return J v."""

    def rmatvec(self, measurements: Floats, /) -> Floats:
        """Return J^T w."""


class Jacobian:
    """An M x N matrix, known by its products or by its patches, or by both.

    Attributes:
        grid: The ranks.
        count: M.
        size: This rank's part of N.
        share: The rows that fall to this group.
        has_patches: Whether it can give its columns cheaply.
    """

    has_patches = False

    def __init__(self, grid: ProcessGrid, count: int, size: int) -> None:
        self.grid = grid
        self.count = count
        self.size = size
        self.share = grid.share(count)

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        raise TypeError("this matrix is known by its patches alone")

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        raise TypeError("this matrix is known by its patches alone")

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        """Hand over the entries in some sets of this rank's columns, rounded, in any order.

        A row may be left out of a patch in which its magnitudes add up to no more than its entry
        of ``negligible``.
        """
        rows = np.arange(self.share.start, self.share.stop, dtype=np.int32)
        with fail_together(self.grid.world):
            for number, columns in enumerate(patches):
                take(number, rows, self.patch(columns))

    def patch(self, columns: Ints) -> Floats:
        """Return this group's rows in some of this rank's columns, rounded. Not collective."""
        raise TypeError("this matrix is known by its products alone")

    def terms(self) -> tuple[scipy.sparse.csr_matrix, "Jacobian"]:
        """Return a sparse W, and a matrix of fewer rows that gives this one times W."""
        raise TypeError("the rows of this matrix share no terms")

    def stored(self) -> "StoredRows":
        """Return all the rows."""
        return self.combine_rows(np.eye(self.count))

    def combine_rows(self, weights: Floats) -> "StoredRows":
        """Return W^T J, for an M x k array W."""
        rows = StoredRows.zeros(self.grid, weights.shape[1], self.size)
        for row, column in enumerate(weights.T):
            values = self.rmatvec(column)
            if rows.share.start <= row < rows.share.stop:
                rows.block[row - rows.share.start] = values
        return rows


class StoredRows(Jacobian):
    """A dense matrix, of which a rank holds its group's rows and its own columns."""

    has_patches = True

    def __init__(self, grid: ProcessGrid, block: Floats, count: int) -> None:
        super().__init__(grid, count, block.shape[1])
        self.block = block

    @classmethod
    def zeros(cls, grid: ProcessGrid, count: int, size: int) -> "StoredRows":
        """Return a matrix of zeros."""
        with fail_together(grid.world):
            block = np.zeros((len(range(count)[grid.share(count)]), size))
        return cls(grid, block, count)

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        product = np.zeros(self.count)
        product[self.share] = self.block @ parameters
        return sum_in_place(self.grid.world, product)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        return sum_in_place(self.grid.across, measurements[self.share] @ self.block)

    def patch(self, columns: Ints) -> Floats:
        """Return this group's rows in some of this rank's columns, rounded. Not collective."""
        return self.block.take(columns, axis=1).astype(np.float32)

    def stored(self) -> "StoredRows":
        """Return this matrix, whose rows are stored already."""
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
        self.has_patches = inner.has_patches

    def patch(self, columns: Ints) -> Floats:
        patch = self._inner.patch(columns)
        patch *= self._scale[self.share, None].astype(patch.dtype)
        return patch

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        def take_scaled(number: int, rows: Ints, patch: Floats) -> None:
            patch *= self._scale[rows, None].astype(patch.dtype)
            take(number, rows, patch)

        self._inner.visit_patches(
            patches, take_scaled, negligible / np.maximum(abs(self._scale), 1e-300)
        )

    def matvec(self, parameters: Floats) -> Floats:
        return self._scale * self._inner.matvec(parameters)

    def rmatvec(self, measurements: Floats) -> Floats:
        return self._inner.rmatvec(self._scale * measurements)

    def terms(self) -> tuple[scipy.sparse.csr_matrix, Jacobian]:
        matrix, terms = self._inner.terms()
        return scipy.sparse.diags(self._scale) @ matrix, terms

    def stored(self) -> StoredRows:
        rows = self._inner.stored()
        rows.block *= self._scale[self.share, None]
        return rows


class Summing(Jacobian):
    """Adds up the magnitudes in the patches that are taken from it, with a weight for each row.

    Attributes:
        sums: The weighted sum of |J| in each of this rank's columns, in the latest pass.
    """

    has_patches = True

    def __init__(self, inner: Jacobian, weights: Floats) -> None:
        super().__init__(inner.grid, inner.count, inner.size)
        self._inner, self._weights = inner, weights.astype(np.float32)
        self.sums = np.zeros(inner.size)

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        """Hand over the inner matrix's patches, and add up their magnitudes on the way."""

        def take_summing(number: int, rows: Ints, patch: Floats) -> None:
            self.sums[patches[number]] += self._weights[rows] @ np.abs(patch)
            take(number, rows, patch)

        self.sums[:] = 0
        self._inner.visit_patches(patches, take_summing, negligible)
        sum_in_place(self.grid.across, self.sums)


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
