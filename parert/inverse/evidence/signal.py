"""G = J S^-1 J^T in low rank: the covariance that the prior gives the data, times beta.

S^-1 is exact here, and not a preconditioner's, so that what is estimated from G depends neither
on the solver nor on the ranks.
"""

import numpy as np
import scipy.linalg

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.tuning import Tuning
from parert.linalg.lanczos import BlockLanczos
from parert.parallel.arrays import Floats
from parert.parallel.grid import agree_on_array
from parert.parallel.log import Log

_log = Log(__name__)

_WIDTH = 64


class Signal(BlockLanczos):
    """V (V^T G V) V^T, for a basis V that grows as beta falls. Every method is collective.

    Args:
        gram: G.
        seeds: Columns of data that V has to hold. Random ones fill up the first block.
        tuning: Says which eigenvalues may be left out.
        most_rank: The number of columns for which there is memory.
        precision: That of the products with G, once its largest eigenvalues are found.
    """

    def __init__(
        self,
        gram: Gram,
        seeds: Floats,
        tuning: Tuning,
        most_rank: int | None = None,
        precision: type = float,
    ) -> None:
        count, seeded = seeds.shape
        start = np.random.default_rng(0).standard_normal((count, max(_WIDTH, seeded)))
        # A little noise keeps seeds that depend on one another from leaving V to rounding.
        start[:, :seeded] *= 1e-3 * np.sqrt(np.mean(seeds**2, axis=0)) + 1e-12
        start[:, :seeded] += seeds
        super().__init__(gram.grid, gram.times, start, UNUSABLE_JACOBIAN)
        self.gram = gram
        self._precision = precision
        self._omitted = tuning.omitted_eigenvalue
        self._most = min(count, most_rank or count)
        self._root: Floats | None = None
        self.grow(self._most)

    def grow_for(self, beta: float) -> bool:
        """Add the directions that matter at this beta, and tell whether there were any."""
        before = len(self)
        while len(self) < self._most and self._is_lacking(beta):
            largest = self.newest_eigenvalues()[1]
            self._operator = self.gram.sufficing(self._precision, largest, beta).times
            self.grow(self._most - len(self))
            self._root = None
        if before < len(self) == self._most and self.room and self._is_lacking(beta):
            _log.warning(
                "Memory allows only %d directions of the data: the noise may be overestimated, "
                "and the model too smooth",
                self._most,
            )
        return len(self) > before

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum of G with its rows and columns scaled."""
        world = self._grid.world
        rows: Floats = scales[self._rows.mine, None] * self._own_root()
        values, vectors = scipy.linalg.eigh(self._rows.inner(rows, rows), driver="evd")
        values = np.maximum(agree_on_array(world, values), 0)
        block = self._rows.mine, slice(None), rows @ agree_on_array(world, vectors)
        return Spectrum(self._grid, values, [block], len(scales))

    def overlap_factor(self, scales: Floats) -> Floats:
        """Return the lower triangle Z with Z Z^T = V^T diag(scales)^2 V."""
        scaled: Floats = self._columns * scales[self._rows.mine]
        overlaps = self._rows.inner(scaled.T, scaled.T)
        overlaps += 1e-12 * overlaps.diagonal().max() * np.eye(len(self))
        return agree_on_array(self._grid.world, np.linalg.cholesky(overlaps))

    def _own_root(self) -> Floats:
        """Return this rank's rows of a matrix X with X X^T = G."""
        if self._root is None:
            root = agree_on_array(self._grid.world, _root_of(self.projection))
            self._root = self._columns.T @ root
        return self._root

    def _is_lacking(self, beta: float) -> bool:
        return self.newest_eigenvalues()[1] > self._omitted * beta


def _root_of(matrix: Floats) -> Floats:
    """Return R with R R^T = matrix, whose least eigenvalues rounding may have made negative."""
    try:
        return np.linalg.cholesky(matrix + 1e-13 * np.trace(matrix) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        root: Floats = vectors * np.sqrt(np.maximum(values, 0))
        return root
