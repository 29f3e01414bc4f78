"""Algorithms 3 and 4: the step by MINRES. They differ only in the preconditioner's second block."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.step.preconditioners import SchurBlock, flux_block
from parert.linalg.minres import Minres, NotConvergedError
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Iteration:
    """How MINRES runs.

    Attributes:
        flux_sweeps: Chebyshev sweeps on Q; 1 is the paper's diag(Q).
        paper_rule: Start from zero, stop on the Euclidean residual relative to the right-hand
            side, and after 2 (K + N) iterations go on with a warning. Otherwise start from the
            present model, and stop on the preconditioned residual.
        max_iterations: When to give up, outside the paper's rule.
    """

    flux_sweeps: int = 4
    paper_rule: bool = False
    max_iterations: int = 50_000


class MinresStep:
    """Solves one linearisation by MINRES. Every method is collective."""

    def __init__(
        self, problem: Linearisation, block: SchurBlock, iteration: Iteration, watch: Stopwatch
    ) -> None:
        regulariser = problem.regulariser
        self._problem, self._watch = problem, watch
        self._flux_block = flux_block(regulariser, iteration.flux_sweeps)
        self._schur_block = block
        self._paper_rule = iteration.paper_rule
        self.gram_times, self.sharpen = block.gram_times, block.sharpen
        self.iterations, self.converged = 0, True
        self._solution = np.zeros(regulariser.flux_size + regulariser.size)
        self._max_iterations = iteration.max_iterations
        if self._paper_rule:
            self._max_iterations = 2 * regulariser.grid.within.allreduce(len(self._solution))
        else:
            self._solution[: regulariser.flux_size] = regulariser.flux(problem.deviation)
        self._first_norm: float | None = None

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm, starting from the solution for the last beta."""
        problem = self._problem
        self._schur_block.prepare(beta)
        # Under the paper's rule the iterations are counted, so they are all on the true matrix.
        stand_in = None if self._paper_rule else self._schur_block.stand_in
        minres = Minres(
            problem.regulariser.grid,
            partial(problem.times, beta=beta),
            self._precondition,
            self._paper_rule,
            self._max_iterations,
            self._schur_block.precision,
            partial(problem.times, beta=beta, stand_in=stand_in) if stand_in else None,
        )
        with self._watch("minres"):
            right_side = problem.right_side(beta)
            if self._first_norm is None:
                self._first_norm = self._measure(minres, right_side, beta)
            try:
                self._solution, more = minres.solve(
                    right_side, self._solution, tolerance * self._first_norm
                )
            except NotConvergedError as error:
                if not self._paper_rule:
                    raise
                _log.warning("%s. Going on with that step, as the paper does.", error)
                self._solution, more, self.converged = error.solution, error.iterations, False
        self.iterations += more
        return problem.split(self._solution)[1]

    def _measure(self, minres: Minres, right_side: Floats, beta: float) -> float:
        """Return the norm that the tolerance is relative to."""
        if self._paper_rule:
            return minres.norm(right_side)
        # In the norm of an exact preconditioner the first residual is below the root of the
        # objective. A weaker one inflates it, and must not loosen the tolerance by that.
        first = minres.norm(right_side - minres.operator(self._solution))
        return min(first, self._problem.objective(beta) ** 0.5)

    def _precondition(self, residual: Floats) -> Floats:
        flux, parameters = self._problem.split(residual)
        return np.concatenate([self._flux_block(flux), self._schur_block(parameters)])
