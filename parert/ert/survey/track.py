"""Laying a line of electrodes along a few surveyed points."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# A track may be longer or shorter than its line by this part, for slack and for errors of GPS.
_MOST_STRETCH = 0.1
# A line may reach beyond the surveyed points by this part of their length.
_MOST_OVERHANG = 0.25


@dataclass(frozen=True, kw_only=True)
class Track:
    """Surveyed points on a line.

    Attributes:
        along: The x that each has in the survey's file, rising.
        points: Its x, y and elevation.
    """

    along: Floats
    points: Floats

    @classmethod
    def from_end_to_end(cls, points: Floats, line: Floats) -> "Track":
        """Return the track that leads from the first electrode of a line to the last."""
        points = points[np.r_[True, np.diff(points[:, :2], axis=0).any(axis=1)]]
        start, length = line[:, 0].min(), np.ptp(line[:, 0])
        # The x of a flat file may run along the ground.
        axes = (2,) if np.ptp(line[:, 2]) else (2, 3)
        steps = [np.linalg.norm(np.diff(points[:, :count], axis=0), axis=1) for count in axes]
        nearest = min(steps, key=lambda one: abs(one.sum() - length))
        if abs(nearest.sum() / length - 1) > _MOST_STRETCH:
            raise InputError(
                f"the table has {len(points)} electrodes, but the survey has {len(line)}; and they "
                f"make a track of {nearest.sum():.4g} m, but the line is {length:.4g} m long. If "
                "it is this line's table, give it a row for each electrode, or a column 'nominal' "
                "with the x that each point has in the survey's file"
            )
        return cls(along=start + length * np.r_[0, nearest.cumsum()] / nearest.sum(), points=points)

    def check_reaches(self, x: Floats) -> None:
        """Refuse electrodes far beyond its ends."""
        beyond = np.maximum(self.along[0] - x, x - self.along[-1])
        if beyond.max() > _MOST_OVERHANG * np.ptp(self.along):
            raise InputError(
                f"no row has the nominal position {x[np.argmax(beyond)]:g}, or one near it; add it"
            )

    def moved(self, line: Floats, profile: Floats) -> Floats:
        """Return points of the survey's file on the track.

        They keep the relief of the file's ``profile``, which is raised to the track's heights if
        that has any.
        """
        from scipy.interpolate import make_interp_spline

        own = heights_on(profile, self.along)
        lifts = self.points[:, 2] - own if self.points[:, 2].any() else 0 * own
        placed = make_interp_spline(self.along, np.c_[self.points[:, :2], lifts], k=1)(line[:, 0])
        moved: Floats = placed + line * [0, 0, 1]
        return moved


def heights_on(profile: Floats, x: Floats) -> Floats:
    """Return the elevations between some points on the x axis."""
    order = np.argsort(profile[:, 0])
    return np.interp(x, profile[order, 0], profile[order, 2])


def is_line(positions: Floats) -> bool:
    """Tell whether electrodes stand on the x axis, each at its own x."""
    x = positions[:, 0]
    return len(np.unique(x)) == len(x) > 1 and not np.ptp(positions[:, 1])
