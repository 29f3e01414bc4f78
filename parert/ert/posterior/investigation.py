"""How deep the readings of a surface survey see.

A reading *feels* a depth if a basement there, ten times as resistive as uniform ground above it,
would move the reading by several times its error. That depends on the arrays and on their noise,
and not on the model: it is the same whether the basement is there or not.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.survey.survey import REMOTE, TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES
from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Floats, Ints, chunks

_CONTRAST, _FELT_ERRORS = 10.0, 5.0
# The depths that are tried, in longest arrays. Poles feel any depth a little, so there is a last.
_DEPTHS = np.geomspace(0.01, 1.0, 41)
# Below the depth of investigation, the support falls at least as this power of the depth.
_FADING = 8
_IMAGES = 30
_READINGS_AT_ONCE = 2000


def felt_depths(comm: MPI.Intracomm, site: SiteSummary, readings: Ints, errors: Floats) -> Floats:
    """Return the depth of investigation at each electrode, for relative errors. Collective."""
    mine = DividedRows(comm, len(readings)).mine
    readings, errors = readings[mine], errors[mine]
    plan = site.positions[:, :-1]
    tree = cKDTree(plan)
    deepest = np.zeros(len(plan))
    for some in chunks(len(readings), _READINGS_AT_ONCE):
        depths = _of_readings(site, readings[some], errors[some])
        places = np.where((readings[some] == REMOTE)[..., None], np.nan, plan[readings[some]])
        low, high = np.nanmin(places, axis=1), np.nanmax(places, axis=1)
        middles = (low + high) / 2
        # Each reading sees half an ellipse, which ends just beyond its outer electrodes.
        radii = np.linalg.norm(high - low, axis=1) / 2 + site.spacing
        pairs = cKDTree(middles).sparse_distance_matrix(tree, radii.max(), output_type="ndarray")
        heights = np.sqrt(np.maximum(1 - (pairs["v"] / radii[pairs["i"]]) ** 2, 0))
        np.maximum.at(deepest, pairs["j"], depths[pairs["i"]] * heights)
    comm.Allreduce(MPI.IN_PLACE, deepest, MPI.MAX)
    return np.maximum(deepest, site.topography.depth(site.positions) + site.spacing / 4)


def _of_readings(site: SiteSummary, readings: Ints, errors: Floats) -> Floats:
    """Return the greatest depth that each reading feels, or 0."""
    sources, receivers = readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS]
    signs = TERM_SIGNS * ((sources != REMOTE) & (receivers != REMOTE))
    apart = np.linalg.norm(site.positions[sources] - site.positions[receivers], axis=-1)
    apart = np.where(signs, apart, site.longest_array)
    distinct, which = np.unique(apart.round(9), return_inverse=True)
    depths = site.longest_array * _DEPTHS
    reflection = (_CONTRAST - 1) / (_CONTRAST + 1)
    of_images = sum(
        2 * reflection**image / np.hypot(distinct[:, None], 2 * image * depths)
        for image in range(1, _IMAGES + 1)
    )
    added = np.einsum("rt,rtd->rd", signs, np.asarray(of_images)[which.reshape(apart.shape)])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = 1 + added / np.sum(signs / apart, axis=1, keepdims=True)
        sigmas = np.nan_to_num(np.abs(np.log(np.abs(ratios))) / errors[:, None], posinf=0)
    return np.max(depths * (sigmas >= _FELT_ERRORS), axis=1)


def felt_support(
    support: Floats, site: SiteSummary, centres: Floats, felt: Floats, least: float
) -> Floats:
    """Return the support of some cells, made to pass ``least`` at the depth of investigation.

    Args:
        support: What the resolution gives.
        site: The electrodes and the surface.
        centres: Those of the cells.
        felt: The depth of investigation at each electrode.
        least: The support above which the data speak.
    """
    gaps, nearest = cKDTree(site.positions[:, :-1]).query(centres[:, :-1])
    depths = np.maximum(site.topography.depth(centres), 1e-6 * site.spacing)
    limits = least * (felt[nearest] / depths) ** _FADING
    # Between distant lines and beyond the ends, only the resolution can tell.
    lowest = np.where(
        gaps < np.minimum(depths, felt[nearest] / 2), np.minimum(limits, 2 * least), 0
    )
    return np.clip(support, lowest, np.where(limits < least, limits, np.inf))
