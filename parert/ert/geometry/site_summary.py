"""What pictures and the appraisal have to know of a site. A result stores it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.mesh.topography import Topography
from parert.parallel.arrays import Flags, Floats

# Pictures and exports reach this part of the longest array below the deepest electrode.
_IMAGED_DEPTH = 0.33
# They also reach this multiple of the depth of investigation at most of the electrodes.
_BEYOND_INVESTIGATED, _MOST_ELECTRODES = 1.15, 90


@dataclass(frozen=True)
class SiteSummary:
    """The electrodes and the surface, in the model's coordinates.

    Attributes:
        frame: Those coordinates.
        positions: The distinct electrodes in use.
        topography: The surface; of a closed body, the level of its top.
        spacing: The typical distance between electrodes.
        longest_array: The greatest within one reading.
        body: The box around a closed body, (2, axes).
    """

    frame: Frame
    positions: Floats
    topography: Topography
    spacing: float
    longest_array: float
    body: Floats | None = None

    @classmethod
    def of(cls, site: Site) -> "SiteSummary":
        """Take it from a site."""
        return cls(
            frame=site.frame,
            positions=site.positions,
            topography=site.topography,
            spacing=site.spacing,
            longest_array=site.longest_array,
            body=site.shape.bounds if site.shape else None,
        )

    @property
    def is_closed(self) -> bool:
        """Whether it is a closed body."""
        return self.body is not None

    @cached_property
    def imaged_depth(self) -> float:
        """How far below the surface a picture reaches at least."""
        if self.body is not None:
            return float(np.ptp(self.body[:, -1]))
        buried = self.topography.depth(self.positions).max()
        return float(buried + _IMAGED_DEPTH * self.longest_array)

    def depth_reaching(self, investigated: Floats | None) -> float:
        """Return the depth of pictures, given x, y and the depth of investigation by electrode."""
        if investigated is None:
            return self.imaged_depth
        reached = float(np.percentile(investigated[:, 2], _MOST_ELECTRODES))
        return max(self.imaged_depth, _BEYOND_INVESTIGATED * reached)

    @cached_property
    def window(self) -> Floats:
        """The least and greatest horizontal coordinates of pictures, (2, axes)."""
        if self.body is not None:
            bounds = self.body[:, : None if self.frame.is_plan else -1]
            return bounds + 0.03 * self.imaged_depth * np.array([[-1], [1]])
        plan = self.positions[:, :-1]
        margin = np.maximum(self.spacing, (self.imaged_depth - np.ptp(plan, axis=0)) / 2)
        return np.array([plan.min(axis=0) - margin, plan.max(axis=0) + margin])

    def covers(self, plan: Floats) -> Flags:
        """Tell whether horizontal positions lie within that window."""
        margin, (low, high) = 1e-9 * self.spacing, self.window
        return np.asarray(((plan >= low - margin) & (plan <= high + margin)).all(axis=1))

    @cached_property
    def is_in_borehole(self) -> Flags:
        """Whether each electrode lies steeply above or below another."""
        in_plan, in_space = (
            cKDTree(places).query(places, 2)[0][:, 1]
            for places in (self.positions[:, :-1], self.positions)
        )
        return np.asarray(in_plan < in_space / 2)

    @property
    def has_boreholes(self) -> bool:
        """Whether many electrodes do."""
        return bool(np.mean(self.is_in_borehole) > 0.1)
