"""Tables of the ground's temperature by time and depth."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from parert.ert.series.timeline import Temperatures, Timeline
from parert.io.text.dates import MOMENT
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.rows import Rows, quote
from parert.io.text.side_table import (
    ADVICE,
    columns_by_name,
    read_side_table,
    tell_left_out,
    tell_unread,
    without_headings,
)
from parert.io.text.table import Table
from parert.io.text.units import UNITS, plain, to_si
from parert.io.time_columns import is_time, times_of, with_joined_moments, with_one_moment
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_PLAUSIBLE_CELSIUS = (-5.0, 100.0)
# Ground that is never cooler than this is more likely in °F.
_WARMEST_GROUND = 36.0
_SCALES = ("c", "f", "k", "celsius", "fahrenheit", "kelvin")
# A heading that is a depth: a number with its unit anywhere in it, or a number alone.
_DEPTH = re.compile(
    r"((?:^-)?\d+(?:[.,]\d+)?)[ _]?(m|cm|mm|ft|in)(?![a-z])|^(-?\d*[.,]?\d+\.?)(?: ?[(\[].*)?$",
    re.I,
)
_EMPTY = "it has no temperatures"
_NEEDS = (
    "its headings must be time, depth and temperature, or time and then each depth, as in 0.5 or "
    "50 cm"
)


def read_temperatures(
    path: Path, timeline: Timeline, coefficient: float, order: str | None = None
) -> Temperatures:
    """Read rows of time, depth and °C, or a column for each depth; interpolate to the surveys."""
    times, rows = _temperature_rows(path, order)
    if (times.kind == "dates") != (timeline.kind == "dates") or timeline.kind == "numbers":
        raise InputError(
            f"{path}: its times are {times.kind}, and those of the surveys are {timeline.kind}; "
            "give theirs in the same form by --times"
        )
    depths, celsius = np.unique(rows[:, 0]), []
    if depths[0] < 0:
        raise InputError(
            f"{path}: depths count downwards from the surface, but one is {depths[0]:g}"
        )
    for depth in depths:
        is_here = rows[:, 0] == depth
        known, which = np.unique(times.values[is_here], return_inverse=True)
        if known[0] > timeline.values[0] + 1e-6 or known[-1] < timeline.values[-1] - 1e-6:
            has, needs = (
                " to ".join(map(timeline.label, one[[0, -1]])) for one in (known, timeline.values)
            )
            raise InputError(
                f"{path}: at {depth:g} m it reaches from {has}; the surveys need {needs}"
            )
        means = np.bincount(which, rows[is_here, 1]) / np.bincount(which)
        celsius.append(np.interp(timeline.values, known, means))
    found = Temperatures(depths=depths, celsius=np.transpose(celsius), coefficient=coefficient)
    low, high = found.celsius.min(), found.celsius.max()
    if low < _PLAUSIBLE_CELSIUS[0] or high > _PLAUSIBLE_CELSIUS[1]:
        raise InputError(
            f"{path}: the temperatures reach from {low:g} to {high:g}; they must be in °C unless "
            "their heading says °F or K, and the correction is only for ground that is not frozen"
        )
    if low > _WARMEST_GROUND:
        _log.warning("The ground is never below %.3g °C. If that is °F, head it 'temp (F)'", low)
    if low < 0:
        _log.warning("The ground is below 0 °C at times. What freezing does is left in the ratios")
    _log.info(
        "Temperatures: %.3g to %.3g °C, at %g to %g m; the nearest holds above and below those",
        *(low, high, depths[0], depths[-1]),
    )
    return found


def _temperature_rows(path: Path, order: str | None) -> tuple[Timeline, Floats]:
    """Return the time of each value, and rows of its depth in m and itself in °C."""
    table = read_side_table(path, _find, _EMPTY)
    headings = table.headings
    named = columns_by_name(table, list(map(_meaning, headings)))
    wide = {} if "depth" in named else _depth_columns(table)
    values = list(wide) or [named[name] for name in ("depth", "temperature") if name in named]
    if not wide and len(values) < 2:
        raise InputError(f"{table.where}: {_NEEDS}")
    places = [at for at, one in enumerate(headings) if is_time(one) and at not in values]
    times, read = times_of(table, places or [0], order)
    block = table.numbers(values)
    tell_unread(table, [*read, *values])
    if wide:
        depths = np.broadcast_to(list(wide.values()), block.values.shape)
    else:
        unit = headings[values.pop(0)].with_bare_unit.unit
        depths = block.values[:, :1] * to_si("length", unit, table.where, ADVICE)
    degrees = block.values[:, -len(values) :].T
    celsius = np.transpose(
        [_in_celsius(table, *pair) for pair in zip(values, degrees, strict=True)]
    )
    is_known = np.isfinite(depths) & np.isfinite(celsius)
    if not is_known.any():
        raise InputError(f"{path}: {_EMPTY}")
    tell_left_out(table, block.lines, ~is_known.all(axis=1))
    rows = np.c_[depths[is_known], celsius[is_known]]
    return Timeline(times.values[np.nonzero(is_known)[0]], times.kind), rows


def _find(text: Text) -> Table | None:
    text = with_joined_moments(text)

    def is_header(headings: list[Heading], needs_time: bool) -> bool:
        if MOMENT.search(headings[0].text) or re.match(r"[-+.\d]", headings[0].text):
            return False
        are_depths = [bool(_DEPTH.search(one.text)) for one in headings]
        is_wide = any(are_depths) and any(map(is_time, headings))
        is_wide = is_wide or (not needs_time and len(headings) > 1 and all(are_depths[1:]))
        return is_wide or {"depth", "temperature"} <= set(map(_meaning, headings))

    for needs_time in (True, False):
        table = Table.find(text, partial(is_header, needs_time=needs_time))
        is_comment = table and text.lines[table.line - 1].startswith("#")
        if table and (needs_time or not is_comment):
            return with_one_moment(table)
    rows = Rows(text)
    if rows.fields and not re.match(r"[-+.\d]", rows.fields[0]) and not MOMENT.match(rows.content):
        raise rows.error(f"{quote(rows.content)} is not understood; {_NEEDS}")
    if len(rows.fields) not in (0, 3):
        raise rows.error(f"it has {len(rows.fields)} values, not 3; {_NEEDS}")
    names = "time", "depth", "temperature"
    return without_headings(text, names, rows.line) if rows.fields else None


def _meaning(heading: Heading) -> str | None:
    if _DEPTH.search(heading.text):
        return None
    if heading.name.startswith(("dept", "tiefe")):
        return "depth"
    is_named = any(word.startswith("temp") for word in heading.words)
    return "temperature" if is_named or (heading.words[:1] == ["t"] and _scale(heading)) else None


def _depth_columns(table: Table) -> dict[int, float]:
    """Return the depth in m of each column that has one in its heading."""
    found = {}
    for place, heading in enumerate(table.headings):
        if match := _DEPTH.search(heading.text):
            number, unit = match[1] or match[3], match[2] or ""
            in_brackets = heading.unit if plain(heading.unit) in UNITS["length"] else ""
            scale = to_si("length", unit or in_brackets, table.where, ADVICE)
            found[place] = scale * float(number.replace(",", "."))
    return found


def _scale(heading: Heading) -> str | None:
    """Return c, f or k if a heading names the scale of its degrees."""
    words = (re.sub("^(deg(rees?)?|o(?=[cf]))", "", word) for word in heading.words[1:])
    return next((word[0] for word in words if word in _SCALES), None)


def _in_celsius(table: Table, place: int, degrees: Floats) -> Floats:
    heading = table.headings[place]
    # A row of units is not part of the heading's text.
    scale = _scale(heading._replace(text=f"t {heading.text} {heading.unit}"))
    if not scale and heading.unit and not _DEPTH.search(heading.text):
        raise InputError(f"{table.where}: the temperature is in {heading.unit!r}, not °C, °F or K")
    if scale in ("f", "k"):
        _log.info("%s: %r is turned into °C", table.text.path.name, heading.text)
    return (degrees - 32) / 1.8 if scale == "f" else degrees - 273.15 * (scale == "k")
