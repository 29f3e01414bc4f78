"""The columns of a table that say when: dates with their times of day, or elapsed time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from parert.ert.series.timeline import EPOCH, Timeline
from parert.io.text.dates import CLOCK, MOMENT, parse_moments, with_moments_as_words
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.table import Table
from parert.io.text.units import UNITS, plain
from parert.parallel.errors import InputError

FORMS = "a date such as 2024-05-09 or 2024-05-09 14:30, or a number of days"
_WORDS = {"date", "time", "datetime", "timestamp", "elapsed", "when", "datum", "zeit", "uhrzeit"}
_SPAN = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d\d?)?) ?([a-z]*)")
# So many days are no series, but seconds or a date of some unknown form.
_MOST_DAYS = 3e6


def with_joined_moments(text: Text) -> Text:
    """Return the text with each date and its time as one word, which blanks cannot divide."""
    return Text(text.path, list(map(with_moments_as_words, text.lines)))


def is_time(heading: Heading) -> bool:
    """Tell whether a heading is that of dates, of times of day, or of elapsed time."""
    units = {word for word in UNITS["time"] if len(word) > 2}
    return heading.name == "t" or bool({heading.name, *heading.words} & (_WORDS | units))


def with_one_moment(table: Table) -> Table:
    """Return the table with one heading for a date and a time that have become one word."""
    places = [at for at, heading in enumerate(table.headings) if is_time(heading)]
    _, cells = next(table.rows(), (0, table.headings))
    is_joined = table.separator == " " and len(cells) < len(table.headings)
    if is_joined and len(places) == 2 and places[1] == places[0] + 1:
        return replace(
            table, headings=[h for at, h in enumerate(table.headings) if at != places[1]]
        )
    return table


def times_of(table: Table, places: Sequence[int], order: str | None) -> tuple[Timeline, list[int]]:
    """Return the time of each row, and which of some columns have given it."""
    rows = list(table.rows())
    if not rows:
        raise table.text.error(table.line, "no rows follow the header")
    wheres = [f"{table.text.path}, line {line}" for line, _ in rows]
    texts = {at: table.texts(at) for at in places}
    dates = [at for at in places if any(map(MOMENT.fullmatch, texts[at]))]
    clocks = [at for at in places if any(re.fullmatch(CLOCK, one, re.I) for one in texts[at])]
    if len(dates or places) > 1:
        names = " and ".join(repr(table.headings[at].text) for at in dates or places)
        raise InputError(f"{table.where}: the columns {names} could each give the time; keep one")
    first = (dates or places)[0]
    if not dates:
        spans = parse_spans(list(zip(texts[first], wheres, strict=True)), _unit_of(table, first))
        return spans, [first]
    moments = texts[first]
    if clocks:
        # A spreadsheet gives a bare date the time of midnight.
        days = (re.sub("~00:00(:00)?$", "", one) for one in moments)
        moments = [" ".join(pair).strip() for pair in zip(days, texts[clocks[0]], strict=True)]
    elif any(
        table.headings[at].name in ("time", "hour") and any(texts[at]) for at in {*places} - {first}
    ):
        raise InputError(f"{wheres[0]}: write the time of day beside the date as in 14:30")
    return parse_times(list(zip(moments, wheres, strict=True)), order), [first, *clocks[:1]]


def parse_times(entries: Sequence[tuple[str, str]], order: str | None) -> Timeline:
    """Return the times of some texts, each given with the place that a message would name."""
    if not any(MOMENT.fullmatch(text) for text, _ in entries):
        return parse_spans(entries, "")
    days = [(one - EPOCH) / timedelta(days=1) for one in parse_moments(entries, order)]
    return Timeline(np.array(days), "dates")


def parse_spans(entries: Sequence[tuple[str, str]], unit: str) -> Timeline:
    """Return the days of some numbers, which are in a unit unless they name their own."""
    days = []
    for text, where in entries:
        match = _SPAN.fullmatch(text)
        if not match or (own := match[2] or unit or "d") not in UNITS["time"]:
            raise InputError(f"{where}: {text!r} is not {FORMS}")
        days.append(float(match[1].replace(",", ".")) * UNITS["time"][own])
        if abs(days[-1]) > _MOST_DAYS:
            raise InputError(
                f"{where}: {text!r} is too large for days; write dates as in 2024-05-09 14:30, or "
                "head the column 'time (s)' if these are seconds"
            )
    return Timeline(np.array(days), "days")


def _unit_of(table: Table, place: int) -> str:
    heading = table.headings[place]
    named = [word for word in (plain(heading.unit), *heading.words) if word in UNITS["time"]]
    if plain(heading.unit) and not named:
        raise InputError(
            f"{table.where}: the time is in {heading.unit!r}; the known units are days, hours, "
            "minutes, seconds, weeks and years"
        )
    return named[0] if named else ""
