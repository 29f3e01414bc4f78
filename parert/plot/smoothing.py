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
    # Each pixel's window, and the reciprocal of the known pixels in it, or 0 to leave the pixel.
    lows, highs, weights = np.zeros(length), np.zeros(length), np.zeros(length)
    for line in range(len(lines)):
        values = lines[line]
        for at in range(length):
            counts[at + 1] = counts[at] + (not np.isnan(values[at]))
        for at in range(length):
            weights[at] = 0.0
            if not np.isnan(values[at]) and radii[line, at] > 0.5:
                lows[at] = max(at + 0.5 - radii[line, at], 0.0)
                highs[at] = min(at + 0.5 + radii[line, at], float(length))
                weights[at] = 1 / (_summed(counts, highs[at]) - _summed(counts, lows[at]))
        for _ in range(passes):
            total = 0.0
            for at in range(length):
                total += 0.0 if np.isnan(values[at]) else values[at]
                sums[at + 1] = total
            for at in range(length):
                if weights[at]:
                    values[at] = weights[at] * (_summed(sums, highs[at]) - _summed(sums, lows[at]))


@kernel(inline="always")
def _summed(sums: Floats, place: float) -> float:
    """Return a running sum at a place that need not be a whole number."""
    # Unsigned, so that numba does not check for indices from the end.
    whole = np.uint32(place)
    return float(sums[whole] + (place - whole) * (sums[whole + np.uint32(1)] - sums[whole]))
