"""The unified data format of BERT and pyGIMLi."""

import re
from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import IP_COLUMN
from parert.ert.survey.position_table import Electrodes
from parert.ert.survey.survey import Survey
from parert.io.surveys.coordinates import (
    NAMES,
    is_position_name,
    located,
    meanings,
    refuse_degrees,
    to_xyz,
)
from parert.io.surveys.hints import SKIPPED, Hints
from parert.io.surveys.ip_headings import format_of_remark, remark_on, with_unit_of_headings
from parert.io.surveys.reading_names import VALUES, is_reading_name
from parert.io.surveys.utm_zones import Zones
from parert.io.surveys.values import error_base, with_relative_errors
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.rows import Block, Rows, number_lines, row_below_count, split_fields
from parert.io.text.units import UNITS, to_si
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_SYNONYMS = {
    **{"c1": "a", "c2": "b", "p1": "m", "p2": "n", "rho_a": "rhoa", "ra": "rhoa"},
    **{"z": "r", "rho": "r", "error": "err", "std": "err", "v": "u"},
}
_UNNAMED_COLUMNS = ["a", "b", "m", "n", "rhoa", "err"]
_USED = re.compile(f"[abmnrkui]|rhoa|err|dev|valid|sp|{IP_COLUMN.pattern}")
_AXES = ("x", "y", "z", "depth", "east", "north", "longitude", "latitude")
_CRS = re.compile(r"# electrodes in (EPSG:\d+)")
_PAIRS = ({"east", "north"}, {"longitude", "latitude"})


def is_unified(text: Text, hints: Hints) -> bool:
    """Tell whether a count is followed by an electrode's coordinates."""
    rows = Rows(text)
    rows.skip_title()
    rows.advance()
    width = len(row_below_count(text))
    return 0 < width < 4 or (width > 0 and _coordinate_headings(rows, width, Hints()) is not None)


def read_unified(text: Text, hints: Hints) -> Survey:
    """Read the electrodes, the readings and any topography."""
    rows, path = Rows(text), text.path
    rows.skip_title()
    crs = _CRS.search(text.lines[rows.line - 1])
    count = rows.count("electrodes")
    rows.skip_heading()
    if count < 2:
        raise InputError(f"{path}: declares {count} electrode(s); a survey needs at least two")
    axes = _coordinate_headings(rows, len(rows.fields), hints)
    points = _points(rows.block(count, "electrodes"), axes, hints.in_plan, hints.zones)
    if not (hints.options.electrodes or any(one.by_hand for one in axes or [])):
        texts = [one.text for one in axes or []]
        refuse_degrees(points.positions, path, (texts[0], texts[1]) if texts[1:] else ("1", "2"))

    count_line, count = rows.line, rows.count("readings")
    ip_format = format_of_remark(text.lines[count_line - 1].partition("#")[2])
    if count == 0:
        raise InputError(f"{path}: declares no readings")
    rows.skip_heading()
    headings, notes = _headings(rows, hints)
    block = rows.block(count, "readings")
    where = f"{path}, line {block.lines[0]}"
    columns = _columns(block, headings, where)
    readings = _readings(block, columns, len(points.positions), hints)
    if unknown := [one for one in headings if not _USED.fullmatch(one.name)]:
        notes.append(f"Not used: the column(s) {listed(unknown)}")

    topography = np.empty((0, 3))
    if len(rows.fields) > 1:
        raise rows.surplus(count)
    if rows.fields and (count := rows.count("topography points")):
        rows.skip_heading()
        axes = _coordinate_headings(rows, len(rows.fields), hints) or axes
        block = rows.block(count, "topography points")
        topography = _points(block, axes, False, hints.zones).positions
    if rows.fields:
        raise rows.error("more follows the end of the survey; put # before it, or correct a count")
    survey = Survey(points.positions, readings, columns, topography, depths=points.depths)
    ip_format = with_unit_of_headings(ip_format, {one.name: one for one in headings})
    survey = replace(survey, ip_format=ip_format, crs=points.crs or (crs[1] if crs else None))
    base = next((error_base(one.unit) for one in headings if one.name == "err"), None)
    return with_relative_errors(survey, base, where).noting(*points.notes, *notes)


def unified_lines(survey: Survey) -> list[str]:
    """Return the lines of a survey's file, with every digit of its values."""
    points = np.vstack([survey.electrodes, survey.topography])
    axes = [0, 1, 2] if points[:, 1].any() else [0, 2]
    system = f" in {survey.crs}" if survey.crs else ""
    heading = "# " + " ".join("xyz"[axis] for axis in axes)
    lines = [f"{len(survey.electrodes)}  # electrodes{system}", heading]
    lines += number_lines(*survey.electrodes[:, axes].T)
    remark = remark_on(survey.ip_format) if survey.has_ip else ""
    lines += [f"{len(survey.readings)}  # readings{remark}"]
    lines += [" ".join(["# a b m n", *survey.columns])]
    lines += number_lines(*(survey.readings + 1).T, *survey.columns.values())
    lines += [f"{len(survey.topography)}  # topography points"]
    if len(survey.topography):
        lines += [heading, *number_lines(*survey.topography[:, axes].T)]
    return lines


def _words(comment: str) -> list[str]:
    """Split a comment into headings. A unit in brackets belongs to the word before it."""
    return split_fields(re.sub(r"\s+(?=[(\[])", "", comment.partition("#")[0]))


def _coordinate_headings(rows: Rows, width: int, hints: Hints) -> list[Heading] | None:
    """Return the headings of the last comment that names coordinates, if there is one."""
    # Where tables of positions are given, --columns is for them, unless a heading here needs it.
    has_tables = bool(hints.options.electrodes or hints.options.topography)
    for comment in reversed(rows.comments):
        headings = list(map(Heading.of, _words(comment)))
        if not (has_tables and all(name for name, _ in meanings(headings[:width]))):
            headings = hints.renamed(headings, is_position_name, by_number=not has_tables)
        known = [name in _AXES for name, _ in meanings(headings[:width])]
        is_damaged = len(headings) == width and any(
            NAMES.get(one.name) in _AXES for one in headings
        )
        if headings and all(one.name in ("x", "y", "z", "d", "h") for one in headings):
            return headings
        # A remark may follow the names.
        if len(known) == width and (all(known) or is_damaged):
            return headings[:width]
    numbered = [Heading("", "", str(place + 1)) for place in range(width)]
    numbered = hints.renamed(numbered, is_position_name, by_number=not has_tables)
    return numbered if any(heading.by_hand for heading in numbered) else None


def _points(
    block: Block, headings: list[Heading] | None, in_plan: bool, zones: Zones
) -> Electrodes:
    if headings is None:
        positions, notes = to_xyz(block, None, in_plan)
        return Electrodes.at(positions, notes=tuple(notes))
    where, width = f"{block.path}, line {block.lines[0]}", block.values.shape[1]
    if len(headings) != width:
        raise InputError(f"{where}: {width} coordinate(s) where {listed(headings)} should stand")
    columns: dict[str, Floats] = {}
    units, skipped = {}, []
    for heading, (name, unit), values in zip(
        headings, meanings(headings), block.values.T, strict=True
    ):
        if heading.name == SKIPPED:
            skipped.append(heading)
        elif name in _AXES and name not in columns:
            columns[name], units[name] = values, unit
        else:
            raise InputError(
                f"{where}: the heading {heading.text!r} above names no further coordinate. Give "
                f"--columns '{heading.text}=z', or x, y or depth; or '{heading.text}=-'"
            )
    plan = columns.keys() - {"z", "depth"}
    if not plan or not (plan <= {"x", "y"} or plan in _PAIRS):
        raise InputError(
            f"{where}: {listed(headings)} give no one position; name them with --columns"
        )
    points = located(block, columns, units, in_plan, zones)
    unread = [f"Not read: the electrodes' column(s) {listed(skipped)}"] if skipped else []
    return replace(points, notes=(*points.notes, *unread))


def _headings(rows: Rows, hints: Hints) -> tuple[list[Heading], list[str]]:
    """Return those of the last comment that names the data's columns, or else the usual ones."""
    width = len(rows.fields)
    for comment in reversed(rows.comments):
        headings = _named(_words(comment), hints)
        names = {heading.name for heading in headings}
        if {"a", "m"} <= names:
            return headings, []
        # Read as the default columns, a damaged heading could turn resistances into rhoa.
        known = len(names & {*"abmn", *UNITS})
        if known >= 3 or (len(headings) == width > 4 and headings[4].name in UNITS):
            raise rows.error(
                f"the heading above, {comment.strip()!r}, names no column a or m; name them with "
                "--columns"
            )
    headings = _named([*_UNNAMED_COLUMNS, *map(str, range(7, width + 1))][:width], hints)
    if rows.fields and (width < 4 or not all(one.by_hand for one in headings[6:])):
        raise rows.error(f"{width} columns need a heading such as '# a b m n r err', or --columns")
    names_used = " ".join(heading.name for heading in headings)
    note = f"No heading names the columns: taken as {names_used}. --columns 5=r makes that V / I"
    return headings, [note] if width > 4 and not headings[4].by_hand else []


def _named(words: list[str], hints: Hints) -> list[Heading]:
    """Return headings with our names. Others keep theirs, in lower case."""
    headings = []
    for heading in hints.renamed(list(map(Heading.of, words)), is_reading_name):
        written = re.split(r"[/(\[]", heading.text.lower())[0]
        name = heading.name if heading.by_hand or heading.name in (*VALUES, *_SYNONYMS) else written
        name = _SYNONYMS.get(name, VALUES.get(name, name) if heading.by_hand else name)
        headings.append(heading._replace(name=name))
    return headings


def _columns(block: Block, headings: list[Heading], where: str) -> dict[str, Floats]:
    width = block.values.shape[1]
    if len(headings) != width:
        raise InputError(f"{where}: {width} values, but the heading names {len(headings)} columns")
    columns = {}
    for (name, unit, *_), values in zip(headings, block.values.T, strict=True):
        if name in columns:
            raise InputError(f"{where}: the heading above names the column {name} twice")
        if name != SKIPPED:
            columns[name] = values * to_si(
                (name == "err" and error_base(unit)) or name, unit, where
            )
    return columns


def _readings(block: Block, columns: dict[str, Floats], electrodes: int, hints: Hints) -> Ints:
    """Take the electrode numbers out of the columns; a missing b or n is remote."""
    missing = [role for role in "bn" if role not in columns]
    for name, values in columns.items():
        if missing and not _USED.fullmatch(name) and np.isin(values, range(electrodes + 1)).all():
            raise InputError(
                f"{block.path}, line {block.lines[0]}: no column is headed {missing[0]}, but "
                f"{name!r} may hold it. Give --columns '{name}={missing[0]}'; or '{name}=-', if "
                "that electrode is remote"
            )
    remote = np.full(len(block.lines), hints.first_electrode - 1.0)
    numbers = np.column_stack([columns.pop(name, remote) for name in "abmn"])
    return hints.electrode_numbers(block, numbers, electrodes) - 1
