"""The values that a cell may have, and how each is drawn. All scales are logarithmic."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """A label, a perceptually uniform colour map, and the least ratio of the scale's ends."""

    label: str
    colours: str
    least_range: float = 2.6
    is_centred: bool = False
    fades: bool = False


QUANTITIES = {
    "resistivity": Quantity("Resistivity (Ω m)", "viridis", fades=True),
    "ratio": Quantity("Resistivity over the baseline's", "coolwarm", 1.2, True, True),
    "coverage": Quantity("Coverage (1/m{power})", "cividis"),
    "resolution": Quantity("Diagonal of the resolution matrix", "cividis"),
    "support": Quantity("Support (resolved parameters)", "cividis"),
    "deviation": Quantity("Standard deviation of ln(resistivity)", "magma", 1.5),
}
