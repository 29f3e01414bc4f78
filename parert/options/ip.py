"""The options of induced polarisation."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError

IP_UNITS = ("mV/V", "V/V", "%", "ms", "s", "mrad", "rad", "deg")


def ip_error(value: Any) -> tuple[float, float]:
    """Accept 3%+1, 3%, 1 or a pair, and return the fraction and the absolute part."""
    parts = kinds.items(value, "+")
    if len(parts) == 1:
        parts = [*parts, 0] if str(parts[0]).endswith("%") else [0, *parts]
    if len(parts) == 2:
        fraction = kinds.fraction(parts[0].strip() if isinstance(parts[0], str) else parts[0])
        if 0 <= (absolute := kinds.finite(parts[1])) < 1000 and fraction + absolute > 0:
            return fraction, absolute
    raise InputError(f"{value!r} is not like 3%+1 (a part of the value, plus mV/V or mrad)")


def _window(value: Any) -> tuple[float, float, str]:
    """Accept the gates 3-10 or 14, or the times 80-640ms. Return both ends, and gates or ms."""
    parts = kinds.items(value, "-")
    if isinstance(value, str) and (times := re.fullmatch(r"(.+)-(.+?) ?ms", value)):
        parts = [times[1], times[2], "ms"]
    unit = parts.pop() if parts[2:] in (["ms"], ["gates"]) else "gates"
    if len(parts) in (1, 2):
        first, last = kinds.finite(parts[0]), kinds.finite(parts[-1])
        are_gates = 1 <= first <= last and first.is_integer() and last.is_integer()
        if are_gates if unit == "gates" else 0 <= first < last:
            return first, last, unit
    raise InputError(f"{value!r} is not like 3-10 (gates, from 1) or 80-640ms")


@dataclass(frozen=True, kw_only=True)
class IpOptions(Group):
    """Whether IP is inverted, and what its values mean."""

    heading = "induced polarisation"

    ip: bool = option(
        False, kinds.switch, "Invert the chargeabilities or phases too, after the resistances."
    )
    ip_data: Path | None = option(
        None, kinds.path, "A second file that holds the IP values. It implies --ip.", "F"
    )
    ip_unit: str | None = option(
        None,
        kinds.one_of(*IP_UNITS),
        f"The unit of the file's IP, if its format is not to decide: {', '.join(IP_UNITS)}.",
        "UNIT",
    )
    ip_sign: str | None = option(
        None,
        kinds.one_of("positive", "negative"),
        "The sign that the file gives to polarisable ground.",
        "{positive,negative}",
    )
    ip_window: tuple[float, float, str] | None = option(
        None,
        _window,
        "The gates to integrate, by their numbers or by time, as in 80-640ms.",
        "3-10",
    )
    ip_all_curves: bool = option(
        False, kinds.switch, "Keep the IP values whose curves do not decay."
    )
    ip_error: tuple[float, float] | None = option(
        None,
        ip_error,
        "The error of every IP value, as in 3%+1: a part of it, plus mV/V or mrad. By default it "
        "is estimated from the data.",
        "ERROR",
    )

    @property
    def is_wanted(self) -> bool:
        """Whether IP is inverted."""
        return self.ip or self.ip_data is not None

    def check_together(self) -> None:
        """Refuse options that would have no effect."""
        given = [name for name, value in self.keywords().items() if value]
        if given and not self.is_wanted:
            raise InputError(f"--{given[0].replace('_', '-')} has no effect without --ip")
