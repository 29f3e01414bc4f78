"""AGI's .stg files."""

import re
from array import array
from dataclasses import replace
from itertools import islice

import numpy as np

from parert.ert.survey.numbering import by_position, marked_remote
from parert.ert.survey.survey import Survey
from parert.io.text.decoding import Text
from parert.io.text.rows import MOST, Block, is_number, quote, to_number, too_many
from parert.io.text.units import to_si
from parert.parallel.errors import InputError

# A record's number, a word, and then a date.
_RECORD = re.compile(r'[ "]*\d+[ "]*([,;\t])[ "]*[A-Za-z][^,;\t]*\1[ "]*\d{8}')
# V / I, its scatter, the current, rhoa, and the coordinates; then where IP's slots begin.
_FIELDS, _SLOTS = [4, 5, 6, 7, *range(9, 21)], slice(24, 31)


def is_sting(text: Text) -> bool:
    """Tell whether the file begins as this format does."""
    return any(_RECORD.match(line) for line in islice(text.lines, 30))


def read_sting(text: Text) -> Survey:
    """Read a survey."""
    first = next((n for n, line in enumerate(text.lines) if _RECORD.match(line)), None)
    if first is None:
        raise InputError(f"{text.path}: holds no record of a .stg file; export it again")
    header = " ".join(text.lines[:first])
    block = _records(text, first)
    resistance, scatter, current, apparent = block.values[:, :4].T
    unit = re.search(r"unit:[\s,;]*(\w+)", header, re.IGNORECASE)
    scale = to_si("length", unit[1] if unit else "", f"{text.path}, line {first}")
    positions = block.coordinates(block.values[:, 4:16]).reshape(-1, 4, 3)
    columns = {"r": resistance, "dev": scatter / 1000, "i": current / 1000}
    columns["rhoa_instrument"] = apparent
    if not np.isnan(block.values[:, 16:]).all():
        names = [*(f"ip{slot}" for slot in range(1, 7)), "ip"]
        columns |= dict(zip(names, block.values[:, 16:].T, strict=True))
    survey = by_position(scale * positions, marked_remote(positions), columns)
    notes = [f"Lengths are in {unit[1]}: turned into metres"] if unit and scale != 1 else []
    declared = re.search(r"records:[\s,;]*(\d{1,12})", header, re.IGNORECASE)
    if declared and int(declared[1]) != len(resistance):
        notes.append(f"The header declares {declared[1]} records, but {len(resistance)} follow")
    return replace(survey, format="stg").noting(*notes)


def _records(text: Text, first: int) -> Block:
    match = _RECORD.match(text.lines[first])
    assert match
    values, lines = array("d"), array("q")
    for line, content in enumerate(islice(text.lines, first, None), first + 1):
        if not content.strip(' \t,;"'):
            continue
        cells = content.replace('"', "").split(match[1])
        if len(cells) <= _FIELDS[-1]:
            raise text.error(line, f"{len(cells)} fields where a record has 21; correct the row")
        has_ip = len(cells) >= _SLOTS.stop and cells[21].strip().upper() == "IP:"
        slots = [cell.rpartition("=")[2] for cell in cells[_SLOTS]] if has_ip else ["nan"] * 7
        for cell in (*(cells[field] for field in _FIELDS), *slots):
            if not is_number(number := cell.strip().replace(",", ".")):
                raise text.error(line, f"{quote(cell)} is not a number; correct the row")
            values.append(to_number(number))
        lines.append(line)
        if len(lines) > MOST["readings"]:
            raise text.error(line, too_many("readings"))
    return Block.of(text.path, values, lines)
