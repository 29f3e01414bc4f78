"""Preconditioned conjugate gradients, for one right-hand side or for a block of them."""

from collections.abc import Callable
from functools import cached_property
from typing import SupportsFloat

import numpy as np

from parert.linalg.basis import conjugating_factor
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid, agree_on_array

# Far more than any solve here that is going to converge takes.
MOST_ITERATIONS = 1000


def on_one_column(action: Map, shape: tuple[int, ...]) -> Map:
    """Return a function of arrays of this shape as one of a single column."""
    return lambda column: action(column.reshape(shape)).reshape(-1, 1)


class ConjugateGradients:
    """Solves A X = B for a symmetric positive definite A. Every method is collective.

    The columns share their search directions, as in O'Leary (1980). Each new direction is made
    conjugate to the last explicitly, so that the preconditioner need not be exactly linear (Notay
    2000).

    Args:
        grid: The ranks.
        times: Multiplies columns by A.
        precondition: Multiplies columns by an approximation of A^-1.
        solution: The first guess at X, which is overwritten.
        residual: B - A X for that guess, which is overwritten too.
        failure: The message of the SolveError if rounding makes A seem indefinite.
        inner: Returns P^T R for directions P and residuals R, if those are divided among ranks.
        orthonormal: Returns an orthonormal basis of several directions, if they are divided.

    Attributes:
        iterations: How many it has taken.
    """

    def __init__(
        self,
        grid: ProcessGrid,
        *,
        times: Map,
        precondition: Map,
        solution: Floats,
        residual: Floats,
        failure: str,
        inner: Callable[[Floats, Floats], Floats] = lambda left, right: left.T @ right,
        orthonormal: Map | None = None,
    ) -> None:
        self._grid = grid
        self._times = times
        self._precondition = precondition
        self._inner = inner
        self._orthonormal = orthonormal or (
            lambda columns: agree_on_array(grid.world, np.linalg.qr(columns)[0])
        )
        self._failure = failure
        self.solution = solution
        self.residual = residual
        self.iterations = 0
        self._directions = np.empty((len(solution), 0))
        self._images = np.empty((len(residual), 0))

    @cached_property
    def preconditioned(self) -> Floats:
        """The preconditioner times the present residual."""
        return self._precondition(self.residual)

    def run(self, excess: Callable[[], SupportsFloat], max_iterations: int) -> bool:
        """Iterate until a criterion is met, and tell whether it was.

        Args:
            excess: Returns by how much the present residual exceeds its tolerance.
            max_iterations: When to give up.
        """
        while not self._grid.agree(excess()) <= 0:
            if self.iterations == max_iterations:
                return False
            self._advance()
        return True

    def converge(
        self, excess: Callable[[], SupportsFloat], max_iterations: int, advice: str = ""
    ) -> None:
        """Run, and raise a SolveError that ends with some advice if the criterion is not met."""
        if not self.run(excess, max_iterations):
            failure = f"conjugate gradients did not converge in {max_iterations} iterations"
            raise SolveError(f"{failure}; {advice}" if advice else failure)

    def _advance(self) -> None:
        overlaps = self._products(self.preconditioned, self._images)
        directions = self.preconditioned - self._directions @ overlaps.T
        del self.preconditioned
        if directions.shape[1] > 1:
            # Columns that have nearly converged would make the block singular.
            directions = self._orthonormal(directions)
        images = self._times(directions)
        scale = conjugating_factor(self._grid, self._products(directions, images), self._failure)
        self._directions = directions @ scale
        self._images = images @ scale
        lengths = self._products(self._directions, self.residual)
        self.solution += self._directions @ lengths
        self.residual -= self._images @ lengths
        self.iterations += 1

    def _products(self, directions: Floats, residuals: Floats) -> Floats:
        return agree_on_array(self._grid.world, self._inner(directions, residuals))
