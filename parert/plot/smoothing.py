"""Blurring an image over the size of the cells in it, so that their outlines do not show."""

import numpy as np

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Floats

# So many running means in a row are close to a Gaussian.
_PASSES = 3


def smoothed(image: Floats, radii: list[Floats]) -> Floats:
    """Return a weighted mean around each pixel. NaN stays NaN, and is left out of the means.

    Args:
        image: The values, with any number of axes.
        radii: For each axis, the standard deviation of the weights at each pixel, in pixels.
    """
    for axis, radius in enumerate(radii):
        lines, widths = (
            np.array(np.moveaxis(one, axis, -1), np.float32, order="C") for one in (image, radius)
        )
        length = image.shape[axis]
        _running_means(lines.reshape(-1, length), widths.reshape(-1, length), _PASSES)
        image = np.moveaxis(lines, -1, axis)
    return image


@kernel()
def _running_means(lines: Floats, radii: Floats, passes: int) -> None:
    length = lines.shape[1]
    sums, counts = np.zeros(length + 2), np.zeros(length + 2)
    for line in range(len(lines)):
        values = lines[line]
        for _ in range(passes):
            for at in range(length):
                is_known = not np.isnan(values[at])
                sums[at + 1] = sums[at] + (values[at] if is_known else 0.0)
                counts[at + 1] = counts[at] + is_known
            for at in range(length):
                if not np.isnan(values[at]) and radii[line, at] > 0.5:
                    low = max(at + 0.5 - radii[line, at], 0.0)
                    high = min(at + 0.5 + radii[line, at], float(length))
                    values[at] = _between(sums, low, high) / _between(counts, low, high)


@kernel(inline="always")
def _between(sums: Floats, low: float, high: float) -> float:
    """Return the part of a running sum between two places that need not be whole numbers."""
    first, last = int(low), int(high)
    before = sums[first] + (low - first) * (sums[first + 1] - sums[first])
    return float(sums[last] + (high - last) * (sums[last + 1] - sums[last]) - before)
