"""Solves with the capacitance matrix itself, by conjugate gradients in the space of the data.

Unlike the Woodbury formula, that needs only a rough G in its preconditioner.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from parert.inverse.covariance.posterior import CapacitanceInverse, woodbury_root
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.divided_gram import DividedGram
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.linalg.conjugate_gradients import MOST_ITERATIONS, ConjugateGradients
from parert.parallel.arrays import Floats

# A step that changes the residuals by less than this part of them is solved as if it were so large.
_LEAST_STEP = 0.01
# Random data are fitted to this part of their noise, which adds a few percent to their variances.
SAMPLES_TOLERANCE = 0.1


class IteratedCapacitance(CapacitanceInverse):
    """C = I + G / beta + T T^T, with the rows of J scaled. Every method is collective.

    The iteration holds only this rank's rows of its vectors.

    Args:
        divided: G.
        scales: The factors of its rows and columns.
        beta: The prior's weight.
        columns: T.

    Attributes:
        iterations: How many the latest solve took.
    """

    # What the error says if the iteration does not converge.
    _advice = ""

    def __init__(self, divided: DividedGram, scales: Floats, beta: float, columns: Floats) -> None:
        super().__init__(divided.gram.scaled(scales), beta, columns)
        self._grid = divided.gram.grid
        self.iterations = 0
        self._divided = divided
        self._rows = divided.rows
        self._scales = scales[divided.rows.mine, None]

    def solve_step(
        self, data: Floats, residual: Floats, tolerance: float, start: Floats | None = None
    ) -> Floats:
        """Solve C y = d for a step, which leaves the residual -y.

        The step's error, in the norm of the problem, is at most the size of C y - d. That is
        brought down to a part of J dm, which is no more than the step itself in that norm.

        Args:
            data: The linearised data d, in units of their errors, (M,).
            residual: The residuals r before the step, in the same units.
            tolerance: That part.
            start: A guess at y.
        """

        def enough(solution: Floats, rest: Floats) -> float:
            change = self._rows.norm(residual[self._rows.mine] + solution[:, 0] + rest[:, 0])
            return tolerance * max(change, _LEAST_STEP * float(np.linalg.norm(residual)))

        return self._solve(data[:, None], enough, None if start is None else start[:, None])[:, 0]

    def solve_samples(self, data: Floats) -> Floats:
        """Return C^-1 times columns of data whose noise is 1, as closely as statistics need."""
        return self._solve(data, lambda *_: SAMPLES_TOLERANCE * data.size**0.5, None)

    def _solve(
        self, data: Floats, enough: Callable[[Floats, Floats], float], start: Floats | None
    ) -> Floats:
        """Iterate until the norm of C y - d is ``enough`` for this rank's y and d - C y."""
        rows = self._rows
        data = data[rows.mine]
        solver = ConjugateGradients(
            self._grid,
            times=self._times,
            precondition=self._precondition,
            inner=rows.inner,
            orthonormal=rows.orthonormal,
            solution=np.zeros(data.shape) if start is None else start[rows.mine].copy(),
            residual=data.copy() if start is None else data - self._times(start[rows.mine]),
            failure=spoiled_by_rounding(self.beta),
        )
        solver.converge(
            lambda: rows.norm(solver.residual) - enough(solver.solution, solver.residual),
            MOST_ITERATIONS,
            advice=self._advice,
        )
        self.iterations = solver.iterations
        return rows.whole(solver.solution)

    @abstractmethod
    def _precondition(self, data: Floats) -> Floats:
        """Return roughly C^-1 times columns."""

    def _times(self, weights: Floats) -> Floats:
        rows = self._rows
        columns = self.columns[rows.mine]
        signal = self._scales * self._divided.times(self._scales * weights)
        return columns @ rows.inner(columns, weights) + weights + signal / self.beta


class LowRankCapacitance(IteratedCapacitance):
    """Is preconditioned by the ``spectrum`` of the scaled G. See the base class for the rest."""

    def __init__(
        self, divided: DividedGram, scales: Floats, beta: float, columns: Floats, spectrum: Spectrum
    ) -> None:
        super().__init__(divided, scales, beta, columns)
        self._spectrum = spectrum
        self._root = woodbury_root(columns, spectrum.unexplained(columns, beta))

    def _precondition(self, data: Floats) -> Floats:
        data = self._rows.whole(data)
        solved = self._spectrum.unexplained(data, self.beta) - self._root @ (self._root.T @ data)
        return solved[self._rows.mine]
