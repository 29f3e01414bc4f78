"""The ground surface, interpolated between surveyed points."""

import numpy as np
from scipy.spatial import cKDTree

from parert.parallel.arrays import Floats

# Radii, in units of the points' own, out to which the edge's heights and then the mean hold.
_RIM_RADIUS, _LEVEL_RADIUS = 2.0, 4.0
_RING_POINTS = 48
_DECIMALS = 11


class Topography:
    """Elevation over a line or over a plane, linear between the given points.

    Beyond the points a profile keeps the height of its ends. A surface keeps the height of
    its edge for a while, then levels out at the mean, so that a padded mesh has a flat rim.

    Args:
        points: Horizontal coordinates and then elevation, (points, 2 or 3).
    """

    def __init__(self, points: Floats) -> None:
        self.points = points[np.argsort(points[:, 0], kind="stable")]
        self.is_flat = bool(np.ptp(points[:, -1]) == 0)
        self._surface = None
        if points.shape[1] == 3 and not self.is_flat:
            # Imported late: it is slow to load, and most surveys do without.
            from scipy.interpolate import LinearNDInterpolator

            # On a regular grid, the order and the last bits of the points choose the diagonals.
            self._extent = float(np.ptp(points[:, :2], axis=0).max()) or 1.0
            places = np.c_[(points[:, :2] / self._extent).round(_DECIMALS), points[:, 2]]
            places = places[np.lexsort(places.T[::-1])]
            known = np.vstack([places, _rings(places)])
            self._surface = LinearNDInterpolator(known[:, :2], known[:, 2], places[:, 2].mean())

    def __call__(self, horizontal: Floats) -> Floats:
        """Return the elevation at horizontal positions, (positions, 1 or 2)."""
        if self._surface is not None:
            return self._surface((horizontal / self._extent).round(_DECIMALS))
        return np.interp(horizontal[:, 0], self.points[:, 0], self.points[:, -1])

    def depth(self, positions: Floats) -> Floats:
        """Return how far below the surface each position lies."""
        return self(positions[:, :-1]) - positions[:, -1]


def _rings(points: Floats) -> Floats:
    plan = points[:, :2]
    centre = (plan.min(axis=0) + plan.max(axis=0)) / 2
    angles = np.linspace(0, 2 * np.pi, _RING_POINTS, endpoint=False)
    circle = np.linalg.norm(plan - centre, axis=1).max() * np.c_[np.cos(angles), np.sin(angles)]
    rim = centre + _RIM_RADIUS * circle
    rim_heights = points[cKDTree(plan).query(rim)[1], 2]
    level_heights = np.full(_RING_POINTS, points[:, 2].mean())
    return np.vstack(
        [np.c_[rim, rim_heights], np.c_[centre + _LEVEL_RADIUS * circle, level_heights]]
    )
