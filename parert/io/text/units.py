"""The units that columns come in."""

import re
from collections.abc import Sequence

from parert.ert.survey.notes import warning
from parert.io.text.decoding import Text
from parert.parallel.errors import InputError

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
_FRACTION = {"%": 0.01, "percent": 0.01, "pct": 0.01, "permille": 1e-3, "1": 1.0}
_FEET = dict.fromkeys(("ft", "feet", "foot"), 0.3048)
_FEET |= dict.fromkeys(("usft", "ftus", "ussurveyfeet", "ussurveyfoot"), 1200 / 3937)
_INCHES = dict.fromkeys(("in", "inch", "inches"), 0.0254)
_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl"), 1.0)
UNITS = {
    "r": {"ohm": 1.0, "kohm": 1e3, "v/a": 1.0, "mv/ma": 1.0, "mv/a": 1e-3},
    "rhoa": {"ohmm": 1.0},
    "err": _FRACTION,
    "dev": _FRACTION,
    "i": {"a": 1.0, "ma": 1e-3, "ua": 1e-6},
    "u": _VOLTS,
    "sp": _VOLTS,
    "k": {"m": 1.0},
    "length": {**_METRES, "km": 1e3, "cm": 1e-2, "mm": 1e-3, **_FEET, **_INCHES},
    "resistivity": {"ohmm": 1.0, "ohmcm": 0.01, "ohmft": 0.3048, "kohmm": 1e3},
    "conductivity": {"s/m": 1.0, "ms/m": 1e-3, "ms/cm": 0.1, "us/cm": 1e-4},
    # In days.
    "time": {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 86400),
        **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 1440),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 24),
        **dict.fromkeys(("d", "day", "days"), 1.0),
        **dict.fromkeys(("week", "weeks"), 7.0),
        **dict.fromkeys(("month", "months"), 365.25 / 12),
        **dict.fromkeys(("yr", "year", "years"), 365.25),
    },
}
_CONVERTED = "Lengths are in"
_BY_FLAG = "--columns gives a column another name or unit"


def plain(unit: str) -> str:
    """Return the one spelling of a unit that ``UNITS`` knows."""
    unit = unit.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    unit = unit.replace("\N{GREEK SMALL LETTER OMEGA}", "ohm").replace("ohms", "ohm")
    return re.sub(r"[\s.*·_-]", "", unit)


def to_si(quantity: str, unit: str, where: str, advice: str = _BY_FLAG) -> float:
    """Return the factor from a unit to SI; 1 if there is no unit, or the quantity has none."""
    if not plain(unit) or quantity not in UNITS:
        return 1.0
    if quantity == "length":
        # The name of a datum may follow, as in "m NAP".
        first = unit.split()[0]
        unit = first if plain(first) in UNITS[quantity] else unit
    if plain(unit) not in UNITS[quantity]:
        known = ", ".join(UNITS[quantity])
        raise InputError(
            f"{where}: {quantity} is in {unit!r}; the known units are {known}. {advice}"
        )
    return UNITS[quantity][plain(unit)]


def notes_on_lengths(unit: str, scale: float) -> list[str]:
    """Return a note if lengths in this unit were multiplied by a scale, to give metres."""
    return [f"{_CONVERTED} {unit}: turned into metres"] if scale != 1 else []


def notes_on_feet(text: Text, notes: Sequence[str]) -> list[str]:
    """Return a warning if a file's first lines speak of feet, and no note tells of a conversion."""
    if not any(note.startswith(_CONVERTED) for note in notes):
        for line, content in enumerate(text.lines[:30], 1):
            if re.search(r"(?<![a-z])(feet|ft)\b", content, re.IGNORECASE):
                return [
                    warning(
                        f"Line {line} speaks of feet, but lengths are taken as metres. --columns "
                        "gives a column a unit, as in x=x/ft, and --electrodes other positions"
                    )
                ]
    return []
