"""The compressed step, where its rows and an exact S^-1 are at hand already.

With an exact S^-1 the fluxes can be eliminated. What is left, S + J^T J / beta, is positive
definite, and conjugate gradients need a third of the iterations that MINRES does.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.jacobian import Action
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.step.capacitance import Capacitance
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.timing import Stopwatch


@dataclass(frozen=True, kw_only=True)
class KnownRows:
    """Rows B for which B^T B is the part of J^T J that matters, and B S^-1 B^T."""

    rows: Action
    gram: Floats


def solve_on_known_rows(
    problem: Linearisation,
    known: KnownRows,
    beta: float,
    tolerance: float,
    max_iterations: int,
    watch: Stopwatch,
) -> tuple[Floats, int]:
    """Return dm and the iterations, with (S + B^T B / beta)^-1 as the preconditioner. Collective.

    The tolerance has the same meaning as for MINRES. The Gram matrix is overwritten.
    """
    regulariser, jacobian, grid = problem.regulariser, problem.jacobian, problem.regulariser.grid
    with watch("cholesky"):
        capacitance = Capacitance(grid, known.gram)
        capacitance.factor(beta)

    def inverse(source: Floats) -> Floats:
        return regulariser.covariance.times(source[:, None])[:, 0]

    def precondition(source: Floats) -> tuple[Floats, Floats]:
        """Return the result, and S times it."""
        weights = capacitance.solve(known.rows.matvec(inverse(source))) / beta
        rest = source - known.rows.rmatvec(weights)
        return inverse(rest), rest

    with watch("minres"):
        update = np.zeros(regulariser.size)
        residual = -regulariser.times(problem.deviation) - jacobian.rmatvec(problem.residual) / beta
        direction, smoothed = precondition(residual)
        square = grid.dot(residual, direction)
        enough = tolerance**2 * min(square, problem.objective(beta))
        for iterations in range(max_iterations):
            if not square >= 0:
                raise SolveError(spoiled_by_rounding(beta))
            if square <= enough:
                return update, iterations
            image = smoothed + jacobian.rmatvec(jacobian.matvec(direction)) / beta
            length = square / grid.dot(direction, image)
            update += length * direction
            residual -= length * image
            new, new_smoothed = precondition(residual)
            square, last = grid.dot(residual, new), square
            direction = new + square / last * direction
            smoothed = new_smoothed + square / last * smoothed
    raise SolveError(f"conjugate gradients did not converge in {max_iterations} iterations")
