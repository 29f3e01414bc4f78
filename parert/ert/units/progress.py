"""How far the steps with units have come, as a checkpoint holds it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from parert.ert.model.tuning import ErtTuning
from parert.ert.units.boundaries import Body, Boundary, Horizon
from parert.ert.units.units import Units
from parert.ert.units.zone import Zone
from parert.parallel.arrays import Floats


def least_gain(tuning: ErtTuning, resolved: float) -> float:
    """Return what units have to gain over a smooth model, beyond the price of their boundaries."""
    return tuning.least_gain[0] * resolved - tuning.least_gain[1]


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How units compare with the smooth model. A cost is -2 log p of the data.

    Attributes:
        smooth_cost: That of the smooth model.
        resolved: How many parameters the smooth model resolves.
        cost: That of the units, after their latest step.
        beta: The weight of the smooth field beside them.
        damping: That of their next step.
        steps: How many steps have been taken with any units.
        own_steps: How many with these.
        is_done: Whether no step is left to take.
        is_accepted: Whether they are then the result.
    """

    smooth_cost: float
    resolved: float
    cost: float
    beta: float
    damping: float = 0.0
    steps: int = 0
    own_steps: int = 0
    is_done: bool = False
    is_accepted: bool = False

    @property
    def gain(self) -> float:
        """2 ln of the ratio of the units' evidence to the smooth model's."""
        return self.smooth_cost - self.cost

    def favours(self, units: Units) -> bool:
        """Tell whether the ground is plainly made of some units."""
        tuning = units.zone.tuning
        needed = units.price + least_gain(tuning, self.resolved)
        has_contrast = units.faint < len(units.boundaries)
        is_plain = has_contrast and not units.is_crowded and self.beta > tuning.least_field_beta
        return bool(is_plain and self.gain > needed)


@dataclass(frozen=True, kw_only=True)
class UnitsProgress:
    """The state of the steps.

    Attributes:
        units: The latest.
        model: The log conductivity of this rank's cells along their laminates, with the field.
        standing: How they compare with the smooth model.
        covariance: That of the unknowns, once the units are accepted.
        gains: Then also what each boundary adds to 2 ln(evidence).
    """

    units: Units
    model: Floats
    standing: Standing
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    gains: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def is_convincing(self) -> bool:
        """Whether the evidence alone would have chosen the units."""
        return self.standing.favours(self.units)

    def arrays(self) -> dict[str, Floats]:
        """Return all but the model, by name."""
        arrays = {name: np.array([value]) for name, value in asdict(self.standing).items()}
        arrays |= {
            "covariance": self.covariance,
            "gains": self.gains,
            "expected": self.units.expected,
            "values": self.units.values,
        }
        for number, boundary in enumerate(self.units.boundaries):
            kind = "horizon" if isinstance(boundary, Horizon) else "body"
            arrays[f"{kind}_{number}"] = boundary.coefficients
            if isinstance(boundary, Horizon) and boundary.ties is not None:
                arrays[f"ties_{number}"] = boundary.ties
        return arrays

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Floats], zone: Zone, model: Floats
    ) -> "UnitsProgress":
        """Return the state whose ``arrays`` these are."""

        def boundary(number: int) -> Boundary:
            if f"body_{number}" in arrays:
                return Body(zone=zone, coefficients=arrays[f"body_{number}"])
            ties = arrays.get(f"ties_{number}")
            return Horizon(zone=zone, coefficients=arrays[f"horizon_{number}"], ties=ties)

        units = Units(
            zone=zone,
            expected=arrays["expected"],
            values=arrays["values"],
            boundaries=tuple(map(boundary, range(len(arrays["values"]) - 1))),
        )
        return cls(
            units=units,
            model=model,
            standing=standing_of(arrays),
            covariance=arrays["covariance"],
            gains=arrays["gains"],
        )


def standing_of(arrays: Mapping[str, Floats]) -> Standing:
    """Return the standing among the arrays of a state."""
    values: dict[str, Any] = {name: arrays[name].item() for name in Standing.__dataclass_fields__}
    return Standing(**values)
