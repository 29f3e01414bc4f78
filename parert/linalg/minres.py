"""PETSc's MINRES on shell operators, with a stopping test and a verdict of our own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from parert.linalg.petsc import Map, Shell, as_vectors, shell_matrix
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid, broadcast_in_place
from parert.parallel.options import default_options

_PREFIX = "step_"
# Rounding lets MINRES's own estimate drift from the true residual; a restart mends that.
_MOST_RUNS = 8
# A run on a stand-in gains no more than the first, and aims below the limit by the second.
_STAND_IN_REDUCTION, _STAND_IN_MARGIN = 0.01, 0.4
_CHECK_INTERVAL = 16
_Reason = PETSc.KSP.ConvergedReason


class NotConvergedError(SolveError):
    """MINRES used up its iterations. ``solution`` is how far it came."""

    def __init__(self, message: str, solution: Floats, iterations: int) -> None:
        super().__init__(message)
        self.solution = solution
        self.iterations = iterations


@dataclass(frozen=True)
class Minres:
    """Solves A x = b. Each group runs the same iteration on its copy of the vectors.

    Attributes:
        grid: The ranks. Every method is collective over all of them.
        operator: x -> A x.
        preconditioner: r -> P^-1 r.
        euclidean: Measure residuals in the Euclidean norm, not in that of P^-1.
        max_iterations: When to give up.
        precision: The relative rounding error of the preconditioner. PETSc's recurrences
            cannot reduce a residual by more, so the iteration restarts from the true one.
        stand_in: A cheap approximation of the operator. MINRES iterates on it, and restarts
            from the true residual, for as long as that works.
    """

    grid: ProcessGrid
    operator: Map
    preconditioner: Map
    euclidean: bool
    max_iterations: int
    precision: float = 0.0
    stand_in: Map | None = None

    def norm(self, residual: Floats) -> float:
        """Return the size of a residual."""
        square = self.grid.dot(
            residual, residual if self.euclidean else self.preconditioner(residual)
        )
        if not np.isfinite(square):
            raise SolveError("MINRES met a value that is not finite in the Jacobian or the data")
        if square < 0:
            raise SolveError("MINRES found its preconditioner indefinite: beta may be too small")
        return float(np.sqrt(square))

    def solve(self, right_side: Floats, start: Floats, limit: float) -> tuple[Floats, int]:
        """Return an x whose true residual is at most ``limit``, and the iterations it took."""
        solution, iterations, runs = start, 0, 0
        operator, expected = self.stand_in or self.operator, np.inf
        while True:
            residual = right_side - self.operator(solution)
            size = self.norm(residual)
            if size <= limit:
                return solution, iterations
            if iterations >= self.max_iterations or runs == _MOST_RUNS:
                break
            operator = operator if size <= expected else self.operator
            if operator is self.operator:
                reduction, runs = max(limit / size, min(self.precision, 0.01)), runs + 1
            else:
                reduction = max(_STAND_IN_MARGIN * limit / size, _STAND_IN_REDUCTION)
                expected = size / 2
            most = self.max_iterations - iterations
            change, more = self._iterate(operator, residual, reduction, most)
            solution, iterations = solution + change, iterations + more
        raise NotConvergedError(
            f"MINRES stopped after {iterations} iterations with a true residual of {size:.3g}; "
            f"it had to reach {limit:.3g}",
            solution,
            iterations,
        )

    def _iterate(
        self, operator: Map, right_side: Floats, reduction: float, most: int
    ) -> tuple[Floats, int]:
        comm = self.grid.within
        matrix = shell_matrix(comm, len(right_side), operator)
        solver = PETSc.KSP().create(comm)
        solver.setOptionsPrefix(_PREFIX)
        solver.setOperators(matrix)
        solver.setType("minres")
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(Shell(self.preconditioner))
        with default_options(_PREFIX, {"ksp_max_it": most}):
            solver.setFromOptions()
        solver.setConvergenceTest(self._stopping_test(right_side, reduction))
        solution = np.zeros_like(right_side)
        with as_vectors(comm, right_side, solution) as vectors:
            solver.solve(*vectors)
        iterations = solver.getIterationNumber()
        solver.destroy()
        matrix.destroy()
        return broadcast_in_place(self.grid.across, solution), iterations

    def _stopping_test(
        self, right_side: Floats, reduction: float
    ) -> Callable[[PETSc.KSP, int, float], int]:
        # Only the ratio of PETSc's estimates is used: their scale differs between its versions.
        limit, ratio = 0.0, 0.0

        def test(solver: PETSc.KSP, iteration: int, estimate: float) -> int:
            nonlocal limit, ratio
            estimate = self.grid.agree(estimate)
            if self.euclidean:
                # The true residual costs a product. Far from the limit the estimate foretells it.
                far = ratio * estimate > 4 * limit
                if far and iteration > _CHECK_INTERVAL and iteration % _CHECK_INTERVAL:
                    return int(_Reason.ITERATING)
                current = solver.buildSolution()
                size = self.norm(right_side - self.operator(current.array_r))
                current.destroy()
                ratio, estimate = size / estimate if estimate else 0.0, size
            if not np.isfinite(estimate):
                return int(_Reason.DIVERGED_NANORINF)
            if iteration == 0:
                limit = reduction * estimate
            return int(_Reason.CONVERGED_RTOL if estimate <= limit else _Reason.ITERATING)

        return test
