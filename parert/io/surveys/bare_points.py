"""Positions whose columns have no names: bare rows, UBC's topography and AGI's .trn."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from parert.ert.survey.notes import naming, warning
from parert.ert.survey.position_table import Electrodes
from parert.ert.survey.tape import horizontal
from parert.io.surveys.coordinates import meanings, refuse_degrees, to_xyz
from parert.io.text.decoding import Text
from parert.io.text.headings import listed
from parert.io.text.rows import Block, Rows, is_number
from parert.io.text.table import Table
from parert.io.text.units import notes_on_lengths, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_UNIT = re.compile(r'[\s"]*units?\s*=\s*(\w+)', re.IGNORECASE)
_HEADER_LINES = 30


def is_terrain_file(text: Text) -> bool:
    """Tell whether the file opens with a unit and a flag, as AGI's .trn does."""
    unit, rows = _below_unit(text)
    return bool(unit or text.path.suffix.lower() == ".trn") and rows.lone in (1, 2)


def read_terrain_file(text: Text) -> Electrodes:
    """Read a unit, a flag (1 if x is horizontal, 2 if it is along the ground) and the points."""
    unit, rows = _below_unit(text)
    scale = to_si("length", unit, str(text.path))
    by_tape = rows.choice("the type of x", 1, 2) == 2
    block = _points(rows)
    block.require_width((2,) if by_tape else (2, 3), "x and an elevation")
    positions, notes = to_xyz(replace(block, values=scale * block.values), None)
    notes += notes_on_lengths(unit, scale)
    tape = positions[:, 0].copy() if by_tape else None
    if tape is not None:
        block.require(np.r_[True, np.diff(tape) > 0], "x must rise from point to point")
        with naming(text.path):
            positions[:, 0] = horizontal(tape, positions[:, 2])
    return Electrodes.at(positions, tape=tape, notes=tuple(notes))


def read_bare_points(text: Text, in_plan: bool, is_of_section: bool = False) -> Electrodes:
    """Read rows of x z, of x y z, or of a number and x y z."""
    notes = _notes_on_headings(text)
    rows = Rows(text)
    while rows.fields and len(rows.leading) < len(rows.fields):
        if len(rows.leading) > 1 or _are_numbers(rows.fields[1:]):
            raise rows.error(
                "a row of numbers and text, but no heading; name the columns, as in --columns "
                "1=label,2=x,3=y,4=z"
            )
        rows.advance()
    start, count = rows.line, rows.lone
    rows.advance()
    if count is None or len(rows.fields) == 1 or "," in text.lines[start - 1]:
        count = None
        rows.go_to(start)
    block = _points(rows)
    if count not in (None, len(block.lines)):
        raise text.error(start, f"declares {count:g} points, but {len(block.lines)} follow")
    values, labels, first = block.values, tuple[str, ...](), 1
    if _opens_with_count(values):
        block = Block(block.path, values[1:], block.lines[1:])
        notes.append(f"The first row of {text.path.name} is taken as UBC's count and top elevation")
    elif values.shape[1] == 4 and np.array_equal(np.sort(values[:, 0]), 1 + np.arange(len(values))):
        block, first = replace(block, values=values[:, 1:]), 2
        labels = tuple(f"{number:.0f}" for number in values[:, 0])
    elif values.shape[1] == 3 and _is_numbered_profile(values) and not in_plan:
        raise text.error(
            block.lines[0],
            "the first column counts the rows, so these may be a number, x and z. Give --columns "
            "1=label,2=x,3=z; or 1=x,2=y,3=z",
        )
    positions, more = to_xyz(block, None, in_plan)
    if is_of_section and not in_plan and positions[:, 1].any() and not positions[:, 2].any():
        upright, _ = to_xyz(replace(block, values=positions[:, :2]), ["x", "y"])
        if upright[:, 2].any():
            note = (
                f"The columns of {text.path.name} are taken as x, elevation and 0, as R2 writes "
                f"them. --columns {first}=x,{first + 1}=y,{first + 2}=z makes them a plan"
            )
            positions, more = upright, [warning(note)]
    refuse_degrees(positions, text.path, (str(first), str(first + 1)))
    return Electrodes.at(positions, labels=labels, notes=(*notes, *more))


def _below_unit(text: Text) -> tuple[str, Rows]:
    """Return the unit that a line names, if one does, and the rows after that line."""
    rows = Rows(text, "//")
    for line, content in enumerate(islice(text.lines, _HEADER_LINES), 1):
        if match := _UNIT.match(content):
            rows.go_to(line + 1)
            return match[1], rows
    return "", rows


def _points(rows: Rows) -> Block:
    block = rows.block(None, "points")
    if not len(block.lines):
        raise InputError(f"{rows.path}: holds no points; it needs rows of x z, or of x y z")
    return block


def _are_numbers(fields: list[str]) -> bool:
    return len(fields) > 1 and all(map(is_number, fields))


def _notes_on_headings(text: Text) -> list[str]:
    """Refuse headings that were not understood, unless they leave x and z as the likely two."""
    table = Table.any(text)
    if table is None or not table.line:
        return []
    names = [name for name, _ in meanings(table.headings)]
    is_comment = text.lines[table.line - 1].lstrip().startswith(("#", ";"))
    if is_comment and not any(names):
        return []
    if len(names) != 2 or names[0] not in (None, "x") or names[1] not in (None, "z"):
        raise text.error(
            table.line,
            f"the columns must be named x z, or x y z, not {listed(table.headings)}; name them "
            "with --columns 'HEADING=x,HEADING=z'",
        )
    if any(to_si("length", one.with_bare_unit.unit, table.where) != 1 for one in table.headings):
        raise text.error(table.line, "name the columns with --columns 1=x,2=z, so that units apply")
    note = f"The columns {listed(table.headings)} of {text.path.name} are taken as x and elevation"
    return [note if names[1] else warning(f"{note}; --columns names them otherwise")]


def _opens_with_count(values: Floats) -> bool:
    if values.shape[1] != 2 or not 1 < values[0, 0] == len(values) - 1:
        return False
    steps = np.diff(values[:, 0])
    return bool(steps[0] <= 0 and (steps[1:] > 0).all())


def _is_numbered_profile(values: Floats) -> bool:
    counts = values[:, 0].min() in (0, 1) and (np.diff(np.sort(values[:, 0])) == 1).all()
    steps = np.diff(values[np.argsort(values[:, 0]), 1])
    return bool(len(values) > 3 and counts and ((steps > 0).all() or (steps < 0).all()))
