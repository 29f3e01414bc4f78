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


def cut(points: Floats, cells: Ints, levels: Floats) -> tuple[Ints, Floats]:
    """Return the cells in which a function of the vertices is zero, and the quadrilaterals."""
    below = (levels[cells] < 0).sum(axis=1)
    crossed = np.flatnonzero((below > 0) & (below < 4))
    ordered = np.take_along_axis(cells[crossed], np.argsort(levels[cells[crossed]]), axis=1)
    ends = ordered[np.arange(len(crossed))[:, None, None], _CROSSED_EDGES[below[crossed] - 1]]
    low, high = ends[..., 0], ends[..., 1]
    fraction = (levels[low] / (levels[low] - levels[high]))[..., None]
    return crossed, points[low] + fraction * (points[high] - points[low])
