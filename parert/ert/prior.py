"""What is assumed of the model before the data: smoothness, regions and fixed values."""

import numpy as np

from parert.ert.setting import WATER, Setting
from parert.ert.site import Site
from parert.inverse.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import FAR
from parert.parallel.arrays import Floats

# What has no far boundary is drawn to the reference over this many extents of the survey.
_MASS_LENGTH = 2.0
# Water is nearly uniform.
_WATER_WEIGHT = 100.0


def prior(
    part: MeshPart, site: Site, setting: Setting, background: float
) -> tuple[Regulariser, Floats]:
    """Return the regulariser, and each cell's fixed log conductivity or NaN. Collective."""
    fixed = np.full(len(part.regions), np.nan)
    for region, resistivity in setting.fixed.items():
        fixed[part.regions == region] = -np.log(resistivity)
    is_water = (part.regions == WATER) & bool(site.water)
    regulariser = Regulariser(
        part,
        part.boundary == FAR,
        np.where(np.isnan(fixed), -np.log(background), fixed),
        weights=np.where(is_water, _WATER_WEIGHT, 1.0),
        mass=(_MASS_LENGTH * site.extent) ** -2 if site.shape or setting.separate else 0.0,
    )
    return regulariser, fixed
