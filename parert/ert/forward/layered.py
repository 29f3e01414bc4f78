"""Apparent resistivities over level layers, for electrodes on the surface or below it.

A point source gives the potential  1 / (2 pi) * integral of g(k) k J0(k r) dk,  where g solves an
equation in depth alone. k g is a sum of images exp(-k z), so any weights on a few values of k
that turn each image into 1 / sqrt(r^2 + z^2) do the integral. They are found by least squares.
"""

import numpy as np

from parert.ert.survey.survey import REMOTE, TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES
from parert.parallel.arrays import Floats, Ints, chunks

_WAVENUMBERS_PER_DECADE = 7
_PAIRS_AT_ONCE = 4000


class LayeredResponse:
    """The apparent resistivities of some readings, for layers with fixed boundaries.

    Args:
        plan: The horizontal coordinates of the electrodes, (electrodes, 1 or 2).
        depths: How far each is below the surface, in m.
        readings: A, B, M and N, or REMOTE.
        boundaries: The depths between the layers, ascending.
    """

    def __init__(self, plan: Floats, depths: Floats, readings: Ints, boundaries: Floats) -> None:
        sources, receivers = readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS]
        exists = (sources != REMOTE) & (receivers != REMOTE)
        self._signs = exists * TERM_SIGNS
        offsets = np.linalg.norm(plan[sources] - plan[receivers], axis=-1)
        apart = np.hypot(offsets, depths[sources] - depths[receivers])[exists]
        self._nodes = np.unique(np.r_[0, depths, boundaries])
        self._layers = np.searchsorted(boundaries, self._nodes, side="right")
        ends = np.sort(np.searchsorted(self._nodes, [depths[sources], depths[receivers]]), axis=0)
        self._ends, which = np.unique(ends.reshape(2, -1), axis=1, return_inverse=True)
        self._which = which.ravel()
        nearest, farthest = apart.min(), max(apart.max(), self._nodes[-1])
        self._wavenumbers, self._weights = _hankel_weights(offsets.ravel(), nearest, farthest)
        self._uniform = self._resistances(np.ones((1, len(boundaries) + 1)))

    def __call__(self, resistivities: Floats) -> Floats:
        """Return (grounds, readings) for (grounds, layers), both in ohm m."""
        return self._resistances(1 / resistivities) / self._uniform

    def _resistances(self, conductivities: Floats) -> Floats:
        kernels = self._kernels(conductivities[:, self._layers].T[..., None])
        potentials = np.concatenate(
            [
                np.einsum("pgk,pk->pg", kernels[self._which[some]], self._weights[some])
                for some in chunks(len(self._which), _PAIRS_AT_ONCE)
            ]
        )
        by_term = potentials.reshape(*self._signs.shape, -1)
        resistances: Floats = np.einsum("rt,rtg->gr", self._signs, by_term) / (2 * np.pi)
        return resistances

    def _kernels(self, below: Floats) -> Floats:
        """Return k g, (pairs of depths, grounds, k), for the conductivity below each node."""
        phases = np.diff(self._nodes)[:, None, None] * self._wavenumbers
        tanh = np.tanh(phases)
        # The current that leaves a node upwards or downwards, per volt there and over k.
        up = np.zeros((len(below), below.shape[1], len(self._wavenumbers)))
        down = up + below
        for node, sigma in enumerate(below[:-1]):
            up[node + 1] = sigma * (up[node] + sigma * tanh[node]) / (sigma + up[node] * tanh[node])
        for node, sigma in reversed(list(enumerate(below[:-1]))):
            lower = down[node + 1]
            down[node] = sigma * (lower + sigma * tanh[node]) / (sigma + lower * tanh[node])
        log_cosh = phases + np.log1p(np.exp(-2 * phases)) - np.log(2)
        losses = log_cosh + np.log1p(tanh * down[1:] / below[:-1])
        decay = np.concatenate([0 * up[:1], np.cumsum(losses, axis=0)])
        upper, lower = self._ends
        return np.exp(decay[upper] - decay[lower]) / (up + down)[upper]


class SoundingResponse:
    """The apparent resistivities of readings on the surface, for layers of any thicknesses.

    Args:
        distances: AM, AN, BM and BN, (readings, 4).
    """

    def __init__(self, distances: Floats) -> None:
        self._wavenumbers, weights = _hankel_weights(
            distances.ravel(), distances.min(), distances.max()
        )
        weights = TERM_SIGNS @ weights.reshape(*distances.shape, -1)
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).T

    def __call__(self, resistivities: Floats, thicknesses: Floats) -> Floats:
        """Return (grounds, readings) for (grounds, layers) in ohm m, and one layer fewer in m."""
        kernels = resistivities[:, -1:] * np.ones(len(self._wavenumbers))
        for layer in reversed(range(thicknesses.shape[1])):
            tanh = np.tanh(thicknesses[:, layer, None] * self._wavenumbers)
            own = resistivities[:, layer, None]
            kernels = own * (kernels + own * tanh) / (own + kernels * tanh)
        return kernels @ self._weights


def _hankel_weights(offsets: Floats, nearest: float, farthest: float) -> tuple[Floats, Floats]:
    """Return wavenumbers, and their weights for each horizontal offset."""
    lowest, highest = 1e-4 / farthest, 100 / nearest
    count = round(_WAVENUMBERS_PER_DECADE * np.log10(highest / lowest))
    wavenumbers = np.geomspace(lowest, highest, count)
    distinct, which = np.unique(offsets.round(9), return_inverse=True)
    weights = np.empty((len(distinct), count))
    # Electrodes that are nearly above one another have no shallow image, and could fit none.
    stacked = distinct < nearest / 2
    for some, shallowest in ((stacked, nearest / 2), (~stacked, 1e-4 * nearest)):
        images = np.geomspace(shallowest, 1e3 * farthest, 4 * count)
        emphasis = images + nearest
        terms = emphasis[:, None] * np.exp(-np.outer(images, wavenumbers))
        exact = emphasis / np.hypot(distinct[some, None], images)
        weights[some] = np.linalg.lstsq(terms, exact.T, rcond=1e-12)[0].T
    return wavenumbers, weights[which]
