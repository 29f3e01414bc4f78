"""Tiles of data that lie close together."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats, Ints

# What is added to every distance from a tile, as a part of its width.
_MARGIN = 0.05
# A datum's distance is multiplied by a random number between this and 1.
_NEAREST = 0.3


@dataclass(frozen=True)
class Tile:
    """The numbers of some data, and of those near them in earlier tiles."""

    own: Ints
    earlier: Ints

    @property
    def data(self) -> Ints:
        """The earlier tiles' data that are near, and then the tile's own."""
        return np.r_[self.earlier, self.own]


def tiling(places: Floats, size: int) -> tuple[Tile, ...]:
    """Divide data into tiles of at most this size, by where they are measured, (M, axes)."""
    tiles, done = [], np.empty(0, dtype=int)
    # A few data from farther away tell more than the same number of the next nearest.
    nearness = np.random.default_rng(0).uniform(_NEAREST**2, 1, len(places)) ** 0.5
    for own in _halved(places, np.arange(len(places)), -(-len(places) // size)):
        low, high = places[own].min(axis=0), places[own].max(axis=0)
        gaps = np.linalg.norm(places[done] - np.clip(places[done], low, high), axis=1)
        gaps = (gaps + _MARGIN * np.max(high - low)) * nearness[done]
        tiles.append(Tile(own, done[np.argsort(gaps, kind="stable")[:size]]))
        done = np.r_[done, own]
    return tuple(tiles)


def _halved(places: Floats, data: Ints, parts: int) -> list[Ints]:
    if parts == 1:
        return [data]
    axis = np.argmax(np.ptp(places[data], axis=0))
    data = data[np.argsort(places[data, axis], kind="stable")]
    first, second = np.split(data, [len(data) * (parts // 2) // parts])
    return _halved(places, first, parts // 2) + _halved(places, second, parts - parts // 2)
