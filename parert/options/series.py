"""The options of a time-lapse series."""

import os
from dataclasses import dataclass
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError

_MOST_TRACKED = 10


def _times(value: Any) -> Path | tuple[str, ...]:
    """Accept a file's name, or a list of dates or of days, which become text as in such a file."""
    if isinstance(value, str | os.PathLike):
        return Path(value)
    listed = list(value) if isinstance(value, np.ndarray) else kinds.items(value)
    if not all(isinstance(one, str | Real | date | np.datetime64) for one in listed):
        raise InputError("it takes a file's name, or a list of dates or of days")
    return tuple(map(str, listed))


def _points(value: Any) -> tuple[tuple[float, ...], ...]:
    """Accept 12,-3 or a row of numbers, or a list of those."""
    listed = [value] if isinstance(value, str) else kinds.items(value)
    rows = [listed] if listed and all(isinstance(one, Real) for one in listed) else listed
    points = tuple(tuple(map(kinds.finite, kinds.items(row))) for row in rows)
    if any(len(point) not in (2, 3) for point in points):
        raise InputError(
            f"{value!r} is not like 12,-3 (x and elevation) or 12,5,-3 (x, y, elevation)"
        )
    if len(points) > _MOST_TRACKED:
        raise InputError(f"one picture holds at most {_MOST_TRACKED} points")
    return points


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(Group):
    """What a time-lapse series adds to the options of its inversions."""

    heading = "the series"

    ratio_error: float | None = option(
        None,
        kinds.positive_fraction,
        "The error of the ratios to the first survey. By default it is found as for readings.",
        "1%",
    )
    times: Any = option(
        None,
        _times,
        "A file with a line for each survey: its date and time, or its day as a number. In Python "
        "also a list of those. By default the times come from the files' names.",
        "FILE",
        cost_only=True,
    )
    date_order: str | None = option(
        None,
        kinds.one_of("dmy", "mdy", "ymd"),
        "The order of day, month and year, where dates such as 05/09/2024 leave it open.",
        "dmy",
        cost_only=True,
    )
    track: tuple[tuple[float, ...], ...] = option(
        (),
        _points,
        "A point whose change the report follows through time. By default it takes those that "
        "change most.",
        "X,[Y,]Z",
        cost_only=True,
        repeatable=True,
    )
    skip_unreadable: bool = option(
        False,
        kinds.switch,
        "Go on without any later survey that cannot be read, or has no usable reading. The summary "
        "and the report name it.",
        cost_only=True,
    )
    coupled: bool = option(
        False, kinds.switch, "Invert the later surveys together, smoothed in time as in space."
    )
    time_weight: float | None = option(
        None,
        kinds.between(0.01, 1e4),
        "With --coupled: over how many of the usual intervals a change lasts. By default the data "
        "choose it.",
        "W",
    )
    abrupt: bool = option(
        False, kinds.switch, "With --coupled: let some intervals have far more change than others."
    )
    change: str | None = option(
        None,
        kinds.one_of("decrease", "increase", "any"),
        "With --coupled: the resistivity can only fall, as with a salt tracer, or only rise. By "
        "default a weak change beside a strong one of the other sign is held back; any allows it.",
        "WAY",
    )
    window: int = option(
        16, kinds.count, "With --coupled: how many surveys are inverted at once.", "N"
    )
    temperatures: Path | None = option(
        None,
        kinds.path,
        "With --coupled: a table of the ground's temperature by time and depth, whose effect is "
        "kept out of the ratios.",
        "FILE",
        cost_only=True,
    )
    temperature_coefficient: float = option(
        0.02,
        kinds.between(0.001, 0.03),
        "The rise of conductivity for each degree, as a part of that at 25 °C.",
        "C",
    )

    def check_together(self) -> None:
        """Refuse options that would have no effect."""
        is_given = {
            "--time-weight": self.time_weight,
            "--abrupt": self.abrupt,
            "--change": self.change,
            "--window": self.window != SeriesOptions.window,
            "--temperatures": self.temperatures,
        }
        for flag, value in is_given.items():
            if value and not self.coupled:
                raise InputError(f"{flag} needs --coupled")
        coefficient = self.temperature_coefficient
        if coefficient != SeriesOptions.temperature_coefficient and not self.temperatures:
            raise InputError("--temperature-coefficient needs --temperatures")
