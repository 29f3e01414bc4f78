"""G on tiles that count as independent surveys, from which a large one chooses beta and its noise.

Each tile's data have the covariance that the prior gives them, whatever the other tiles hold. So
the product of the tiles' evidences is greatest near where that of all the data is.
"""

import numpy as np
import scipy.linalg

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.tile_grams import TileGrams
from parert.parallel.arrays import Floats
from parert.parallel.errors import fail_together

# Eigenvalues below this part of beta are left out.
_NEGLIGIBLE = 1e-3


class TiledSignal:
    """G as blocks on tiles, in the place of a ``Signal``. Every method is collective."""

    def __init__(self, grams: TileGrams, beta: float) -> None:
        self._grams = grams
        self._least = _NEGLIGIBLE * beta

    def __len__(self) -> int:
        return self._grams.gram.jacobian.count

    def grow_for(self, beta: float) -> bool:
        """Return False: the blocks are whole, so there is nothing to add."""
        return False

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum of the blocks, with their rows and columns scaled."""
        grid = self._grams.grid
        found = []
        least = self._least * np.median(scales) ** 2
        with fail_together(grid.world):
            for tile, gram in self._grams.own_blocks():
                scaled = gram * np.outer(scales[tile.own], scales[tile.own])
                values, vectors = scipy.linalg.eigh(scaled, driver="evd", overwrite_a=True)
                kept = values >= min(least, values[-1])
                found.append((tile.own, np.maximum(values[kept], 0), vectors[:, kept]))
        return Spectrum.of_blocks(grid, found, len(scales))
