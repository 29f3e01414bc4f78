"""The options for pictures of a result."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError


def _extent(value: Any) -> tuple[float, ...]:
    """Accept one or two pairs of rising numbers."""
    ends = tuple(map(kinds.finite, kinds.items(value)))
    if len(ends) not in (2, 4) or ends[0] >= ends[1] or ends[-2] >= ends[-1]:
        raise InputError(f"{value!r} is not like 0,50 (along a line) or 0,50,10,30 (x and y)")
    return ends


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Group):
    """Which value of the cells is shown, where, and on which scale."""

    heading = "the picture"

    show: str = option(
        "resistivity",
        kinds.word,
        "The quantity: resistivity, ratio, chargeability, phase, or a field of the appraisal, "
        "such as deviation.",
        "QUANTITY",
    )
    limits: tuple[float, ...] | None = option(
        None, kinds.limits, "The ends of the colour scale.", "LOW,HIGH"
    )
    depths: tuple[float, ...] = option(
        (), kinds.depths, "The depths of a volume's slices, in m.", "1,2.5"
    )
    extent: tuple[float, ...] | None = option(
        None,
        _extent,
        "The part that is shown, in m: along a line, or in x and then y.",
        "LOW,HIGH[,LOW,HIGH]",
    )
    exaggeration: float | None = option(
        None,
        kinds.between(0.1, 1000),
        "How many times sections are stretched in height. By default only flat ones are.",
        "N",
    )
    colours: str | None = option(
        None, kinds.word, "A colour map of Matplotlib, such as turbo or Spectral_r.", "NAME"
    )
    title: str | None = option(None, kinds.word, "The picture's title.", "TEXT")
    no_fade: bool = option(False, kinds.switch, "Show full colours also where the data say little.")
