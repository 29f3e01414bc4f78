"""Cuts through a mesh of tetrahedra."""

import numpy as np

from parert.parallel.arrays import Floats, Ints

# For 1, 2 or 3 corners below the cut: the edges that it crosses, in order round the polygon.
_CROSSED_EDGES = np.array(
    [
        [[0, 1], [0, 2], [0, 3], [0, 3]],
        [[0, 2], [0, 3], [1, 3], [1, 2]],
        [[0, 3], [1, 3], [2, 3], [2, 3]],
    ]
)


def cut(corners: Floats, levels: Floats) -> tuple[Ints, Floats]:
    """Return the cells in which a function of their corners is zero, and the quadrilaterals."""
    below = (levels < 0).sum(axis=1)
    crossed = np.flatnonzero((below > 0) & (below < 4))
    each, order = np.arange(len(crossed))[:, None, None], np.argsort(levels[crossed])
    ends = order[each, _CROSSED_EDGES[below[crossed] - 1]]
    points, levels = corners[crossed][each, ends], levels[crossed][each, ends]
    fraction = (levels[..., 0] / (levels[..., 0] - levels[..., 1]))[..., None]
    return crossed, points[:, :, 0] + fraction * (points[:, :, 1] - points[:, :, 0])
