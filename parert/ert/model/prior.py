"""What is assumed of the model before the data: smoothness, regions, bounds and reference."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.bounds import Bounds
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import FAR
from parert.options.site import WATER, SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_log = logging.getLogger(__name__)

# What has no far boundary is drawn to the reference over this many extents of the survey.
_MASS_LENGTH = 2.0
# Water is nearly uniform.
_WATER_WEIGHT = 100.0


@dataclass(frozen=True)
class PriorOptions:
    """The flags of the same names."""

    vertical_weight: float | None = None
    bounds: Sequence[float | None] | None = None

    @property
    def limits(self) -> Bounds:
        """The bounds, of which either may be missing."""
        low, high = self.bounds or (None, None)
        return Bounds(low or 0.0, high or np.inf)

    def check(self, site: Site) -> None:
        """Refuse what makes no sense for a site."""
        if self.vertical_weight and site.frame.is_plan:
            raise InputError("a level cross-section has no vertical; leave out --vertical-weight")


def fixed_values(part: MeshPart, setting: SiteOptions) -> Floats:
    """Return each cell's fixed log conductivity, or NaN."""
    fixed = np.full(len(part.regions), np.nan)
    for region, resistivity in setting.fixed.items():
        fixed[part.regions == region] = -np.log(resistivity)
    return fixed


def as_parameters(
    part: MeshPart, resistivity: Floats, fixed: Floats, bounds: Bounds, name: str
) -> Floats:
    """Return a start or a reference model as parameters within the bounds. Collective."""
    free, inside = np.isnan(fixed), bounds.well_inside(resistivity)
    if moved := part.grid.within.allreduce(int(np.count_nonzero((inside != resistivity) & free))):
        _log.warning(
            "%d cells of the %s model are at or beyond --bounds: moved inside", moved, name
        )
    return bounds.to_parameters(np.where(free, -np.log(inside), fixed))


def smoothness(
    part: MeshPart, site: Site, setting: SiteOptions, assumptions: PriorOptions, reference: Floats
) -> Regulariser:
    """Return the regulariser. Collective."""
    is_water = (part.regions == WATER) & bool(site.water)
    by_axis = np.ones(part.dimension)
    by_axis[-1] = (assumptions.vertical_weight or 1.0) ** 2
    return Regulariser(
        part,
        part.boundary == FAR,
        reference,
        weights=np.where(is_water[:, None], _WATER_WEIGHT, by_axis),
        mass=(_MASS_LENGTH * site.extent) ** -2 if site.shape or setting.separate else 0.0,
    )
