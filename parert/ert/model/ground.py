"""Resistivity models to simulate surveys on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.mesh.simplices import Mesh
from parert.mesh.topography import Box
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

Range = tuple[float, float]
EVERYWHERE: Range = (-np.inf, np.inf)


@dataclass(frozen=True)
class Body:
    """A box of one resistivity: ranges in the user's x and y, and of depth below the surface."""

    resistivity: float
    x: Range = EVERYWHERE
    y: Range = EVERYWHERE
    depth: Range = EVERYWHERE

    def __post_init__(self) -> None:
        _check_resistivity(self.resistivity)
        for name in ("x", "y", "depth"):
            low, high = getattr(self, name)
            if not low < high:
                raise InputError(f"a body's {name} must run from low to high, not [{low}, {high}]")
        if self.depth[1] <= 0:
            raise InputError("a body lies above the ground: depth is positive downwards")

    def box(self, frame: Frame) -> Box:
        """Return the body in the model's coordinates; for a section, where the line cuts it."""
        plan = np.array([self.x, self.y]) - frame.origin[:2, None]
        if frame.dimension == 3:
            return Box((*plan[:, 0], self.depth[0]), (*plan[:, 1], self.depth[1]))
        low, high = EVERYWHERE
        for bounds, slope in zip(plan, frame.axes[0, :2], strict=True):
            if abs(slope) > 1e-12:
                low, high = max(low, (bounds / slope).min()), min(high, (bounds / slope).max())
            elif not bounds[0] <= 0 <= bounds[1]:
                high = -np.inf
        return Box((low, self.depth[0]), (high, self.depth[1]))


@dataclass(frozen=True)
class Ground:
    """Bodies in a uniform ground. Of two that overlap, the later one holds."""

    background: float
    bodies: tuple[Body, ...] = ()

    def __post_init__(self) -> None:
        _check_resistivity(self.background)

    @classmethod
    def layered(cls, resistivities: list[float], thicknesses: list[float]) -> "BodyEarth":
        """Return layers that follow the surface; the last one has no thickness."""
        depths = np.cumsum([0, *thicknesses])
        layers = zip(resistivities, depths, depths[1:], strict=False)
        return cls(resistivities[-1], tuple(Body(rho, depth=(a, b)) for rho, a, b in layers))

    def boxes(self, frame: Frame) -> list[Box]:
        """Return the shapes that a mesh has to follow."""
        return [body.box(frame) for body in self.bodies]

    def regions(self, centres: Floats, site: Site) -> Ints:
        """Return the body, from 1, that each point in a site's coordinates is in, or 0."""
        depths = 0 * centres[:, 0] if site.frame.is_plan else site.topography.depth(centres)
        places = np.c_[site.frame.to_user(centres)[:, :2], np.maximum(depths, 0)]
        regions = np.zeros(len(centres), dtype=int)
        for number, body in enumerate(self.bodies, 1):
            low, high = np.transpose([body.x, body.y, body.depth])
            regions[((places >= low) & (places < high)).all(axis=1)] = number
        return regions

    def resistivity(self, mesh: Mesh, site: Site) -> Floats:
        """Return the value in each cell of a mesh that follows ``boxes``."""
        missing = np.setdiff1d(np.arange(1, len(self.bodies) + 1), mesh.regions)
        if len(missing):
            raise InputError(
                f"body or layer {missing[0]} of the model has no effect: it lies beside the line, "
                "too far from the survey, or wholly inside a later body"
            )
        return self._values[mesh.regions]

    def sampled(self, centres: Floats, site: Site) -> Floats:
        """Return the value at points in a site's coordinates."""
        return self._values[self.regions(centres, site)]

    @property
    def _values(self) -> Floats:
        return np.array([self.background, *(body.resistivity for body in self.bodies)])


@dataclass(frozen=True)
class SampledGround:
    """Resistivities at points in the user's coordinates, such as an inversion's cells."""

    points: Floats
    values: Floats

    def boxes(self, frame: Frame) -> list[Box]:
        """Return no shapes: the values vary smoothly."""
        return []

    def resistivity(self, mesh: Mesh, site: Site) -> Floats:
        """Return the value in each cell."""
        return self.sampled(mesh.centroids(), site)

    def sampled(self, centres: Floats, site: Site) -> Floats:
        """Return the nearest value to each point in a site's coordinates."""
        tree = cKDTree(self.points)
        gap = tree.query(site.frame.to_user(site.positions))[0].min()
        if gap > site.extent:
            raise InputError(
                f"the model's nearest cell is {gap:.3g} m from the electrodes; check that both "
                "use the same coordinates"
            )
        return self.values[tree.query(site.frame.to_user(centres))[1]]


def _check_resistivity(value: float) -> None:
    if not 1e-12 <= value <= 1e12:
        raise InputError(f"a resistivity must lie between 1e-12 and 1e12 ohm m, not {value:g}")
