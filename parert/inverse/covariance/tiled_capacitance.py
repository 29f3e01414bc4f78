"""The preconditioner that tiles give the capacitance matrix.

C = I + G / beta is the covariance of the data, and its inverse is nearly W^T W for the W of
``TileWhitening``. What that misses most is the dependence between distant tiles, so the strongest
direction of each tile is solved for exactly (a balancing preconditioner).
"""

import numpy as np

from parert.inverse.covariance.iterated_capacitance import IteratedCapacitance
from parert.inverse.covariance.posterior import woodbury_root
from parert.inverse.covariance.tile_whitening import TileWhitening
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.problem.tiling import Tile
from parert.linalg.basis import conjugating_factor
from parert.parallel.arrays import Floats
from parert.parallel.grid import agree_on_array

# Each coarse direction costs a product with G. Beyond so many, neighbouring tiles share one.
_MOST_COARSE = 96
_POWER_STEPS = 3


class TiledCapacitance(IteratedCapacitance):
    """Is preconditioned by the blocks of G in ``grams``. See the base class for the rest."""

    _advice = "--solver compressed suits readings that span much of the survey"

    def __init__(self, grams: TileGrams, scales: Floats, beta: float, columns: Floats) -> None:
        super().__init__(grams.divided, scales, beta, columns)
        coarse = np.zeros((grams.nearby.size, min(len(grams.tiles), _MOST_COARSE)))
        numbers = {int(tile.own[0]): number for number, tile in enumerate(grams.tiles)}

        def add_direction(tile: Tile, factor_rows: Floats) -> None:
            column = numbers[int(tile.own[0])] * coarse.shape[1] // len(grams.tiles)
            coarse[grams.nearby.places(tile.own), column] = _strongest_direction(factor_rows)

        self._whitening = TileWhitening(grams, scales, beta, visit=add_direction)
        rows = self._rows
        own = columns[rows.mine]
        self._root = woodbury_root(own, self._whitening.inverse_times(own), rows.inner)
        directions = grams.nearby.add_up(coarse)
        images = self._times(directions)
        projected = agree_on_array(self._grid.world, rows.inner(directions, images))
        scale = conjugating_factor(self._grid, projected, spoiled_by_rounding(beta), least=0.5)
        self._coarse = directions @ scale
        self._coarse_images = images @ scale

    def _precondition(self, data: Floats) -> Floats:
        rows = self._rows
        along = rows.inner(self._coarse, data)
        rest = data - self._coarse_images @ along
        result = self._whitening.inverse_times(rest)
        result -= self._root @ rows.inner(self._root, rest)
        return result + self._coarse @ (along - rows.inner(self._coarse_images, result))


def _strongest_direction(root: Floats) -> Floats:
    """Return roughly the first eigenvector of root root^T."""
    direction = np.ones(len(root))
    for _ in range(_POWER_STEPS):
        direction = root @ (direction @ root)
        direction /= np.linalg.norm(direction)
    return direction
