"""The unified data format of BERT and pyGIMLi."""

import numpy as np

from parert.ert.survey.survey import Survey
from parert.io.surveys.points import to_xyz
from parert.io.text.decoding import Text
from parert.io.text.rows import Block, Rows, number_lines, split_fields
from parert.io.text.units import UNITS, to_si
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_SYNONYMS = {
    **{"c1": "a", "c2": "b", "p1": "m", "p2": "n", "rho_a": "rhoa", "ra": "rhoa"},
    **{"z": "r", "rho": "r", "error": "err", "std": "err", "v": "u"},
}
_UNNAMED_COLUMNS = ["a", "b", "m", "n", "rhoa", "err"]


def read_unified(text: Text, in_plan: bool = False) -> Survey:
    """Read a survey. With ``in_plan``, the coordinates x y are never a profile."""
    rows, path = Rows(text), text.path
    rows.skip_title()
    count = rows.count("electrodes")
    if count < 2:
        raise InputError(f"{path}: declares {count} electrode(s); a survey needs at least two")
    names = _coordinate_names(rows)
    electrodes, notes = to_xyz(rows.block(count, "electrodes"), names, in_plan)

    count = rows.count("readings")
    if count == 0:
        raise InputError(f"{path}: declares no readings")
    headings = _headings(rows)
    block = rows.block(count, "readings")
    columns = _columns(block, headings)
    readings = _readings(block, columns, len(electrodes))

    topography = np.empty((0, 3))
    if len(rows.fields) > 1:
        raise rows.error(f"more rows follow the {count} readings declared; correct the count")
    if rows.fields and (count := rows.count("topography points")):
        names = _coordinate_names(rows) or names
        topography, _ = to_xyz(rows.block(count, "topography points"), names)
    if rows.fields:
        raise rows.error("more follows the end of the survey; put # before it, or correct a count")
    return Survey(electrodes, readings, columns, topography, tuple(notes))


def unified_lines(survey: Survey) -> list[str]:
    """Return the lines of a survey's file, with every digit of its values."""
    points = np.vstack([survey.electrodes, survey.topography])
    axes = [0, 1, 2] if points[:, 1].any() else [0, 2]
    heading = "# " + " ".join("xyz"[axis] for axis in axes)
    lines = [f"{len(survey.electrodes)}  # electrodes", heading]
    lines += number_lines(*survey.electrodes[:, axes].T)
    lines += [f"{len(survey.readings)}  # readings", " ".join(["# a b m n", *survey.columns])]
    lines += number_lines(*(survey.readings + 1).T, *survey.columns.values())
    lines += [f"{len(survey.topography)}  # topography points"]
    if len(survey.topography):
        lines += [heading, *number_lines(*survey.topography[:, axes].T)]
    return lines


def _coordinate_names(rows: Rows) -> list[str] | None:
    """Return the names in the last comment that names only coordinates, if there is one."""
    for comment in reversed(rows.comments):
        names = [name.removesuffix("/m") for name in split_fields(comment.lower())]
        if names and all(name.partition("/")[0] in ("x", "y", "z") for name in names):
            return names
    return None


def _headings(rows: Rows) -> list[tuple[str, str]] | None:
    """Return the name and unit of each data column, from the last comment that names them."""
    for comment in reversed(rows.comments):
        parts = [field.partition("/") for field in split_fields(comment.partition("#")[0].lower())]
        headings = [(_SYNONYMS.get(name, name), unit) for name, _, unit in parts]
        names = {name for name, _ in headings}
        if {"a", "m"} <= names:
            return headings
        # Read as the default columns, a damaged heading could turn resistances into rhoa.
        if len(names & {*"abmn", *UNITS}) >= 3:
            raise rows.error(f"the heading above, {comment.strip()!r}, names no column a or m")
    return None


def _columns(block: Block, headings: list[tuple[str, str]] | None) -> dict[str, Floats]:
    width = block.values.shape[1]
    where = f"{block.path}, line {block.lines[0]}"
    if headings is None:
        if not 4 <= width <= len(_UNNAMED_COLUMNS):
            raise InputError(f"{where}: {width} columns need a heading such as '# a b m n r err'")
        headings = [(name, "") for name in _UNNAMED_COLUMNS[:width]]
    if len(headings) != width:
        raise InputError(f"{where}: {width} values, but the heading names {len(headings)} columns")
    columns = {}
    for (name, unit), values in zip(headings, block.values.T, strict=True):
        if name in columns:
            raise InputError(f"{where}: the heading above names the column {name} twice")
        columns[name] = values * to_si(name, unit, where)
    return columns


def _readings(block: Block, columns: dict[str, Floats], electrodes: int) -> Ints:
    """Take the electrode numbers out of the columns; a missing b or n is remote."""
    numbers = np.column_stack([columns.pop(name, np.zeros(len(block.lines))) for name in "abmn"])
    return block.electrode_numbers(numbers, electrodes) - 1
