"""The Woodbury term on r combinations of the measurements, B = V^T J.

S + B^T B / beta is positive definite for any V, and only preconditions: the step stays the
same. What it leaves to MINRES is the part of G = J S^-1 J^T outside the span of V. So V grows
by the block Lanczos process on G until that part has no eigenvalue far above beta.
"""

import logging
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from parert.inverse.jacobian import StoredRows
from parert.inverse.preconditioners import ROUNDING, SchurInverse
from parert.inverse.saddle import Linearisation
from parert.inverse.sparse import Map
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import SolveError
from parert.parallel.grid import broadcast_in_place
from parert.parallel.timing import Stopwatch

_log = logging.getLogger(__name__)

# V stops growing when it misses no eigenvalue of G / beta above this.
_LEFT_OVER = 2.0
# Rows of an earlier step serve while the change of J adds no eigenvalue above this.
_STALE = 2.0
# When rows are redone, directions with an eigenvalue below this are let go.
_WORTH_KEEPING = 0.1
_POWER_STEPS = 3


def block_width(measurements: int) -> int:
    """Return how many rows are added at a time."""
    return min(max(measurements // 20, 32), 256)


@dataclass
class Compression:
    """The rows, which outlive a Gauss-Newton step.

    Attributes:
        most_rows: The r for which there is memory.
        basis: V, with orthonormal columns, whole on every rank.
        rows: B in blocks, in single precision. Rounding makes it another B, no less valid.
        gram: B S^-1 B^T, exact for that rounded B.
        missed: An estimate of the largest eigenvalue of G outside V.
        beta: The last value that they served.
    """

    most_rows: int | None = None
    basis: Floats = field(default_factory=lambda: np.empty((0, 0)))
    rows: list[StoredRows] = field(default_factory=list)
    gram: Floats = field(default_factory=lambda: np.empty((0, 0)))
    missed: float = np.inf
    beta: float = np.inf


class Compressed:
    """(S + B^T B / beta)^-1, without H: S^-1 is applied twice. Every method is collective."""

    def __init__(
        self, inverse: SchurInverse, problem: Linearisation, state: Compression, watch: Stopwatch
    ) -> None:
        self._inverse, self._state, self._watch = inverse, state, watch
        self._problem, self._jacobian = problem, problem.jacobian
        self._grid = problem.regulariser.grid
        self._random = np.random.default_rng(0)
        self._factored = (0, np.nan)
        self.precision = 0.0
        # S^-1 B^T for the newest block, from which the next one follows.
        self._front: StoredRows | None = None
        # How far an earlier step's rows are from this step's, on the scale of G.
        self._staleness = self._measure_staleness() if state.rows else 0.0
        if not state.rows:
            state.basis = np.empty((self._jacobian.count, 0))

    def sharpen(self, beta: float) -> bool:
        """Redo the rows, or add a block of them, if this beta needs it, and tell whether it did."""
        state, count = self._state, self._jacobian.count
        if self._staleness > _STALE * min(beta, state.beta):
            self._renew_rows()
            return True
        room = min(count, state.most_rows or count) - len(state.gram)
        if state.missed <= _LEFT_OVER * beta or room <= 0:
            return False
        width = min(block_width(count), room)
        with self._watch("h"):
            directions = self._next_directions(width)
        self._add_rows(directions)
        state.basis = np.hstack([state.basis, directions])
        # The newest block shows cheaply that more is needed, but not reliably that it is not.
        state.missed = self._grid.agree(np.linalg.eigvalsh(state.gram[-width:, -width:])[-1])
        if state.missed <= _LEFT_OVER * beta:
            state.missed = self._missed_eigenvalue()
        if len(state.gram) == state.most_rows != count and state.missed > _LEFT_OVER * beta:
            _log.warning("Memory allows only %d compressed rows: MINRES slows", state.most_rows)
        return True

    def prepare(self, beta: float) -> None:
        """Grow and factor the compressed capacitance matrix for this beta."""
        while self.sharpen(beta):
            pass
        state = self._state
        state.beta = beta
        if self._factored == (len(state.gram), beta):
            return
        with self._watch("cholesky"):
            capacitance = np.eye(len(state.gram)) + state.gram / beta
            self._factor, info = scipy.linalg.lapack.dpotrf(capacitance, lower=True)
        if self._grid.world.allreduce(abs(info)):
            raise SolveError(f"beta = {beta:.3g} is too small for double precision")
        self._factored = len(state.gram), beta
        self.precision = self._grid.agree(ROUNDING * capacitance.diagonal().max())

    def __call__(self, source: Floats) -> Floats:
        """Apply it to a vector of parameters."""
        data = self._rows_times(self._inverse(source))
        weights = scipy.linalg.cho_solve((self._factor, True), data, check_finite=False)
        return self._inverse(source - self._rows_transposed_times(weights / self._state.beta))

    def gram_times(self, vector: Floats) -> Floats:
        """Return the product with G, as far as V knows G."""
        if not self._state.rows:
            self.sharpen(0.0)
        basis = self._state.basis
        return basis @ (self._state.gram @ (vector @ basis))

    def _add_rows(self, directions: Floats) -> None:
        state, self._front = self._state, None
        with self._watch("h"):
            state.rows.append(self._jacobian.combine_rows(directions))
            self._front = self._smoothed(state.rows[-1])
        with self._watch("capacitance"):
            border = np.vstack([rows.times_rows(self._front, np.float64) for rows in state.rows])
        if not np.isfinite(border).all():
            raise SolveError("the Jacobian is not finite")
        state.gram = np.block([[state.gram, border[: len(state.gram)]], [border.T]])

    def _renew_rows(self) -> None:
        """Keep the directions that mattered, which change far less than J, and redo their rows."""
        state = self._state
        values, vectors = np.linalg.eigh(state.gram)
        kept = max(int(self._grid.agree(np.sum(values > _WORTH_KEEPING * state.beta))), 1)
        basis = broadcast_in_place(self._grid.world, state.basis @ vectors[:, -kept:])
        state.basis, state.rows, state.gram = basis, [], np.empty((0, 0))
        for some in chunks(kept, block_width(len(basis))):
            self._add_rows(basis[:, some])
        self._front, self._staleness = None, 0.0
        state.missed = self._missed_eigenvalue()

    def _missed_eigenvalue(self) -> float:
        """Estimate the largest eigenvalue of G outside the span of V."""
        basis = self._state.basis

        def outside(vector: Floats) -> Floats:
            return vector - basis @ (vector @ basis)

        def remainder(vector: Floats) -> Floats:
            smoothed = self._inverse(self._jacobian.rmatvec(outside(vector)))
            return outside(self._jacobian.matvec(smoothed))

        return self._largest_eigenvalue(remainder, len(basis))

    def _next_directions(self, width: int) -> Floats:
        """Return G times the newest block, or times a random one, made orthogonal to V."""
        front, self._front = self._front, None
        if front is not None:
            return self._orthonormal(self._jacobian.times_rows(front, np.float32)[:, :width])
        probes = self._random.standard_normal((self._jacobian.count, width))
        # With the data among the directions, V^T G V also predicts the fit.
        probes[:, 0] = data = self._problem.shifted_data
        front = self._smoothed(self._jacobian.combine_rows(self._orthonormal(probes)))
        directions = self._jacobian.times_rows(front, np.float32)
        return self._orthonormal(np.c_[data, directions[:, :-1]])

    def _orthonormal(self, directions: Floats) -> Floats:
        basis = self._state.basis
        for _ in range(2):
            directions = np.linalg.qr(directions - basis @ (basis.T @ directions))[0]
        return broadcast_in_place(self._grid.world, np.ascontiguousarray(directions))

    def _measure_staleness(self) -> float:
        """Estimate the largest eigenvalue of E S^-1 E^T, for E = V^T J - B."""
        basis, limit = self._state.basis, _STALE * self._state.beta

        def staleness(vector: Floats) -> Floats:
            error = self._jacobian.rmatvec(basis @ vector) - self._rows_transposed_times(vector)
            smoothed = self._inverse(error)
            return self._jacobian.matvec(smoothed) @ basis - self._rows_times(smoothed)

        return self._largest_eigenvalue(staleness, basis.shape[1], limit)

    def _largest_eigenvalue(self, operator: Map, size: int, enough: float = np.inf) -> float:
        """Estimate it from below by power steps, which end early once it exceeds ``enough``."""
        vector = self._random.standard_normal(size)
        with self._watch("h"):
            for _ in range(_POWER_STEPS):
                vector = operator(vector / np.linalg.norm(vector))
                estimate = self._grid.agree(np.linalg.norm(vector))
                if not 0 < estimate <= enough:
                    break
        return estimate

    def _smoothed(self, rows: StoredRows) -> StoredRows:
        return StoredRows(self._grid, self._inverse.on_rows(rows.block), rows.count)

    def _rows_times(self, parameters: Floats) -> Floats:
        return np.concatenate([rows.matvec(parameters) for rows in self._state.rows])

    def _rows_transposed_times(self, weights: Floats) -> Floats:
        blocks = self._state.rows
        parts = np.split(weights, np.cumsum([rows.count for rows in blocks])[:-1])
        return np.sum(
            [rows.rmatvec(part) for rows, part in zip(blocks, parts, strict=True)], axis=0
        )
