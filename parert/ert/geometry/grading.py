"""How large the cells of a survey's mesh are, from its electrodes outwards."""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.survey.survey import median_depths


@dataclass(frozen=True, kw_only=True)
class Grading:
    """Edge lengths and their increase with the distance from the electrodes.

    Attributes:
        size: The length at an electrode, in its spacings.
        growth: Its increase per unit of distance.
        near: How far the zone next to an electrode reaches, in spacings.
        near_growth: The increase in that zone, in place of ``growth``.
        reach: Where the padding begins, in lengths of the longest array.
        padding_growth: The increase there.
        reason: Why the data asked for it, for the user to see.
    """

    size: float
    growth: float
    near: float = 0.0
    near_growth: float = 0.0
    reach: float = 0.5
    padding_growth: float
    reason: str = ""


# By dimension. These serve where nothing is known of the ground, and --cell-size scales them.
STANDARD = {
    2: Grading(size=0.2, growth=0.3, padding_growth=0.4),
    3: Grading(size=0.1, growth=0.45, padding_growth=0.6),
}
# In a resistive cover the potential decays exponentially, over less than the cover's thickness.
_COVER = "The apparent resistivities fall steeply with depth: the cells at the electrodes are finer"
_UNDER_COVER = {
    2: replace(STANDARD[2], size=0.15, near=1.0, near_growth=0.35, reason=_COVER),
    3: replace(STANDARD[3], size=0.07, near=1.0, near_growth=0.35, reason=_COVER),
}
# Elsewhere the error of large cells at the electrodes is nearly that on uniform ground, which
# an inversion divides out where the ground is flat.
_EVEN = Grading(size=0.25, growth=0.45, near=3.0, near_growth=0.3, reach=1 / 3, padding_growth=0.7)
# That holds less well under a conductive cover. For errors of 1%, each size here needs at least
# the ``shallow_fall`` before it.
_EVEN_SIZES = {0.84: _EVEN.size, 0.79: 0.21, 0.0: 0.17}
# By dimension, the ``shallow_fall`` above which a resistive cover needs its finer cells.
_COVER_FALL = {2: 1.06, 3: 1.08}
# The median depths of the shallow and of the deeper readings, over that of the shallowest.
_SHALLOW, _DEEPER = 1.3, (1.5, 2.6)


def scaled_grading(site: Site, cell_size: float) -> Grading:
    """Return the standard grading for a cell size in m. Smaller cells also grow more slowly."""
    standard = STANDARD[site.frame.dimension]
    ratio = cell_size / (standard.size * site.spacing)
    growth = standard.growth * min(ratio, 1.0) ** 0.5
    return replace(standard, size=standard.size * ratio, growth=growth)


def default_grading(site: Site) -> Grading:
    """Return the grading of an inversion, which is as fine at the electrodes as its data need."""
    dimension, fall = site.frame.dimension, shallow_fall(site)
    if fall is None:
        return STANDARD[dimension]
    if fall > _COVER_FALL[dimension]:
        return _UNDER_COVER[dimension]
    if dimension == 2 or not site.topography.is_flat:
        return STANDARD[dimension]
    return replace(_EVEN, size=next(size for least, size in _EVEN_SIZES.items() if fall >= least))


def shallow_fall(site: Site) -> float | None:
    """Return the apparent resistivity of the shallowest readings over that at twice their depth.

    It is None if the readings cannot tell, or are not all made on the surface of open ground.
    """
    if site.apparent is None or site.shape or site.water:
        return None
    if (site.depths > 1e-6 * site.spacings).any():
        return None
    sound = site.measurable & np.isfinite(site.apparent) & (site.apparent != 0)
    if not sound.any():
        return None
    apparent = np.abs(site.apparent[sound])
    depths = median_depths(site.positions, site.readings[sound])
    depths /= np.percentile(depths, 2)
    shallow, deeper = depths < _SHALLOW, (depths > _DEEPER[0]) & (depths < _DEEPER[1])
    if not deeper.any():
        return None
    return float(np.median(apparent[shallow]) / np.median(apparent[deeper]))
