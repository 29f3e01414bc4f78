"""Bodies whose faces a mesh of the ground follows.

Their coordinates are the model's horizontal ones, and then the depth below the surface.
"""

from dataclasses import dataclass

from parert.parallel.arrays import Floats


@dataclass(frozen=True)
class Block:
    """A box between two corners, whose coordinates may be infinite."""

    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True)
class Ball:
    """A sphere in a volume."""

    centre: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Prism:
    """A polygon with corners in x and depth, (corners, 2), cut off at a block's faces.

    In a volume it runs along y.
    """

    corners: Floats
    within: Block


Solid = Block | Ball | Prism
