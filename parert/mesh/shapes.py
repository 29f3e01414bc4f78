"""The shapes of closed bodies."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats


@dataclass(frozen=True)
class Cuboid:
    """A box along the axes. ``bounds`` are its least and greatest coordinates, (2, axes)."""

    bounds: Floats

    def snapped(self, points: Floats, tolerance: float) -> Floats:
        """Return the points, with those outside or just inside a wall moved onto it."""
        low, high = self.bounds
        points = np.where(points < low + tolerance, low, points)
        return np.where(points > high - tolerance, high, points)

    def clearance(self, points: Floats) -> Floats:
        """Return how far inside each point lies."""
        return np.minimum(points - self.bounds[0], self.bounds[1] - points).min(axis=1)


@dataclass(frozen=True)
class Cylinder:
    """An upright cylinder. ``bounds`` are the corners of the box around it, (2, 3)."""

    bounds: Floats

    @property
    def radius(self) -> float:
        """Half its width."""
        return float(self.bounds[1, 0] - self.bounds[0, 0]) / 2

    def snapped(self, points: Floats, tolerance: float) -> Floats:
        """Return the points, with those outside or just inside a wall moved onto it."""
        centre = self.bounds[:, :2].mean(axis=0)
        plan = points[:, :2] - centre
        radii = np.linalg.norm(plan, axis=1)
        on_wall = radii > self.radius - tolerance
        plan[on_wall] *= self.radius / radii[on_wall, None]
        return np.c_[centre + plan, Cuboid(self.bounds[:, 2:]).snapped(points[:, 2:], tolerance)]

    def clearance(self, points: Floats) -> Floats:
        """Return how far inside each point lies."""
        radii = np.linalg.norm(points[:, :2] - self.bounds[:, :2].mean(axis=0), axis=1)
        return np.minimum(self.radius - radii, Cuboid(self.bounds[:, 2:]).clearance(points[:, 2:]))


@dataclass(frozen=True)
class Outline:
    """The cross-section of an endless prism, by its corners in order."""

    corners: Floats

    @property
    def bounds(self) -> Floats:
        """The box around it."""
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    def times(self, signs: Floats) -> "Outline":
        """Return it with its axes multiplied by signs, anticlockwise from its lowest corner."""
        corners = (self.corners * signs)[:: int(signs.prod())]
        places = (corners / np.ptp(corners)).round(9)
        return Outline(np.roll(corners, -np.lexsort(places.T)[0], axis=0))


Shape = Cuboid | Cylinder | Outline
