"""Algorithms 3 and 4: the step by MINRES. They differ only in the preconditioner's second block."""

from functools import partial

import numpy as np

from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.settings import Iteration
from parert.inverse.step.mixed import MixedSystem
from parert.inverse.step.preconditioners import SchurBlock, flux_block
from parert.linalg.minres import Minres, NotConvergedError
from parert.parallel.arrays import Floats
from parert.parallel.log import Log
from parert.parallel.timing import Stopwatch

_log = Log(__name__)


class MinresStep:
    """Solves one linearisation by MINRES. Every method is collective."""

    method = "MINRES"

    def __init__(
        self, problem: Linearisation, block: SchurBlock, iteration: Iteration, watch: Stopwatch
    ) -> None:
        self.problem = problem
        self._system = MixedSystem(problem)
        self._watch = watch
        regulariser = self._system.regulariser
        self._flux_block = flux_block(regulariser, iteration.flux_sweeps)
        self._schur_block = block
        self._paper_rule = iteration.paper_rule
        self.gram_times = block.gram_times
        self.sharpen = block.sharpen
        self.iterations = 0
        self.converged = True
        self._solution = np.zeros(regulariser.flux_size + regulariser.size)
        self._max_iterations = iteration.max_iterations
        if self._paper_rule:
            self._max_iterations = 2 * regulariser.grid.within.allreduce(len(self._solution))
        else:
            self._solution[: regulariser.flux_size] = regulariser.flux(problem.deviation)
        self._first_norm: float | None = None

    @property
    def rows(self) -> int:
        """The number of combined rows in the preconditioner."""
        return self._schur_block.rows

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm, starting from the solution for the last beta."""
        system = self._system
        self._schur_block.prepare(beta)
        # Under the paper's rule the iterations are counted, so they are all on the true matrix.
        stand_in = None if self._paper_rule else self._schur_block.stand_in
        minres = Minres(
            system.regulariser.grid,
            partial(system.times, beta=beta),
            self._precondition,
            self._paper_rule,
            self._max_iterations,
            self._schur_block.precision,
            partial(system.times, beta=beta, stand_in=stand_in) if stand_in else None,
        )
        with self._watch("minres"):
            right_side = system.right_side(beta)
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
        return system.split(self._solution)[1]

    def _measure(self, minres: Minres, right_side: Floats, beta: float) -> float:
        """Return the norm that the tolerance is relative to."""
        if self._paper_rule:
            return minres.norm(right_side)
        # In the norm of an exact preconditioner the first residual is below the root of the
        # objective. A weaker one inflates it, and must not loosen the tolerance by that.
        first = minres.norm(right_side - minres.operator(self._solution))
        return min(first, self.problem.objective(beta) ** 0.5)

    def _precondition(self, residual: Floats) -> Floats:
        flux, parameters = self._system.split(residual)
        return np.concatenate([self._flux_block(flux), self._schur_block(parameters)])
