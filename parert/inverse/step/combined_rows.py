"""The rows B = V^T J of the compressed Woodbury term, in the two ways that they are kept.

With G = J S^-1 J^T, the Gram matrix B S^-1 B^T of the rows is the projection V^T G V. Every method
is collective.
"""

import numpy as np

from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.jacobian import Jacobian, StoredRows
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.linalg.lanczos import BlockLanczos
from parert.linalg.multigrid import BlockCycle
from parert.parallel.arrays import Floats


class SparseRows(BlockLanczos):
    """V^T times a thinned J. The product is never formed."""

    def __init__(self, thinned: Thinned, regulariser: Regulariser, start: Floats) -> None:
        cycle = regulariser.cycle
        gram = Gram(thinned, regulariser, inverse=lambda block: cycle.on_rows(block.T).T)
        super().__init__(thinned.grid, gram.times, start, UNUSABLE_JACOBIAN)
        self._thinned = thinned

    def matvec(self, parameters: Floats) -> Floats:
        """Return B v."""
        return self.transposed_times(self._thinned.matvec(parameters))

    def rmatvec(self, weights: Floats) -> Floats:
        """Return B^T w."""
        return self._thinned.rmatvec(self.times(weights))


class DenseRows(BlockLanczos):
    """For a J that is known by its products alone: these may each cost a forward solve."""

    def __init__(self, jacobian: Jacobian, cycle: BlockCycle, start: Floats) -> None:
        self._stored = _StoredBlocks(jacobian, cycle)
        super().__init__(jacobian.grid, self._stored.append, start, UNUSABLE_JACOBIAN)

    def go_on_with(self, jacobian: Jacobian) -> None:
        """Make further rows of a later step's J. The earlier rows stay as they are."""
        self._stored.jacobian = jacobian

    def matvec(self, parameters: Floats) -> Floats:
        """Return B v."""
        return np.concatenate([rows.matvec(parameters) for rows in self._stored.blocks])

    def rmatvec(self, weights: Floats) -> Floats:
        """Return B^T w."""
        blocks = self._stored.blocks
        parts = np.split(weights, np.cumsum([rows.count for rows in blocks])[:-1])
        return np.sum([rows.rmatvec(part) for rows, part in zip(blocks, parts, strict=True)], 0)

    def _border(self) -> Floats:
        # From the stored rows, so that it is exact for those of earlier steps too.
        return np.column_stack([self.matvec(field) for field in self._stored.fields])


class _StoredBlocks:
    """Blocks of rows of B, and S^-1 times each row of the newest."""

    def __init__(self, jacobian: Jacobian, cycle: BlockCycle) -> None:
        self.jacobian = jacobian
        self._cycle = cycle
        self.blocks: list[StoredRows] = []

    def append(self, directions: Floats) -> Floats:
        """Store the rows for some columns of V, and return G times those columns."""
        rows = self.jacobian.combine_rows(directions)
        self.blocks.append(rows)
        smoothed = StoredRows(rows.grid, self._cycle.on_rows(rows.block), rows.count)
        self.fields = [smoothed.rmatvec(unit) for unit in np.eye(rows.count)]
        return np.column_stack([self.jacobian.matvec(field) for field in self.fields])
