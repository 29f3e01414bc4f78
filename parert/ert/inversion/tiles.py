"""The tiles into which the readings of a large survey are divided."""

import os

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.logs import LoggedCells
from parert.ert.survey.survey import REMOTE
from parert.inverse.problem.tiling import Tile, tiling
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags
from parert.parallel.grid import sum_in_place


def tiles_of(
    site: Site, used: Flags, part: MeshPart, logged: LoggedCells | None
) -> tuple[Tile, ...]:
    """Return those of the readings that are used, and of logged cells after them. Collective."""
    readings = site.readings[used]
    is_near = readings != REMOTE
    places = np.einsum("re,rea->ra", is_near, site.positions[readings])
    places /= is_near.sum(axis=1, keepdims=True)
    if logged:
        centres = np.zeros((len(logged.cells), part.dimension))
        _, which, own = np.intersect1d(logged.cells, part.cell_numbers, return_indices=True)
        centres[which] = part.corners[own].mean(axis=1)
        places = np.vstack([places, sum_in_place(part.grid.within, centres)])
    size = int(os.environ.get("TS", 256 if part.dimension == 2 else 800))
    tiles: tuple[Tile, ...] = part.grid.world.bcast(tiling(places, size))
    return tiles
