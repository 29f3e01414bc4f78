"""Dates and times of day, as people and programs write them."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone

from dateutil import parser

from parert.parallel.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|{_DAY}\.?[ ~-]?{_MONTH},?[ ~-]?(?:\d{{4}}|\d\d)|{_MONTH}[ ~]{_DAY},?[ ~]\d{{4}}"
)
_ZONE = r"(?:Z|[ ~]?(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[ ~](?:UTC|GMT|(?-i:[A-Z]{2,3}T)))"
CLOCK = rf"(?:\d\d?(?::\d\d){{1,2}}(?:\.\d+)?(?:[ ~]?[AP]M)?|\d\d?[ ~]?[AP]M){_ZONE}?"
# A moment stands between separators. A tilde takes the place of a blank within it.
MOMENT = re.compile(
    rf'(?<![^\s,;|"])(?:{_DATE})(?:(?:[T_~]| +){CLOCK}|T\d{{4}}(?:\d\d)?Z?)?(?![^\s,;|"])', re.I
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_ZONE_NAME = re.compile(r"(?<= )(?!GMT)[A-Z]{2,3}T$")


class AmbiguousDates(InputError):
    """The day and the month could be either way round."""


def with_moments_as_words(line: str) -> str:
    """Return a line in which no blank stands within a date and its time."""
    return MOMENT.sub(lambda match: re.sub(",? +", "~", match[0]), line)


def parse_moments(entries: Sequence[tuple[str, str]], order: str | None) -> list[datetime]:
    """Return the moments of some texts. Those that have a zone are turned into UTC.

    Args:
        entries: Each text, and the place that a message would name.
        order: dmy, mdy or ymd, for dates that do not begin with a year of four digits.
    """
    entries = [(text.replace("~", " ").replace("_", " "), where) for text, where in entries]
    order = order or _evident_order(entries)
    zones = {match[0] for text, _ in entries if (match := _ZONE_NAME.search(text))}
    if len(zones) > 1:
        raise InputError(
            f"{entries[0][1]}: the times are in {' and '.join(sorted(zones))}, and such names "
            "differ between countries; write each zone as in +02:00"
        )
    moments = []
    for text, where in entries:
        try:
            moments.append(_moment(text, order))
        except (ValueError, OverflowError) as error:
            cause = str(error).partition(": ")[0]
            raise InputError(f"{where}: {text!r} is no date: {cause}") from None
    return moments


def _moment(text: str, order: str) -> datetime:
    if not MOMENT.fullmatch(text):
        raise ValueError("others are dates such as 2024-05-09")
    # Given the choice, dateutil would swap a day and a month to make a date of them.
    if match := _YEAR_LAST.match(text):
        parts = dict(zip(order, match.groups(), strict=True))
        year = parts["y"] if len(parts["y"]) > 2 else f"20{parts['y']:0>2}"
        text = f"{year}-{parts['m']}-{parts['d']}{text[match.end() :]}"
    if (match := re.match(r"\d{4}[-/.](\d+)", text)) and int(match[1]) > 12:
        raise ValueError(f"there is no month {match[1]}")
    # It also reads UTC+2 as POSIX does, for two hours behind.
    moment = parser.parse(re.sub(r"(?i)(UTC|GMT)(?=[-+])", "", _ZONE_NAME.sub("", text)))
    return moment.astimezone(timezone.utc).replace(tzinfo=None) if moment.tzinfo else moment


def _evident_order(entries: Sequence[tuple[str, str]]) -> str:
    """Return the one order of day and month that all dates allow."""
    found = [(match, where) for text, where in entries if (match := _YEAR_LAST.match(text))]
    has_day_first = any(int(match[1]) > 12 for match, _ in found)
    has_month_first = any(int(match[2]) > 12 for match, _ in found)
    for match, where in found:
        if len(match[3]) == 2:
            raise AmbiguousDates(
                f"{where}: in {match[0]!r} the year may come first or last; give --date-order "
                "dmy, mdy or ymd"
            )
        if not (has_day_first or has_month_first) and int(match[1]) != int(match[2]):
            raise AmbiguousDates(
                f"{where}: in {match[0]!r} the day or the month may come first; give --date-order "
                "dmy or mdy"
            )
    return "mdy" if has_month_first and not has_day_first else "dmy"
