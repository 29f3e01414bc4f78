"""The options for pictures of a result."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.options.known import tables
from parert.parallel.errors import InputError


def _extent(value: Any) -> tuple[float, ...]:
    """Accept one or two pairs of rising numbers."""
    ends = tuple(map(kinds.finite, kinds.items(value)))
    if len(ends) not in (2, 4) or ends[0] >= ends[1] or ends[-2] >= ends[-1]:
        raise InputError(f"{value!r} is not like 0,50 (along a line) or 0,50,10,30 (x and y)")
    return ends


def polyline(value: Any) -> tuple[tuple[float, ...], ...]:
    """Accept 0:0,10:5 or a list of pairs."""
    corners = tuple(tuple(map(kinds.finite, kinds.items(one, ":"))) for one in kinds.items(value))
    if len(set(corners)) < 2 or any(len(corner) != 2 for corner in corners):
        raise InputError(f"{value!r} is not like 0:0,10:5 (x:y of two or more corners)")
    return corners


@dataclass(frozen=True, kw_only=True)
class StyleOptions(Group):
    """The choices that the pictures of a survey and of a model share."""

    heading = "the picture"

    limits: tuple[float, ...] | None = option(
        None, kinds.limits, "The ends of the colour scale.", "LOW,HIGH"
    )
    extent: tuple[float, ...] | None = option(
        None,
        _extent,
        "The part that is shown, in m: along a line, or in x and then y.",
        "LOW,HIGH[,LOW,HIGH]",
    )
    colours: str | None = option(
        None, kinds.word, "A colour map of Matplotlib, such as turbo or Spectral_r.", "NAME"
    )
    title: str | None = option(None, kinds.word, "The picture's title.", "TEXT")


@dataclass(frozen=True, kw_only=True)
class PlotOptions(StyleOptions):
    """Which value of a model's cells is shown, where, and how."""

    show: str = option(
        "resistivity",
        kinds.word,
        "The quantity of a model: resistivity, ratio, chargeability, normalised_chargeability, "
        "phase, uncertainty, or a field of the appraisal, such as coverage.",
        "QUANTITY",
    )
    style: str = option(
        "smooth",
        kinds.one_of("smooth", "contours", "cells"),
        "A model as a smooth field, in bands of colour, or as its cells.",
        "{smooth,contours,cells}",
    )
    depths: tuple[float, ...] = option(
        (), kinds.depths, "The depths of a volume's slices, in m.", "1,2.5"
    )
    section: tuple[tuple[float, ...], ...] | None = option(
        None, polyline, "The corners of a vertical section through a volume.", "X:Y,X:Y"
    )
    exaggeration: float | None = option(
        None,
        kinds.between(0.1, 1000),
        "How many times a model's sections are stretched in height. By default only flat ones are.",
        "N",
    )
    borehole_log: tuple[Any, ...] = option(
        (),
        tables,
        "A log to draw on a model, in place of those that the inversion used: rows of x z rho, or "
        "of x y z rho.",
        "FILE",
        repeatable=True,
    )
    no_fade: bool = option(False, kinds.switch, "Show full colours also where the data say little.")
