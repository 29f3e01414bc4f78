"""Units on a mesh that does not follow their boundaries.

A cell that a boundary cuts conducts as a laminate: by the arithmetic mean of its units'
conductivities along the boundary, and by their harmonic mean across it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.special import ndtr

from parert.ert.units.units import Mixture, Units
from parert.ert.units.zone import Places, Zone
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import barycentric_gradients
from parert.parallel.arrays import Floats, Ints

# The exponents of the power means.
ALONG, GEOMETRIC, ACROSS = 1, 0, -1
_NUDGE = 1e-6
# A gradual boundary cuts the cells whose fraction is within this of a half.
_ALL_BUT_WHOLE = 0.497


@dataclass(frozen=True, kw_only=True)
class ZoneCells:
    """A rank's cells, with their vertices as places of a zone.

    Attributes:
        part: The cells.
        places: Their vertices.
        corners: The number of each cell's corners among those.
    """

    part: MeshPart
    places: Places
    corners: Ints

    @classmethod
    def of(cls, part: MeshPart, zone: Zone) -> "ZoneCells":
        """Find the depth of each vertex."""
        _, first, corners = np.unique(part.vertices, return_index=True, return_inverse=True)
        points = part.corners.reshape(-1, part.dimension)[first]
        places = Places(zone, np.c_[points[:, :-1], zone.topography.depth(points)])
        return cls(part=part, places=places, corners=corners.reshape(part.vertices.shape))


class CutCells:
    """The share of each unit in each of a rank's cells. Nothing is collective."""

    def __init__(self, cells: ZoneCells, units: Units) -> None:
        self._cells = cells
        self._units = units
        self._cuts: list[tuple[Ints, Floats]] = []
        self._fractions = []
        for boundary in units.boundaries:
            levels = boundary.levels(cells.places)
            if boundary.is_gradual:
                fraction = _gradual_part(levels[cells.corners])
                cut = np.flatnonzero(np.abs(fraction - 0.5) < _ALL_BUT_WHOLE)
            else:
                inside = (levels > 0)[cells.corners].sum(axis=1)
                cut = np.flatnonzero((inside > 0) & (inside < cells.corners.shape[1]))
                fraction = (inside > 0).astype(float)
                fraction[cut] = positive_part(levels[cells.corners[cut]])
            self._cuts.append((cut, levels[cells.corners[cut]]))
            self._fractions.append(fraction)
        self._mixture = Mixture(self._fractions, units.horizons, len(cells.corners))

    def mean(self, exponent: int) -> Floats:
        """Return the logarithm of a power mean of each cell's conductivities."""
        shares, values = self._mixture.shares, self._units.values
        if exponent == GEOMETRIC:
            return shares @ values
        return np.log(shares @ np.exp(exponent * values)) / exponent

    def slopes(self, exponent: int, some: Ints | None = None) -> Floats:
        """Return the derivatives of that by the unknowns, for all cells or for the ``cut`` ones."""
        units, shares = self._units, self._mixture.shares
        powers = np.exp(exponent * units.values)
        sums = shares @ powers
        exchanges = self._mixture.exchanges(powers / exponent if exponent else units.values)
        rows = slice(None) if some is None else some
        slopes = np.zeros((len(sums[rows]), len(units.unknowns)))
        slopes[:, : len(powers)] = shares[rows] * powers / sums[rows, None]
        for number, columns in enumerate(units.slices):
            cut = self._cuts[number][0]
            factors = exchanges[number][cut] / sums[cut]
            at = cut if some is None else np.searchsorted(some, cut)
            slopes[at, columns] = factors[:, None] * self._fraction_slopes[number]
        return slopes

    @cached_property
    def cut(self) -> Ints:
        """The cells that any boundary cuts, ascending."""
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *(one for one, _ in self._cuts)]))

    def normals(self) -> Floats:
        """Return for each cut cell the unit normal of the boundary that matters most in it."""
        normals = np.zeros((len(self.cut), self._cells.part.dimension))
        for at, _, own, _ in self._leading:
            normals[at] = own
        return normals

    def normal_slopes(self) -> Floats:
        """Return about their derivatives by the unknowns, (cut cells, axes, unknowns).

        Only their parts along the boundary are right: a unit vector has no other.
        """
        cells, units = self._cells, self._units
        slopes = np.zeros((len(self.cut), cells.part.dimension, len(units.unknowns)))
        for boundary, columns, (at, vertices, _, by_corner) in zip(
            units.boundaries, units.slices, self._leading, strict=True
        ):
            by_level = boundary.level_slopes(cells.places, vertices.ravel())
            by_level = by_level.reshape(*vertices.shape, len(boundary.coefficients))
            slopes[at, :, columns] = by_corner.transpose(0, 2, 1) @ by_level
        return slopes

    @cached_property
    def _leading(self) -> list[tuple[Ints, Ints, Floats, Floats]]:
        """For each boundary, the cut cells in which it matters most.

        They are given by their places among the cut cells, their vertices, their normals, and the
        derivatives of those by the level at each corner.
        """
        exchanges = self._mixture.exchanges(self._units.values)
        strengths = np.full((len(self._cuts), len(self.cut)), -1.0)
        for own, (cut, _), fraction, jump in zip(
            strengths, self._cuts, self._fractions, exchanges, strict=True
        ):
            own[np.searchsorted(self.cut, cut)] = (fraction * (1 - fraction) * jump**2)[cut]
        found: list[tuple[Ints, Ints, Floats, Floats]] = []
        for number, (cut, levels) in enumerate(self._cuts):
            at = np.flatnonzero(strengths.argmax(axis=0) == number)
            cells = self.cut[at]
            gradients = barycentric_gradients(self._cells.part.corners[cells])
            normals = np.einsum("cka,ck->ca", gradients, levels[np.searchsorted(cut, cells)])
            lengths = np.linalg.norm(normals, axis=1, keepdims=True)
            vertices = self._cells.corners[cells]
            found.append((at, vertices, normals / lengths, gradients / lengths[..., None]))
        return found

    @cached_property
    def _fraction_slopes(self) -> list[Floats]:
        """For each boundary, the derivatives of its cut cells' fractions by its coefficients."""
        cells, found = self._cells, []
        for boundary, (cut, levels) in zip(self._units.boundaries, self._cuts, strict=True):
            count, corners = levels.shape
            part_of = _gradual_part if boundary.is_gradual else positive_part
            nudges = _NUDGE * (np.ptp(levels, axis=1) + boundary.is_gradual)
            nudged = levels + nudges[:, None] * np.eye(corners)[:, None]
            parts = part_of(nudged.reshape(-1, corners)).reshape(corners, count)
            by_corner = ((parts - part_of(levels)) / nudges).T
            vertices, which = np.unique(cells.corners[cut], return_inverse=True)
            entries = by_corner.ravel(), which.ravel(), corners * np.arange(count + 1)
            by_vertex = scipy.sparse.csr_matrix(entries, (count, len(vertices)))
            found.append(by_vertex @ boundary.level_slopes(cells.places, vertices))
        return found


def _gradual_part(levels: Floats) -> Floats:
    parts: Floats = ndtr(levels.mean(axis=1))
    return parts


def positive_part(levels: Floats) -> Floats:
    """Return the part of each simplex in which a linear function is positive, from its corners."""
    ordered = np.sort(levels, axis=1)
    corners = ordered.shape[1]
    positive = (ordered > 0).sum(axis=1)
    parts = (positive == corners).astype(float)
    one = ordered[positive == 1]
    parts[positive == 1] = np.prod(one[:, -1:] / (one[:, -1:] - one[:, :-1]), axis=1)
    most = ordered[positive == corners - 1]
    parts[positive == corners - 1] = 1 - np.prod(most[:, :1] / (most[:, :1] - most[:, 1:]), axis=1)
    if corners == 4:
        r, s, p, q = np.abs(ordered[positive == 2]).T
        wedge = (p * q) ** 2 + p * q * (p + q) * (r + s) + (p**2 + p * q + q**2) * r * s
        parts[positive == 2] = wedge / ((p + r) * (p + s) * (q + r) * (q + s))
    return parts
