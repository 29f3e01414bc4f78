"""New surveys without values: the usual arrays on a line, on a grid or in boreholes."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from parert.ert.survey.limits import MOST
from parert.ert.survey.survey import REMOTE, Survey
from parert.options.simulation import SchemeOptions
from parert.parallel.arrays import Floats, Ints, distinct_rows
from parert.parallel.errors import InputError

# A, B, M and N as steps along a line from the first of them; None is a remote electrode.
Pattern = tuple[int | None, ...]
_USUAL_LEVELS = 8


def _wenner(levels: int, dipole: int) -> Iterator[Pattern]:
    return ((0, 3 * a, a, 2 * a) for a in range(1, levels + 1))


def _schlumberger(levels: int, dipole: int) -> Iterator[Pattern]:
    return ((0, (2 * n + 1) * dipole, n * dipole, (n + 1) * dipole) for n in range(1, levels + 1))


def _dipole_dipole(levels: int, dipole: int) -> Iterator[Pattern]:
    return ((dipole, 0, (n + 1) * dipole, (n + 2) * dipole) for n in range(1, levels + 1))


def _pole_dipole(levels: int, dipole: int) -> Iterator[Pattern]:
    for n in range(1, levels + 1):
        yield 0, None, n * dipole, (n + 1) * dipole
        yield (n + 1) * dipole, None, dipole, 0


def _pole_pole(levels: int, dipole: int) -> Iterator[Pattern]:
    return ((0, None, n * dipole, None) for n in range(1, levels + 1))


def _gradient(levels: int, dipole: int) -> Iterator[Pattern]:
    return ((0, (levels + 2) * dipole, n * dipole, (n + 1) * dipole) for n in range(1, levels + 1))


ARRAYS: dict[str, Callable[[int, int], Iterator[Pattern]]] = {
    "wenner": _wenner,
    "schlumberger": _schlumberger,
    "dipole-dipole": _dipole_dipole,
    "pole-dipole": _pole_dipole,
    "pole-pole": _pole_pole,
    "gradient": _gradient,
}


def build_scheme(arrays: Sequence[str], counts: Sequence[int], options: SchemeOptions) -> Survey:
    """Return the survey with every reading of the arrays that fits, each once.

    Args:
        arrays: Keys of ARRAYS.
        counts: The electrodes on a line or in each hole; or along x and y of a grid.
        options: The spacing, the reach, and the holes.
    """
    for name in arrays:
        if name not in ARRAYS:
            raise InputError(f"no array {name!r}; there are {', '.join(ARRAYS)}")
    _check_size("electrodes", math.prod(counts) * max(len(options.boreholes), 1))
    electrodes, lines = (_holes if options.boreholes else _grid)(counts, options)
    _check_size("readings", _count_readings(arrays, lines, options))
    parts: list[Ints] = [np.empty((0, 4), dtype=np.int64)]
    for name in arrays:
        parts.append(readings_along(lines, name, options))
        if not len(parts[-1]):
            raise InputError(f"no {name} reading fits on {max(counts)} electrodes")
    if options.boreholes:
        parts += [part for pair in pairwise(lines) for part in _across(*pair, options)]
    rows = np.vstack(parts)
    buried = np.ones(len(electrodes), dtype=bool) if options.boreholes else None
    first = np.sort(distinct_rows(rows)[0])
    return Survey(electrodes=electrodes, readings=rows[first], buried=buried)


def readings_along(lines: Sequence[Ints], array: str, options: SchemeOptions) -> Ints:
    """Return the readings of an array on each of some rows of electrodes."""
    parts = (part for line in lines for part in _along(line, array, options))
    return np.vstack([np.empty((0, 4), dtype=np.int64), *parts])


def _check_size(what: str, count: int) -> None:
    if count > MOST[what]:
        raise InputError(
            f"the scheme would have about {count:,} {what}, and the limit is {MOST[what]:,}; give "
            "fewer --electrodes or --levels"
        )


def _count_readings(arrays: Sequence[str], lines: Sequence[Ints], options: SchemeOptions) -> int:
    """Return at least as many as there are, without making them."""
    along = sum(
        alike * max(length - _reach(pattern), 0)
        for length, alike in Counter(map(len, lines)).items()
        for name in arrays
        for pattern in _patterns(length, name, options)
    )
    partners = min(2 * (options.levels or _USUAL_LEVELS) + 1, len(lines[0]))
    pairs = max(len(options.boreholes) - 1, 0)
    return along + pairs * len(options.dipoles) * len(lines[0]) * partners


def _grid(counts: Sequence[int], options: SchemeOptions) -> tuple[Floats, list[Ints]]:
    """Return the positions, and the electrodes of each row and each column."""
    along_x, along_y = (*counts, 1)[:2]
    numbers = np.arange(along_x * along_y).reshape(along_y, along_x)
    y, x = np.divmod(numbers.ravel(), along_x)
    return options.spacing * np.c_[x, y, 0 * x], [*numbers, *numbers.T]


def _holes(counts: Sequence[int], options: SchemeOptions) -> tuple[Floats, list[Ints]]:
    """Return the positions, and the electrodes of each hole from the top down."""
    if len(counts) > 1:
        raise InputError("boreholes take one number of electrodes, that of each hole")
    if len(set(options.boreholes)) < len(options.boreholes):
        raise InputError("two boreholes are at the same place")
    depths = options.spacing * np.arange(1, counts[0] + 1)
    positions = np.array([(x, y, -depth) for x, y in options.boreholes for depth in depths])
    return positions, list(np.arange(len(positions)).reshape(-1, counts[0]))


def _patterns(electrodes: int, array: str, options: SchemeOptions) -> Iterator[Pattern]:
    for dipole in options.dipoles:
        usual = electrodes if array in ("wenner", "schlumberger") else _USUAL_LEVELS
        # A gradient's current electrodes enclose all its levels, so those have to fit.
        most = (electrodes - 1) // dipole - 2 * (array == "gradient")
        yield from ARRAYS[array](min(options.levels or usual, most), dipole)


def _reach(pattern: Pattern) -> int:
    return max(step or 0 for step in pattern)


def _along(line: Ints, array: str, options: SchemeOptions) -> Iterator[Ints]:
    """Yield the readings of each pattern at every place on the line where it fits."""
    for pattern in _patterns(len(line), array, options):
        starts = np.arange(len(line) - _reach(pattern))
        remote = np.full(len(starts), REMOTE)
        yield np.column_stack([remote if s is None else line[starts + s] for s in pattern])


def _across(first: Ints, second: Ints, options: SchemeOptions) -> Iterator[Ints]:
    """Yield readings with A and M in one hole, and B and N in the other."""
    levels = min(options.levels or _USUAL_LEVELS, len(first))
    for dipole in options.dipoles:
        tops = np.arange(len(first) - dipole)
        others = tops[:, None] + np.arange(-levels, levels + 1)
        fits = (others >= 0) & (others < len(tops))
        here, there = np.nonzero(fits)[0], others[fits]
        yield np.c_[first[here], second[there], first[here + dipole], second[there + dipole]]
