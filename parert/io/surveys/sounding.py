"""Soundings: a table of half spacings, AB/2 and MN/2, about one centre."""

import numpy as np

from parert.ert.survey.numbering import by_position, on_x_axis
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import SPACINGS, VALUES, Dialect
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.table import Table
from parert.parallel.errors import InputError

_REPEATS = {f"r{number}": f"r_{number}" for number in range(1, 10)}
_SOUNDING = Dialect("sounding", {name: name for name in SPACINGS} | _REPEATS, is_instrument=False)


def find_sounding(text: Text, hints: Hints) -> Table | None:
    """Return the table of a sounding, if the file has one."""

    def is_header(headings: list[Heading]) -> bool:
        names = {_SOUNDING.meaning(heading)[0] for heading in headings}
        has_electrodes = bool(names & {"a", "ax"})
        return not has_electrodes and ("ab2" in names or {"ab", "mn"} <= names)

    return hints.table(text, lambda name: name in SPACINGS or name in VALUES, is_header)


def read_sounding(text: Text, hints: Hints) -> Survey:
    """Read Schlumberger readings about x = 0. Each repeat of R in a row is a reading."""
    if (table := find_sounding(text, hints)) is None:
        raise InputError(f"{text.path}: no line names AB/2 and MN/2; name them with --columns")
    columns = Columns.of(table, _SOUNDING)
    values, block = columns.values, columns.block
    for pair in ("ab", "mn"):
        if pair in values:
            values.setdefault(f"{pair}2", values.pop(pair) / 2)
    columns.require(("ab2", "mn2"), "a spacing is missing")
    outer, inner = (block.coordinates(values.pop(name)) for name in ("ab2", "mn2"))
    block.require((inner > 0) & (outer > inner), "MN/2 must lie between 0 and AB/2; correct it")
    positions = on_x_axis(np.c_[-outer, outer, -inner, inner])
    if repeats := [values.pop(name) for name in _REPEATS.values() if name in values]:
        if "r" in values:
            columns.notes.append("The column of R is used, and its repeats are not read")
        else:
            table_of_r = np.column_stack(repeats)
            rows, which = np.nonzero(~np.isnan(table_of_r) | (np.arange(len(repeats)) == 0))
            values.update({name: one[rows] for name, one in values.items()})
            values["r"], positions = table_of_r[rows, which], positions[rows]
    survey = by_position(positions, np.zeros(positions.shape[:2], dtype=bool), {})
    return columns.given_to(survey)
