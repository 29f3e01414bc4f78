"""Bounds on resistivity, kept by inverting for a parameter that has none."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats

# How near a bound double precision can still tell the parameter, as a part of the bound.
_NEAREST = 1e-13
# A start or a reference nearer to a bound than this could hardly leave it.
_MARGIN = 0.02


@dataclass(frozen=True)
class Bounds:
    """The limits on resistivity, in ohm m. It is false if there are none.

    A parameter p gives rho = (low + x) / (1 + x / high), with x = exp(-p). So without limits, p is
    the log conductivity.
    """

    low: float = 0.0
    high: float = np.inf

    @classmethod
    def between(cls, ends: tuple[float | None, float | None] | None) -> "Bounds":
        """Return the limits of --bounds, of which either or both may be missing."""
        low, high = ends or (None, None)
        return cls(low=low or 0.0, high=high or np.inf)

    def __bool__(self) -> bool:
        return self.low > 0 or self.high < np.inf

    def to_model(self, parameters: Floats) -> Floats:
        """Return the log conductivities."""
        if not self:
            return parameters
        x = _unbounded(parameters)
        return -np.log((self.low + x) / (1 + x / self.high))

    def to_parameters(self, model: Floats) -> Floats:
        """Return the parameters for log conductivities."""
        if not self:
            return model
        rho = np.clip(np.exp(-model), self.low * (1 + _NEAREST), self.high * (1 - _NEAREST))
        return -np.log((rho - self.low) / (1 - rho / self.high))

    def slope(self, parameters: Floats) -> Floats:
        """Return the derivative of each log conductivity by its parameter."""
        x = _unbounded(parameters)
        return x / (self.low + x) * (1 - self.low / self.high) / (1 + x / self.high)

    def well_inside(self, resistivity: Floats) -> Floats:
        """Return resistivities, with those outside or near the bounds moved inside."""
        margin = 1 + _MARGIN * min(1.0, 1 - self.low / self.high)
        return np.clip(resistivity, self.low * margin, self.high / margin)


def _unbounded(parameters: Floats) -> Floats:
    """Return x, the resistivity that the parameters would give without limits."""
    return np.exp(-np.clip(parameters, -200, 200))
