"""The times of a series, from a file, a list or the surveys' names."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from parert.ert.series.timeline import EPOCH, Timeline
from parert.io.text.decoding import Text
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_DATE = r"((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)"
_IN_NAME = re.compile(
    rf"(?<!\d){_DATE}(?:[-_T ]?(\d\d)(?:[-_:.h]?(\d\d)(?:[-_:.]?(\d\d))?)?)?(?!\d)"
)
_IN_TABLE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)(?:T(\d\d?):(\d\d)(?::(\d\d)(?:\.\d*)?)?(?:Z|([-+])(\d\d):?(\d\d))?)?"
)
_FORMS = "a date such as 2024-05-09 or 2024-05-09 14:30, or a number of days"
# A longer number in a name is a date of some unknown form, whose differences mean nothing.
_COUNTER = re.compile(r"(?<!\d)(\d{1,4})\D*$")


def timeline_of(
    names: Sequence[Path], given: Path | Sequence[str] | None, must_rise: bool
) -> Timeline:
    """Return the surveys' times. Without ``must_rise``, dates out of order give way to numbers."""
    if given is None:
        timeline, source = _from_names(names), "the files' names"
    elif isinstance(given, Path):
        timeline, source = _from_file(Text.of(given), names), str(given)
    else:
        timeline, source = parse_times([(_joined(one), "--times") for one in given]), "--times"
    if timeline and len(timeline.values) != len(names):
        raise InputError(f"{source} has {len(timeline.values)} times for {len(names)} surveys")
    if timeline and len(falls := np.flatnonzero(np.diff(timeline.values) <= 0)):
        if given is not None or (must_rise and timeline.kind == "dates"):
            first, second = (
                f"{names[at].name} ({timeline.label(timeline.values[at])})"
                for at in falls[0] + [0, 1]
            )
            raise InputError(
                f"by {source}, {second} is not later than {first}; list the surveys in the order "
                "of their times, or give other --times"
            )
        timeline = None
    if not timeline:
        _log.info("The files' names give no times, so the surveys count as evenly spaced")
        return Timeline(np.arange(len(names), dtype=float), "numbers")
    ends = (timeline.label(value) for value in timeline.values[[0, -1]])
    _log.info("Times, from %s: %s to %s", source, *ends)
    return timeline


def _from_names(names: Sequence[Path]) -> Timeline | None:
    try:
        dates = [_days(match.groups()) for name in names if (match := _IN_NAME.search(name.name))]
    except ValueError:
        dates = []
    if len(dates) == len(names):
        return Timeline(np.array(dates), "dates")
    numbers = [float(match[1]) for name in names if (match := _COUNTER.search(name.stem))]
    return Timeline(np.array(numbers), "numbers") if len(numbers) == len(names) else None


def _from_file(text: Text, names: Sequence[Path]) -> Timeline:
    """Read a time on each line, alone or after the name of its survey."""
    entries, by_name = [], {}
    for number, (line, content) in enumerate(table_lines(text)):
        cells = re.sub(r"(^|[;\s])(\d+),(\d+)$", r"\1\2.\3", content).strip(' ,;"')
        time = re.split(r'[\s,;"]', cells)[-1]
        name = cells.removesuffix(time).strip(' \t,;"')
        if number or re.search(r"\d", time):
            entries.append((time, f"{text.path}, line {line}"))
            by_name[Path(name).name] = entries[-1]
    if set(by_name) - {""}:
        if missing := [path.name for path in names if path.name not in by_name]:
            raise InputError(f"{text.path}: it names surveys, but not {missing[0]}")
        entries = [by_name[name.name] for name in names]
    return parse_times(entries)


def table_lines(text: Text) -> list[tuple[int, str]]:
    """Return the number and the content of each line that is neither empty nor a comment."""
    contents = (_joined(line) for line in text.lines)
    return [(n, one) for n, one in enumerate(contents, 1) if one.strip(",;") and one[0] != "#"]


def _joined(text: str) -> str:
    """Make one word of a date and the time after it."""
    return re.sub(r"(\d{4}[-/]\d\d[-/]\d\d) +(?=\d\d?:\d\d)", r"\1T", text.strip())


def parse_times(entries: Sequence[tuple[str, str]]) -> Timeline:
    """Return the times of some texts, each given with the place that a message would name."""
    dates = [_IN_TABLE.fullmatch(text) for text, _ in entries]
    if not any(dates):
        return Timeline(
            np.array([parse_number(text, where, _FORMS) for text, where in entries]), "days"
        )
    values = []
    for match, (text, where) in zip(dates, entries, strict=True):
        try:
            if not match:
                raise ValueError("others are dates such as 2024-05-09")
            sign, hours, minutes = match.groups("0")[6:]
            zone = (int(hours) / 24 + int(minutes) / 1440) * (-1 if sign == "-" else 1)
            values.append(_days(match.groups()[:6]) - zone)
        except ValueError as error:
            raise InputError(f"{where}: {text!r} is no date: {error}") from None
    return Timeline(np.array(values), "dates")


def _days(parts: Sequence[str | None]) -> float:
    year, month, day, hour, minute, second = (int(part or 0) for part in parts)
    return (datetime(year, month, day, hour, minute, second) - EPOCH) / timedelta(days=1)


def parse_number(text: str, where: str, expected: str = "a number") -> float:
    """Return a decimal number, or refuse it with the place that holds it."""
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text):
        raise InputError(f"{where}: {text!r} is not {expected}")
    return float(text)
