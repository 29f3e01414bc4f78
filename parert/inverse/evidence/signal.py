"""G = J S^-1 J^T in low rank: the covariance that the prior gives the data, times beta.

S^-1 is exact here, and not a preconditioner's, so that what is estimated from G depends neither
on the solver nor on the ranks.
"""

import logging
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.covariance import Covariance
from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.thinned import Thinned
from parert.inverse.step.known_rows import KnownRows
from parert.linalg.basis import Directions
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import agree_on_array, sum_in_place

_log = logging.getLogger(__name__)

_WIDTH = 64
# The basis stops growing when its newest block sees no eigenvalue of G / beta above this.
_LEFT_OVER = 3.0


class Signal(Directions):
    """V (V^T G V) V^T, where V grows by the block Lanczos process. Every method is collective.

    Args:
        jacobian: J.
        covariance: S^-1.
        seeds: Columns of data that V has to hold. Random ones fill up the first block.
        most_rank: The number of columns for which there is memory.
    """

    def __init__(
        self, jacobian: Thinned, covariance: Covariance, seeds: Floats, most_rank: int | None
    ) -> None:
        super().__init__(jacobian.grid, jacobian.count)
        self.jacobian, self.covariance, self._grid = jacobian, covariance, jacobian.grid
        self._most = min(jacobian.count, most_rank or jacobian.count)
        random = np.random.default_rng(0).standard_normal((jacobian.count, _WIDTH))
        # A little noise keeps seeds that depend on one another from leaving V to rounding.
        random[:, : seeds.shape[1]] *= 1e-3 * np.sqrt(np.mean(seeds**2, axis=0)) + 1e-12
        random[:, : seeds.shape[1]] += seeds
        self._front, self._gram = random, np.empty((0, 0))
        self._missed = np.inf
        self._root: Floats | None = None
        self._add_block()

    def grow_for(self, beta: float) -> bool:
        """Add the directions that matter at this beta, and tell whether there were any."""
        before = len(self)
        while self._missed > _LEFT_OVER * beta and len(self) < self._most:
            self._add_block()
        if (
            before < len(self) == self._most < self.jacobian.count
            and self._missed > _LEFT_OVER * beta
        ):
            _log.warning(
                "Memory allows only %d directions of the data: the noise may be overestimated, "
                "and the model too smooth",
                self._most,
            )
        return len(self) > before

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum of G with its rows and columns scaled."""
        world = self._grid.world
        if self._root is None:
            # Rounding can leave the smallest eigenvalues of V^T G V just below zero.
            shifted = self._gram + 1e-13 * np.trace(self._gram) * np.eye(len(self))
            lower = agree_on_array(world, np.linalg.cholesky(shifted))
            self._root = self._columns.T @ lower
        rows: Floats = scales[self._mine, None] * self._root
        values, vectors = scipy.linalg.eigh(sum_in_place(world, rows.T @ rows), driver="evd")
        values, vectors = agree_on_array(world, values), agree_on_array(world, vectors)
        block = self._mine, slice(None), rows @ vectors
        return Spectrum(self._grid, np.maximum(values, 0), [block], len(scales))

    def known_rows(self, scales: Floats) -> KnownRows:
        """Return what a preconditioner needs for J with its rows scaled."""
        grid, jacobian = self._grid, self.jacobian
        scaled: Floats = self._columns * scales[self._mine]
        overlaps = sum_in_place(grid.world, scaled @ scaled.T)
        overlaps += 1e-12 * overlaps.diagonal().max() * np.eye(len(self))
        root = agree_on_array(grid.world, np.linalg.cholesky(overlaps))
        return KnownRows(rows=_Combined(jacobian, self, root), gram=root.T @ self._gram @ root)

    def _add_block(self) -> None:
        block = self.extend(self._front[:, : self._most - len(self)])
        fields = self.jacobian.transposed_times_columns(block)
        # Every group has all the columns, so they share out the solves.
        some, solved = self._grid.share(block.shape[1]), np.zeros(fields.shape)
        if some.start < some.stop:
            solved[:, some] = self.covariance.times(np.ascontiguousarray(fields[:, some]))
        self._front = self.jacobian.times_columns(sum_in_place(self._grid.across, solved))
        border, width = self.transposed_times(self._front), block.shape[1]
        self._gram = np.block([[self._gram, border[:-width]], [border.T]])
        self._root = None
        if not (np.isfinite(border).all() and self._grid.agree(np.trace(self._gram)) > 0):
            raise SolveError(UNUSABLE_JACOBIAN)
        self._missed = self._grid.agree(np.linalg.eigvalsh(border[-width:])[-1])


@dataclass(frozen=True)
class _Combined:
    """The rows (V Z)^T J."""

    jacobian: Thinned
    basis: Directions
    mixing: Floats

    def matvec(self, parameters: Floats) -> Floats:
        return self.basis.transposed_times(self.jacobian.matvec(parameters)) @ self.mixing

    def rmatvec(self, weights: Floats) -> Floats:
        return self.jacobian.rmatvec(self.basis.times(self.mixing @ weights))
