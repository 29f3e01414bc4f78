"""Pictures of cell values as arrays of pixels, which the ranks fill together."""

import numpy as np
from mpi4py import MPI

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Floats

# Left, right, bottom and top.
Extent = tuple[float, float, float, float]


def rasterise(
    comm: MPI.Intracomm, polygons: Floats, values: Floats, extent: Extent, shape: tuple[int, int]
) -> Floats:
    """Return rows of pixels, bottom first, for all ranks' convex polygons. Collective.

    A pixel that no polygon covers is NaN. Ranks may hold the same polygons.
    """
    low, high = np.array(extent[::2]), np.array(extent[1::2])
    image = np.full(shape, -np.inf, dtype=np.float32)
    scaled = (polygons - low) / (high - low) * shape[::-1] - 0.5
    _fill(np.ascontiguousarray(scaled), np.ascontiguousarray(values, dtype=float), image)
    comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    return np.where(image > -np.inf, image, np.nan)


@kernel()
def _fill(polygons: Floats, values: Floats, image: Floats) -> None:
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
                image[row, max(int(np.ceil(left - 1e-6)), 0) : int(right + 1e-6) + 1] = values[
                    index
                ]
