"""Solves with the capacitance matrix itself, by conjugate gradients that tiles precondition.

C = I + G / beta is the covariance of the data, and its inverse is nearly W^T W for the W of
``TileWhitening``. What that misses most is the dependence between distant tiles, so the strongest
direction of each tile is solved for exactly (a balancing preconditioner).
"""

from collections.abc import Callable

import numpy as np

from parert.inverse.covariance.posterior import CapacitanceInverse, woodbury_root
from parert.inverse.covariance.tile_whitening import TileWhitening
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.problem.tiling import Tile
from parert.linalg.basis import conjugating_factor
from parert.linalg.conjugate_gradients import MOST_ITERATIONS, ConjugateGradients
from parert.parallel.arrays import Floats
from parert.parallel.grid import agree_on_array

# Each coarse direction costs a product with G. Beyond so many, neighbouring tiles share one.
_MOST_COARSE = 96
_POWER_STEPS = 3
# A step that changes the residuals by less than this part of them is solved as if it were so large.
_LEAST_STEP = 0.01
# Random data are fitted to this part of their noise, which adds a few percent to their variances.
SAMPLES_TOLERANCE = 0.1


class TiledCapacitance(CapacitanceInverse):
    """C = I + G / beta + T T^T, with the rows of J scaled. Every method is collective.

    Args:
        grams: G, and its blocks on the tiles.
        scales: The factors of its rows and columns.
        beta: The prior's weight.
        columns: T.

    Attributes:
        iterations: How many the latest solve took.
    """

    def __init__(self, grams: TileGrams, scales: Floats, beta: float, columns: Floats) -> None:
        super().__init__(grams.gram.scaled(scales), beta, columns)
        self._grid = grams.grid
        self.iterations = 0
        coarse = np.zeros((grams.nearby.size, min(len(grams.tiles), _MOST_COARSE)))
        numbers = {int(tile.own[0]): number for number, tile in enumerate(grams.tiles)}

        def add_direction(tile: Tile, factor_rows: Floats) -> None:
            column = numbers[int(tile.own[0])] * coarse.shape[1] // len(grams.tiles)
            coarse[grams.nearby.places(tile.own), column] = _strongest_direction(factor_rows)

        self._whitening = TileWhitening(grams, scales, beta, visit=add_direction)
        # The iteration holds only this rank's rows of its vectors.
        self._divided = grams.divided
        self._rows = rows = grams.divided.rows
        self._scales = scales[rows.mine, None]
        own = columns[rows.mine]
        self._root = woodbury_root(own, self._whitening.inverse_times(own), rows.inner)
        directions = grams.nearby.add_up(coarse)
        images = self._times(directions)
        projected = agree_on_array(self._grid.world, rows.inner(directions, images))
        scale = conjugating_factor(self._grid, projected, spoiled_by_rounding(beta), least=0.5)
        self._coarse = directions @ scale
        self._coarse_images = images @ scale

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
            advice="--solver compressed suits readings that span much of the survey",
        )
        self.iterations = solver.iterations
        return rows.whole(solver.solution)

    def _precondition(self, data: Floats) -> Floats:
        rows = self._rows
        along = rows.inner(self._coarse, data)
        rest = data - self._coarse_images @ along
        result = self._whitening.inverse_times(rest)
        result -= self._root @ rows.inner(self._root, rest)
        return result + self._coarse @ (along - rows.inner(self._coarse_images, result))

    def _times(self, weights: Floats) -> Floats:
        rows = self._rows
        columns = self.columns[rows.mine]
        signal = self._scales * self._divided.times(self._scales * weights)
        return columns @ rows.inner(columns, weights) + weights + signal / self.beta


def _strongest_direction(root: Floats) -> Floats:
    """Return roughly the first eigenvector of root root^T."""
    direction = np.ones(len(root))
    for _ in range(_POWER_STEPS):
        direction = root @ (direction @ root)
        direction /= np.linalg.norm(direction)
    return direction
