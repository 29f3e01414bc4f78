"""Factors that divide out the error of large cells at the electrodes, and of points for rods.

That error arises around the sources, and changes little with the ground. So a reading's exact
value over the mesh's, both for a ground whose exact value is known, corrects it for others.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parert.ert.forward.rods import rod_factors
from parert.ert.geometry.site import Site
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import SURFACE, facet_corners
from parert.parallel.arrays import Floats
from parert.parallel.log import Log

_log = Log(__name__)

# Edges at the electrodes that are longer than this, in spacings, cost over 1% uncorrected.
_LONG_EDGE = 0.22
# A reading that is off by more than this factor nearly vanishes, and its error is not in
# proportion to it.
_LARGEST = 1.25


def reading_factors(
    part: MeshPart, site: Site, uniform: Callable[[], Floats], electrode_length: float | None
) -> Floats | None:
    """Return the factor on each measurable reading's prediction, if any is needed. Collective.

    Args:
        part: This rank's cells.
        site: The readings.
        uniform: Returns the mesh's values of them for 1 ohm m.
        electrode_length: That of the electrodes, if they are rods.
    """
    is_coarse = needs_factors(part, site)
    if not (is_coarse or electrode_length):
        return None
    values = uniform()
    factors = half_space_corrections(site, values) if is_coarse else np.ones(len(values))
    return factors * rod_factors(site, factors * values, electrode_length)


def needs_factors(part: MeshPart, site: Site) -> bool:
    """Tell whether a mesh is of a half-space, with large cells at the electrodes. Collective."""
    if part.dimension == 2 or site.shape or not site.topography.is_flat:
        return False
    least = float(site.spacings.min())
    # A user's mesh may have a pit or a tunnel, of which the half-space knows nothing.
    cells, sides = np.nonzero(part.boundary == SURFACE)
    heights = part.corners[cells[:, None], facet_corners(3)[sides], 2]
    uneven = np.count_nonzero(np.abs(heights - site.topography.points[0, 2]) > 1e-6 * least)
    gaps, nearest = cKDTree(site.positions).query(part.corners, distance_upper_bound=0.01 * least)
    cells, corners = np.nonzero(np.isfinite(gaps))
    edges = np.linalg.norm(part.corners[cells] - part.corners[cells, corners, None], axis=2)
    long = edges > _LONG_EDGE * site.spacings[nearest[cells, corners], None]
    # Counts, unlike a mean, come out the same however the mesh is divided.
    counts = np.array([uneven, np.count_nonzero(long), np.count_nonzero(edges)])
    part.grid.within.Allreduce(MPI.IN_PLACE, counts)
    return bool(counts[0] == 0 and 2 * counts[1] > counts[2])


def half_space_corrections(site: Site, uniform: Floats) -> Floats:
    """Return the factor of each measurable reading, from the mesh's value of it for 1 ohm m."""
    with np.errstate(all="ignore"):
        factors = 1 / (site.geometric_factors[site.measurable] * uniform)
    sound = (factors > 1 / _LARGEST) & (factors < _LARGEST)
    _log.info(
        "Predictions are corrected for the mesh's error on uniform ground, by up to %.1f%%%s",
        100 * np.abs(factors[sound] - 1).max(initial=0),
        "" if sound.all() else f"; not those of {np.sum(~sound)} readings that it misses too far",
    )
    return np.where(sound, factors, 1.0)
