"""An orthonormal basis V in the space of the measurements, with its rows divided over all ranks."""

import numpy as np
from scipy.linalg import solve_triangular

from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid


def conjugating_factor(grid: ProcessGrid, gram: Floats, failure: str, least: float = 0.0) -> Floats:
    """Return X with X^T gram X = I. Collective.

    Args:
        grid: The ranks.
        gram: A positive definite matrix, the same on every rank.
        failure: The message of the SolveError if rounding has spoiled it.
        least: What its eigenvalues must exceed if it has not.
    """
    with fail_together(grid.world):
        if not (np.isfinite(gram).all() and np.linalg.eigvalsh(gram)[0] > least):
            raise SolveError(failure)
    factor: Floats = solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True).T
    return factor


class Directions:
    """V, M x r. Arguments and results are whole on every rank, and every method is collective."""

    def __init__(self, grid: ProcessGrid, measurements: int) -> None:
        self._rows = DividedRows(grid.world, measurements)
        self._columns = np.empty((0, self._rows.mine.stop - self._rows.mine.start))

    def __len__(self) -> int:
        return len(self._columns)

    def times(self, weights: Floats) -> Floats:
        """Return V w, for one w or for a column of each."""
        return self._rows.whole(self._columns.T @ weights)

    def transposed_times(self, measurements: Floats) -> Floats:
        """Return V^T d, for one d or for a column of each."""
        return self._rows.inner(self._columns.T, measurements[self._rows.mine])

    def without(self, measurements: Floats) -> Floats:
        """Return the part of d that is orthogonal to V, for one d or for a column of each."""
        inside = self._columns.T @ self.transposed_times(measurements)
        return self._rows.whole(measurements[self._rows.mine] - inside)

    def extend(self, candidates: Floats) -> Floats:
        """Append an orthonormal basis for what these columns add to V, and return it."""
        if not np.isfinite(candidates).all():
            raise SolveError("the Jacobian is not finite")
        new = candidates[self._rows.mine]
        for _ in range(2):
            new = new - self._columns.T @ self._rows.inner(self._columns.T, new)
            new = self._rows.orthonormal(new)
        self._columns = np.vstack([self._columns, new.T])
        return self._rows.whole(new)
