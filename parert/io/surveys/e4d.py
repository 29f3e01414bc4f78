"""E4D's .srv files."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import IpFormat
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import Rows, number_lines, row_below_count, unread_lines
from parert.parallel.arrays import Flags


def is_e4d(text: Text, hints: Hints) -> bool:
    """Tell whether a count is followed by an electrode's number, x, y, z and flag."""
    row = row_below_count(text)
    return len(row) == 5 and row[0].is_integer() and row[4].is_integer()


def read_e4d(text: Text, hints: Hints) -> Survey:
    """Read a survey. As E4D does, it reads no more rows than are declared."""
    rows, notes = Rows(text), []
    rows.skip_title()
    block = rows.counted_block("electrodes", remarks=True)
    count = len(block.lines)
    block.require_width((5,), "a number, x, y, z and a flag")
    numbers = block.electrode_numbers(block.values[:, :1], count)[:, 0]
    once = (np.bincount(numbers)[numbers] == 1) & (numbers > 0)
    block.require(once, f"each electrode needs its own number from 1 to {count}; correct it")
    table = block.coordinates(block.values)[np.argsort(numbers)]
    if metal := np.count_nonzero(table[:, 4] < 0):
        notes.append(f"{metal} electrodes are on metal bodies: modelled as buried points")

    block = rows.counted_block("readings", remarks=True)
    declared = len(block.lines)
    block.require_width(
        (7, 9), "a number, a b m n, R and its error, and perhaps a phase and its error"
    )
    resistance, deviation, *phase = block.values[:, 5:].T
    with np.errstate(all="ignore"):
        columns = {"r": resistance, "err": deviation / np.abs(resistance)}
    # A column of zeros states no errors at all.
    stated = [one for one in (deviation, *phase[1:]) if (one > 0).any()]
    if any((one <= 0).any() for one in stated):
        columns["valid"] = 1.0 * np.all(np.array(stated) > 0, axis=0)
        notes.append("Readings whose error is not above zero have no weight in E4D: not valid")
    if phase:
        columns |= {"ip": 1000 * phase[0], "iperr": 1000 * phase[1]}
    rest = rows.rest()
    if surplus := sum(len(fields) > 6 for _, fields in rest):
        notes.append(
            f"From line {rest[0][0]}, {surplus} rows follow the {declared} declared: not read"
        )
    else:
        notes += unread_lines(text, [line for line, _ in rest])
    readings = hints.electrode_numbers(block, block.values[:, 1:5], count) - 1
    survey = Survey(table[:, 1:4], readings, columns, notes=tuple(notes), buried=table[:, 4] < 1)
    return replace(survey, format="e4d", ip_format=IpFormat(unit="mrad"))


def e4d_lines(survey: Survey, buried: Flags) -> list[str]:
    """Return the lines of a survey that has the columns r and err."""
    count, resistance = len(survey.readings), survey.columns["r"]
    deviation = survey.columns["err"] * np.abs(resistance) * (survey.columns.get("valid", 1) != 0)
    return [
        str(len(buried)),
        *number_lines(np.arange(1, len(buried) + 1), *survey.electrodes.T, 1 - buried),
        "",
        str(count),
        *number_lines(np.arange(1, count + 1), *(survey.readings + 1).T, resistance, deviation),
    ]
