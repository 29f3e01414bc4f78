"""The part of the ground in which boundaries are sought, and the functions that bend a horizon."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import median_depths
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints

# The zone reaches this multiple of the deepest readings' median depth.
_BEYOND_MEDIAN_DEPTH = 1.5


@dataclass(frozen=True, kw_only=True)
class Zone:
    """The ground under the electrodes. Places in it are horizontal coordinates and then a depth.

    Attributes:
        covered: The least and the greatest horizontal coordinates of the electrodes, (2, axes).
        depth: How far below the surface it reaches.
        buried: The depth of the deepest electrode.
        spacing: The typical distance between electrodes.
        topography: The surface.
        resolved: How many parameters a smooth model resolves in it.
        tuning: What is assumed of units.
    """

    covered: Floats
    depth: float
    buried: float
    spacing: float
    topography: Topography
    resolved: float
    tuning: ErtTuning

    @classmethod
    def of(cls, site: Site, readings: Ints, resolved: float, tuning: ErtTuning) -> "Zone":
        """Return the zone that some readings see."""
        plan = site.positions[:, :-1]
        seen = np.percentile(np.nan_to_num(median_depths(site.positions, readings)), 98)
        buried = float(site.depths.max())
        below = 2 * site.spacing if buried > seen else _BEYOND_MEDIAN_DEPTH * seen
        return cls(
            covered=np.array([plan.min(axis=0), plan.max(axis=0)]),
            depth=buried + max(float(below), site.spacing),
            buried=buried,
            spacing=site.spacing,
            topography=site.topography,
            resolved=resolved,
            tuning=tuning,
        )

    @property
    def dimension(self) -> int:
        """2 for a section, 3 for a volume."""
        return int(self.covered.shape[1]) + 1

    @cached_property
    def box(self) -> Floats:
        """The horizontal limits beyond which a horizon keeps its depth, (2, axes)."""
        return self.covered + np.array([[-1], [1]]) * (self.depth / 3 + self.spacing)

    @cached_property
    def waves(self) -> Floats:
        """The wave vector of each cosine that may bend a horizon, longest waves first."""
        most = self.tuning.most_horizon_waves
        orders = np.indices([most + 1] * (self.dimension - 1)).reshape(self.dimension - 1, -1).T
        waves = np.pi * orders[1:] / np.ptp(self.box, axis=0)
        return waves[np.argsort(np.linalg.norm(waves, axis=1), kind="stable")[:most]]

    @property
    def trends(self) -> int:
        """How many functions come before the waves: a constant, the slopes and the relief."""
        return self.dimension + 1

    def resolved_length(self, depth: float) -> float:
        """Return the half wavelength of the shortest bend that readings show at a depth."""
        return self.tuning.horizon_detail * (2 * self.spacing + max(depth - self.buried, 0))

    def functions_at(self, depth: float) -> int:
        """Return how many functions a horizon at a depth has."""
        is_resolved = np.linalg.norm(self.waves, axis=1) < np.pi / self.resolved_length(depth)
        return self.trends + max(int(is_resolved.sum()), 2)

    def functions(self, plan: Floats, count: int) -> Floats:
        """Return the first functions at horizontal positions, (positions, count)."""
        plan = np.clip(plan, *self.box)
        middle = self.box.mean(axis=0)
        relief = self.topography(plan) - self.topography(middle[None])
        waves = self.waves[: count - self.trends]
        bends = np.ones((len(plan), len(waves)))
        for axis, numbers in enumerate(waves.T):
            distinct, which = np.unique(numbers, return_inverse=True)
            cosines = np.cos(np.outer(plan[:, axis] - self.box[0, axis], distinct))
            bends *= (cosines * np.where(distinct > 0, 2**0.5, 1))[:, which]
        return np.c_[np.ones(len(plan)), plan - middle, relief, bends]


class Places:
    """Points in a zone, which keep the horizons' functions there.

    Args:
        zone: The zone.
        points: Horizontal coordinates, and then the depth.
    """

    def __init__(self, zone: Zone, points: Floats) -> None:
        self._zone = zone
        self.points = points
        self._functions = np.empty((len(points), 0))

    def functions(self, count: int) -> Floats:
        """Return the first functions, (points, count)."""
        if count > self._functions.shape[1]:
            self._functions = self._zone.functions(self.points[:, :-1], count)
        return self._functions[:, :count]
