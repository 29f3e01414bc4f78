"""The blocks of the preconditioner diag(Q, S + J^T J / beta)^-1."""

from typing import Protocol

from parert.inverse.problem.jacobian import Action, StoredRows
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.step.capacitance import Capacitance, symmetric_product
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

# The spectrum of Q / diag(Q) that the Chebyshev polynomial aims at starts at this fraction of
# its bound; the few smaller eigenvalues, which belong to flat cells, are left to MINRES.
_CHEBYSHEV_RANGE = 0.1


class SchurInverse(Protocol):
    """S^-1, or a symmetric positive definite approximation. Both methods are collective."""

    def __call__(self, vector: Floats) -> Floats:
        """Return S^-1 times one vector."""

    def on_rows(self, rows: Floats) -> Floats:
        """Apply S^-1 to every row of a (vectors, parameters) array."""


class SchurBlock(Protocol):
    """An approximation of (S + J^T J / beta)^-1. Every method is collective.

    Attributes:
        precision: A safe bound on its relative rounding error.
        stand_in: If it has one, a close approximation of J whose products are cheap.
    """

    precision: float
    stand_in: Action | None = None

    @property
    def rows(self) -> int:
        """The number of combined rows that it uses, if it compresses J."""
        return 0

    def prepare(self, beta: float) -> None:
        """Get ready for this beta."""

    def __call__(self, source: Floats) -> Floats:
        """Apply the block to a vector of parameters."""

    def gram_times(self, vector: Floats) -> Floats:
        """Return J S^-1 J^T v, with this block's S^-1."""

    def sharpen(self, beta: float) -> bool:
        """Improve ``gram_times`` if this beta needs it, and tell whether it changed."""
        return False


def flux_block(regulariser: Regulariser, sweeps: int) -> Map:
    """Return an approximation of Q^-1 by Chebyshev sweeps; one sweep is diag(Q)^-1."""
    inverse_diagonal = 1 / regulariser.flux_mass.diagonal()
    if sweeps == 1 or regulariser.lumped:
        return lambda source: inverse_diagonal * source
    # Above this true bound on the spectrum, the polynomial could be negative.
    highest = regulariser.flux_functions_per_cell
    centre, radius = highest * (1 + _CHEBYSHEV_RANGE) / 2, highest * (1 - _CHEBYSHEV_RANGE) / 2

    def chebyshev(source: Floats) -> Floats:
        change = inverse_diagonal * source / centre
        solution, ratio = change, radius / centre
        for _ in range(sweeps - 1):
            residual = inverse_diagonal * (source - regulariser.flux_mass.times(solution))
            previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
            change = ratio * (previous * change + 2 / radius * residual)
            solution = solution + change
        return solution

    return chebyshev


class Laplace(SchurBlock):
    """S^-1 alone, as if there were no data: the block of Algorithm 4."""

    precision = 0.0

    def __init__(self, inverse: SchurInverse, jacobian: Action) -> None:
        self._inverse, self._jacobian = inverse, jacobian

    def prepare(self, beta: float) -> None:
        """Do nothing: beta plays no part."""

    def __call__(self, source: Floats) -> Floats:
        """Apply the block to a vector of parameters."""
        return self._inverse(source)

    def gram_times(self, vector: Floats) -> Floats:
        """Return J S^-1 J^T v."""
        return self._jacobian.matvec(self._inverse(self._jacobian.rmatvec(vector)))


class Woodbury(SchurBlock):
    """(S + J^T J / beta)^-1 = S^-1 - H C^-1 H^T / beta: the block of Algorithm 3.

    Creating it computes H = S^-1 J^T and J H, which serve every beta.
    """

    def __init__(self, inverse: SchurInverse, jacobian: StoredRows, watch: Stopwatch) -> None:
        self._inverse = inverse
        self._watch = watch
        self.beta = self.precision = float("nan")
        with watch("h"):
            self.h = StoredRows(jacobian.grid, inverse.on_rows(jacobian.block), jacobian.count)
        with watch("capacitance"):
            self.capacitance = Capacitance(jacobian.grid, symmetric_product(jacobian, self.h))

    def gram_times(self, vector: Floats) -> Floats:
        """Return J H v."""
        return self.capacitance.gram_times(vector)

    def prepare(self, beta: float) -> None:
        """Factor C, unless that was done for nearly this beta."""
        if not self.capacitance.suits(beta):
            self.factor(beta)

    def factor(self, beta: float) -> None:
        """Factor C for this very beta."""
        with self._watch("cholesky"):
            self.capacitance.factor(beta)
        self.beta, self.precision = beta, self.capacitance.precision

    def __call__(self, source: Floats) -> Floats:
        """Apply the block to a vector of parameters."""
        weights = self.capacitance.solve(self.h.matvec(source))
        return self._inverse(source) - self.h.rmatvec(weights / self.beta)
