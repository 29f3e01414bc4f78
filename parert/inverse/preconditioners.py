"""The blocks of the preconditioner diag(Q, S + J^T J / beta)^-1."""

from collections.abc import Callable
from typing import Protocol

from parert.inverse.capacitance import Capacitance
from parert.inverse.jacobian import StoredRows
from parert.inverse.regulariser import Regulariser
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

Map = Callable[[Floats], Floats]

# The spectrum of Q / diag(Q) that the Chebyshev polynomial aims at starts at this fraction of
# its bound; the few smaller eigenvalues, which belong to flat cells, are left to MINRES.
_CHEBYSHEV_RANGE = 0.1


class SchurInverse(Protocol):
    """S^-1, or a symmetric positive definite approximation. Both methods are collective."""

    def __call__(self, vector: Floats) -> Floats:
        """Apply it to one vector."""

    def on_rows(self, rows: Floats) -> Floats:
        """Apply it to every row of a (vectors, parameters) array."""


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


class Woodbury:
    """(S + J^T J / beta)^-1 = S^-1 - H C^-1 H^T / beta. Every method is collective.

    Creating it computes H = S^-1 J^T and J H, which serve every beta.
    """

    def __init__(self, inverse: SchurInverse, jacobian: StoredRows, watch: Stopwatch) -> None:
        self._inverse = inverse
        self._watch = watch
        self.beta = float("nan")
        with watch("h"):
            self.h = StoredRows(jacobian.grid, inverse.on_rows(jacobian.block), jacobian.count)
        with watch("capacitance"):
            self.capacitance = Capacitance(jacobian, self.h)

    def factor(self, beta: float) -> None:
        """Prepare for this beta."""
        with self._watch("cholesky"):
            self.capacitance.factor(beta)
        self.beta = beta

    def __call__(self, source: Floats) -> Floats:
        """Apply it to a vector of parameters."""
        weights = self.capacitance.solve(self.h.matvec(source))
        return self._inverse(source) - self.h.rmatvec(weights / self.beta)
