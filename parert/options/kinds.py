"""The kinds of value that options have.

Each function takes text, such as ``3%`` or ``10,500``, or a Python value, and returns the checked
value or raises InputError. A checked value passes through unchanged.
"""

import math
import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parert.parallel.errors import InputError

_MOST_IN_RANGE, _MOST_SLICES = 100_000, 12
# In ohm m.
_LEAST_RESISTIVITY, _GREATEST_RESISTIVITY = 1e-12, 1e12


class ClosedBody(NamedTuple):
    """The shape of a closed body (outline, cylinder, box or mesh), and its measures in metres."""

    shape: str
    measures: tuple[float, ...] = ()


def is_boolean(value: Any) -> bool:
    """Tell whether a value is Python's or NumPy's true or false."""
    return isinstance(value, bool | np.bool_)


def switch(value: Any) -> bool:
    """Accept true or false."""
    if not is_boolean(value):
        raise InputError(f"{value!r} is neither true nor false")
    return bool(value)


def one_of(*choices: Any) -> Callable[[Any], Any]:
    """Return the kind that accepts these words or whole numbers."""

    def chosen(value: Any) -> Any:
        for choice in choices:
            if str(choice) == str(value):
                return choice
        raise InputError(f"{value!r} is not one of {', '.join(map(str, choices))}")

    return chosen


def between(low: float, high: float) -> Callable[[Any], float]:
    """Return the kind that accepts a number in this range, with its ends."""

    def within(value: Any) -> float:
        if not low <= (result := number(value)) <= high:
            raise InputError(f"{value!r} is not between {low:g} and {high:g}")
        return result

    return within


def word(value: Any) -> str:
    """Accept any text."""
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not a name")
    return value


def number(value: Any) -> float:
    """Accept any real number."""
    try:
        if isinstance(value, str | Real) and not is_boolean(value):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{value!r} is not a number")


def finite(value: Any) -> float:
    """Accept a finite number of either sign."""
    if not abs(result := number(value)) < 1e9:
        raise InputError(f"{value!r} is not a finite number")
    return result


def positive(value: Any) -> float:
    """Accept a finite number above zero."""
    if not 0 < (result := number(value)) < math.inf:
        raise InputError(f"{value!r} is not a positive number")
    return result


def natural(value: Any) -> int:
    """Accept a whole number from 0."""
    is_digits = isinstance(value, str) and value.isascii() and value.strip().isdigit()
    is_whole = isinstance(value, Integral) and not is_boolean(value) and int(value) >= 0
    if not (is_digits or is_whole):
        raise InputError(f"{value!r} is not a whole number")
    return int(value)


def count(value: Any) -> int:
    """Accept a whole number from 1."""
    if natural(value) == 0:
        raise InputError("it must be at least 1")
    return int(value)


def fraction(value: Any) -> float:
    """Accept 3% or 0.03, from zero up to but without the whole."""
    is_percent = isinstance(value, str) and value.endswith("%")
    result = number(value[:-1]) / 100 if is_percent else number(value)
    if not 0 <= result < 1:
        raise InputError(f"{value!r} is not between 0 and 100%; write 3% or 0.03")
    return result


def positive_fraction(value: Any) -> float:
    """Accept 3% or 0.03, above zero."""
    if fraction(value) == 0:
        raise InputError("it must be above zero")
    return fraction(value)


def memory(value: Any) -> float:
    """Accept 800M, 8G, 1.5TiB or a number of bytes, and return bytes."""
    if isinstance(value, str):
        if match := re.fullmatch(r"([\d.]+) ?([MGT])(i?B)?", value, re.IGNORECASE):
            return float(positive(match[1]) * 1024 ** (2 + "MGT".index(match[2].upper())))
    elif positive(value) >= 2**20:
        return float(value)
    raise InputError(f"{value!r} is not an amount of memory, such as 800M or 8G")


def path(value: Any) -> Path:
    """Accept the name of a file or a folder."""
    # A folder may well be called 2024, and TOML reads that as a number.
    if isinstance(value, Integral) and not is_boolean(value):
        return Path(str(value))
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"it takes a file's name, not a Python {type(value).__name__}")
    return Path(value)


def paths(value: Any) -> tuple[Path, ...]:
    """Accept one file's name, or a list of them."""
    return tuple(map(path, value if isinstance(value, list | tuple) else [value]))


def path_or_object(value: Any) -> Any:
    """Accept a file's name, or an object that is checked where it is used, such as a Result."""
    return path(value) if isinstance(value, str | os.PathLike | Integral) else value


def model(value: Any) -> Any:
    """Accept a resistivity, a file's name, an array of resistivities, or an object."""
    if isinstance(value, list | tuple | np.ndarray):
        return _resistivities(value)
    if not isinstance(value, str | Real | np.bool_):
        return path_or_object(value)
    try:
        float(value)
    except ValueError:
        return path(value)
    return positive(value)


def layers(value: Any) -> tuple[list[float], list[float]]:
    """Accept 100:5,10, and return the resistivities and the thicknesses."""
    *upper, last = (layer.split(":") for layer in word(value).split(","))
    if len(last) != 1 or any(len(layer) != 2 for layer in upper):
        raise InputError(
            f"{value!r} is not like 100:5,10 (resistivity:thickness of each layer, "
            "then the resistivity below them)"
        )
    return [positive(layer[0]) for layer in (*upper, last)], [positive(h) for _, h in upper]


def numbers(value: Any, least: int = 1) -> tuple[int, ...]:
    """Accept 3,7-9 or a list, and return the whole numbers in order."""
    ranges = [
        [natural(end) for end in (part.split("-", 1) if isinstance(part, str) else [part])]
        for part in items(value)
    ]
    if not all(least <= ends[0] <= ends[-1] < ends[0] + _MOST_IN_RANGE < 2**40 for ends in ranges):
        raise InputError(f"{value!r} is not like 3,7-9, with numbers from {least}")
    return tuple(sorted({one for ends in ranges for one in range(ends[0], ends[-1] + 1)}))


def regions(value: Any) -> tuple[int, ...]:
    """Accept 0,2-4 or a list."""
    return numbers(value, least=0)


def remote_electrodes(value: Any) -> tuple[int | str, ...]:
    """Accept 3,7-9 or a list, in which b and n stand for that electrode of every reading."""
    roles = {part.lower() for part in items(value) if isinstance(part, str)} & {"b", "n"}
    rest = [part for part in items(value) if str(part).lower() not in roles]
    return (*numbers(rest if roles else value), *sorted(roles))


def electrode_order(value: Any) -> str:
    """Accept the letters A, B, M and N in any order."""
    letters = re.sub(r"[\s,]", "", word(value).lower())
    if sorted(letters) != list("abmn"):
        raise InputError(f"{value!r} is not the letters abmn in some order, such as amnb")
    return letters


def words(value: Any) -> tuple[str, ...]:
    """Accept one name, or a list of them."""
    return tuple(map(word, value if isinstance(value, list | tuple) else [value]))


def column_names(value: Any) -> tuple[tuple[str, str], ...]:
    """Accept Height=z,3=x or a mapping, and return pairs of a column and its new name."""
    pairs: list[Any] = []
    for part in value.items() if isinstance(value, Mapping) else items(value):
        if isinstance(part, str):
            pairs += [one.rsplit("=", 1) for one in part.split(",")]
        else:
            pairs.append(items(part))
    if any(len(pair) != 2 or not all(str(one).strip() for one in pair) for pair in pairs):
        raise InputError(f"{value!r} is not like Height=z,3=x (heading or number=name)")
    return tuple((str(column).strip(), word(name).strip()) for column, name in pairs)


def fixed_regions(value: Any) -> tuple[tuple[int, float], ...]:
    """Accept 1:22.5,3:100 or a mapping, and return pairs of a region and its resistivity."""
    parts = value.items() if isinstance(value, Mapping) else items(value)
    pairs = [items(part, ":") for part in parts]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{value!r} is not like 1:22.5,3:100 (region:resistivity)")
    return tuple((natural(region), positive(resistivity)) for region, resistivity in pairs)


def closed_body(value: Any) -> ClosedBody:
    """Accept a shape and its measures, as cylinder:-0.8,0 or as ["cylinder", -0.8, 0]."""
    if isinstance(value, ClosedBody):
        return value
    name, *rest = items(
        value.replace(":", ",", 1).rstrip(",") if isinstance(value, str) else value
    ) or [""]
    measures = tuple(map(finite, rest))
    counts = {"outline": (0,), "mesh": (0,), "cylinder": (2, 3), "box": (6,)}.get(str(name), ())
    rising = all(low < high for low, high in zip(measures[::2], measures[1::2], strict=False))
    if len(measures) not in counts or not rising or (len(measures) == 3 and measures[2] <= 0):
        raise InputError(
            f"{value!r} is not outline, mesh, cylinder:BOTTOM,TOP[,RADIUS] or box:X0,X1,Y0,Y1,Z0,Z1"
        )
    return ClosedBody(name, measures)


def bounds(value: Any) -> tuple[float | None, float | None]:
    """Accept 10,500 or a pair. An end that is empty, None, 0 or infinite becomes None."""
    ends = [None if end is None or not str(end).strip() else number(end) for end in items(value)]
    if len(ends) == 2 and ends != [None, None]:
        low, high = ends[0] or 0.0, math.inf if ends[1] is None else ends[1]
        if 0 <= low < min(high / 1.01, _GREATEST_RESISTIVITY) and high > _LEAST_RESISTIVITY:
            return (low or None, high) if high < math.inf or not low else (low, None)
    raise InputError(f"{value!r} is not like 10,500 or 10, or ,500 (in ohm m, rising)")


def limits(value: Any) -> tuple[float, ...]:
    """Accept 10,500 or a pair."""
    ends = tuple(map(number, items(value)))
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] < math.inf:
        raise InputError(f"{value!r} is not two rising numbers, such as 10,500")
    return ends


def depths(value: Any) -> tuple[float, ...]:
    """Accept 1,2.5 or a list."""
    if len(items(value)) > _MOST_SLICES:
        raise InputError(f"one picture holds at most {_MOST_SLICES} slices")
    return tuple(map(positive, items(value)))


def command(value: Any) -> list[str]:
    """Split a command into its words as a shell would, but without expanding anything."""
    try:
        parts = shlex.split(word(value))
    except ValueError as error:
        raise InputError(f"{value!r} is not a command: {error}") from None
    if not parts:
        raise InputError("it is empty")
    return parts


def items(value: Any, separator: str = ",") -> list[Any]:
    """Return the parts of a text, the items of a list, or a single value as a list."""
    if isinstance(value, str):
        return list(value.split(separator))
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value).tolist())
    return list(value) if isinstance(value, Iterable) else [value]


def real_array(values: Any, name: str = "it") -> np.ndarray:
    """Accept an array of real numbers, and return a copy with NaN for the masked ones."""
    try:
        # This casting refuses an imaginary part, which would otherwise vanish unseen.
        masked = np.ma.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}") from error
    return np.array(masked.filled(np.nan))


def is_resistivity(values: Any) -> Any:
    """Tell whether a number of ohm m, or each in an array, is one that a model may have."""
    return (values >= _LEAST_RESISTIVITY) & (values <= _GREATEST_RESISTIVITY)


def _resistivities(values: Any) -> np.ndarray:
    array = real_array(values)
    if array.ndim != 1 or not is_resistivity(array).all():
        raise InputError("an array must hold one resistivity for each cell, from 1e-12 to 1e12")
    return array
