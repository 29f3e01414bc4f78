"""Tables of the ground's temperature by time and depth."""

import re
from pathlib import Path

import numpy as np

from parert.ert.series.timeline import Temperatures, Timeline
from parert.io.text.decoding import Text
from parert.io.times import parse_number, parse_times, table_lines
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_PLAUSIBLE_CELSIUS = (-5.0, 100.0)


def read_temperatures(path: Path, timeline: Timeline, coefficient: float) -> Temperatures:
    """Read rows of time, depth and °C, or a column for each depth; interpolate to the surveys."""
    text = Text.of(path)
    times, rows = _temperature_rows(text)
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
            f"{path}: the temperatures reach from {low:g} to {high:g}; they must be in °C, and the "
            "correction holds only for ground that is not frozen"
        )
    if low < 0:
        _log.warning("The ground is below 0 °C at times. What freezing does is left in the ratios")
    _log.info(
        "Temperatures: %.3g to %.3g °C, at %g to %g m; the nearest holds above and below those",
        *(low, high, depths[0], depths[-1]),
    )
    return found


def _temperature_rows(text: Text) -> tuple[Timeline, np.ndarray]:
    """Return the time of each value, and rows of its depth and itself."""
    table = [(line, _cells(content)) for line, content in table_lines(text)]
    heads = table.pop(0)[1] if table and not re.match(r"[-+.\d]", table[0][1][0]) else []
    depths = [re.fullmatch(r"(-?[\d.]+) ?m?", head) for head in heads[1:]]
    is_wide = bool(depths) and all(depths)
    starts = [head.lower()[:4] for head in heads[1:]]
    if heads and not is_wide and starts != ["dept", "temp"]:
        raise InputError(
            f"{text.path}: its headings must be time, depth and temperature, or time and then "
            "each depth in m"
        )
    times, rows = [], []
    for line, (time, *cells) in table:
        if len(cells) != (len(depths) if is_wide else 2):
            raise text.error(line, f"it has {1 + len(cells)} values, not {len(heads) or 3}")
        pairs = zip((one[1] for one in depths if one), cells, strict=True) if is_wide else [cells]
        for depth, value in pairs:
            if value.lower() not in ("", "nan", "na", "n/a"):
                times.append((time, f"{text.path}, line {line}"))
                rows.append([parse_number(depth, times[-1][1]), parse_number(value, times[-1][1])])
    if not rows:
        raise InputError(f"{text.path}: it has no temperatures")
    return parse_times(times), np.array(rows)


def _cells(content: str) -> list[str]:
    """Split a row. Beside any other separator, a comma is a decimal mark."""
    separator = next((mark for mark in ";\t" if mark in content), None)
    if (
        not separator
        and "," in content
        and (", " in content or content.count(",") >= len(content.split()))
    ):
        separator = ","
    return [cell.strip(' "').replace(",", ".") for cell in content.split(separator)]
