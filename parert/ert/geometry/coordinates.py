"""The coordinates in which a survey is modelled: a vertical section, or a centred volume."""

from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.lines import is_nearly_straight, is_straight
from parert.parallel.arrays import Floats

# A section runs along x or y, or else from its first electrode to its last.
_ALONG_AXIS = 1 - 1e-9


@dataclass(frozen=True)
class Frame:
    """An origin, and the model's axes as rows in the user's x, y and z.

    The last axis points up, unless the frame ``is_plan``.
    """

    origin: Floats
    axes: Floats

    @classmethod
    def around(
        cls, positions: Floats, spacing: float, dimension: int | None = None, strictly: bool = False
    ) -> "Frame":
        """Choose a section if the positions form a line in plan, and a volume otherwise.

        With ``strictly``, a line that scatters or bends is none.
        """
        first_to_last = positions[-1, :2] - positions[0, :2]
        positions = _sorted(positions)
        plan = positions[:, :2] - positions.mean(axis=0)[:2]
        along = np.linalg.eigh(plan.T @ plan)[1][:, 1] if plan.any() else np.array([1.0, 0.0])
        along = along * np.sign(along[np.argmax(np.abs(along))])
        if np.abs(along).max() < _ALONG_AXIS and first_to_last @ along < 0:
            along = -along
        ahead, aside = plan @ along, plan @ np.array([-along[1], along[0]])
        is_line = is_straight(ahead, aside, spacing) or (
            not strictly and is_nearly_straight(ahead, aside)
        )
        is_section = dimension == 2 if dimension else is_line
        axes = np.array([[*along, 0.0], [0.0, 0.0, 1.0]]) if is_section else np.eye(3)
        return cls.centred(positions, axes)

    @classmethod
    def centred(cls, positions: Floats, axes: Floats) -> "Frame":
        """Put the origin in the middle of the positions."""
        mean = _sorted(positions).mean(axis=0)
        local = (positions - mean) @ axes.T
        return cls(mean + (local.min(axis=0) + local.max(axis=0)) / 2 @ axes, axes)

    @property
    def is_plan(self) -> bool:
        """Whether it is a horizontal cross-section, as of a tree."""
        return not self.axes[:, 2].any()

    @property
    def dimension(self) -> int:
        """2 for a section, 3 for a volume."""
        return len(self.axes)

    def to_local(self, positions: Floats) -> Floats:
        """Turn the user's x, y and z into the model's coordinates."""
        return (positions - self.origin) @ self.axes.T

    def to_user(self, points: Floats) -> Floats:
        """Turn the model's coordinates into the user's x, y and z."""
        return self.origin + points @ self.axes

    def abscissa(self, electrodes: Floats, axis: int = 0) -> tuple[str, float]:
        """Return what the user calls a horizontal axis, and its value at the origin."""
        direction = self.axes[axis]
        if np.abs(direction).max() >= _ALONG_AXIS:
            return "xy"[np.argmax(direction)], float(self.origin @ direction)
        return "Distance along the line", float(-electrodes[:, 0].min())

    def picture_origin(self, electrodes: Floats) -> Floats:
        """Return what the two axes of a map, or of a section's picture, read at the origin."""
        if self.is_plan or self.dimension == 3:
            return self.origin[:2]
        return np.array([self.abscissa(electrodes)[1], self.origin[2]])

    def describe(self, point: Floats) -> str:
        """Return a point in the user's coordinates, for a message."""
        return f"({', '.join(f'{value:.10g}' for value in self.to_user(point).round(9) + 0.0)})"


def _sorted(positions: Floats) -> Floats:
    """Sort positions, so that not even the rounding of a sum depends on their order."""
    return positions[np.lexsort(positions.T)]
