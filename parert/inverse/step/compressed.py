"""The Woodbury term on r combinations of the measurements, B = V^T J.

S + B^T B / beta is positive definite for any B, and only preconditions: the step stays the
same. So J is thinned first, where it can be. What is left to MINRES is the part of
G = J S^-1 J^T outside the span of V, and V grows by the block Lanczos process on G until that
part has no eigenvalue far above beta.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.jacobian import Action
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import Regulariser, as_regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.step.capacitance import Capacitance
from parert.inverse.step.combined_rows import DenseRows, SparseRows
from parert.inverse.step.preconditioners import SchurBlock
from parert.linalg.petsc import Map
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.log import Log
from parert.parallel.timing import Stopwatch

_log = Log(__name__)

# V stops growing when it misses no eigenvalue of G / beta above this.
_LEFT_OVER = 2.0
# A block with an eigenvalue below this may have taken in all that was left.
_EXHAUSTED = 0.01
# Rows of an earlier step serve while the change of J adds no eigenvalue above this.
_STALE = 2.0
_POWER_STEPS = 3
# What is negligible in J, as a part of beta: to stand in for it, and to precondition.
_FINE, _COARSE = 1e-7, 4e-6
# A thinned J serves while it has left out no more than this multiple of that.
_SLACK = 8.0
# Guesses at a step's beta: as a part of the last one, or else of G's mean along the data.
_NEXT_BETA, _FIRST_BETA = 0.2, 3e-3
# Where V still misses an eigenvalue this far above beta with this part of M columns, it would
# grow to nearly all of them, and the identity is cheaper.
_INCOMPRESSIBLE, _TRIAL_PART = 1e5, 1 / 32


@dataclass
class Compression:
    """What outlives a Gauss-Newton step.

    Attributes:
        most_rows: The r for which there is memory.
        identity_fits: Whether there is memory for r = M without V, whatever ``most_rows`` is.
        regulariser: The S for which the rows were made.
        thinned: The J that the rows are made of, if it could be thinned.
        rows: B; None if V is the identity, or if there are no rows yet.
        capacitance: The capacitance matrix of B.
        missed: An estimate of the largest eigenvalue of G outside V.
        beta: The last value that they served.
    """

    most_rows: int | None = None
    identity_fits: bool = False
    regulariser: Regulariser | None = None
    thinned: Thinned | None = None
    rows: SparseRows | DenseRows | None = None
    capacitance: Capacitance | None = None
    missed: float = np.inf
    beta: float = np.inf

    @property
    def count(self) -> int:
        """The number of rows, r."""
        if self.rows:
            return len(self.rows)
        return self.thinned.count if self.thinned and self.capacitance else 0

    def clear(self) -> None:
        """Let go of the rows."""
        self.thinned = self.rows = self.capacitance = None
        self.missed = np.inf


class Compressed(SchurBlock):
    """(S + B^T B / beta)^-1, without H: S^-1 is applied twice. Every method is collective."""

    def __init__(self, problem: Linearisation, state: Compression, watch: Stopwatch) -> None:
        self._state = state
        self._watch = watch
        self._problem = problem
        self._jacobian = problem.jacobian
        self._grid = problem.prior.grid
        if state.regulariser is not problem.prior:
            state.clear()
        state.regulariser = as_regulariser(problem.prior)
        self._inverse = state.regulariser.cycle
        self._fine: Thinned | None = None
        self._random = np.random.default_rng(0)
        # Whether V has grown in this step.
        self._is_growing = False
        # How far an earlier step's rows are from this step's, on the scale of G.
        self._staleness = self._measure_staleness() if state.count else 0.0
        if self._staleness > _STALE * state.beta:
            self._discard()

    @property
    def rows(self) -> int:
        """The number of rows, r."""
        return self._state.count

    def gram_times(self, vector: Floats) -> Floats:
        """Return the product with G, as the thinned J or else as V knows it."""
        state = self._state
        if not (state.thinned or state.rows):
            self.sharpen(self._expected_beta())
        with self._watch("h"):
            if state.thinned:
                return state.thinned.matvec(self._inverse(state.thinned.rmatvec(vector)))
        assert state.rows
        return state.rows.times(state.rows.projection @ state.rows.transposed_times(vector))

    def sharpen(self, beta: float) -> bool:
        """Improve what ``gram_times`` knows if this beta needs it, and tell whether it did."""
        state = self._state
        too_thin = state.thinned and state.thinned.negligible > _SLACK * _COARSE * beta
        if too_thin or self._staleness > _STALE * beta:
            self._discard()
        if not self._jacobian.has_patches:
            return self._grow(beta)
        if state.thinned:
            return False
        self._thin(beta)
        return True

    def prepare(self, beta: float) -> None:
        """Grow and factor the compressed capacitance matrix for this beta."""
        state = self._state
        self.sharpen(beta)
        if self._fine and not state.count:
            # Until now beta was a guess.
            self._thin(beta)
        while self._grow(beta):
            if self._fine and self._is_incompressible(beta):
                state.clear()
                state.thinned, state.missed = self._fine, 0.0
                with self._watch("capacitance"):
                    gram = self._fine.gram(self._inverse.on_block)
                    state.capacitance = Capacitance(self._grid, gram)
        if not state.capacitance:
            assert state.rows
            state.capacitance = Capacitance(self._grid, state.rows.projection.copy())
        if not state.capacitance.suits(beta):
            with self._watch("cholesky"):
                state.capacitance.factor(beta)
        state.beta, self.precision = beta, state.capacitance.precision

    def __call__(self, source: Floats) -> Floats:
        """Apply the block to a vector of parameters."""
        capacitance, rows = self._state.capacitance, self._rows
        assert capacitance
        weights = capacitance.solve(rows.matvec(self._inverse(source))) / capacitance.beta
        return self._inverse(source - rows.rmatvec(weights))

    @property
    def _rows(self) -> Action:
        rows = self._state.rows or self._state.thinned
        assert rows
        return rows

    def _discard(self) -> None:
        self._state.clear()
        self._is_growing = False
        self._staleness = 0.0

    def _thin(self, beta: float) -> None:
        """Thin J finely unless that is done, which takes a pass over it, and then coarsely."""
        regulariser, state = self._problem.prior, self._state
        with self._watch("h"):
            if not self._fine or self._fine.negligible > _SLACK * _FINE * beta:
                self.stand_in = self._fine = state.thinned = None
                self.stand_in = self._fine = Thinned(self._jacobian, regulariser, _FINE * beta)
            if not state.thinned or state.thinned.negligible != _COARSE * beta:
                state.thinned = None
                state.thinned = Thinned(self._fine, regulariser, _COARSE * beta)

    def _is_incompressible(self, beta: float) -> bool:
        state, count = self._state, self._jacobian.count
        tried = state.count >= max(_TRIAL_PART * count, 8 * LANES)
        affordable = state.identity_fits or (state.most_rows or count) >= count
        return tried and affordable and state.missed > _INCOMPRESSIBLE * beta

    def _expected_beta(self) -> float:
        if np.isfinite(self._state.beta):
            return _NEXT_BETA * self._state.beta
        data = self._problem.shifted_data
        data = data / np.linalg.norm(data) if data.any() else np.ones(len(data))
        gradient = self._jacobian.rmatvec(data)
        mean = self._grid.dot(gradient, self._inverse(gradient))
        if not 0 < mean < np.inf:
            raise SolveError(UNUSABLE_JACOBIAN)
        return _FIRST_BETA * mean

    def _grow(self, beta: float) -> bool:
        """Add a block of rows if this beta needs it, and tell whether it did."""
        state, count = self._state, self._jacobian.count
        room = min(count, state.most_rows or count) - state.count
        if state.missed <= _LEFT_OVER * beta or room <= 0:
            return False
        # Narrow blocks need fewer rows in all; wide ones keep the groups and GEMM busy.
        width = min(LANES * max(self._grid.groups, 2 if count < 8000 else 4), room)
        restart = None
        if not self._is_growing:
            restart = self._random.standard_normal((count, width))
            # With the data among the directions, V^T G V also predicts the fit.
            restart[:, 0] = self._problem.shifted_data
            self._start_rows(restart)
        state.capacitance = None
        assert state.rows is not None
        with self._watch("capacitance"):
            state.rows.grow(width, restart)
            # The newest block shows cheaply that more is needed, but not reliably that it is not.
            least, state.missed = state.rows.newest_eigenvalues()
            if state.missed <= _LEFT_OVER * beta or least <= _EXHAUSTED * beta:
                state.missed = self._missed_eigenvalue(state.rows)
        if state.count == state.most_rows != count and state.missed > _LEFT_OVER * beta:
            _log.warning("Memory allows only %d compressed rows: MINRES slows", state.most_rows)
        return True

    def _start_rows(self, start: Floats) -> None:
        """Make the rows if there are none, and let them grow by this step's J."""
        state = self._state
        self._is_growing = True
        if isinstance(state.rows, DenseRows):
            state.rows.go_on_with(self._jacobian)
        elif state.rows is None and state.thinned:
            state.rows = SparseRows(state.thinned, as_regulariser(self._problem.prior), start)
        elif state.rows is None:
            state.rows = DenseRows(self._jacobian, self._inverse, start)

    def _missed_eigenvalue(self, rows: SparseRows | DenseRows) -> float:
        """Estimate the largest eigenvalue of G outside the span of V."""
        jacobian, outside = self._state.thinned or self._jacobian, rows.without

        def remainder(vector: Floats) -> Floats:
            return outside(jacobian.matvec(self._inverse(jacobian.rmatvec(outside(vector)))))

        return self._largest_eigenvalue(remainder, jacobian.count)

    def _measure_staleness(self) -> float:
        """Estimate the largest eigenvalue of E S^-1 E^T, for E = V^T J - B."""
        state, rows = self._state, self._rows
        basis = state.rows

        def staleness(vector: Floats) -> Floats:
            exact = self._jacobian.rmatvec(basis.times(vector) if basis else vector)
            smoothed = self._inverse(exact - rows.rmatvec(vector))
            image = self._jacobian.matvec(smoothed)
            return (basis.transposed_times(image) if basis else image) - rows.matvec(smoothed)

        with self._watch("h"):
            return self._largest_eigenvalue(staleness, state.count, _STALE * state.beta)

    def _largest_eigenvalue(self, operator: Map, size: int, enough: float = np.inf) -> float:
        """Estimate it from below by power steps, which end early once it exceeds ``enough``."""
        vector = self._random.standard_normal(size)
        for _ in range(_POWER_STEPS):
            vector = operator(vector / np.linalg.norm(vector))
            estimate = self._grid.agree(np.linalg.norm(vector))
            if not 0 < estimate <= enough:
                break
        return estimate
