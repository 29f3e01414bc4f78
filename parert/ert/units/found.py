"""The units that an inversion has found, as a result stores them and as pictures see them.

Places are given by their horizontal coordinates in the model's frame, (..., axes), and by their
depths below the surface, which broadcast against those.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

from parert.ert.units.outline import (
    directions,
    distance_inside,
    in_own_axes,
    parts_of,
    points_on,
    radii_of,
    radius_slopes,
)
from parert.ert.units.units import Mixture
from parert.parallel.arrays import Flags, Floats

# A body's variations are this part of a standard deviation, so that they are linear.
VARIATION = 0.01
# So many of its radii away, a body plays no part.
_FAR = 4.0
# A linear estimate beyond this part of its radius would smear a body over the whole ground.
_MOST_SPREAD = 0.7


@dataclass(frozen=True, kw_only=True)
class FoundHorizon:
    """A horizon on a regular grid, beyond which it keeps the depths of its edge.

    Attributes:
        box: The least and the greatest horizontal coordinates of the grid, (2, axes).
        depths: Its depth at each node, in m.
        deviations: The standard deviation of that.
    """

    box: Floats
    depths: Floats
    deviations: Floats

    def at(self, plan: Floats) -> tuple[Floats, Floats]:
        """Return its depth and the deviation of that."""
        nodes = (plan - self.box[0]) / np.ptp(self.box, axis=0) * (np.array(self.depths.shape) - 1)
        indices = nodes.reshape(-1, nodes.shape[-1]).T
        depths, deviations = (
            map_coordinates(one, indices, order=1, mode="nearest").reshape(plan.shape[:-1])
            for one in (self.depths, self.deviations)
        )
        return depths, deviations

    def levels(self, plan: Floats, depths: Floats) -> tuple[Floats, Floats]:
        """Return how far below it each place lies, and the deviation of that."""
        own, deviations = self.at(plan)
        levels = depths - own
        return levels, np.broadcast_to(deviations, levels.shape)


@dataclass(frozen=True, kw_only=True)
class FoundBody:
    """A closed body.

    Attributes:
        outline: As in ``outline.py``.
        variations: Rows of other outlines, one along each principal axis of its uncertainty.
        least_deviation: What is added in squares to the deviation that those give, in m.
    """

    outline: Floats
    variations: Floats
    least_deviation: Floats

    def levels(self, plan: Floats, depths: Floats) -> tuple[Floats, Floats]:
        """Return about how far inside it each place lies, and the deviation of that."""
        points = np.stack(np.broadcast_arrays(*np.moveaxis(plan, -1, 0), depths), axis=-1)
        centre = parts_of(self.outline)[0]
        scaled = in_own_axes(self.outline, points.reshape(-1, len(centre)))
        is_near = (np.abs(scaled).max(axis=0) < _FAR).reshape(points.shape[:-1])
        offsets = points[is_near] - centre + 1e-9
        radii = radii_of(self.outline, centre + offsets)
        on_outline = centre + offsets / radii[:, None]
        spreads, scales = self._spreads(on_outline)
        # Away from the outline, the spread of one direction would draw rays.
        usual = np.median(self._spreads(points_on(self.outline, directions(len(centre))))[0])
        spreads += np.minimum(np.abs(1 - radii), 1) * (usual - spreads)
        levels, deviations = np.full(is_near.shape, -np.inf), np.ones(is_near.shape)
        levels[is_near], deviations[is_near] = (1 - radii) * scales, spreads * scales
        return levels, deviations

    def _spreads(self, on_outline: Floats) -> tuple[Floats, Floats]:
        """Return the deviation of the outline at some of its points in radii, and those in m."""
        scales = 2 * distance_inside(self.outline, (parts_of(self.outline)[0] + on_outline) / 2)
        moves = (self.variations - self.outline) @ radius_slopes(self.outline, on_outline)
        spreads = np.hypot(np.linalg.norm(moves, axis=0) / VARIATION, self.least_deviation / scales)
        return np.minimum(spreads, _MOST_SPREAD), scales


FoundBoundary = FoundHorizon | FoundBody


@dataclass(frozen=True, kw_only=True)
class FoundUnits:
    """The top unit, one below each horizon, and one inside each body.

    Attributes:
        resistivities: Ohm m in each, without the smooth field.
        deviations: The standard deviation of the logarithm of each.
        boundaries: The horizons from the top, and then the bodies. Later ones hide earlier ones.
        numbers: What the user calls each boundary: they are counted from 1, from the top.
    """

    resistivities: Floats
    deviations: Floats
    boundaries: tuple[FoundBoundary, ...]
    numbers: tuple[int, ...]

    @property
    def horizons(self) -> int:
        """How many of the boundaries are horizons."""
        return sum(isinstance(one, FoundHorizon) for one in self.boundaries)

    def shares(self, plan: Floats, depths: Floats, blur: Floats | float = 0.0) -> Floats:
        """Return the probability of each unit, (..., units), at places that are known to a blur."""
        pairs = [boundary.levels(plan, depths) for boundary in self.boundaries]
        shape = pairs[0][0].shape
        fractions = [ndtr(level / np.hypot(spread, blur)).ravel() for level, spread in pairs]
        return Mixture(fractions, self.horizons, len(fractions[0])).shares.reshape(*shape, -1)

    def logarithms(self, plan: Floats, depths: Floats) -> Floats:
        """Return the expected ln(ohm m) of the units."""
        return self.shares(plan, depths) @ np.log(self.resistivities)

    def scores(self, plan: Floats, depths: Floats) -> list[Floats]:
        """Return each boundary's levels in its deviations; NaN where a later one hides it."""
        pairs = [boundary.levels(plan, depths) for boundary in self.boundaries]
        scores = []
        is_hidden = np.zeros(pairs[0][0].shape, dtype=bool)
        for level, spread in reversed(pairs):
            scores.append(np.where(is_hidden | np.isinf(level), np.nan, level / spread))
            is_hidden |= level > 0
        return scores[::-1]

    def is_exposed(self, index: int, plan: Floats, depths: Floats) -> Flags:
        """Tell which places of a boundary lie in the ground, and are hidden by no other."""
        is_exposed = depths > 0
        for later in self.boundaries[index + 1 :]:
            is_exposed &= later.levels(plan, depths)[0] <= 0
        return is_exposed

    def arrays(self) -> dict[str, Floats]:
        """Return all of it, by name."""
        arrays = {
            "resistivities": self.resistivities,
            "deviations": self.deviations,
            "numbers": np.array(self.numbers),
        }
        for number, boundary in zip(self.numbers, self.boundaries, strict=True):
            arrays |= {f"{number}/{name}": one for name, one in vars(boundary).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "FoundUnits":
        """Return the units whose ``arrays`` these are."""
        numbers = tuple(map(int, arrays["numbers"]))
        boundaries = []
        for number in numbers:
            kind = FoundHorizon if f"{number}/depths" in arrays else FoundBody
            names = kind.__dataclass_fields__
            boundaries.append(kind(**{name: arrays[f"{number}/{name}"] for name in names}))
        return cls(
            resistivities=arrays["resistivities"],
            deviations=arrays["deviations"],
            boundaries=tuple(boundaries),
            numbers=numbers,
        )
