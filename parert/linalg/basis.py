"""An orthonormal basis V in the space of the measurements, with its rows divided over all ranks."""

import numpy as np
from scipy.linalg import solve_triangular

from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, agree_on_array, sum_in_place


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
        self._world, self._measurements = grid.world, measurements
        bounds = measurements * np.array([grid.world.rank, grid.world.rank + 1]) // grid.world.size
        self._mine = slice(*bounds)
        self._columns = np.empty((0, bounds[1] - bounds[0]))

    def __len__(self) -> int:
        return len(self._columns)

    def times(self, weights: Floats) -> Floats:
        """Return V w, for one w or for a column of each."""
        return self._whole(self._columns.T @ weights)

    def transposed_times(self, measurements: Floats) -> Floats:
        """Return V^T d, for one d or for a column of each."""
        return sum_in_place(self._world, self._columns @ measurements[self._mine])

    def without(self, measurements: Floats) -> Floats:
        """Return the part of d that is orthogonal to V, for one d or for a column of each."""
        inside = self._columns.T @ self.transposed_times(measurements)
        return self._whole(measurements[self._mine] - inside)

    def extend(self, candidates: Floats) -> Floats:
        """Append an orthonormal basis for what these columns add to V, and return it."""
        if not np.isfinite(candidates).all():
            raise SolveError("the Jacobian is not finite")
        new = candidates[self._mine]
        for _ in range(2):
            new = new - self._columns.T @ sum_in_place(self._world, self._columns @ new)
            new = self._orthonormal(new)
        self._columns = np.vstack([self._columns, new.T])
        return self._whole(new)

    def _orthonormal(self, columns: Floats) -> Floats:
        """Take the QR factors of each rank's rows, and then those of all their triangles."""
        own, triangle = np.linalg.qr(columns)
        triangles = self._world.allgather(triangle)
        start = sum(len(earlier) for earlier in triangles[: self._world.rank])
        shared = agree_on_array(self._world, np.linalg.qr(np.vstack(triangles))[0])
        return own @ shared[start : start + len(triangle)]

    def _whole(self, rows: Floats) -> Floats:
        whole = np.zeros((self._measurements, *rows.shape[1:]))
        whole[self._mine] = rows
        return sum_in_place(self._world, whole)
