"""What the rules for beta ask of the solver of a step."""

from typing import Protocol

from parert.inverse.problem.linearisation import Linearisation
from parert.parallel.arrays import Floats


class StepSolver(Protocol):
    """Solves one linearisation, for as many values of beta as wanted. All is collective.

    Attributes:
        problem: The linearisation.
        method: What the log calls its iterations.
        iterations: The sum over all its solves.
        converged: Whether they met their tolerances.
    """

    problem: Linearisation
    method: str
    iterations: int
    converged: bool

    @property
    def rows(self) -> int:
        """The number of combinations of the data in its preconditioner, if it uses such."""

    def gram_times(self, vector: Floats) -> Floats:
        """Return J S^-1 J^T v, or an approximation of it."""

    def sharpen(self, beta: float) -> bool:
        """Improve that approximation if this beta needs it, and tell whether it changed."""

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm."""
