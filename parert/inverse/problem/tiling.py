"""Tiles of data that lie close together."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats, Ints

# What is added to every distance from a tile, as a part of its width.
_MARGIN = 0.05
# A datum's distance is multiplied by a random number between this and 1.
_NEAREST = 0.3
# So many tiles have at least the data of a full one.
_FEW_TILES = 3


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
    parts = _halved(places, np.arange(len(places)), -(-len(places) // size))
    lows = np.array([places[own].min(axis=0) for own in parts])
    highs = np.array([places[own].max(axis=0) for own in parts])
    # A few data from farther away tell more than the same number of the next nearest.
    nearness = np.random.default_rng(0).uniform(_NEAREST**2, 1, len(places)) ** 0.5

    def nearest(number: int, others: Ints) -> tuple[Ints, Floats]:
        """Return the data of some other tiles that are nearest to one, and their distances."""
        low, high = lows[number], highs[number]
        data = np.concatenate([np.empty(0, int), *(parts[other] for other in others)])
        gaps = np.linalg.norm(places[data] - np.clip(places[data], low, high), axis=1)
        gaps = (gaps + _MARGIN * np.max(high - low)) * nearness[data]
        order = np.argsort(gaps, kind="stable")[:size]
        return data[order], gaps[order]

    tiles = []
    for number, own in enumerate(parts):
        between = np.maximum(lows[:number] - highs[number], lows[number] - highs[:number])
        apart = np.linalg.norm(np.maximum(between, 0), axis=1)
        # The next few tiles have data enough, and so set a limit on how far the nearest can be.
        limit = nearest(number, np.argsort(apart)[:_FEW_TILES])[1].max(initial=0)
        is_near = (_NEAREST * apart <= limit) | (number <= _FEW_TILES)
        tiles.append(Tile(own, nearest(number, np.flatnonzero(is_near))[0]))
    return tuple(tiles)


def _halved(places: Floats, data: Ints, parts: int) -> list[Ints]:
    if parts == 1:
        return [data]
    axis = np.argmax(np.ptp(places[data], axis=0))
    data = data[np.argsort(places[data, axis], kind="stable")]
    first, second = np.split(data, [len(data) * (parts // 2) // parts])
    return _halved(places, first, parts // 2) + _halved(places, second, parts - parts // 2)
