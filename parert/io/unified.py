"""The unified data format of BERT and pyGIMLi."""

from pathlib import Path

import numpy as np

from parert.ert.survey import Survey
from parert.io.atomic import write_text
from parert.io.points import coordinate_names, to_xyz
from parert.io.rows import Block, Rows, split_fields
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_SYNONYMS = {
    **{"c1": "a", "c2": "b", "p1": "m", "p2": "n", "rho_a": "rhoa", "ra": "rhoa"},
    **{"z": "r", "rho": "r", "error": "err", "std": "err", "v": "u"},
}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
_UNITS = {
    "r": {"ohm": 1.0, "kohm": 1e3},
    "rhoa": {"ohmm": 1.0, "ohm.m": 1.0, "ohm*m": 1.0, "ohm-m": 1.0},
    "err": {"%": 0.01},
    "i": {"a": 1.0, "ma": 1e-3, "ua": 1e-6},
    "u": _VOLTS,
    "sp": _VOLTS,
    "k": {"m": 1.0},
}
_UNNAMED_COLUMNS = ["a", "b", "m", "n", "rhoa", "err"]


def read_unified(path: Path) -> Survey:
    """Read a survey. Anything that does not fit the format is refused, with its line."""
    rows = Rows(path)
    count = rows.count("electrodes")
    if count < 2:
        raise InputError(f"{path}: declares {count} electrode(s); a survey needs at least two")
    names = coordinate_names(rows.comments)
    electrodes, notes = to_xyz(rows.block(count, "electrodes"), names)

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
        names = coordinate_names(rows.comments) or names
        topography, _ = to_xyz(rows.block(count, "topography points"), names)
    if rows.fields:
        raise rows.error("more follows the end of the survey; put # before it, or correct a count")
    return Survey(electrodes, readings, columns, topography, tuple(notes))


def write_unified(path: Path, survey: Survey) -> None:
    """Write a survey, with every digit of its values."""
    points = np.vstack([survey.electrodes, survey.topography])
    axes = [0, 1, 2] if points[:, 1].any() else [0, 2]
    heading = "# " + " ".join("xyz"[axis] for axis in axes)
    lines = [f"{len(survey.electrodes)}  # electrodes", heading]
    lines += _lines(*survey.electrodes[:, axes].T)
    lines += [f"{len(survey.readings)}  # readings", " ".join(["# a b m n", *survey.columns])]
    lines += _lines(*(survey.readings + 1).T, *survey.columns.values())
    lines += [f"{len(survey.topography)}  # topography points"]
    if len(survey.topography):
        lines += [heading, *_lines(*survey.topography[:, axes].T)]
    write_text(path, "\n".join(lines) + "\n")


def _lines(*columns: Floats | Ints) -> list[str]:
    return ["\t".join(map(repr, row)) for row in zip(*(c.tolist() for c in columns), strict=True)]


def _headings(rows: Rows) -> list[tuple[str, str]] | None:
    """Return the name and unit of each data column, from the last comment that names them."""
    for comment in reversed(rows.comments):
        parts = [field.partition("/") for field in split_fields(comment.partition("#")[0].lower())]
        headings = [(_SYNONYMS.get(name, name), unit) for name, _, unit in parts]
        names = {name for name, _ in headings}
        if {"a", "m"} <= names:
            return headings
        # Read as the default columns, a damaged heading could turn resistances into rhoa.
        if len(names & {*"abmn", *_UNITS}) >= 3:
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
        unit = unit.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER OMEGA}", "ohm")
        if unit and name in _UNITS and unit not in _UNITS[name]:
            known = ", ".join(_UNITS[name])
            raise InputError(f"{where}: the column {name} is in {unit!r}; known units: {known}")
        columns[name] = values * _UNITS.get(name, {}).get(unit, 1.0)
    return columns


def _readings(block: Block, columns: dict[str, Floats], electrodes: int) -> Ints:
    """Take the electrode numbers out of the columns; a missing b or n is remote."""
    numbers = np.column_stack([columns.pop(name, np.zeros(len(block.lines))) for name in "abmn"])
    whole = (numbers >= 0) & (numbers <= electrodes) & (numbers == np.round(numbers))
    block.require(
        whole.all(axis=1),
        f"electrodes are whole numbers from 1 to {electrodes}, or 0 for a remote one",
    )
    return numbers.astype(np.int64) - 1
