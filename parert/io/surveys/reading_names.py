"""What the columns of readings are called, by anyone and by each instrument."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from parert.io.text.headings import Heading
from parert.io.text.units import UNITS, plain

ROLES = dict(zip(("a", "b", "m", "n", "c1", "c2", "p1", "p2"), "abmnabmn", strict=True))
_AXES = {"x": "x", "y": "y", "z": "z", "elev": "z", "elevation": "z"}
POSITIONS = {
    **{f"spa{4 * i + j + 1}": "abmn"[j] + "xyz"[i] for i in range(3) for j in range(4)},
    **{word + name: role + axis for name, role in ROLES.items() for word, axis in _AXES.items()},
    **{name + word: role + axis for name, role in ROLES.items() for word, axis in _AXES.items()},
}
VALUES = {
    **{name: name for name in ("r", "rhoa", "k", "u", "i", "sp", "err", "dev", "valid")},
    **{name: name for name in ("ip", "iperr")},
    **dict.fromkeys(("resistance", "transferresistance"), "r"),
    **dict.fromkeys(("ra", "appres", "apprho", "rhoapp", "apparentresistivity"), "rhoa"),
    **dict.fromkeys(("appresistivity", "apparentres"), "rhoa"),
    **dict.fromkeys(("v", "vp", "vmn", "voltage"), "u"),
    **dict.fromkeys(("in", "iab", "current"), "i"),
    **dict.fromkeys(("error", "std"), "err"),
    **dict.fromkeys(("var", "devrho"), "dev"),
    **dict.fromkeys(("chargeability", "phase"), "ip"),
    "inuse": "valid",
}
# A sounding's distances from A to B and from M to N, and their halves.
SPACINGS = ("ab", "mn", "ab2", "mn2")
# These hold resistances in one program, and apparent resistivities in the next.
AMBIGUOUS = ("rho", "res", "resistivity")
_WINDOW = r"ip(\d+)"


@dataclass(frozen=True)
class Dialect:
    """How an instrument heads its columns.

    Attributes:
        format: The name of the format.
        names: Ours for its own headings; None for one that only looks like ours.
        window: What its IP windows are called.
        units: Those that it omits.
        is_instrument: Whether its apparent resistivity is the instrument's own.
        ip_sign: That of polarisable ground, or 0 if it has no rule.
    """

    format: str
    names: Mapping[str, str | None] = field(default_factory=dict)
    window: str = _WINDOW
    units: dict[str, str] = field(default_factory=dict)
    is_instrument: bool = True
    ip_sign: int = 0

    def meaning(self, heading: Heading) -> tuple[str | None, str]:
        """Return our name for a column, if it has one, and its unit."""
        if heading.by_hand:
            own = self.names.get(heading.name) if not is_reading_name(heading.name) else None
            return own or PLAIN._name(heading), heading.unit
        if self._name(heading) is None and heading.name not in self.names:
            heading = heading.with_bare_unit
            # A letter for an electrode or an axis may look like a unit, as in V_A or x_N.
            if plain(heading.unit) in ("a", "m") and self._name(heading) in VALUES:
                return None, ""
        return self._name(heading), heading.unit

    def _name(self, heading: Heading) -> str | None:
        name, unit = heading.name, plain(heading.unit)
        if name in self.names:
            return self.names[name]
        if window := re.fullmatch(self.window, name):
            return f"ip{window[1]}"
        if name in AMBIGUOUS:
            return {"ohm": "r", "ohmm": "rhoa"}.get(unit)
        if name in ROLES:
            if unit in UNITS["length"]:
                return ROLES[name] + "x"
            axis = {"x": "x", "y": "y", "z": "z", "": "", "el": "", "#": ""}.get(unit)
            return None if axis is None else ROLES[name] + axis
        return VALUES.get(name) or POSITIONS.get(name)


PLAIN = Dialect("table", is_instrument=False)


def is_reading_name(name: str) -> bool:
    """Tell whether ``--columns`` can give this name to a column of readings."""
    return name in VALUES or name in ROLES or name in POSITIONS or bool(re.fullmatch(_WINDOW, name))
