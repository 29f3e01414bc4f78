"""What is assumed of the model before the data: smoothness, regions, bounds and reference."""

import logging

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.parameters import ModelMap
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import FAR
from parert.options.inversion import PriorOptions
from parert.options.site import WATER, SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_log = logging.getLogger(__name__)

# What has no far boundary is drawn to the reference over this many extents of the survey.
_MASS_LENGTH = 2.0
# Water is nearly uniform.
_WATER_WEIGHT = 100.0


def check_prior(prior: PriorOptions, site: Site) -> None:
    """Refuse assumptions that make no sense for a site."""
    if prior.vertical_weight != 1 and site.frame.is_plan:
        raise InputError("a level cross-section has no vertical; leave out --vertical-weight")


def fixed_values(part: MeshPart, site_options: SiteOptions) -> Floats:
    """Return each cell's fixed log conductivity, or NaN."""
    fixed = np.full(len(part.regions), np.nan)
    for region, resistivity in site_options.fixed.items():
        fixed[part.regions == region] = -np.log(resistivity)
    return fixed


def as_parameters(part: MeshPart, resistivity: Floats, mapping: ModelMap, name: str) -> Floats:
    """Return a start or a reference model as parameters within the bounds. Collective."""
    free, inside = mapping.free, mapping.bounds.well_inside(resistivity)
    if moved := part.grid.within.allreduce(int(np.count_nonzero((inside != resistivity) & free))):
        _log.warning(
            "%d cells of the %s model are at or beyond --bounds: moved inside", moved, name
        )
    return mapping.bounds.to_parameters(np.where(free, -np.log(inside), mapping.fixed))


def build_regulariser(
    part: MeshPart,
    site: Site,
    site_options: SiteOptions,
    prior: PriorOptions,
    reference: Floats,
) -> Regulariser:
    """Return the smoothness term around reference parameters, one for each cell. Collective."""
    is_water = (part.regions == WATER) & bool(site.water)
    by_axis = np.ones(part.dimension)
    by_axis[-1] = prior.vertical_weight**2
    return Regulariser(
        part,
        part.boundary == FAR,
        reference,
        weights=np.where(is_water[:, None], _WATER_WEIGHT, by_axis),
        mass=(_MASS_LENGTH * site.extent) ** -2 if site.shape or site_options.separate else 0.0,
    )
