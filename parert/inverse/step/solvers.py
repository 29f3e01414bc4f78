"""The solvers of one Gauss-Newton step, behind one interface."""

from typing import Protocol

from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.step.compressed import Compressed, Compression
from parert.inverse.step.direct import DirectStep
from parert.inverse.step.iterative import Iteration, MinresStep
from parert.inverse.step.preconditioners import Laplace, SchurBlock, Woodbury
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

SOLVERS = ("woodbury", "compressed", "laplace", "direct")


class StepSolver(Protocol):
    """Solves one linearisation, for as many values of beta as wanted. All is collective.

    Attributes:
        iterations: The sum over all its solves.
        converged: Whether they met their tolerances.
    """

    iterations: int
    converged: bool

    def gram_times(self, vector: Floats) -> Floats:
        """Return J S^-1 J^T v, or an approximation of it."""

    def sharpen(self, beta: float) -> bool:
        """Improve that approximation if this beta needs it, and tell whether it changed."""

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm."""


def step_solver(
    name: str,
    problem: Linearisation,
    iteration: Iteration,
    compression: Compression,
    watch: Stopwatch,
) -> StepSolver:
    """Set up the named solver for a linearisation. Collective."""
    if name == "direct":
        return DirectStep(problem, watch)
    cycle = problem.regulariser.cycle
    block: SchurBlock
    if name == "woodbury":
        block = Woodbury(cycle, problem.jacobian.stored(), watch)
    elif name == "compressed":
        block = Compressed(problem, compression, watch)
    else:
        block = Laplace(cycle, problem.jacobian)
    return MinresStep(problem, block, iteration, watch)
