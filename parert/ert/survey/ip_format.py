"""What a file says of its IP columns, whose values stay as the file has them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile

CHARGEABILITY, PHASE = "chargeability", "phase"
# The unit in which each is inverted.
UNIT_OF = {CHARGEABILITY: "mV/V", PHASE: "mrad"}
# The unit of secondary voltages per ampere.
SECONDARY = "ohm"
# The total and its error, the gates, and the flags that mark a gate's value as sound.
IP_COLUMN = re.compile(r"ip(\d*|err|valid\d+)")
_SPELLINGS = {
    **dict.fromkeys(("mv/v", "promille", "permille", "permil", "\N{PER MILLE SIGN}"), "mV/V"),
    **dict.fromkeys(("%", "percent", "pct"), "%"),
    **dict.fromkeys(("ms", "msec", "msecs", "milliseconds"), "ms"),
    **dict.fromkeys(("mrad", "mrads", "milliradians"), "mrad"),
    **dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), "deg"),
    **{"v/v": "V/V", "s": "s", "sec": "s", "rad": "rad", "radians": "rad"},
}


@dataclass(frozen=True, kw_only=True)
class IpFormat:
    """The meaning of the columns ip, iperr, ip1, ip2 and so on.

    Attributes:
        unit: Theirs, or nothing if it is not known.
        sign: That of polarisable ground, or 0 if the format has no rule.
        edges: The times in ms at which the gates begin and end, if they are known. Without
            gates, those of the total.
        conflict: Why no one meaning holds for all readings, if that is so.
    """

    unit: str = ""
    sign: int = 0
    edges: tuple[float, ...] = ()
    conflict: str = ""


def spelt(unit: str) -> str:
    """Return our spelling of a unit, or the unit itself if it is none that we know."""
    return _SPELLINGS.get(unit.casefold().strip(' \t.,;"()[]'), unit.strip(' \t,;"'))


def gate_edges(delay: float, widths: Iterable[float]) -> tuple[float, ...]:
    """Return those of gates that follow one another, up to the first that has no width."""
    edges = list(accumulate(takewhile(lambda width: 0 < width < 1e9, widths), initial=delay))
    is_known = len(edges) > 1 and 0 <= delay < 1e9
    return tuple(round(float(edge), 6) for edge in edges) if is_known else ()


def gate_numbers(columns: Mapping[str, object]) -> list[int]:
    """Return those of the columns ip1, ip2 and so on, in order."""
    return sorted(int(name[2:]) for name in columns if re.fullmatch(r"ip[1-9]\d*", name))


def joined_format(formats: Sequence[IpFormat]) -> IpFormat:
    """Return that of several files with IP, which are joined."""
    if len(set(formats)) > 1:
        return IpFormat(conflict="the joined files differ in the unit, sign or timing of their IP")
    return formats[0] if formats else IpFormat()
