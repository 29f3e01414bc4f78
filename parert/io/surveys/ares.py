"""The .2dm files of GF Instruments' ARES."""

import re

import numpy as np

from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import by_position, on_x_axis
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import Dialect, is_reading_name
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.rows import to_number, unread_lines
from parert.io.text.units import to_si
from parert.parallel.errors import InputError

_ARES = Dialect("ares", {"stdev": "dev", "ep": "sp"})
_HEADER_LINES = 200
_GROUP = re.compile(r"(?<=\d)\*\d+")
_LENGTH = r"[\s\",;]*:[\s\",;]*(-?\d+(?:[.,]\d+)?) ?([a-z]*)"


def is_ares(text: Text, hints: Hints) -> bool:
    """Tell whether the file has ARES's line 'Measured data' and columns in [el]."""
    head = text.head(_HEADER_LINES).lower()
    return "measured data:" in head and "[el]" in head


def read_ares(text: Text, hints: Hints) -> Survey:
    """Read a survey. Its electrodes count from 0, at a fixed distance along x."""
    head = text.head(_HEADER_LINES)
    spacing = _length(text, head, "Electrode distance")
    grouped = sum(bool(_GROUP.search(line)) for line in text.lines)
    plain = Text(text.path, [_GROUP.sub("", line) for line in text.lines])
    table = hints.table(plain, is_reading_name, _is_header)
    if table is None or not spacing:
        lacking = "the columns C1[el] to P2[el]" if spacing else "the line 'Electrode distance'"
        raise InputError(f"{text.path}: an ARES file without {lacking}; export it again")
    # The instrument logs what it does between the rows.
    below = enumerate(plain.lines[table.last :], table.last + 1)
    remarks = [line for line, content in below if re.match(r'[\s"]*[A-Za-z]+[ :]', content)]
    for line in remarks:
        plain.lines[line - 1] = ""
    columns = Columns.of(table.with_failed_rows(), _ARES)
    columns.require(tuple("abmn"), "an electrode's number is missing")
    numbers = columns.take_numbers()
    remote = np.isposinf(numbers)
    numbers = columns.block.electrode_numbers(np.where(remote, 0, numbers), first=0) - 1.0
    survey = by_position(on_x_axis(spacing * numbers), remote, {})
    notes = unread_lines(text, remarks)
    if grouped:
        notes.append(
            f"In {grouped} rows an electrode has a suffix, as in 14*1: taken as one point at that "
            "electrode, as the instrument's own factor takes it"
        )
    if any(_length(text, head, name) for name in ("X-loc", "Y-loc")):
        notes.append(warning("X-loc and Y-loc are not read; place the line with --electrodes"))
    return columns.given_to(survey).noting(*notes)


def _is_header(headings: list[Heading]) -> bool:
    return sum(heading.unit.lower() == "el" for heading in headings) > 1


def _length(text: Text, head: str, key: str) -> float | None:
    if not (match := re.search(key + _LENGTH, head, re.IGNORECASE)):
        return None
    return to_number(match[1].replace(",", ".")) * to_si("length", match[2], f"{text.path}, {key}")
