"""What a run estimated, in the sentences that its log and its report share."""

from collections.abc import Mapping
from typing import Any

from parert.ert.survey.notes import listed

# The stop reasons of a run that reached what it aimed at.
FITTED = ("target_reached", "noise_reached", "start_fits")


def two_digits(value: float) -> str:
    """Return a number with two significant digits, and no exponent where it needs none."""
    return f"{float(f'{value:.2g}'):g}"


def percent(fraction: float) -> str:
    """Return a fraction in percent, to two digits."""
    return f"{two_digits(100 * fraction)}%"


def noise_text(level: float, unit: str = "") -> str:
    """Return an error that has a unit, or else is a fraction."""
    return f"{two_digits(level)} {unit}" if unit else percent(level)


def findings(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each thing that the data chose, and one on the logs.

    The summary is that of a run, or its part on IP.
    """
    lines = []
    if noise := summary.get("noise"):
        level, worst = noise["level"], noise["level_of_worst_twentieth"]
        usual, high = (noise_text(one, summary.get("unit", "")) for one in (level, worst))
        tail = f", and over {high} in a twentieth of the readings" * (worst > 2 * level)
        lines.append(f"Noise, estimated from the data: {usual} in the median{tail}")
        if outliers := noise["outliers"]:
            lines.append(
                f"{len(outliers)} of {summary['measurements']} readings are outliers, and count "
                f"little: {listed(outliers)}"
            )
        if electrodes := noise["bad_electrodes"]:
            lines.append(
                f"The readings of electrode(s) {listed(electrodes)} disagree with the others, and "
                "count little"
            )
    if smoothness := summary.get("smoothness"):
        weight = smoothness["vertical_weight"]
        shape = "layered" if weight < 0.8 else "upright" if weight > 1.25 else ""
        edges = "sharp edges" if smoothness["at_edges"] > 0.3 else "gradual changes"
        favoured = f"{shape} ground (vertical weight {weight:.2g}) with " if shape else ""
        lines.append(f"The data favour {favoured}{edges}")
    if logs := summary.get("logs"):
        lines.append(
            f"The model misses the logs by {logs['chi2'] ** 0.5:.2g} of their errors (rms)"
        )
    return lines
