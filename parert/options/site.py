"""What a survey's file cannot tell about the place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from parert.parallel.errors import InputError

WATER = 1


@dataclass(frozen=True)
class SiteOptions:
    """The flags of the same names.

    Attributes:
        closed: The shape of a closed body, and then its measures.
        water_level: The elevation of the water that covers the ground below it.
        water_resistivity: That water's, if it is known.
        dimension: 2 or 3, if the electrodes are not to decide.
        drop_electrodes: The numbers, from 1, of those that are left out.
        fix: Pairs of a region of the mesh and its resistivity.
        decouple: Regions across whose boundary nothing is smoothed.
    """

    closed: Sequence[Any] | None = None
    water_level: float | None = None
    water_resistivity: float | None = None
    dimension: int | None = None
    drop_electrodes: Sequence[int] | None = None
    fix: Sequence[Sequence[Any]] | None = None
    decouple: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.water_resistivity and self.water_level is None:
            raise InputError("--water-resistivity needs --water-level")
        if self.closed and (self.water_level is not None or self.dimension):
            raise InputError("--closed decides the shape; leave out --water-level and --dimension")

    @property
    def fixed(self) -> dict[int, float]:
        """The resistivity of each region that is not inverted."""
        water = {WATER: self.water_resistivity} if self.water_resistivity else {}
        return {region: value for region, value in self.fix or ()} | water

    @property
    def separate(self) -> list[int]:
        """The regions that are not smoothed together with their neighbours."""
        water = [] if self.water_level is None else [WATER]
        return sorted({*self.fixed, *(self.decouple or ()), *water})
