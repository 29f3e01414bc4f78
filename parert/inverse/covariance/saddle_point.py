"""The covariance whose steps are solved in the mixed form of Blechta and Ernst (2022)."""

from collections.abc import Callable
from typing import Any

from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.problem.linearisation import Expansion, Linearisation
from parert.inverse.problem.misfit import Misfit
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

MakeSolver = Callable[[Linearisation, Stopwatch], StepSolver]


class SaddlePointCovariance(DataCovariance):
    """C with a solver of the saddle point system, which needs neither G nor an exact S^-1.

    Args:
        expansion: As for the base class, like ``misfit`` and the keywords.
        misfit: The data and their errors.
        make_solver: Sets up the solver of a linearisation.
        end_steps: Lets go of what those solvers hand on from step to step.
    """

    def __init__(
        self,
        expansion: Expansion,
        misfit: Misfit,
        *,
        make_solver: MakeSolver,
        end_steps: Callable[[], None],
        **keywords: Any,
    ) -> None:
        if not keywords.get("for_steps", True):
            end_steps()
        super().__init__(expansion, misfit, **keywords)
        self._make_solver = make_solver

    def solver(self, beta: float | None) -> StepSolver:
        """Return the solver for the cells alone."""
        return self._make_solver(self.problem, self._watch)

    def _solver_of(self, problem: Linearisation, scales: Floats) -> StepSolver:
        return self._make_solver(problem, self._watch)
