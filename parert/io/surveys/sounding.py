"""Soundings: a table of half spacings, AB/2 and MN/2, about the centres of one or more stations."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import by_position, on_x_axis
from parert.ert.survey.survey import Station, Survey, Unsettled
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import SPACINGS, VALUES, Dialect
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.table import Table
from parert.io.text.units import to_si
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_REPEATS = {f"r{number}": f"r_{number}" for number in range(1, 10)}
_SOUNDING = Dialect("sounding", {name: name for name in SPACINGS} | _REPEATS, is_instrument=False)
_NAMES = ("station", "sounding", "ves", "site", "name")
_AXES = {"x": 0, "easting": 0, "y": 1, "northing": 1, "z": 2, "elevation": 2}
# The MN/2 of an ideal array, as a part of the shortest AB/2.
_IDEAL = 0.1
# Stations without positions are put so many times the longest AB/2 apart.
_APART = 10


def find_sounding(text: Text, hints: Hints) -> Table | None:
    """Return the table of a sounding, if the file has one."""

    def is_header(headings: list[Heading]) -> bool:
        names = {_SOUNDING.meaning(heading)[0] for heading in headings}
        has_electrodes = bool(names & {"a", "ax"})
        return not has_electrodes and ("ab2" in names or {"ab", "mn"} <= names)

    return hints.table(text, lambda name: name in SPACINGS or name in VALUES, is_header)


def read_sounding(text: Text, hints: Hints) -> Survey:
    """Read Schlumberger readings along x about each station. Each repeat of R is a reading."""
    if (table := find_sounding(text, hints)) is None:
        raise InputError(f"{text.path}: no line names AB/2 and MN/2; name them with --columns")
    columns = Columns.of(table, _SOUNDING, besides=(*_NAMES, *_AXES))
    values = columns.values
    outer, inner = _half_spacings(columns)
    stations, which = _stations(table, outer.max())
    centres = np.array([station.centre for station in stations])[which]
    positions = centres[:, None] + on_x_axis(np.c_[-outer, outer, -inner, inner])
    if repeats := [values.pop(name) for name in _REPEATS.values() if name in values]:
        if "r" in values:
            columns.notes.append("The column of R is used, and its repeats are not read")
        else:
            table_of_r = np.column_stack(repeats)
            rows, which = np.nonzero(~np.isnan(table_of_r) | (np.arange(len(repeats)) == 0))
            values.update({name: one[rows] for name, one in values.items()})
            values["r"], positions = table_of_r[rows, which], positions[rows]
    survey = columns.given_to(by_position(positions, np.zeros(positions.shape[:2], dtype=bool), {}))
    if len(stations) == 1:
        return survey
    if not stations[0].is_placed:
        message = (
            f"{text.path} has {len(stations)} soundings without positions, which give no section; "
            "use parert sounding for their layers, or add a column x"
        )
        survey = replace(survey, unsettled=(Unsettled(message),))
    return replace(survey, stations=stations)


def _half_spacings(columns: Columns) -> tuple[Floats, Floats]:
    """Take out AB/2 and MN/2. Apparent resistivities without MN are those of an ideal array."""
    values, block = columns.values, columns.block
    for pair in ("ab", "mn"):
        if pair in values:
            values.setdefault(f"{pair}2", values.pop(pair) / 2)
    # A column that was not understood may be MN/2.
    if "ab2" in values and values.keys() <= {"ab2", "rhoa", "err"} and not columns.unread:
        shortest = np.min(values["ab2"], where=values["ab2"] > 0, initial=np.inf)
        values["mn2"] = np.full(len(values["ab2"]), _IDEAL * shortest)
        columns.notes.append(
            warning(
                "No column holds MN/2, so the array is taken as an ideal Schlumberger array, with "
                f"an MN/2 of {_IDEAL * shortest:.3g} m. For Wenner, add MN/2 as a third of AB/2"
            )
        )
    columns.require(("ab2", "mn2"), "a spacing is missing")
    outer, inner = (block.coordinates(values.pop(name)) for name in ("ab2", "mn2"))
    block.require((inner > 0) & (outer > inner), "MN/2 must lie between 0 and AB/2; correct it")
    return outer, inner


def _stations(table: Table, reach: float) -> tuple[tuple[Station, ...], Ints]:
    """Return the stations in the order of the file, and that of each row."""
    headings = table.headings
    count = sum(1 for _ in table.rows())
    centres = np.zeros((count, 3))
    placed = [at for at, one in enumerate(headings) if one.name in _AXES and not table.is_blank(at)]
    for at in placed:
        block = table.numbers([at])
        scale = to_si("length", headings[at].unit, table.where)
        centres[:, _AXES[headings[at].name]] = scale * block.coordinates(block.values[:, 0])
    named = [at for at, one in enumerate(headings) if one.name in _NAMES]
    # A name may stand only in the first row of its station.
    names = table.texts(named[0]) if named else [""] * count
    for row in range(1, count):
        names[row] = names[row] or names[row - 1]
    keys = list(zip(names, map(tuple, centres.tolist()), strict=True))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    are_placed = len({centre[:2] for _, centre in numbers}) == len(numbers)
    if not are_placed and len({centre for _, centre in numbers}) > 1:
        raise InputError(f"{table.where}: two stations have the same x and y; correct their places")
    stations = tuple(
        Station(
            name or str(number + 1),
            centre if are_placed else (_APART * reach * number, 0.0, 0.0),
            are_placed,
        )
        for (name, centre), number in numbers.items()
    )
    return stations, np.array([numbers[key] for key in keys])
