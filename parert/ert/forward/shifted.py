"""What it does to the readings on level layers if electrodes stand beside their given places.

That is quick to compute for every electrode, and near enough to what it does on any ground to
steer the search for shifts (Wilkinson et al. 2010 take a uniform half-space).
"""

import numpy as np
import scipy.sparse
from scipy.interpolate import CubicSpline

from parert.ert.forward.layered import LayeredResponse
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import REMOTE, TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES
from parert.parallel.arrays import Floats, Ints

# A reading that changes by more than this factor nearly vanishes, and no factor describes it.
_LARGEST = 8.0
_NUDGE = 1e-5
_DISTANCES = 30


def limited_logarithms(moved: Floats, unmoved: Floats) -> Floats:
    """Return the logarithms of the ratios of resistances, as far as a factor can describe them."""
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(moved / unmoved, nan=1.0)
    return np.log(np.clip(factors, 1 / _LARGEST, _LARGEST))


class ShiftedElectrodes:
    """The readings of a site whose electrodes have shifts, (electrodes, axes) in m.

    Args:
        site: Where the mesh has them.
        layers: The depths of the boundaries between layers, and the ohm m in each. They count if no
            electrode is buried. By default the ground is uniform.
    """

    def __init__(self, site: Site, layers: tuple[Floats, Floats] | None = None) -> None:
        self._site = site
        self._apparent = None
        if layers and not site.is_buried.any():
            # Two poles see the layers by their distance alone.
            apart = np.geomspace(site.spacings.min() / 10, 2 * site.longest_array, _DISTANCES)
            poles = np.full((_DISTANCES, 4), REMOTE)
            poles[:, 0], poles[:, 2] = 0, 1 + np.arange(_DISTANCES)
            plan = np.r_[0, apart][:, None]
            response = LayeredResponse(plan, np.zeros(len(plan)), poles, layers[0])
            self._apparent = CubicSpline(np.log(apart), np.log(response(layers[1][None])[0]))

    def logarithms(self, readings: Ints, shifts: Floats) -> Floats:
        """Return the logarithm of the factor by which the shifts change each reading."""
        return self._logarithms(readings, shifts[readings])

    def slopes(self, readings: Ints, shifts: Floats, ways: Floats) -> scipy.sparse.csc_matrix:
        """Return their derivatives along some ways, (electrodes, ways, axes), in that order."""
        count = ways.shape[1]
        nudge = _NUDGE * self._site.spacing
        present = self.logarithms(readings, shifts)
        slopes = np.zeros((*readings.shape, count))
        for role, way in np.ndindex(4, count):
            moved = shifts[readings]
            moved[:, role] += nudge * ways[readings[:, role], way]
            slopes[:, role, way] = (self._logarithms(readings, moved) - present) / nudge
        rows, roles, along = np.nonzero(slopes)
        places = rows, count * readings[rows, roles] + along
        shape = len(readings), count * len(shifts)
        return scipy.sparse.csc_matrix((slopes[rows, roles, along], places), shape)

    def _logarithms(self, readings: Ints, shifts: Floats) -> Floats:
        moved, unmoved = (self._resistances(readings, one) for one in (shifts, 0 * shifts))
        return limited_logarithms(moved, unmoved)

    def _resistances(self, readings: Ints, shifts: Floats) -> Floats:
        """Return them up to a factor, given the shift of each reading's A, B, M and N."""
        site = self._site
        places = site.positions[readings] + shifts
        depths = site.is_buried[readings] * np.abs(site.depths[readings] - shifts[..., -1])
        apart = np.linalg.norm(places[:, TERM_SOURCES] - places[:, TERM_RECEIVERS], axis=2)
        exists = (readings[:, TERM_SOURCES] != REMOTE) & (readings[:, TERM_RECEIVERS] != REMOTE)
        apart = np.where(exists, apart, site.spacing)
        mirrored = np.sqrt(apart**2 + 4 * depths[:, TERM_SOURCES] * depths[:, TERM_RECEIVERS])
        potentials = exists * (1 / apart + 1 / mirrored)
        if self._apparent:
            potentials *= np.exp(self._apparent(np.log(apart)))
        resistances: Floats = potentials @ TERM_SIGNS
        return resistances
