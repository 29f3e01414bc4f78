"""The bodies of a ground. x and y are the survey's, in m, and depth is below the surface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parert.ert.geometry.coordinates import Frame
from parert.mesh.solids import Ball, Block, Prism, Solid
from parert.options import kinds
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

Range = tuple[float, float]
EVERYWHERE: Range = (-np.inf, np.inf)
_STEEPEST_DIP = 89.0
_CIRCLE_CORNERS = 48


def checked_resistivity(value: Any) -> float:
    """Return a number of ohm m that some ground could have."""
    if not kinds.is_resistivity(number := kinds.number(value)):
        raise InputError(f"a resistivity must lie between 1e-12 and 1e12 ohm m, not {number:g}")
    return number


def checked_chargeability(value: Any) -> float:
    """Return a number of mV/V that some ground could have."""
    if not 0 <= (number := kinds.number(value)) < 1000:
        raise InputError(f"a chargeability must be from 0 to below 1000 mV/V, not {number:g}")
    return number


@dataclass(frozen=True)
class Body(ABC):
    """A part of the ground that has one resistivity, in ohm m, and one chargeability, in mV/V."""

    resistivity: float
    # Checkpoints know a reference by its repr, which must stay what it was.
    chargeability: float = field(default=0.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self._set("resistivity", checked_resistivity(self.resistivity))
        self._set("chargeability", checked_chargeability(self.chargeability))

    @abstractmethod
    def contains(self, places: Floats) -> Flags:
        """Tell which places, as rows of x, y and depth, are inside."""

    @abstractmethod
    def solid(self, frame: Frame, reach: float) -> Solid | None:
        """Return it in the model's coordinates, or None if a section misses it.

        What lies farther than ``reach`` metres from their origin may be cut off.
        """

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_ranges(self, *names: str) -> None:
        for name in names:
            ends = tuple(map(kinds.number, kinds.items(getattr(self, name))))
            if len(ends) != 2:
                raise InputError(f"{name} must be two numbers, such as [0, 10] or [5, inf]")
            if not ends[0] < ends[1]:
                raise InputError(f"a body's {name} must run from low to high, not {list(ends)}")
            self._set(name, ends)


@dataclass(frozen=True)
class Box(Body):
    """A box. A range that is left out is endless.

    >>> clay = Box(20, x=(14, 26), depth=(1.5, 5))
    >>> clay.y
    (-inf, inf)
    """

    x: Range = EVERYWHERE
    y: Range = EVERYWHERE
    depth: Range = EVERYWHERE

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges("x", "y", "depth")
        _check_underground(self.depth[1])

    def contains(self, places: Floats) -> Flags:
        """Tell which places, as rows of x, y and depth, are inside."""
        low, high = np.transpose([self.x, self.y, self.depth])
        return np.asarray(((places >= low) & (places < high)).all(axis=1))

    def solid(self, frame: Frame, reach: float = np.inf) -> Block:
        """Return it in the model's coordinates; for a section, where the line cuts it."""
        return _block(frame, self.x, self.y, self.depth)


@dataclass(frozen=True)
class Layer(Body):
    """An endless layer, whose top and bottom have these depths at ``x``.

    It dips by ``dip`` degrees towards larger x, or for a negative dip towards smaller x.
    """

    depth: Range
    dip: float = 0.0
    x: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges("depth")
        self._set("dip", kinds.between(-_STEEPEST_DIP, _STEEPEST_DIP)(self.dip))
        self._set("x", kinds.finite(self.x))
        if not self.dip:
            _check_underground(self.depth[1])

    def contains(self, places: Floats) -> Flags:
        """Tell which places, as rows of x, y and depth, are inside."""
        depths = places[:, 2] - self._drop(places[:, 0])
        return (depths >= self.depth[0]) & (depths < self.depth[1])

    def solid(self, frame: Frame, reach: float) -> Solid | None:
        """Return it in the model's coordinates."""
        if not self.dip or _runs_along_y(frame):
            depths = np.array(self.depth) + self._drop(frame.origin[:1])
            return _block(frame, EVERYWHERE, EVERYWHERE, tuple(depths))
        x = frame.origin[0] + reach * np.array([-1.0, 1, 1, -1])
        far = reach + np.abs(self._drop(x)).max()
        depths = np.clip(self.depth, -far, 2 * far).repeat(2) + self._drop(x)
        return _prism(frame, np.c_[x, depths], EVERYWHERE)

    def _drop(self, x: Floats) -> Floats:
        return (x - self.x) * float(np.tan(np.radians(self.dip)))


@dataclass(frozen=True)
class Sphere(Body):
    """A sphere around x, y and depth. A section takes its cut as an endless cylinder."""

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("centre", tuple(map(kinds.finite, kinds.items(self.centre))))
        self._set("radius", kinds.positive(self.radius))
        if len(self.centre) != 3:
            raise InputError("a sphere's centre must be three numbers: x, y and depth")
        _check_underground(self.centre[2] + self.radius)

    def contains(self, places: Floats) -> Flags:
        """Tell which places, as rows of x, y and depth, are inside."""
        return np.asarray(np.linalg.norm(places - self.centre, axis=1) < self.radius)

    def solid(self, frame: Frame, reach: float) -> Solid | None:
        """Return it in the model's coordinates, or None if a section misses it."""
        plan = np.array(self.centre[:2]) - frame.origin[:2]
        if frame.dimension == 3:
            return Ball((*plan, self.centre[2]), self.radius)
        along = plan @ frame.axes[0, :2]
        if (square := self.radius**2 - plan @ plan + along**2) <= 0:
            return None
        circle = square**0.5 * np.exp(2j * np.pi * np.arange(_CIRCLE_CORNERS) / _CIRCLE_CORNERS)
        corners = np.c_[along + circle.real, self.centre[2] + circle.imag]
        return Prism(corners, _block(frame, EVERYWHERE, EVERYWHERE, EVERYWHERE))


@dataclass(frozen=True)
class Polygon(Body):
    """A polygon with corners in x and depth, which runs along y, by default without end."""

    corners: Sequence[Sequence[float]]
    y: Range = EVERYWHERE

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges("y")
        corners = [tuple(map(kinds.finite, kinds.items(one))) for one in kinds.items(self.corners)]
        # A corner that repeats the one before it, as the last may repeat the first, adds nothing.
        corners = [one for at, one in enumerate(corners) if one != corners[at - 1]]
        if len(corners) < 3 or any(len(corner) != 2 for corner in corners):
            raise InputError("a polygon needs three or more corners, each an x and a depth")
        if not _is_simple(np.array(corners) @ [1, 1j]):
            raise InputError("a polygon's sides must enclose an area, and must not cross")
        self._set("corners", tuple(corners))
        _check_underground(max(depth for _, depth in corners))

    def contains(self, places: Floats) -> Flags:
        """Tell which places, as rows of x, y and depth, are inside."""
        x, y, depth = places.T
        inside = np.zeros(len(places), dtype=bool)
        for (x0, d0), (x1, d1) in zip(self.corners, np.roll(self.corners, 1, axis=0), strict=True):
            if d0 != d1:
                inside ^= ((d0 > depth) != (d1 > depth)) & (
                    x < x0 + (depth - d0) * (x1 - x0) / (d1 - d0)
                )
        return inside & (y >= self.y[0]) & (y < self.y[1])

    def solid(self, frame: Frame, reach: float) -> Solid | None:
        """Return it in the model's coordinates."""
        if _runs_along_y(frame):
            raise InputError(
                "a polygon is drawn in x and depth, but this line runs along y; use boxes, or a "
                "function of position"
            )
        return _prism(frame, np.array(self.corners), self.y)


def _check_underground(bottom: float) -> None:
    if bottom <= 0:
        raise InputError("a body lies above the ground: depth is positive downwards")


def _runs_along_y(frame: Frame) -> bool:
    return frame.dimension == 2 and abs(frame.axes[0, 0]) < 1e-6


def _block(frame: Frame, x: Range, y: Range, depth: Sequence[float]) -> Block:
    plan = np.array([x, y]) - frame.origin[:2, None]
    if frame.dimension == 3:
        return Block((*plan[:, 0], depth[0]), (*plan[:, 1], depth[1]))
    low, high = EVERYWHERE
    for bounds, slope in zip(plan, frame.axes[0, :2], strict=True):
        if abs(slope) > 1e-12:
            low, high = max(low, (bounds / slope).min()), min(high, (bounds / slope).max())
        elif not bounds[0] <= 0 <= bounds[1]:
            high = -np.inf
    return Block((low, depth[0]), (high, depth[1]))


def _prism(frame: Frame, corners: Floats, y: Range) -> Prism:
    along = (corners[:, 0] - frame.origin[0]) / frame.axes[0, 0]
    return Prism(np.c_[along, corners[:, 1]], _block(frame, EVERYWHERE, y, EVERYWHERE))


def _is_simple(corners: Any) -> bool:
    """Tell whether the polygon with these complex corners has an area and no crossing sides."""
    sides = np.roll(corners, -1) - corners
    # On which side of side i corner j lies, and then whether side j passes from one to the other.
    turns = (sides.conj()[:, None] * (corners - corners[:, None])).imag
    straddles = turns * np.roll(turns, -1, axis=1) < -1e-12 * np.abs(turns).max() ** 2
    return bool(turns.any() and not (straddles & straddles.T).any())
