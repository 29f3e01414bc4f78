"""The .stg files of AGI's SuperSting and Sting R1."""

import re
from array import array
from dataclasses import replace
from itertools import islice

import numpy as np

from parert.ert.survey.ip_format import IN_PARTS, IpFormat, gate_edges
from parert.ert.survey.numbering import by_position, marked_remote
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import (
    MOST,
    Block,
    is_number,
    miscount_notes,
    quote,
    to_number,
    too_many,
    unread_lines,
)
from parert.io.text.units import UNITS, notes_on_lengths, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# A record's number, a word, and then a date.
_RECORD = re.compile(
    r'[ "]*\d+[ "]*([,;\t])[ "]*[A-Za-z][^,;\t]*\1[ "]*(\d{8}|\d+[-/.]\d+[-/.]\d+)'
)
# V / I, its scatter, the current and rhoa; and where the coordinates begin.
_VALUES, _COORDINATES = [4, 5, 6, 7], 9
# After the word IP come a slot's length and another time, and then six slots and their sum.
_SLOT_LENGTH, _SLOTS = 1, slice(3, 10)


def is_sting(text: Text, hints: Hints) -> bool:
    """Tell whether the file has a record of AGI's among its first lines."""
    return any(_RECORD.match(line) for line in islice(text.lines, 30))


def read_sting(text: Text, hints: Hints) -> Survey:
    """Read a survey, with its IP slots if it has any."""
    first = next((n for n, line in enumerate(text.lines) if _RECORD.match(line)), None)
    if first is None:
        raise InputError(f"{text.path}: holds no record of a .stg file; export it again")
    header = " ".join(text.lines[:first])
    block, notes = _records(text, first)
    resistance, scatter, current, apparent = block.values[:, :4].T
    named = re.search(r"units?:[\s,;]*(\w+)", header, re.IGNORECASE)
    # The Sting R1 has the bare unit on a line of its own.
    bare = (line.strip(' \t,;"') for line in text.lines[:first])
    unit = next((one for one in bare if one.lower() in UNITS["length"]), named[1] if named else "")
    scale = to_si("length", unit, f"{text.path}, line {first}")
    positions = block.coordinates(block.values[:, 4:16]).reshape(-1, 4, 3)
    columns = {"r": resistance, "dev": scatter / 1000, "i": current / 1000}
    columns["rhoa_instrument"] = apparent
    ip_format = IpFormat()
    if not np.isnan(block.values[:, 17:]).all():
        names = [*(f"ip{slot}" for slot in range(1, 7)), "ip"]
        columns |= dict(zip(names, block.values[:, 17:].T, strict=True))
        ip_format = _ip_format(block.values[:, 16])
    survey = by_position(scale * positions, marked_remote(positions), columns)
    notes += notes_on_lengths(unit, scale)
    notes += [] if unit else ["The header names no unit: lengths are taken as metres"]
    declared = re.search(r"records:[\s,;]*(\d{1,12})", header, re.IGNORECASE)
    if declared:
        notes += miscount_notes(int(declared[1]), len(resistance), "records")
    return replace(survey, format="stg", ip_format=ip_format).noting(*notes)


def _ip_format(slot_lengths: Floats) -> IpFormat:
    """Return the format of slots that each hold the decay's integral over so many ms."""
    lengths = np.unique(slot_lengths[slot_lengths > 0]).tolist()
    conflict = f"the records differ in the length of their IP slots; {IN_PARTS}" * (
        len(lengths) > 1
    )
    return IpFormat(unit="s", sign=1, edges=gate_edges(0, 6 * lengths[:1]), conflict=conflict)


def _records(text: Text, first: int) -> tuple[Block, list[str]]:
    """Return the values, x, y and z of each electrode, and IP's slots; and notes on the rest."""
    match = _RECORD.match(text.lines[first])
    assert match
    values, lines, count, has_more = array("d"), array("q"), 0, False
    notes: list[str] = []
    for line, content in enumerate(islice(text.lines, first, None), first + 1):
        if not (bare := content.strip(' \t,;"')):
            continue
        if bare.upper() == "END":
            notes = unread_lines(text, range(line + 1, len(text.lines) + 1))
            break
        cells = content.replace('"', "").split(match[1])
        count = count or _coordinate_count(cells, is_r1=not match[2].isdecimal())
        if len(cells) < (end := _COORDINATES + count):
            raise text.error(line, f"{len(cells)} fields where a record has {end}; correct the row")
        places, tail = cells[_COORDINATES:end], cells[end:]
        if count == 8:
            places = [cell for at in range(0, 8, 2) for cell in (*places[at : at + 2], "0")]
        has_ip = len(tail) >= _SLOTS.stop and tail[0].strip().upper() == "IP:"
        slots = ["nan"] * 8
        if has_ip:
            slots = [tail[_SLOT_LENGTH], *(cell.rpartition("=")[2] for cell in tail[_SLOTS])]
        has_more = has_more or any(map(str.strip, tail[_SLOTS.stop if has_ip else 0 :]))
        for cell in (*(cells[field] for field in _VALUES), *places, *slots):
            if not is_number(number := cell.strip().replace(",", ".")):
                raise text.error(line, f"{quote(cell)} is not a number; correct the row")
            values.append(to_number(number))
        lines.append(line)
        if len(lines) > MOST["readings"]:
            raise text.error(line, too_many("readings"))
    notes += ["Not read: the further fields at the end of each record"] if has_more else []
    return Block.of(text.path, values, lines), notes


def _coordinate_count(cells: list[str], is_r1: bool) -> int:
    """Return 8 if each electrode has only x and y, and else 12."""
    numeric = [is_number(cell.strip().replace(",", ".")) for cell in cells[_COORDINATES:]]
    # Without the Sting R1's date, a record that ends after eight may just be cut short.
    ends = numeric[8:12] == [False] * len(numeric[8:12]) and (is_r1 or len(numeric) > 8)
    return 8 if ends else 12
