"""The parameters that an inversion varies, and the readings as a function of them."""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.forward.discretise import AnyResistanceModel
from parert.ert.model.bounds import Bounds
from parert.inverse.problem.jacobian import Jacobian
from parert.parallel.arrays import Flags, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ModelMap:
    """Turns a rank's parameters into its cells' log conductivities, in ln(S/m).

    Attributes:
        bounds: The limits on resistivity.
        fixed: For each cell, the log conductivity that it keeps, or NaN if it is inverted.
    """

    bounds: Bounds
    fixed: Floats

    @property
    def free(self) -> Flags:
        """Whether each cell is inverted."""
        return np.isnan(self.fixed)

    def to_model(self, parameters: Floats) -> Floats:
        """Return the log conductivities."""
        return np.where(self.free, self.bounds.to_model(parameters), self.fixed)

    def slope(self, parameters: Floats) -> Floats:
        """Return the derivative of each log conductivity by its parameter."""
        return np.where(self.free, self.bounds.slope(parameters) if self.bounds else 1.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class MappedForward:
    """The forward model as a function of the parameters. Both methods are collective."""

    resistances: AnyResistanceModel
    mapping: ModelMap

    def with_readings(self, readings: Ints) -> "MappedForward":
        """Return the model of other readings, which shares the factors. Not collective."""
        return replace(self, resistances=self.resistances.with_readings(readings))

    def predict(self, parameters: Floats) -> Floats:
        """Return the resistance of each reading, in ohm."""
        return self.resistances.predict(self.mapping.to_model(parameters))

    def jacobian(self, parameters: Floats) -> Jacobian:
        """Return the derivative of the resistances by the parameters."""
        model, slope = self.mapping.to_model(parameters), self.mapping.slope(parameters)
        return self.resistances.jacobian(model, slope)
