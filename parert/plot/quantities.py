"""The values that a cell may have, and how each is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parert.ert.survey.ip_format import CHARGEABILITY, PHASE
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

NORMALISED = "normalised_chargeability"
_FALLS, _RISES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95), (10, 5, 3, 2, 1.5, 1.2, 1.1, 1.05)


@dataclass(frozen=True)
class Quantity:
    """A label, a perceptually uniform colour map, and the least ratio of the scale's ends.

    The scale is logarithmic, unless it ``is_linear``, and then it starts at zero.
    """

    label: str
    colours: str
    least_range: float = 2.6
    is_centred: bool = False
    fades: bool = False
    is_linear: bool = False

    def contours(self, low: float, high: float) -> tuple[float, ...]:
        """Return, for a ratio, the two greatest round falls and rises within the scale."""
        falls, rises = [x for x in _FALLS if x > low], [x for x in _RISES if x < high]
        return tuple(sorted(falls[:2] + rises[:2])) if self.is_centred else ()


QUANTITIES = {
    "resistivity": Quantity("Resistivity (Ω m)", "viridis", fades=True),
    "ratio": Quantity("Resistivity over the baseline's", "coolwarm", 1.2, True, True),
    "coverage": Quantity("Coverage (1/m{power})", "cividis"),
    "resolution": Quantity("Diagonal of the resolution matrix", "cividis"),
    "support": Quantity("Support (resolved parameters)", "cividis"),
    "deviation": Quantity("Standard deviation of ln(resistivity)", "magma"),
    "ratio_deviation": Quantity("Standard deviation of ln(ratio)", "magma"),
    "mean_deviation": Quantity("Deviation of the local mean of ln(rho)", "magma"),
    "uncertainty": Quantity("Uncertainty of the resistivity (%)", "YlOrRd"),
    "resolved_size": Quantity("Size of what is resolved (m)", "magma"),
    CHARGEABILITY: Quantity("Chargeability (mV/V)", "magma_r", fades=True, is_linear=True),
    NORMALISED: Quantity("Normalised chargeability (mS/m)", "magma_r", fades=True),
    PHASE: Quantity("Phase (mrad)", "magma_r", fades=True, is_linear=True),
    "ip_coverage": Quantity("Coverage of IP (1/m{power})", "cividis"),
    "ip_resolution": Quantity("Diagonal of the resolution matrix of IP", "cividis"),
    "ip_support": Quantity("Support of IP (resolved parameters)", "cividis"),
    "ip_deviation": Quantity("Standard deviation of ln(IP)", "magma"),
}


def is_of_ip(name: str) -> bool:
    """Tell whether a quantity comes from the IP values, and not from the resistances."""
    return name in (CHARGEABILITY, NORMALISED, PHASE) or name.startswith("ip_")


def quantities_of(fields: Mapping[str, Floats]) -> list[str]:
    """Return the names of some stored fields, and of what follows from them."""
    return [
        *fields,
        *["uncertainty"] * ("mean_deviation" in fields),
        *[NORMALISED] * (CHARGEABILITY in fields and NORMALISED not in fields),
    ]


def cell_values(fields: Mapping[str, Floats], quantity: str) -> Floats:
    """Return a stored field, the uncertainty in percent, or the normalised chargeability."""
    if quantity not in (known := quantities_of(fields)):
        raise InputError(f"this result has no {quantity}, only {', '.join(known)}")
    if quantity == "uncertainty":
        return 100 * np.expm1(fields["mean_deviation"])
    if quantity == NORMALISED and quantity not in fields:
        return fields[CHARGEABILITY] / fields["resistivity"]
    return fields[quantity]
