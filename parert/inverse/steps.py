"""The solvers of one Gauss-Newton step."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from parert.inverse.jacobian import stored
from parert.inverse.minres import Minres
from parert.inverse.preconditioners import Woodbury, flux_block
from parert.inverse.saddle import Linearisation
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

# A preconditioner for a beta within this factor costs fewer iterations than a new Cholesky.
_BETA_DRIFT = 1.3


class StepSolver(Protocol):
    """Solves one linearisation, for as many values of beta as wanted. All is collective."""

    iterations: int

    def gram_times(self, vector: Floats) -> Floats:
        """Return J S^-1 J^T v, or an approximation of it."""

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm."""


@dataclass(frozen=True)
class Iteration:
    """How MINRES runs.

    Attributes:
        flux_sweeps: Chebyshev sweeps on Q; 1 is the paper's diag(Q).
        paper_rule: Start from zero and stop on the Euclidean residual relative to the
            right-hand side. Otherwise start from the present model and stop on the
            preconditioned residual, relative to that at the start.
        max_iterations: When to give up.
    """

    flux_sweeps: int = 4
    paper_rule: bool = False
    max_iterations: int = 10_000


class WoodburyStep:
    """Algorithm 3: MINRES with multigrid and the Woodbury term."""

    def __init__(self, problem: Linearisation, iteration: Iteration, watch: Stopwatch) -> None:
        regulariser = problem.regulariser
        self._problem, self._iteration, self._watch = problem, iteration, watch
        self._flux_block = flux_block(regulariser, iteration.flux_sweeps)
        self.iterations = 0
        flux = np.zeros(regulariser.flux_size)
        if not iteration.paper_rule:
            flux = regulariser.flux(problem.deviation)
        self._solution = np.r_[flux, np.zeros(regulariser.size)]
        self._first_norm: float | None = None
        rows = stored(regulariser.grid, problem.jacobian, len(problem.residual), regulariser.size)
        self._schur_block = Woodbury(regulariser.cycle, rows, watch)

    def gram_times(self, vector: Floats) -> Floats:
        """Return J H v."""
        return self._schur_block.capacitance.gram_times(vector)

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm, starting from the solution for the last beta."""
        if not 1 / _BETA_DRIFT < beta / self._schur_block.beta < _BETA_DRIFT:
            self._schur_block.factor(beta)
        problem = self._problem
        minres = Minres(
            problem.regulariser.grid,
            partial(problem.times, beta=beta),
            self._precondition,
            self._iteration.paper_rule,
            self._iteration.max_iterations,
        )
        with self._watch("minres"):
            right_side = problem.right_side(beta)
            if self._first_norm is None:
                self._first_norm = minres.norm(right_side - minres.operator(self._solution))
            self._solution, more = minres.solve(
                right_side, self._solution, tolerance * self._first_norm
            )
        self.iterations += more
        return problem.split(self._solution)[1]

    def _precondition(self, residual: Floats) -> Floats:
        flux, parameters = self._problem.split(residual)
        return np.r_[self._flux_block(flux), self._schur_block(parameters)]


SOLVERS = {"woodbury": WoodburyStep}
