"""Parsers of single values on the command line."""

import math
import re
import shlex
from argparse import ArgumentTypeError
from pathlib import Path


def positive(text: str) -> float:
    """Parse a finite number above zero."""
    value = _number(text)
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def natural(text: str) -> int:
    """Parse a whole number from 0."""
    if not (text.isascii() and text.isdigit()):
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def count(text: str) -> int:
    """Parse a whole number from 1."""
    if natural(text) == 0:
        raise ArgumentTypeError("it must be at least 1")
    return int(text)


def fraction(text: str) -> float:
    """Parse 3% or 0.03, from zero up to but without the whole."""
    value = _number(text[:-1]) / 100 if text.endswith("%") else _number(text)
    if not 0 <= value < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 100%; write 3% or 0.03")
    return value


def positive_fraction(text: str) -> float:
    """Parse 3% or 0.03, above zero."""
    if fraction(text) == 0:
        raise ArgumentTypeError("it must be above zero")
    return fraction(text)


def memory(text: str) -> float:
    """Parse 800M, 8G or 1.5TiB into bytes."""
    if not (match := re.fullmatch(r"([\d.]+) ?([MGT])(i?B)?", text, re.IGNORECASE)):
        raise ArgumentTypeError(f"{text!r} is not an amount of memory, such as 800M or 8G")
    return float(positive(match[1]) * 1024 ** (2 + "MGT".index(match[2].upper())))


def layers(text: str) -> tuple[list[float], list[float]]:
    """Parse 100:5,10 into resistivities and thicknesses."""
    *upper, last = (layer.split(":") for layer in text.split(","))
    if len(last) != 1 or any(len(layer) != 2 for layer in upper):
        raise ArgumentTypeError(
            f"{text!r} is not like 100:5,10 (resistivity:thickness of each layer, "
            "then the resistivity below them)"
        )
    return [positive(layer[0]) for layer in (*upper, last)], [positive(h) for _, h in upper]


def finite(text: str) -> float:
    """Parse a number of either sign."""
    if not abs(value := _number(text)) < 1e9:
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def numbers(text: str, least: int = 1) -> list[int]:
    """Parse 3,7-9 into whole numbers."""
    ranges = [[natural(end.strip()) for end in part.split("-", 1)] for part in text.split(",")]
    if not all(least <= ends[0] <= ends[-1] < ends[0] + 100_000 < 2**40 for ends in ranges):
        raise ArgumentTypeError(f"{text!r} is not like 3,7-9, with numbers from {least}")
    return sorted({number for ends in ranges for number in range(ends[0], ends[-1] + 1)})


def regions(text: str) -> list[int]:
    """Parse 0,2-4."""
    return numbers(text, least=0)


def fixed_regions(text: str) -> list[list[float]]:
    """Parse 1:22.5,3:100 into pairs of a region and its resistivity."""
    pairs = [part.split(":") for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ArgumentTypeError(f"{text!r} is not like 1:22.5,3:100 (region:resistivity)")
    return [[natural(region.strip()), positive(value)] for region, value in pairs]


def closed_body(text: str) -> list[str | float]:
    """Parse a shape and its measures, such as cylinder:-0.8,0."""
    name, _, rest = text.partition(":")
    measures = [finite(part) for part in rest.split(",")] if rest else []
    counts = {"outline": (0,), "mesh": (0,), "cylinder": (2, 3), "box": (6,)}.get(name, ())
    rising = all(low < high for low, high in zip(measures[::2], measures[1::2], strict=False))
    if len(measures) not in counts or not rising or (len(measures) == 3 and measures[2] <= 0):
        raise ArgumentTypeError(
            f"{text!r} is not outline, mesh, cylinder:BOTTOM,TOP[,RADIUS] or box:X0,X1,Y0,Y1,Z0,Z1"
        )
    return [name, *measures]


def vertical_weight(text: str) -> float:
    """Parse a weight that MINRES can bear."""
    if not 0.05 <= (value := _number(text)) <= 20:
        raise ArgumentTypeError(f"{text!r} is not between 0.05 and 20")
    return value


def bounds(text: str) -> list[float | None]:
    """Parse 10,500 or 10, or ,500."""
    ends = [part.strip() for part in text.split(",")]
    if len(ends) == 2 and any(ends):
        low, high = _number(ends[0] or "0"), _number(ends[1] or "inf")
        if 0 <= low < min(high / 1.01, 1e12) and high > 1e-12:
            return [low or None, high if high < math.inf else None]
    raise ArgumentTypeError(f"{text!r} is not like 10,500 or 10, or ,500 (in ohm m, rising)")


def limits(text: str) -> list[float]:
    """Parse 10,500."""
    ends = [positive(part) for part in text.split(",")]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ArgumentTypeError(f"{text!r} is not two rising numbers, such as 10,500")
    return ends


def depths(text: str) -> list[float]:
    """Parse 1,2.5."""
    if text.count(",") >= 12:
        raise ArgumentTypeError("one picture holds at most 12 slices")
    return [positive(part) for part in text.split(",")]


def model(text: str) -> float | Path:
    """Parse a resistivity, or else a path."""
    try:
        float(text)
    except ValueError:
        return Path(text)
    return positive(text)


def command(text: str) -> list[str]:
    """Split a command into its words as a shell would, but without expanding anything."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise ArgumentTypeError(f"{text!r} is not a command: {error}") from None
    if not words:
        raise ArgumentTypeError("it is empty")
    return words


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number") from None
