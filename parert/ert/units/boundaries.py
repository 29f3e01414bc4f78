"""Horizons and closed bodies, as functions of a few coefficients with a Gaussian prior of mean 0.

The *level* of a boundary at a point is about its distance from it, in m. It is positive below a
horizon, and inside a body. A *gradual* boundary is the rival of a sharp one, and is never a result.
Its level is in standard deviations of a normal distribution, by which one unit turns into the next.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parert.ert.units.outline import distance_inside, outline_of, parts_of, radii_of
from parert.ert.units.zone import Places, Zone
from parert.parallel.arrays import Floats, Ints

# The rms of a horizon's bends is chosen among so many values, and their length among these
# multiples of the zone's depth. Its slope is either slight or not.
_AMPLITUDES, _LENGTHS, _SLOPES = 6, (0.3, 1.0, 3.0), (0.01, 0.25)
# A step may move a boundary by this part of its depth.
_REACH = 0.25
# A closed body is narrower than this part of the zone.
_WIDEST = 0.6
# A horizon costs as much in a smaller survey as in one that resolves so many parameters.
_FEWEST_RESOLVED = 100
_NUDGE = 1e-5


@dataclass(frozen=True, kw_only=True)
class Horizon:
    """A surface with one depth under each place. It hides all earlier horizons below it.

    Attributes:
        zone: Has its functions.
        coefficients: The multiples of those, before any ties.
        ties: Places through which it has to pass, as from boreholes.
        is_gradual: Whether it is the middle of a gradual change.
    """

    zone: Zone
    coefficients: Floats
    ties: Floats | None = None
    is_gradual: bool = False

    @classmethod
    def through(cls, zone: Zone, places: Floats, weights: Floats) -> "Horizon":
        """Return a smooth horizon near some places."""
        depths = places[:, -1]
        count = zone.functions_at(float(np.percentile(depths, 25)))
        functions = zone.functions(places[:, :-1], count)
        precisions = weights / (0.2 * (depths + zone.spacing)) ** 2
        stiffness = np.diag(_usual_deviations(zone, count) ** -2)
        weighted = functions.T * precisions
        coefficients = np.linalg.solve(weighted @ functions + stiffness, weighted @ depths)
        return cls(zone=zone, coefficients=coefficients)

    @cached_property
    def tying(self) -> tuple[Floats, Floats]:
        """The matrix and the offset that turn the coefficients into those of the tied horizon.

        They add the most probable bend that makes up what the horizon misses at its ties.
        """
        count = len(self.coefficients)
        if self.ties is None:
            return np.eye(count), np.zeros(count)
        functions = self.zone.functions(self.ties[:, :-1], count)
        spread = functions * _usual_deviations(self.zone, count) ** 2
        errors = self.zone.tuning.tie_error * (self.ties[:, -1] + self.zone.spacing)
        gains = np.linalg.solve(spread @ functions.T + np.diag(errors**2), spread).T
        return np.eye(count) - gains @ functions, gains @ self.ties[:, -1]

    @cached_property
    def typical_depth(self) -> float:
        """Its mean depth under the electrodes, as far as that is in the ground."""
        plan = np.linspace(self.zone.covered[0], self.zone.covered[1], 9)
        return float(np.mean(np.maximum(self.depths(plan), 0)))

    def depths(self, plan: Floats) -> Floats:
        """Return its depth at horizontal positions."""
        return self.zone.functions(plan, len(self.coefficients)) @ self._tied

    def levels(self, places: Places) -> Floats:
        """Return how far below it each place lies."""
        depths = places.points[:, -1]
        return (depths - places.functions(len(self.coefficients)) @ self._tied) / self._units(
            depths
        )

    def level_slopes(self, places: Places, some: Ints) -> Floats:
        """Return the derivatives of some of those levels by the coefficients."""
        functions = places.functions(len(self.coefficients))[some]
        functions = functions / self._units(places.points[some, -1:])
        return -functions if self.ties is None else -functions @ self.tying[0]

    @property
    def prior_options(self) -> list[Floats]:
        """For each group of coefficients, the rows of deviations that the evidence may choose."""
        zone, count = self.zone, len(self.coefficients)
        amplitudes = np.geomspace(0.03 * zone.spacing, zone.depth / 3, _AMPLITUDES)
        spectra = [_spectrum(zone, count, length * zone.depth) for length in _LENGTHS]
        return [
            np.array([[zone.depth]]),
            np.outer(_SLOPES, np.ones(zone.dimension - 1)),
            np.array([[zone.tuning.relief_deviation]]),
            np.array([amplitude * one for amplitude in amplitudes for one in spectra]),
        ]

    @property
    def reaches(self) -> Floats:
        """How far one step may move each coefficient."""
        zone = self.zone
        scale = zone.spacing + max(
            self.typical_depth - zone.buried, zone.spacing * bool(zone.buried)
        )
        numbers = np.linalg.norm(zone.waves[: len(self.coefficients) - zone.trends], axis=1)
        slopes = 3 / np.ptp(zone.box, axis=0)
        relief = 1 / (scale + np.ptp(zone.topography.points[:, -1]) / 2)
        return _REACH * scale * np.r_[1, slopes, relief, 0.6 / (1 + numbers * scale / 2)]

    @property
    def least_deviations(self) -> Floats:
        """Of each coefficient, for intervals: no horizon is known to be flat where it is unseen."""
        return _usual_deviations(self.zone, len(self.coefficients)) / 3

    @property
    def price(self) -> float:
        """What it has to add to 2 ln(evidence)."""
        return self.zone.tuning.horizon_price * max(self.zone.resolved, _FEWEST_RESOLVED)

    def tied_to(self, ties: Floats) -> "Horizon":
        """Return the horizon through some places."""
        return replace(self, ties=ties)

    def _units(self, depths: Floats) -> Floats | float:
        """Return the length that is 1 in its levels."""
        if not self.is_gradual:
            return 1.0
        zone = self.zone
        return zone.tuning.gradual_horizon * (np.maximum(depths - zone.buried, 0) + zone.spacing)

    @property
    def _tied(self) -> Floats:
        matrix, offset = self.tying
        return matrix @ self.coefficients + offset


@dataclass(frozen=True, kw_only=True)
class Body:
    """A closed body, which is where as many slabs meet as there are axes, with rounded edges.

    Attributes:
        zone: Where it lies.
        coefficients: Its centre from the zone's; the logarithm of each slab's half width over the
            usual one; the tangents by which each slab is tilted; and how square its edges are.
        is_gradual: Whether it fades from its centre outwards, as a plume does.
    """

    zone: Zone
    coefficients: Floats
    is_gradual: bool = False

    @classmethod
    def like_ellipse(cls, zone: Zone, centre: Floats, spread: Floats) -> "Body":
        """Return a body that is like the ellipse (x - centre)^T spread^-1 (x - centre) = 1."""
        values, vectors = np.linalg.eigh(spread)
        matrix = vectors / np.sqrt(values) @ vectors.T
        widths = 1 / np.linalg.norm(matrix, axis=1)
        tilts = (matrix / matrix.diagonal()[:, None])[~np.eye(len(centre), dtype=bool)]
        sizes = np.log(widths / _usual_half_width(zone))
        return cls(zone=zone, coefficients=np.r_[centre - _middle(zone), sizes, tilts, 0.0])

    @cached_property
    def outline(self) -> Floats:
        """Its outline."""
        dimension = self.zone.dimension
        offset, sizes, tilts, squareness = np.split(
            self.coefficients, [dimension, 2 * dimension, -1]
        )
        normals = np.eye(dimension)
        normals[normals == 0] = tilts
        widths = _usual_half_width(self.zone) * np.exp(sizes)
        matrix = normals / (np.linalg.norm(normals, axis=1) * widths)[:, None]
        return outline_of(_middle(self.zone) + offset, matrix, 1.5 + 1.5 * np.exp(squareness[0]))

    @property
    def typical_depth(self) -> float:
        """The depth of its centre."""
        return float(self.outline[self.zone.dimension - 1])

    def levels(self, places: Places) -> Floats:
        """Return about how far inside it each place lies."""
        return self._levels(places.points)

    def level_slopes(self, places: Places, some: Ints) -> Floats:
        """Return the derivatives of some of those levels by the coefficients."""
        points = places.points[some]
        nudged = self.coefficients + _NUDGE * np.eye(len(self.coefficients))
        levels = [replace(self, coefficients=one)._levels(points) for one in nudged]
        return (np.array(levels) - self._levels(points)).T / _NUDGE

    @property
    def price(self) -> float:
        """What it has to add to 2 ln(evidence). One that spans the survey is really a layer."""
        half_widths = np.linalg.norm(np.linalg.inv(parts_of(self.outline)[1]), axis=1)[:-1]
        is_closed = (2 * half_widths < _WIDEST * np.ptp(self.zone.box, axis=0)).any()
        return self.zone.tuning.body_prices[not is_closed]

    @property
    def prior_options(self) -> list[Floats]:
        """The deviations of the coefficients, as one group without a choice."""
        zone = self.zone
        where = np.r_[np.ptp(zone.box, axis=0), zone.depth] / 2
        return [self._each(where, *zone.tuning.body_deviations)[None]]

    @property
    def reaches(self) -> Floats:
        """How far one step may move each coefficient."""
        zone = self.zone
        scale = zone.spacing + max(self.typical_depth - zone.buried, zone.spacing)
        return self._each(np.full(zone.dimension, _REACH * scale), 0.35, 0.3, 0.5)

    def _levels(self, points: Floats) -> Floats:
        if self.is_gradual:
            return (1 - radii_of(self.outline, points)) / self.zone.tuning.gradual_body
        return distance_inside(self.outline, points)

    def _each(self, centre: Floats, size: float, tilt: float, squareness: float) -> Floats:
        count = len(centre)
        return np.r_[centre, [size] * count, [tilt] * (count * (count - 1)), squareness]


Boundary = Horizon | Body


def _spectrum(zone: Zone, count: int, length: float) -> Floats:
    """Return the deviation of each wave in a Matern field of smoothness 3/2 and variance 1."""
    squares = np.sum(zone.waves**2, axis=1) * length**2 / 3
    variances = (1 + squares) ** -(1 + zone.dimension / 2)
    return np.sqrt(variances / variances.sum())[: count - zone.trends]


def _usual_deviations(zone: Zone, count: int) -> Floats:
    slopes = [_SLOPES[-1] / 3] * (zone.dimension - 1)
    bends = zone.depth / 6 * _spectrum(zone, count, zone.depth)
    return np.r_[zone.depth, slopes, zone.tuning.relief_deviation, bends]


def _middle(zone: Zone) -> Floats:
    return np.r_[zone.box.mean(axis=0), zone.depth / 2]


def _usual_half_width(zone: Zone) -> float:
    return float(np.sqrt(zone.spacing * zone.depth / 2))
