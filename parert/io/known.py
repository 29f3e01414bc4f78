"""Tables of interfaces and of borehole logs, from files or from arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.model.known import PointTable
from parert.ert.survey.notes import about, log_notes, warning
from parert.io.surveys.coordinates import meanings
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.side_table import (
    ADVICE,
    columns_by_name,
    read_side_table,
    tell_left_out,
    tell_unread,
)
from parert.io.text.table import Table
from parert.io.text.units import UNITS, notes_on_feet, notes_on_lengths, plain, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_INTERFACE = ("x z", "x y z")
_LOG = ("x z rho", "x y z rho", "x y z rho err")
_PLACES = {"x": "x", "east": "x", "y": "y", "north": "y", "z": "z", "depth": "depth"}
_VALUES = {
    **dict.fromkeys(("rho", "resistivity", "res", "ohmm"), "rho"),
    **dict.fromkeys(("conductivity", "cond", "ec", "sigma"), "conductivity"),
    **dict.fromkeys(("err", "error", "uncertainty", "std"), "err"),
}


def read_interface(source: Path | Floats) -> PointTable:
    """Return the points of an interface."""
    return _points(source, "--interface", _INTERFACE)


def read_boundary_depths(source: Path | Floats) -> PointTable:
    """Return the points at which a horizon is known."""
    return _points(source, "--boundary-depth", _INTERFACE)


def read_log(source: Path | Floats) -> PointTable:
    """Return the points of a log, with the columns rho and perhaps err."""
    table = _points(source, "--borehole-log", _LOG)
    if not (table.columns["rho"] > 0).all():
        raise InputError(f"{table.name}: a resistivity is not positive")
    errors = table.columns.get("err", np.empty(0))
    if not ((errors > 0) & (errors <= 1)).all():
        raise InputError(
            f"{table.name}: err must be a fraction above 0 and up to 1, such as 0.2, unless its "
            "heading has the unit % or ohm m"
        )
    return table


def _points(source: Path | Floats, flag: str, layouts: tuple[str, ...]) -> PointTable:
    needs = f"it needs rows of {', or of '.join(layouts)}"
    unnamed = {len(layout.split()): layout.split() for layout in layouts}
    if isinstance(source, Path):
        table = read_side_table(source, _find, needs)
        names = _names(table.headings)
        is_comment = table.text.lines[table.line - 1].startswith("#")
        if not table.line or (is_comment and not any(names)):
            if len(names) not in unnamed:
                raise InputError(f"{table.where}: {needs}, or headings")
            names = list(unnamed[len(names)])
            table = replace(table, headings=[Heading.of(name) for name in unnamed[len(names)]])
        return PointTable(name=str(source), columns=_columns(table, names, layouts))
    if not source.size or source.ndim != 2 or source.shape[1] not in unnamed:
        raise InputError(f"{flag}: {needs}")
    if not np.isfinite(source).all():
        raise InputError(f"{flag}: a value is not finite")
    return PointTable(name=flag, columns=dict(zip(unnamed[source.shape[1]], source.T, strict=True)))


def _find(text: Text) -> Table | None:
    def is_header(headings: list[Heading]) -> bool:
        names = set(_names(headings))
        return "x" in names and bool(names & {"z", "depth"})

    return Table.find(text, is_header) or Table.any(text)


def _names(headings: list[Heading]) -> list[str | None]:
    return [
        _VALUES.get(heading.name)
        or _VALUES.get(heading.with_bare_unit.name)
        or _PLACES.get(at or "")
        for heading, (at, _) in zip(headings, meanings(headings), strict=True)
    ]


def _columns(table: Table, names: list[str | None], layouts: tuple[str, ...]) -> dict[str, Floats]:
    """Return the columns that the layouts have, in metres, ohm m and fractions."""
    places = columns_by_name(table, names)
    # Beside a depth, an elevation may be that of the hole's top.
    stand_ins = {"z": ("depth", "z"), "rho": ("rho", "conductivity")}
    chosen = {}
    for wanted in layouts[-1].split():
        if name := next((one for one in stand_ins.get(wanted, [wanted]) if one in places), None):
            chosen[name] = places[name]
        elif wanted in layouts[0].split():
            raise InputError(
                f"{table.where}: its columns are headed {listed(table.headings)}; the headings can "
                f"be {layouts[-1]}, with depth in place of z, and {layouts[0]} are needed. x and y "
                "are in metres, as the model's are"
            )
    block = table.numbers(list(chosen.values()))
    block.require(~np.isinf(block.values).any(axis=1), "a value is not finite")
    is_whole = ~np.isnan(block.values).any(axis=1)
    if not is_whole.any():
        raise InputError(f"{table.where}: every row lacks a value, or has one that is not finite")
    tell_unread(table, chosen.values())
    tell_left_out(table, block.lines, ~is_whole)
    units = {name: table.headings[at].with_bare_unit.unit for name, at in chosen.items()}
    return _converted(table, dict(zip(chosen, block.values[is_whole].T, strict=True)), units)


def _converted(table: Table, given: dict[str, Floats], units: dict[str, str]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    notes = []
    for name, values in given.items():
        unit = units[name]
        is_absolute = name == "err" and plain(unit) in UNITS["resistivity"]
        quantity = "resistivity" if name == "rho" or is_absolute else _VALUES.get(name, "length")
        if name == "conductivity" and not unit:
            raise InputError(f"{table.where}: give the conductivity a unit, as in 'ec (mS/m)'")
        scale = to_si(quantity, unit, table.where, ADVICE)
        notes += notes_on_lengths(unit, scale) if quantity == "length" else []
        with np.errstate(all="ignore"):
            if name == "conductivity":
                columns["rho"] = np.where(values > 0, 1 / (scale * values), 0)
            else:
                columns[name] = scale * values / (columns["rho"] if is_absolute else 1)
    if notes_on_feet(table.text, notes):
        notes.append(
            warning("It speaks of feet, but no heading has that unit, as 'depth (ft)' has")
        )
    log_notes(about(table.text.path.name, note) for note in dict.fromkeys(notes))
    return columns
