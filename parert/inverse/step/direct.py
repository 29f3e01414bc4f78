"""Algorithm 1: the step by the Woodbury formula, with an exact S^-1."""

import numpy as np

from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import as_regulariser
from parert.inverse.step.preconditioners import Woodbury
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.timing import Stopwatch


class DirectStep:
    """Solves one linearisation without iterating. Every method is collective."""

    method = "direct"
    iterations = rows = 0
    converged = True

    def __init__(self, problem: Linearisation, watch: Stopwatch) -> None:
        self.problem = problem
        # The mixed Laplacian is factored once, for all steps; H and J H follow from it.
        inverse = as_regulariser(problem.prior).exact_inverse
        self._woodbury = Woodbury(inverse, problem.jacobian.stored(), watch)
        self.gram_times = self._woodbury.gram_times

    def sharpen(self, beta: float) -> bool:
        """Do nothing: J H is exact."""
        return False

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm = -(m - m_ref) + H y / beta, where C y = J (m - m_ref) - r."""
        problem, woodbury = self.problem, self._woodbury
        woodbury.factor(beta)
        data = problem.shifted_data
        y = woodbury.capacitance.solve(data)
        update = -problem.deviation + woodbury.h.rmatvec(y / beta)

        # The linearised residual of an exact step is -y.
        error = np.linalg.norm(problem.residual + problem.data_products(update)[0] + y)
        if not problem.prior.grid.agree(error) <= max(tolerance, 1e-8) * np.linalg.norm(data):
            raise SolveError(spoiled_by_rounding(beta, "direct step"))
        return update
