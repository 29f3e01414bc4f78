"""Pictures of cell values as arrays of pixels, which the ranks fill together."""

import numpy as np
from mpi4py import MPI

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Floats, Ints

# Left, right, bottom and top.
Extent = tuple[float, float, float, float]


def rasterise(
    comm: MPI.Intracomm, polygons: Floats, values: Floats, extent: Extent, shape: tuple[int, int]
) -> Floats:
    """Return rows of pixels, bottom first, for all ranks' convex polygons. Collective.

    The last axis of ``values`` is that of the polygons, and each other entry gives an image. A
    pixel that no polygon covers is NaN. Ranks may hold the same polygons.
    """
    low, high = np.array(extent[::2]), np.array(extent[1::2])
    holders = np.full(shape, -1, dtype=np.int32)
    scaled = (polygons - low) / (high - low) * shape[::-1] - 0.5
    _fill(np.ascontiguousarray(scaled), holders)
    # The extra last value is the one that -1 selects.
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), -np.inf)], axis=-1)
    images = np.take(padded.astype(np.float32), holders, axis=-1)
    comm.Allreduce(MPI.IN_PLACE, images, MPI.MAX)
    images[images == -np.inf] = np.nan
    return images


def pixel_centres(extent: Extent, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Return the coordinate of the middle of each column, and of each row."""
    across, up = (
        np.linspace(*ends, 2 * count + 1)[1::2]
        for ends, count in ((extent[:2], shape[1]), (extent[2:], shape[0]))
    )
    return across, up


@kernel()
def _fill(polygons: Floats, image: Ints) -> None:
    for index in range(len(polygons)):
        x, y = polygons[index, :, 0], polygons[index, :, 1]
        for row in range(
            max(int(np.ceil(y.min())), 0), min(int(np.floor(y.max())) + 1, len(image))
        ):
            left, right = np.inf, -np.inf
            for end in range(len(x)):
                start = end - 1
                if y[start] != y[end] and (y[start] - row) * (y[end] - row) <= 0:
                    crossing = x[start] + (row - y[start]) / (y[end] - y[start]) * (
                        x[end] - x[start]
                    )
                    left, right = min(left, crossing), max(right, crossing)
            if left <= right and right >= 0:
                # The margin closes the seams that rounding would leave between neighbours.
                image[row, max(int(np.ceil(left - 1e-6)), 0) : int(right + 1e-6) + 1] = index
