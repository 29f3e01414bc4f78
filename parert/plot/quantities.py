"""The values that a cell may have, and how each is drawn. All scales are logarithmic."""

from dataclasses import dataclass

_FALLS, _RISES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95), (10, 5, 3, 2, 1.5, 1.2, 1.1, 1.05)


@dataclass(frozen=True)
class Quantity:
    """A label, a perceptually uniform colour map, and the least ratio of the scale's ends."""

    label: str
    colours: str
    least_range: float = 2.6
    is_centred: bool = False
    fades: bool = False

    def contours(self, low: float, high: float) -> list[float]:
        """Return, for a ratio, the two greatest round falls and rises within the scale."""
        falls, rises = [x for x in _FALLS if x > low], [x for x in _RISES if x < high]
        return sorted(falls[:2] + rises[:2]) if self.is_centred else []


QUANTITIES = {
    "resistivity": Quantity("Resistivity (Ω m)", "viridis", fades=True),
    "ratio": Quantity("Resistivity over the baseline's", "coolwarm", 1.2, True, True),
    "coverage": Quantity("Coverage (1/m{power})", "cividis"),
    "resolution": Quantity("Diagonal of the resolution matrix", "cividis"),
    "support": Quantity("Support (resolved parameters)", "cividis"),
    "deviation": Quantity("Standard deviation of ln(resistivity)", "magma"),
    "mean_deviation": Quantity("Deviation of the local mean of ln(rho)", "magma"),
    "resolved_size": Quantity("Size of what is resolved (m)", "magma"),
}
