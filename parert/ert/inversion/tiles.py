"""The tiles into which the readings of a large survey are divided, and whether they pay."""

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.site import Site
from parert.ert.geometry.standard_order import reading_order, standard_places
from parert.ert.survey.survey import REMOTE, spans
from parert.inverse.problem.tiling import Tile, tiling
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.grid import sum_in_place

# By dimension: the readings of a tile, as a multiple of those whose middles one long array spans.
_TILE_SIZE = {2: 1.5, 3: 0.45}
_SIZE_LIMITS = (256, 2000)
# Tiles pay where the survey has so many of them, and so many electrodes.
_FEWEST_TILES, _FEWEST_ELECTRODES = 3, {2: 100, 3: 250}
# By dimension, how many long arrays it must span too.
_FEWEST_LENGTHS = {2: 2.0, 3: 1.6}
_SAMPLED_READINGS = 500
# Half a long array, and a little more, so that rounding does not decide on a regular layout.
_REACH = 0.5 + 1e-9


def tile_size(site: Site, used: Flags) -> tuple[int, bool]:
    """Return how many readings make a tile, and whether tiles are the faster way."""
    dimension = site.frame.dimension
    readings = site.readings[used][reading_order(site, site.readings[used])]
    places = _middles(site, readings)
    lengths = spans(site.positions, readings)
    long = np.percentile(np.where(np.isfinite(lengths), lengths, 0).max(axis=1), 95)
    some = places[:: -(-len(places) // _SAMPLED_READINGS)]
    spanned = np.median(cKDTree(places).query_ball_point(some, _REACH * long, return_length=True))
    size = max(round(_TILE_SIZE[dimension] * spanned), _SIZE_LIMITS[0])
    is_large = len(site.positions) >= _FEWEST_ELECTRODES[dimension]
    is_large = is_large and site.extent >= _FEWEST_LENGTHS[dimension] * long
    return min(size, _SIZE_LIMITS[1]), is_large and len(places) >= _FEWEST_TILES * size


def tiles_of(
    site: Site,
    readings: Ints,
    size: int,
    part: MeshPart,
    logged: Ints | None = None,
    is_standard: bool = True,
) -> tuple[Tile, ...]:
    """Divide readings, and logged cells after them, into tiles of a size; 0 is none. Collective.

    Unless they are ``is_standard``, the tiles depend on the survey's units and direction.
    """
    if not size:
        return ()
    places = _middles(site, readings)
    if logged is not None:
        centres = np.zeros((len(logged), part.dimension))
        _, which, own = np.intersect1d(logged, part.cell_numbers, return_indices=True)
        centres[which] = part.corners[own].mean(axis=1)
        places = np.vstack([places, sum_in_place(part.grid.within, centres)])
    tiles: tuple[Tile, ...] = part.grid.world.bcast(
        tiling(standard_places(site, places) if is_standard else places, size)
    )
    return tiles


def _middles(site: Site, readings: Ints) -> Floats:
    is_near = readings != REMOTE
    sums: Floats = np.einsum("re,rea->ra", is_near, site.positions[readings])
    return sums / is_near.sum(axis=1, keepdims=True)
