"""Shapes of which a reference model may take any multiples."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Trend:
    """The reference model is a fixed one plus Gaussian multiples of some shapes.

    Attributes:
        shapes: A column for each, with a row for each of this rank's parameters.
        deviations: The standard deviation of each multiple.
    """

    shapes: Floats
    deviations: Floats

    @classmethod
    def none(cls, size: int) -> "Trend":
        """Return the trend without shapes, for a rank with this many parameters."""
        return cls(shapes=np.zeros((size, 0)), deviations=np.zeros(0))
