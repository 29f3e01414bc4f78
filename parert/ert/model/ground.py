"""Whole grounds: of bodies, of a function of position, or of an earlier inversion's cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.ert.model.bodies import Body, Box, checked_chargeability, checked_resistivity
from parert.ert.survey.ip_format import CHARGEABILITY
from parert.mesh.simplices import Mesh
from parert.mesh.solids import Solid
from parert.options.kinds import is_resistivity
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError


class AnyGround(ABC):
    """A resistivity, in ohm m, at every point."""

    @abstractmethod
    def sampled(self, points: Floats, site: Site) -> Floats:
        """Return the resistivity at points in a site's coordinates, (points, dimension)."""

    def solids(self, frame: Frame, reach: float) -> list[Solid | None]:
        """Return the shapes that a mesh has to follow, out to ``reach`` metres."""
        return []

    def on_mesh(self, mesh: Mesh, site: Site) -> Floats:
        """Return the resistivity in each cell of a mesh that follows ``solids``."""
        return self.sampled(mesh.centroids(), site)

    def polarisation_on(self, mesh: Mesh, site: Site) -> tuple[str, Floats] | None:
        """Return the name and the values of the cells' chargeabilities or phases, if it has any."""
        return None


@dataclass(frozen=True)
class Ground(AnyGround):
    """Bodies in a uniform background of so many ohm m. Of two that overlap, the later one holds.

    ``chargeability`` is that of the background, in mV/V. Each body has its own, by default 0.

    >>> import parert
    >>> ground = parert.Ground(100, [parert.Layer(20, depth=(2, 5), dip=10)])
    >>> ground.resistivity_at(x=0, y=0, depth=[1, 3, 6]).tolist()
    [100.0, 20.0, 100.0]
    """

    background: float
    bodies: Sequence[Body] = ()
    chargeability: float = field(default=0.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        bodies = (self.bodies,) if isinstance(self.bodies, Body) else tuple(self.bodies)
        if not all(isinstance(body, Body) for body in bodies):
            raise InputError("each body must be a Layer, a Box, a Sphere or a Polygon")
        object.__setattr__(self, "background", checked_resistivity(self.background))
        object.__setattr__(self, "bodies", bodies)
        object.__setattr__(self, "chargeability", checked_chargeability(self.chargeability))

    @classmethod
    def layered(
        cls,
        resistivities: Sequence[float],
        thicknesses: Sequence[float],
        bodies: Sequence[Body] = (),
    ) -> "Ground":
        """Return layers that follow the surface, with bodies in them. The last has no thickness."""
        if len(resistivities) != len(thicknesses) + 1:
            raise InputError("layers need one resistivity more than thicknesses")
        depths = np.cumsum([0, *thicknesses])
        layers = zip(resistivities, depths, depths[1:], strict=False)
        return cls(resistivities[-1], [*(Box(rho, depth=(a, b)) for rho, a, b in layers), *bodies])

    def resistivity_at(self, x: Any, y: Any, depth: Any) -> Floats:
        """Return ohm m at places in the survey's x and y and below the surface, all in m."""
        places = np.stack(np.broadcast_arrays(x, y, depth), axis=-1).astype(float)
        return self._values[self._regions(places.reshape(-1, 3))].reshape(places.shape[:-1])

    def sampled(self, points: Floats, site: Site) -> Floats:
        """Return the resistivity at points in a site's coordinates, (points, dimension)."""
        return self.resistivity_at(*_places(points, site).T)

    def solids(self, frame: Frame, reach: float) -> list[Solid | None]:
        """Return the shapes that a mesh has to follow, out to ``reach`` metres."""
        return [body.solid(frame, reach) for body in self.bodies]

    def on_mesh(self, mesh: Mesh, site: Site) -> Floats:
        """Return the resistivity in each cell."""
        return self._values[self._regions_on(mesh, site)]

    def polarisation_on(self, mesh: Mesh, site: Site) -> tuple[str, Floats] | None:
        """Return the name and the values of the cells' chargeabilities, unless all are 0."""
        values = np.array([self.chargeability, *(body.chargeability for body in self.bodies)])
        return (CHARGEABILITY, values[self._regions_on(mesh, site)]) if values.any() else None

    def _regions_on(self, mesh: Mesh, site: Site) -> Ints:
        """Return the body of each cell. The mesh of a closed body follows no solid."""
        regions = self._regions(_places(mesh.centroids(), site)) if site.shape else mesh.regions
        missing = np.setdiff1d(np.arange(1, len(self.bodies) + 1), regions)
        if len(missing):
            raise InputError(
                f"body or layer {missing[0]} of the model has no effect: it lies beside the line, "
                "too far from the survey, or wholly inside a later body"
            )
        return regions

    def _regions(self, places: Floats) -> Ints:
        """Return the body, counted from 1, that each place is in, or 0."""
        regions = np.zeros(len(places), dtype=int)
        for number, body in enumerate(self.bodies, 1):
            regions[body.contains(places)] = number
        return regions

    @property
    def _values(self) -> Floats:
        return np.array([self.background, *(body.resistivity for body in self.bodies)])


@dataclass(frozen=True)
class FunctionGround(AnyGround):
    """A function that gives ohm m for arrays of the survey's x, y and elevation."""

    function: Callable[[Floats, Floats, Floats], Any]

    def sampled(self, points: Floats, site: Site) -> Floats:
        """Return the resistivity at points in a site's coordinates, (points, dimension)."""
        return self.at(site.frame.to_user(points))

    def at(self, positions: Floats) -> Floats:
        """Return the resistivity at rows of x, y and elevation."""
        values = np.asarray(self.function(*np.array(positions.T)))
        if values.shape not in ((), positions.shape[:1]) or values.dtype.kind not in "fiu":
            raise InputError(
                "a function of x, y and z must return one real resistivity for each point, not "
                f"{values.dtype} of shape {values.shape}"
            )
        values = np.full(len(positions), values, dtype=float)
        if not (sound := is_resistivity(values)).all():
            raise InputError(
                f"the function gives {values[np.argmin(sound)]:g} ohm m at "
                f"{positions[np.argmin(sound)].round(3).tolist()}; it must be positive and "
                "finite in the whole mesh, which reaches far beyond the electrodes"
            )
        return values


@dataclass(frozen=True)
class SampledGround(AnyGround):
    """Resistivities at the centres of an inversion's cells, in the survey's x, y and elevation.

    ``polarisation`` is chargeability or phase, and that quantity's value at each centre.
    """

    points: Floats
    values: Floats
    polarisation: tuple[str, Floats] | None = None

    def polarisation_on(self, mesh: Mesh, site: Site) -> tuple[str, Floats] | None:
        """Return chargeability or phase, and its nearest value to each cell, if there are any."""
        if not self.polarisation:
            return None
        quantity, values = self.polarisation
        return quantity, SampledGround(self.points, values).on_mesh(mesh, site)

    def sampled(self, points: Floats, site: Site) -> Floats:
        """Return the nearest value to each point in a site's coordinates."""
        tree = cKDTree(self.points)
        gap = tree.query(site.frame.to_user(site.positions))[0].min()
        if gap > site.extent:
            raise InputError(
                f"the model's nearest cell is {gap:.3g} m from the electrodes; check that both "
                "use the same coordinates"
            )
        return self.values[tree.query(site.frame.to_user(points))[1]]


def _places(points: Floats, site: Site) -> Floats:
    """Turn a site's coordinates into rows of the survey's x and y, and depth."""
    return np.c_[site.frame.to_user(points)[:, :2], np.maximum(site.depths_of(points), 0)]
