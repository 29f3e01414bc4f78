"""The .ele files of MoHo's Electra."""

import re

import numpy as np

from parert.ert.survey.survey import REMOTE, Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import Dialect, is_reading_name
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.rows import NO_COMMENT, Rows, split_fields
from parert.io.text.table import Table
from parert.parallel.errors import InputError

_ELECTRA = Dialect("electra", {"k": None})
_STATUS = {"E": 1.0, "D": 0.0, "N": 0.0}
_HEADER_LINES = 200


def is_electra(text: Text, hints: Hints) -> bool:
    """Tell whether the file has Electra's line '#Total electrodes', or its name."""
    head = text.head(_HEADER_LINES)
    return bool(re.search(r"#(Total electrodes|Created by Electra)", head, re.IGNORECASE))


def read_electra(text: Text, hints: Hints) -> Survey:
    """Read a survey. Its values are from peak to peak, and so have no sign."""
    rows = _below(text, "totalelectrodes")
    count = rows.count("electrodes")
    block = _below(text, "xyz").block(count, "electrodes")
    block.require_width((3,), "x, y and z")
    electrodes = block.coordinates(block.values)

    table = _table(text, hints)
    names = [heading.name for heading in table.headings]
    columns = Columns.of(table, _ELECTRA, besides=("status",))
    readings = columns.take_readings(count)
    if "status" not in names:
        raise InputError(
            f"{table.where}: no column is headed Status, among {listed(table.headings)}"
        )
    status = [cell.upper() for cell in table.texts(names.index("status"))]
    columns.block.require(np.isin(status, list(_STATUS)), "the status must be E, D or N")
    columns.values["valid"] = np.array([_STATUS[one] for one in status])
    survey = columns.given_to(Survey(electrodes, readings))
    if (readings == REMOTE).any():
        return survey.noting("Remote electrodes are modelled at infinity: #Xr Yr Zr is not read")
    return survey


def _line_of(text: Text, name: str) -> int | None:
    for line, content in enumerate(text.lines, 1):
        if content.lstrip('"').startswith("#") and Heading.of(content).name == name:
            return line
    return None


def _below(text: Text, name: str) -> Rows:
    if (line := _line_of(text, name)) is None:
        wanted = {"xyz": "#X Y Z", "totalelectrodes": "#Total electrodes"}[name]
        raise InputError(f"{text.path}: an Electra file without the line {wanted!r}")
    rows = Rows(text, NO_COMMENT)
    rows.go_to(line + 1)
    return rows


def _table(text: Text, hints: Hints) -> Table:
    """Return the readings, with headings that a table can take apart."""
    lines = list(text.lines)
    start = next(
        (n for n, line in enumerate(lines) if re.search(r"#Meas\b|\bStatus\b", line, re.I)), 0
    )
    for old, new in ((r"I\(AB\)", "IAB"), (r"V\(MN\)", "VMN"), (r"([VZ])\(AB\)", r"\1AB")):
        lines[start] = re.sub(old, new, lines[start], flags=re.IGNORECASE)
    units = next((n for n in range(start + 1, len(lines)) if split_fields(lines[n])), start)
    lines[units] = re.sub(r"(?i)pp\]", "]", lines[units]).replace("#", "", 1)
    lines[units] = re.sub(r"(?i)ohm m\b", "ohm.m", lines[units])
    table = hints.table(Text(text.path, [""] * start + lines[start:]), is_reading_name, _is_header)
    if table is None or not start:
        raise InputError(
            f"{text.path}: an Electra file without the heading '#Meas. Status A B M N'"
        )
    return table.until(lambda line: line.lstrip('"').startswith("#"))


def _is_header(headings: list[Heading]) -> bool:
    return len({"meas", "status", "a", "b", "m", "n"} & {one.name for one in headings}) > 3
