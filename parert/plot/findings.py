"""What a run estimated, in the sentences that its log and its report share."""

from collections.abc import Mapping
from typing import Any

from parert.ert.survey.notes import listed

# The stop reasons of a run that reached what it aimed at.
FITTED = ("target_reached", "noise_reached", "start_fits")
# The words for 2 ln of a ratio of evidences. They are cautious, because no prior is quite true.
_STRENGTHS = (100, "strong"), (40, "fair"), (-float("inf"), "weak")
_MOST_NAMED = 8


def two_digits(value: float) -> str:
    """Return a number with two significant digits, and no exponent where it needs none."""
    return f"{float(f'{value:.2g}'):g}"


def three_digits(value: float) -> str:
    """Return the same with three significant digits."""
    return f"{float(f'{value:.3g}'):g}"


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
    lines += electrode_findings(summary)
    if summary.get("boundaries"):
        lines += boundary_findings(summary)
    elif smoothness := summary.get("smoothness"):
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


def frame_findings(summary: Mapping[str, Any]) -> list[str]:
    """Return what a series has to say of one of its surveys."""
    return [*(summary.get("warnings") or []), *electrode_findings(summary)]


def held_back_text(way: str) -> str:
    """Return the clause for a coupled series that has limited an increase, or a decrease."""
    return (
        f"any {way} of resistivity beside the prevailing change is taken to be false, and held "
        "back (--change any allows it)"
    )


def electrode_findings(summary: Mapping[str, Any]) -> list[str]:
    """Return the sentences on electrodes that are bad or shifted."""
    electrodes = (summary.get("noise") or {}).get("bad_electrodes", [])
    named = listed(electrodes)
    text = f"The readings of electrode(s) {named} disagree with the others, and count little"
    return [text] * bool(electrodes) + _shift_findings(summary)


def _shift_findings(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence on the electrodes that the evidence has moved, if there are any."""
    moved = [one for one in summary.get("shifted_electrodes") or [] if one["is_estimated"]]
    texts = []
    for one in moved[:_MOST_NAMED]:
        parts = (
            f"{value:+.2g} m in {axis}"
            for value, axis in zip(one["shift"][:2], "xy", strict=True)
            if abs(value) > 0.05 * max(map(abs, one["shift"]))
        )
        texts.append(f"{one['electrode']} by {' and '.join(parts)}")
    if len(moved) > _MOST_NAMED:
        texts.append(f"{len(moved) - _MOST_NAMED} more")
    text = (
        f"The readings fit far better with shifted electrodes: {'; '.join(texts)}. The model "
        "allows for that. If the positions are certain, small bodies lie there: give "
        "--fixed-electrodes"
    )
    return [text] if moved else []


def boundary_findings(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each boundary, and one on all of them; or nothing if there is none."""
    lines = [_boundary_text(boundary) for boundary in summary.get("boundaries", [])]
    return [*lines, _units_text(summary["units"])] if lines else []


def _boundary_text(boundary: Mapping[str, Any]) -> str:
    def ohm_m(where: str) -> str:
        return three_digits(boundary[f"resistivity_{where}"])

    if boundary["kind"] == "horizon":
        what = f"a horizon, {ohm_m('above')} over {ohm_m('below')} ohm m"
    else:
        x, y, _ = boundary["centre"]
        what = f"a body of {ohm_m('inside')} in {ohm_m('around')} ohm m"
        what += f" near x = {x:.1f}" + f", y = {y:.1f}" * (abs(y) > 0.05)
    where = "nowhere under the electrodes"
    if depth := boundary["depth"]:
        ends = dict.fromkeys(three_digits(depth[end]) for end in ("least", "greatest"))
        band = two_digits(2 * boundary["deviation"])
        where = f"{' to '.join(ends)} m deep, \N{PLUS-MINUS SIGN} {band} m"
    evidence = boundary["evidence"]
    strength = next(word for least, word in _STRENGTHS if evidence >= least)
    return f"Boundary {boundary['number']}: {what}, {where}; {strength} evidence ({evidence:.0f})"


def _units_text(units: Mapping[str, Any]) -> str:
    verdict = (
        "favour these units over" if units["is_convincing"] else "do not favour these units over"
    )
    return (
        f"The data {verdict} smooth ground (evidence {units['evidence']:.0f}). They cannot tell a "
        "sharp boundary from a change over about half its depth"
    )
