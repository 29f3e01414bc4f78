"""The options for the geometry: what a survey's file cannot tell about the place, and the mesh."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError

# The region that water has in a mesh of ours.
WATER = 1


@dataclass(frozen=True, kw_only=True)
class SiteOptions(Group):
    """Water, closed bodies, and the regions of a mesh."""

    heading = "the geometry"

    water_level: float | None = option(
        None, kinds.finite, "The elevation of a lake or a river, in m.", "Z"
    )
    water_resistivity: float | None = option(
        None, kinds.positive, "That water's resistivity in ohm m, if it is known.", "RHO"
    )
    closed: kinds.ClosedBody | None = option(
        None,
        kinds.closed_body,
        "A body that no current leaves: outline (a section through the electrodes), "
        "cylinder:BOTTOM,TOP[,RADIUS], box:X0,X1,Y0,Y1,Z0,Z1, or mesh (the given mesh).",
        "SHAPE",
    )
    dimension: int | None = option(
        None,
        kinds.one_of(2, 3),
        "2 for a section, 3 for a volume. By default a straight line gives a section.",
        "{2,3}",
    )
    electrode_length: float | None = option(
        None,
        kinds.positive,
        "How far the electrodes reach into the ground, in m. By default they are points, which is "
        "right up to a fifth of their spacing.",
        "METRES",
    )
    drop_electrodes: tuple[int, ...] = option(
        (), kinds.numbers, "Electrodes, counted from 1, whose readings are left out.", "3,7-9"
    )
    fix: tuple[tuple[int, float], ...] = option(
        (), kinds.fixed_regions, "Regions of the mesh, with their known ohm m.", "1:22.5"
    )
    decouple: tuple[int, ...] = option(
        (), kinds.regions, "Regions of the mesh that are not smoothed together with others.", "2,3"
    )

    def check_together(self) -> None:
        """Refuse water without a level, and a closed body with water or a dimension."""
        if self.water_resistivity and self.water_level is None:
            raise InputError("--water-resistivity needs --water-level")
        if self.closed and (self.water_level is not None or self.dimension):
            raise InputError("--closed decides the shape; leave out --water-level and --dimension")

    @property
    def fixed(self) -> dict[int, float]:
        """The resistivity, in ohm m, of each region that is not inverted."""
        return dict(self.fix) | ({WATER: self.water_resistivity} if self.water_resistivity else {})

    @property
    def separate(self) -> list[int]:
        """The regions that are not smoothed together with their neighbours."""
        water = [] if self.water_level is None else [WATER]
        return sorted({*self.fixed, *self.decouple, *water})


@dataclass(frozen=True, kw_only=True)
class MeshOptions(Group):
    """A mesh that exists already, or the size of the cells of a new one."""

    heading = "the mesh"

    mesh: Any = option(
        None,
        kinds.path_or_object,
        "A mesh from Gmsh, from parert mesh or of a result; in Python also a Result, or what "
        "make_mesh returns. By default one is built.",
        "F",
    )
    cell_size: float | None = option(
        None,
        kinds.positive,
        "The size of the cells at the electrodes, in m. By default it follows their spacing.",
        "METRES",
    )

    def check_together(self) -> None:
        """Refuse a cell size for a mesh that exists."""
        if self.mesh is not None and self.cell_size:
            raise InputError(
                "--cell-size has no effect on the mesh of --mesh; give one or the other"
            )
