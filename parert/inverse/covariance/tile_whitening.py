"""A sparse W with W C W^T nearly the identity, for C = I + G / beta on tiles.

Given the data next to it, a tile hardly depends on the others. So W has for each tile the last rows
of the inverse Cholesky factor of its block (Vecchia 1988).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.tile_grams import TileGrams, capacitance_factor
from parert.inverse.problem.tiling import Tile
from parert.parallel.arrays import Floats
from parert.parallel.errors import fail_together
from parert.parallel.grid import sum_in_place


class TileWhitening:
    """W. Every method is collective, and takes whole columns unless it says otherwise.

    Args:
        grams: The blocks of G.
        scales: The factors of its rows and columns.
        beta: The prior's weight.
        is_aligned: Whether each tile's rows are turned so that they are symmetric on its own data.
            They then change little with G and with the scales, but W^T W is the same.
        visit: Is called with each of this rank's tiles, and its own rows of the Cholesky factor.
    """

    def __init__(
        self,
        grams: TileGrams,
        scales: Floats,
        beta: float,
        *,
        is_aligned: bool = False,
        visit: Callable[[Tile, Floats], None] = lambda tile, rows: None,
    ) -> None:
        self._grid = grams.grid
        self._beta = beta
        self._count = len(scales)
        self._blocks: list[tuple[Tile, Floats]] = []
        with fail_together(self._grid.world):
            for tile, gram in grams.blocks():
                own = slice(-len(tile.own), None)
                factor = capacitance_factor(gram, scales[tile.data], beta)
                visit(tile, factor[own])
                turn = _polar_factor(factor[own, own]) if is_aligned else None
                rows = lapack.dtrtri(factor.T, overwrite_c=1)[0].T[own]
                self._blocks.append((tile, rows.copy() if turn is None else turn @ rows))
        self._nearby = grams.nearby
        self._places = [self._nearby.places(tile.data) for tile, _ in self._blocks]

    def times(self, data: Floats) -> Floats:
        """Return W times columns of data."""
        result = np.zeros(data.shape)
        for tile, rows in self._blocks:
            result[tile.own] = rows @ data[tile.data]
        return sum_in_place(self._grid.world, result)

    def transposed_times(self, whitened: Floats) -> Floats:
        """Return W^T times columns."""
        result = np.zeros(whitened.shape)
        for tile, rows in self._blocks:
            result[tile.data] += rows.T @ whitened[tile.own]
        return sum_in_place(self._grid.world, result)

    def inverse_times(self, own: Floats) -> Floats:
        """Return W^T W, which is nearly C^-1, times columns whose rows are divided."""
        data = self._nearby.fetch(own)
        terms = np.zeros(data.shape)
        for places, (_, rows) in zip(self._places, self._blocks, strict=True):
            terms[places] += rows.T @ (rows @ data[places])
        return self._nearby.add_up(terms)

    def spectrum(self) -> Spectrum:
        """Return G as the whitened data of each tile have it.

        Their noise has the covariance W W^T. If G were whitened by its eigenvectors, that would
        have the eigenvalues 1 / (1 + value / beta).
        """
        found = []
        with fail_together(self._grid.world):
            for tile, rows in self._blocks:
                noises, vectors = scipy.linalg.eigh(rows @ rows.T, driver="evd", overwrite_a=True)
                noises = np.clip(noises, np.finfo(float).eps, 1)
                found.append((tile.own, self._beta * (1 / noises - 1), vectors))
        return Spectrum.of_blocks(self._grid, found, self._count)


def _polar_factor(lower: Floats) -> Floats:
    """Return the orthogonal Q for which Q L^-1 is symmetric and positive definite."""
    values, vectors = scipy.linalg.eigh(lower @ lower.T, driver="evd", overwrite_a=True)
    # The noise alone gives every direction a variance of 1.
    turn: Floats = vectors / np.sqrt(np.maximum(values, 1)) @ (vectors.T @ lower)
    return turn
