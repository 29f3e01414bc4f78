"""The step by conjugate gradients, where G in low rank and an exact S^-1 are at hand already.

With an exact S^-1 the fluxes can be eliminated. What is left, S + J^T J / beta, is positive
definite, and conjugate gradients need a third of the iterations that MINRES does. The
preconditioner is (S + B^T B / beta)^-1, for the rows B = (V Z)^T J that the Lanczos basis V gives.
"""

import numpy as np

from parert.inverse.evidence.signal import Signal
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.settings import Settings
from parert.inverse.step.capacitance import Capacitance
from parert.linalg.conjugate_gradients import ConjugateGradients
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import sum_in_place
from parert.parallel.timing import Stopwatch


class LowRankStep:
    """A ``StepSolver`` for any Gaussian prior. Every method is collective.

    Args:
        problem: The linearisation.
        signal: G in low rank, for a thinned J.
        scales: What turns the rows of that J into the problem's.
        settings: Has the limit on the iterations.
        watch: For the times of its phases.
    """

    method = "CG"
    converged = True

    def __init__(
        self,
        problem: Linearisation,
        signal: Signal,
        scales: Floats,
        settings: Settings,
        watch: Stopwatch,
    ) -> None:
        self.problem = problem
        self._signal = signal
        self._scales = scales
        self._max_iterations = settings.iteration.max_iterations
        self._watch = watch
        self.iterations = 0

    @property
    def rows(self) -> int:
        """The number of rows of B."""
        return len(self._signal)

    def gram_times(self, vector: Floats) -> Floats:
        """Return G v, for the thinned J."""
        return self._signal.gram.scaled(self._scales).times(vector[:, None])[:, 0]

    def sharpen(self, beta: float) -> bool:
        """Do nothing: ``gram_times`` does not depend on V."""
        return False

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm. The tolerance has the same meaning as for MINRES."""
        problem = self.problem
        grid = problem.prior.grid
        size = problem.prior.size
        with self._watch("cholesky"):
            precondition = self._preconditioner(beta)

        # Each direction carries S times it in its second half, which saves a solve with Q.
        def times(direction: Floats) -> Floats:
            normal = problem.jacobian.rmatvec(problem.jacobian.matvec(direction[:size, 0]))
            return direction[size:] + normal[:, None] / beta

        def inner(direction: Floats, residual: Floats) -> Floats:
            return sum_in_place(grid.within, direction[:size].T @ residual)

        def square() -> float:
            found = grid.agree(inner(solver.preconditioned, solver.residual).item())
            if not found >= 0:
                raise SolveError(spoiled_by_rounding(beta))
            return found

        with self._watch("minres"):
            solver = ConjugateGradients(
                grid,
                times=times,
                precondition=precondition,
                inner=inner,
                solution=np.zeros((2 * size, 1)),
                residual=-(problem.loads + problem.gradient / beta)[:, None],
                failure=spoiled_by_rounding(beta),
            )
            enough = tolerance**2 * min(square(), problem.objective(beta))
            solver.converge(lambda: square() - enough, self._max_iterations)
        self.iterations += solver.iterations
        return solver.solution[:size, 0]

    def _preconditioner(self, beta: float) -> Map:
        """Return a function for the preconditioned column, with S times that below it."""
        signal = self._signal
        gram = signal.gram
        signal.grow_for(gram.jacobian.grid.agree(beta / np.percentile(self._scales, 75) ** 2))
        mixing = signal.overlap_factor(self._scales)
        capacitance = Capacitance(gram.jacobian.grid, mixing.T @ signal.projection @ mixing)
        capacitance.factor(beta)

        def precondition(source: Floats) -> Floats:
            seen = signal.transposed_times(gram.responses(gram.prior.solve(source)))
            weights = mixing @ capacitance.solve(seen[:, 0] @ mixing) / beta
            rest = source - gram.sources(signal.times(weights)[:, None])
            return np.vstack([gram.prior.solve(rest), rest])

        return precondition
