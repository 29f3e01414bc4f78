"""The step from the capacitance matrix itself, by conjugate gradients that tiles precondition.

C = I + G / beta is the covariance of the data. Given the data next to it, a tile hardly depends
on the others. So C^-1 is nearly W^T W, where W has for each tile the last rows of the inverse
Cholesky factor of its block (Vecchia's approximation). What that misses most is
the dependence between distant tiles, so the strongest direction of each tile is solved for exactly
(a balancing preconditioner). Nothing grows faster than the survey.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tile_grams import TileGrams, capacitance_factor
from parert.inverse.problem.tiling import Tile
from parert.linalg.basis import conjugating_factor
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import agree_on_array, sum_in_place
from parert.parallel.timing import Stopwatch

# What is negligible in J, as a part of beta, and how far a guess at beta may be too high.
NEGLIGIBLE, SLACK = 4e-7, 8.0
# At this multiple of the typical norm's square, a model varies by about a third.
_FIRST_BETA = 10.0
_MOST_ITERATIONS = 1000
# Each coarse direction costs a product with G. Beyond so many, neighbouring tiles share one.
_MOST_COARSE = 96
_POWER_STEPS = 3
# A step that changes the residuals by less than this part of them is solved as if it were so large.
_LEAST_STEP = 0.01
# Random data are fitted to this part of their noise, which adds a few percent to their variances.
_SAMPLES_TOLERANCE = 0.1


class TiledCapacitance:
    """C = I + G / beta + T T^T, with the rows of J scaled. Every method is collective.

    Args:
        grams: G.
        scales: The factors of its rows and columns.
        beta: The regulariser's weight.
        trend: T.

    Attributes:
        iterations: How many the latest solve took.
    """

    def __init__(self, grams: TileGrams, scales: Floats, beta: float, trend: Floats) -> None:
        self._grams, self._scales, self._beta, self._trend = grams, scales[:, None], beta, trend
        self._grid, self.iterations = grams.grid, 0
        self._roots = []
        coarse = np.zeros((len(scales), min(len(grams.tiles), _MOST_COARSE)))
        columns = {int(tile.own[0]): number for number, tile in enumerate(grams.tiles)}
        with fail_together(self._grid.world):
            for tile, gram in grams.blocks():
                factor = capacitance_factor(gram, scales[tile.data], beta)
                column = columns[int(tile.own[0])] * coarse.shape[1] // len(grams.tiles)
                coarse[tile.own, column] = _strongest_direction(factor[-len(tile.own) :])
                inverse = lapack.dtrtri(factor.T, overwrite_c=1)[0].T
                self._roots.append((tile.data, inverse[-len(tile.own) :].copy()))
        rest = self._by_tiles(trend)
        inner = np.linalg.cholesky(np.eye(trend.shape[1]) + trend.T @ rest)
        self._trend_root = rest @ np.linalg.inv(inner).T
        self._coarse, self._coarse_images = self._conjugated(sum_in_place(self._grid.world, coarse))

    def fields(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return J^T y and S^-1 J^T y, both over beta. For y = C^-1 d, the second fits d."""
        return self._grams.fields(self._scales * weights / self._beta)

    def solve_step(
        self, data: Floats, residual: Floats, tolerance: float, start: Floats | None
    ) -> Floats:
        """Return C^-1 d, which is minus the residual that the step leaves.

        The step's error, in the norm of the problem, is at most the size of C y - d. That is
        brought down to a part of J dm, which is no more than the step itself in that norm.
        """

        def enough(solution: Floats, rest: Floats) -> float:
            change = np.linalg.norm(residual + solution[:, 0] + rest[:, 0])
            return tolerance * float(max(change, _LEAST_STEP * np.linalg.norm(residual)))

        return self._solve(data[:, None], enough, None if start is None else start[:, None])[:, 0]

    def solve_samples(self, data: Floats) -> Floats:
        """Return C^-1 times columns of data whose noise is 1, as closely as statistics need."""
        return self._solve(data, lambda *_: _SAMPLES_TOLERANCE * data.size**0.5, None)

    def _solve(
        self, data: Floats, enough: Callable[[Floats, Floats], float], start: Floats | None
    ) -> Floats:
        """Run block conjugate gradients until the residual's norm is ``enough``."""
        solution = np.zeros(data.shape) if start is None else start.copy()
        rest = data.copy() if start is None else data - self._times(start)
        directions = images = np.empty((len(data), 0))
        for iterations in range(_MOST_ITERATIONS):
            if self._grid.agree(np.linalg.norm(rest) - enough(solution, rest)) <= 0:
                self.iterations = iterations
                return solution
            new = self._precondition(rest)
            new = np.linalg.qr(new - directions @ (images.T @ new))[0]
            directions, images = self._conjugated(new)
            lengths = directions.T @ rest
            solution += directions @ lengths
            rest -= images @ lengths
        raise SolveError(
            f"conjugate gradients on tiles did not converge in {_MOST_ITERATIONS} iterations; "
            "--solver compressed suits readings that span much of the survey"
        )

    def _conjugated(self, block: Floats) -> tuple[Floats, Floats]:
        """Return a basis P of some orthogonal columns with P^T C P = I, and C P."""
        block = agree_on_array(self._grid.world, block)
        images = self._times(block)
        gram = agree_on_array(self._grid.world, block.T @ images)
        failure = spoiled_by_rounding(self._beta)
        scale = conjugating_factor(self._grid, gram, failure)
        return block @ scale, images @ scale

    def _precondition(self, data: Floats) -> Floats:
        along = self._coarse.T @ data
        rest = data - self._coarse_images @ along
        result = self._by_tiles(rest) - self._trend_root @ (self._trend_root.T @ rest)
        return result + self._coarse @ (along - self._coarse_images.T @ result)

    def _times(self, weights: Floats) -> Floats:
        signal = self._scales * self._grams.times(self._scales * weights) / self._beta
        along: Floats = self._trend.T @ weights
        return self._trend @ along + weights + signal

    def _by_tiles(self, data: Floats) -> Floats:
        result = np.zeros(data.shape)
        for numbers, root in self._roots:
            result[numbers] += root.T @ (root @ data[numbers])
        return sum_in_place(self._grid.world, result)


def _strongest_direction(root: Floats) -> Floats:
    """Return roughly the first eigenvector of root root^T."""
    direction = np.ones(len(root))
    for _ in range(_POWER_STEPS):
        direction = root @ (direction @ root)
        direction /= np.linalg.norm(direction)
    return direction


class TiledStep:
    """Solves one linearisation, whose J it replaces by a thinned one. All is collective.

    Args:
        problem: The linearisation.
        tiles: The tiles of its data.
        guess: A beta that is probably no larger than those to come, if there is an earlier step.
        watch: For the times of its phases.
    """

    def __init__(
        self, problem: Linearisation, tiles: Sequence[Tile], guess: float | None, watch: Stopwatch
    ) -> None:
        self._problem, self._whole = problem, problem.jacobian
        self._tiles, self._watch = tiles, watch
        self.iterations, self.converged = 0, True
        self._solution: Floats | None = None
        self._grams = self._thin(guess or _FIRST_BETA * problem.regulariser.typical_norm**2)

    def gram_times(self, vector: Floats) -> Floats:
        """Return the product with the blocks of G on the tiles' own data."""
        product = np.zeros(len(vector))
        for numbers, gram in self._own_blocks:
            product[numbers] = gram @ vector[numbers]
        return sum_in_place(self._grams.grid.world, product)

    def sharpen(self, beta: float) -> bool:
        """Thin J less if this beta needs it, and tell whether it did."""
        if self._grams.jacobian.negligible <= SLACK * NEGLIGIBLE * beta:
            return False
        self._grams = self._thin(beta)
        return True

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm, starting from the solution for the last beta."""
        problem, count = self._problem, self._whole.count
        self.sharpen(beta)
        with self._watch("cholesky"):
            capacitance = TiledCapacitance(self._grams, np.ones(count), beta, np.empty((count, 0)))
        with self._watch("minres"):
            given = problem.shifted_data, problem.residual, tolerance, self._solution
            self._solution = capacitance.solve_step(*given)
            self.iterations += capacitance.iterations
            return capacitance.fields(self._solution[:, None])[1][:, 0] - problem.deviation

    def _thin(self, beta: float) -> TileGrams:
        problem = self._problem
        with self._watch("h"):
            problem.jacobian = thinned = Thinned(
                self._whole, problem.regulariser, NEGLIGIBLE * beta
            )
        with self._watch("capacitance"):
            grams = TileGrams(thinned, problem.regulariser, self._tiles, beta)
        self._own_blocks = [(tile.own, g + np.tril(g, -1).T) for tile, g in grams.own_blocks()]
        return grams
