"""The rows B = V^T J of the compressed Woodbury term, in the two ways that they are kept.

With G = J S^-1 J^T, the Gram matrix of the rows is V^T G V. Every method is collective.
"""

from abc import ABC, abstractmethod

import numpy as np

from parert.inverse.problem.jacobian import Jacobian, StoredRows
from parert.inverse.problem.thinned import Thinned
from parert.linalg.basis import Directions
from parert.linalg.multigrid import BlockCycle
from parert.parallel.arrays import Floats


class CombinedRows(ABC):
    """Rows whose number grows.

    Attributes:
        basis: V.
        gram: B S^-1 B^T.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        self.basis = Directions(jacobian.grid, jacobian.count)
        self.gram = np.empty((0, 0))

    @abstractmethod
    def matvec(self, parameters: Floats) -> Floats:
        """Return B v."""

    @abstractmethod
    def rmatvec(self, weights: Floats) -> Floats:
        """Return B^T w."""

    def extend(self, candidates: Floats, jacobian: Jacobian) -> Floats:
        """Add a row for each column of candidates, and return G times the new part of V."""
        border, images = self._add(self.basis.extend(candidates), jacobian)
        self.gram = np.block([[self.gram, border[: len(self.gram)]], [border.T]])
        return images

    @abstractmethod
    def _add(self, directions: Floats, jacobian: Jacobian) -> tuple[Floats, Floats]:
        """Return the new columns of the Gram matrix, and G times the directions."""


class SparseRows(CombinedRows):
    """V^T times a thinned J. The product is never formed."""

    def __init__(self, thinned: Thinned) -> None:
        super().__init__(thinned)
        self._thinned = thinned

    def matvec(self, parameters: Floats) -> Floats:
        """Return B v."""
        return self.basis.transposed_times(self._thinned.matvec(parameters))

    def rmatvec(self, weights: Floats) -> Floats:
        """Return B^T w."""
        return self._thinned.rmatvec(self.basis.times(weights))

    def _add(self, directions: Floats, jacobian: Jacobian) -> tuple[Floats, Floats]:
        images = self._thinned.gram_columns(directions)
        return self.basis.transposed_times(images), images


class DenseRows(CombinedRows):
    """For a J that is known by its products alone: these may each cost a forward solve."""

    def __init__(self, jacobian: Jacobian, cycle: BlockCycle) -> None:
        super().__init__(jacobian)
        self._cycle = cycle
        self._blocks: list[StoredRows] = []

    def matvec(self, parameters: Floats) -> Floats:
        """Return B v."""
        return np.concatenate([rows.matvec(parameters) for rows in self._blocks])

    def rmatvec(self, weights: Floats) -> Floats:
        """Return B^T w."""
        parts = np.split(weights, np.cumsum([rows.count for rows in self._blocks])[:-1])
        return np.sum([b.rmatvec(part) for b, part in zip(self._blocks, parts, strict=True)], 0)

    def _add(self, directions: Floats, jacobian: Jacobian) -> tuple[Floats, Floats]:
        rows = jacobian.combine_rows(directions)
        self._blocks.append(rows)
        smoothed = StoredRows(rows.grid, self._cycle.on_rows(rows.block), rows.count)
        columns = [smoothed.rmatvec(unit) for unit in np.eye(rows.count)]
        return (
            np.column_stack([self.matvec(column) for column in columns]),
            np.column_stack([jacobian.matvec(column) for column in columns]),
        )
