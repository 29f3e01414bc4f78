"""An order of the electrodes and the readings that depends on neither their numbers nor the units.

Meshes and random numbers follow the order of what they are given. In this order, a survey gives the
same model however its file lists it.
"""

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.survey.survey import REMOTE
from parert.parallel.arrays import Floats, Ints

# Places agree if they are the same to so many decimals of a spacing.
_DECIMALS = 6


def is_reversed(site: Site) -> bool:
    """Tell whether a section runs against x, which its first and last electrodes can make it."""
    return bool(site.frame.dimension == 2 and site.frame.axes[0, 0] < -1e-9)


def standard_places(site: Site, points: Floats) -> Floats:
    """Return points of the model in spacings, rounded, and along x if the section is reversed."""
    signs = np.r_[-1 if is_reversed(site) else 1, np.ones(points.shape[1] - 1)]
    return (points * signs / site.spacing).round(_DECIMALS)


def electrode_order(site: Site) -> Ints:
    """Return the electrodes by y, then by x, and then from the top."""
    places = standard_places(site, site.positions)
    return np.lexsort((-places[:, -1], *places[:, :-1].T))


def reading_order(site: Site, readings: Ints, values: Floats | None = None) -> Ints:
    """Return the order of readings by their electrodes, whichever way round their pairs are.

    Repeats and reciprocals follow one another by the size of their ``values``.
    """
    ranks = np.r_[np.argsort(electrode_order(site)), REMOTE][readings]
    pairs = np.sort(ranks.reshape(-1, 2, 2), axis=2)[..., ::-1]
    is_swapped = pairs[:, 0, 0] > pairs[:, 1, 0]
    pairs[is_swapped] = pairs[is_swapped, ::-1]
    sizes = np.zeros(len(readings)) if values is None else np.abs(values)
    return np.lexsort((sizes, *pairs.reshape(-1, 4).T[::-1]))
