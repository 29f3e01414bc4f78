"""Ground that water covers up to a level."""

from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.burial import are_stacked, place_on_surface
from parert.mesh.topography import Topography
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

# In spacings: what is this near to the level is at it, and what is this far above the bed floats.
_AT_LEVEL, _AFLOAT = 0.01, 0.1


@dataclass(frozen=True)
class Water:
    """A lake or a river: its level and the ground under and beside it, in model coordinates."""

    level: float
    bed: Topography

    @property
    def surface(self) -> Topography:
        """The top of the water, and of the ground where that is dry."""
        points = self.bed.points
        return Topography(np.c_[points[:, :-1], np.maximum(points[:, -1], self.level)])

    def holds(self, points: Floats) -> Flags:
        """Tell which points are in the water."""
        return (self.bed.depth(points) < 0) & (points[:, -1] < self.level)


def flood(
    positions: Floats, surveyed: Floats, datum: float, level: float, spacing: float
) -> tuple[Floats, Water, list[str]]:
    """Return the electrodes' final positions, the water, and notes on what was assumed.

    Electrodes lie on the bed, unless ``surveyed`` points put it above or below them.
    """
    positions, surveyed = (_levelled(points, level, spacing) for points in (positions, surveyed))
    notes = []
    if len(surveyed) and (surveyed[:, -1] == level).all() and not are_stacked(positions, spacing):
        notes.append("The topography is the water's own surface: the bed follows the electrodes")
        surveyed = surveyed[:0]
    afloat = np.zeros(len(positions), dtype=bool)
    if len(surveyed):
        clearance, heights = -Topography(surveyed).depth(positions), positions[:, -1]
        afloat = (heights <= level) & (clearance > np.where(heights == level, 0, _AFLOAT * spacing))
    if afloat.all():
        bed = Topography(surveyed)
    else:
        positions[~afloat], bed, more = place_on_surface(
            positions[~afloat], surveyed, datum, spacing
        )
        notes += more
    if bed.points[:, -1].min() >= level:
        raise InputError(
            "no ground lies below --water-level. It is an elevation; for floating electrodes, "
            "give the bed with --topography"
        )
    submerged = np.count_nonzero(~afloat & (positions[:, -1] < level))
    notes.append(f"{submerged} electrodes are below the water level, and {afloat.sum()} float")
    return positions, Water(level, _with_shores(bed, level)), notes


def _levelled(points: Floats, level: float, spacing: float) -> Floats:
    heights = points[:, -1]
    near = np.abs(heights - level) < _AT_LEVEL * spacing
    return np.c_[points[:, :-1], np.where(near, level, heights)]


def _with_shores(bed: Topography, level: float) -> Topography:
    """Add to a profile the points at which it crosses the level."""
    if bed.points.shape[1] == 3:
        return bed
    x, rise = bed.points[:, 0], bed.points[:, 1] - level
    at = np.flatnonzero(rise[:-1] * rise[1:] < 0)
    shores = x[at] + np.diff(x)[at] * rise[at] / (rise[at] - rise[at + 1])
    return Topography(np.vstack([bed.points, np.c_[shores, np.full(len(at), level)]]))
