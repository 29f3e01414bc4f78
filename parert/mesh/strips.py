"""Dividing the ground under a long line into strips, which Gmsh meshes one by one.

Its time for one face grows much faster than the number of vertices in it.
"""

import numpy as np

from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats

_POINTS_PER_STRIP = 128
# Fewer strips than this would save no time.
_FEWEST_STRIPS = 4


def strip_edges(points: Floats, topography: Topography) -> Floats:
    """Return the sides and bottoms of the strips, (lines, ends, x and z); none for a short line."""
    # Sides that start at the points cut no slivers off the cells around those.
    x = np.unique(points[:, 0])
    count = len(x) // _POINTS_PER_STRIP
    if count < _FEWEST_STRIPS:
        return np.empty((0, 2, 2))
    x = x[np.linspace(0, len(x) - 1, count + 1).astype(int)]
    # As deep as they are wide, so that the cells at their bottom are large.
    level = min(points[:, 1].min(), topography.points[:, 1].min()) - np.median(np.diff(x))
    tops, bottoms = np.c_[x, topography(x[:, None])], np.c_[x, np.full(len(x), level)]
    return np.stack([np.r_[tops, bottoms[1:]], np.r_[bottoms, bottoms[:-1]]], axis=1)
