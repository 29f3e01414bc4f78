"""What a file says of its IP columns, whose values stay as the file has them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile

CHARGEABILITY, PHASE = "chargeability", "phase"
# The unit in which each is inverted.
UNIT_OF = {CHARGEABILITY: "mV/V", PHASE: "mrad"}
# The factors from the units of phases, of chargeabilities, and of the decay's integral over time.
TO_MRAD = {"mrad": 1.0, "rad": 1000.0, "deg": 1000 * math.pi / 180}
TO_MV_PER_V = {"mV/V": 1.0, "V/V": 1000.0, "%": 10.0}
TO_MS = {"ms": 1.0, "s": 1000.0}
# The unit of secondary voltages per ampere.
SECONDARY = "ohm"
# The total and its error, the gates, and the flags that mark a gate's value as sound.
IP_COLUMN = re.compile(r"ip(\d*|err|valid\d+)")
# The advice where the readings of one survey differ in what their IP means.
IN_PARTS = "invert the parts one by one"
_GATE = re.compile(r"ip0*([1-9]\d*)")
_SPELLINGS = {
    **dict.fromkeys(("mv/v", "promille", "permille", "permil", "\N{PER MILLE SIGN}"), "mV/V"),
    **dict.fromkeys(("%", "percent", "pct"), "%"),
    **dict.fromkeys(("ms", "msec", "msecs", "milliseconds"), "ms"),
    **dict.fromkeys(("mrad", "mrads", "milliradians"), "mrad"),
    **dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), "deg"),
    **{"v/v": "V/V", "s": "s", "sec": "s", "rad": "rad", "radians": "rad"},
}
_UNIT_AT_END = re.compile(
    rf"(?:[\s_,/(\[-]|(?<=[a-z])(?=[A-Z]))((?i:{'|'.join(map(re.escape, _SPELLINGS))}))[\s.)\]]*$"
)


@dataclass(frozen=True, kw_only=True)
class IpFormat:
    """The meaning of the columns ip, iperr, ip1, ip2 and so on.

    Attributes:
        unit: The unit of all these columns; empty if it is not known.
        sign: The sign that polarisable ground has in them, or 0 if the format has no rule.
        edges: The times in ms at which the gates begin and end, if they are known. Without
            gates, those of the total.
        conflict: Why no one meaning holds for all values, if that is so, and what to do then.
    """

    unit: str = ""
    sign: int = 0
    edges: tuple[float, ...] = ()
    conflict: str = ""


def spelt(unit: str) -> str:
    """Return our spelling of a unit, or the unit itself if it is none that we know."""
    return _SPELLINGS.get(unit.casefold().strip(' \t.,;"()[]'), unit.strip(' \t,;"'))


def unit_at_end(name: str) -> str:
    """Return our spelling of the unit that ends a name such as Phase_deg; empty if none does."""
    return spelt(match[1]) if (match := _UNIT_AT_END.search(name)) else ""


def gate_edges(delay: float, widths: Iterable[float]) -> tuple[float, ...]:
    """Return the times at which gates begin and end, up to the first gate that has no width."""
    edges = list(accumulate(takewhile(lambda width: 0 < width < 1e9, widths), initial=delay))
    is_known = len(edges) > 1 and 0 <= delay < 1e9
    return tuple(round(float(edge), 6) for edge in edges) if is_known else ()


def gate_columns(names: Iterable[str]) -> dict[int, str]:
    """Return the names such as ip1 or ip01, by the number of their gate, in its order."""
    return dict(sorted((int(match[1]), name) for name in names if (match := _GATE.fullmatch(name))))


def value_columns(names: Iterable[str]) -> list[str]:
    """Return the names that hold IP values: the total first, if there is one, and the gates."""
    names = list(names)
    return [*["ip"] * ("ip" in names), *gate_columns(names).values()]


def joined_format(formats: Sequence[IpFormat]) -> IpFormat:
    """Return the format of a survey that is joined from files with IP in these formats."""
    if len(set(formats)) > 1:
        cause = "the joined files differ in the unit, sign or timing of their IP"
        return IpFormat(conflict=f"{cause}; {IN_PARTS}")
    return formats[0] if formats else IpFormat()
