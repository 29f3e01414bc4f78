"""Surveys as tables with named columns: Syscal's and ABEM's exports, and plain ones."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from parert.ert.survey.numbering import by_label, by_position, marked_remote
from parert.ert.survey.survey import Survey
from parert.io.text.decoding import Text
from parert.io.text.rows import Block
from parert.io.text.table import Heading, Table
from parert.io.text.units import plain, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_ROLES = dict(zip(("a", "b", "m", "n", "c1", "c2", "p1", "p2"), "abmnabmn", strict=True))
_POSITIONS = {
    **{f"spa{4 * i + j + 1}": "abmn"[j] + "xyz"[i] for i in range(3) for j in range(4)},
    **{axis + name: role + axis for name, role in _ROLES.items() for axis in "xyz"},
    **{name + axis: role + axis for name, role in _ROLES.items() for axis in "xyz"},
}
_VALUES = {
    **{name: name for name in ("r", "rhoa", "k", "u", "i", "sp", "err", "dev", "ip", "valid")},
    **dict.fromkeys(("resistance", "transferresistance"), "r"),
    **dict.fromkeys(("ra", "appres", "apprho", "rhoapp", "apparentresistivity"), "rhoa"),
    **dict.fromkeys(("v", "vp", "vmn", "voltage"), "u"),
    **dict.fromkeys(("in", "iab", "current"), "i"),
    **dict.fromkeys(("error", "std"), "err"),
    **dict.fromkeys(("var", "devrho"), "dev"),
    **dict.fromkeys(("chargeability", "phase"), "ip"),
    "inuse": "valid",
}


@dataclass(frozen=True)
class _Dialect:
    """An instrument's own names, what its IP windows are called, and the units that it omits."""

    format: str
    names: dict[str, str] = field(default_factory=dict)
    window: str = r"ip(\d+)"
    units: dict[str, str] = field(default_factory=dict)


_SYSCAL = _Dialect(
    "syscal",
    {"rho": "rhoa", "m": "ip", "devm": "dev_ip"}
    | {f"depth{role}": f"depth_{role}" for role in "abmn"},
    r"m(\d+)",
    {"u": "mV", "i": "mA", "sp": "mV", "dev": "%", "dev_ip": "%"},
)
_ABEM = _Dialect("abem", {"rho": "rhoa"}, r"ip(\d+)(?:data)?", {"dev": "%"})
_PLAIN = _Dialect("table")


def find_table(text: Text) -> Table | None:
    """Return the file's table of readings, if it has one."""

    def is_header(headings: list[Heading]) -> bool:
        names = {_electrode_column(heading) for heading in headings}
        values = {_VALUES.get(heading.name) for heading in headings} & {"r", "rhoa", "u"}
        # A title may well hold the words a and m.
        return {"ax", "mx"} <= names or (
            {"a", "m"} <= names and bool({"b", "n"} <= names or values)
        )

    return Table.find(text, is_header)


def read_table(text: Text) -> Survey:
    """Read a table with a row for each reading."""
    if (table := find_table(text)) is None:
        raise InputError(f"{text.path}: no line names the columns a b m n, or ax bx mx nx")
    dialect = _dialect({heading.name for heading in table.headings})
    chosen = _chosen_columns(table, dialect)
    block = table.numbers(list(chosen.values()))
    columns = dict(zip(chosen, block.values.T, strict=True))
    for name, values in columns.items():
        unit = table.headings[chosen[name]].unit or dialect.units.get(name, "")
        values *= _scale(table, name, unit)
    _check_complete(table, dialect, columns)
    if "ax" in columns:
        survey = _by_position(block, columns)
    else:
        numbers = np.column_stack([columns.pop(role, 0 * block.lines) for role in "abmn"])
        survey = by_label(block.electrode_numbers(numbers)[..., None], {})
    survey = replace(survey, columns=columns, format=dialect.format)
    if dialect is not _PLAIN and survey.measured is not None and "rhoa" in columns:
        # Its factor is that of nominal positions on a surface, and sometimes of the wrong sign.
        columns["rhoa_instrument"] = columns.pop("rhoa")
    depths = [columns.pop(f"depth_{role}", np.zeros(1)) for role in "abmn"]
    if any(np.nan_to_num(depth).any() for depth in depths):
        survey = survey.noting("The columns of depth are not used: give them with --electrodes")
    if "dev_ip" in columns and survey.column("dev") is None:
        columns["dev"] = columns.pop("dev_ip")
    return survey


def _dialect(names: set[str]) -> _Dialect:
    if names & {"spa1", "vmn", "elarray"}:
        return _SYSCAL
    return _ABEM if names & {"measid", "numelect"} else _PLAIN


def _electrode_column(heading: Heading) -> str | None:
    """Return a for the number of electrode A, ax for its x, and so on."""
    name, unit = heading.name, plain(heading.unit)
    if name in _ROLES and unit in ("x", "y", "z", "m", ""):
        return _ROLES[name] + unit.replace("m", "x")
    return _POSITIONS.get(name)


def _chosen_columns(table: Table, dialect: _Dialect) -> dict[str, int]:
    """Return our name, and the place, of each column that is read."""
    has_positions = "ax" in map(_electrode_column, table.headings)
    chosen: dict[str, int] = {}
    for place, heading in enumerate(table.headings):
        name = dialect.names.get(heading.name) or _VALUES.get(heading.name)
        if window := re.fullmatch(dialect.window, heading.name):
            name = f"ip{window[1]}"
        if not name and heading.name in ("rho", "res", "resistivity"):
            name = {"ohm": "r", "ohmm": "rhoa"}.get(plain(heading.unit))
        name = name or _electrode_column(heading)
        if not name or (has_positions and name in _ROLES):
            continue
        if name in chosen:
            raise InputError(
                f"{table.where}: columns {chosen[name] + 1} and {place + 1} both hold {name}; "
                "rename one"
            )
        chosen[name] = place
    return chosen


def _scale(table: Table, name: str, unit: str) -> float:
    if name in _POSITIONS.values():
        return 1.0 if plain(unit) in ("x", "y", "z") else to_si("length", unit, table.where)
    return to_si(name.removesuffix("_ip"), unit, table.where)


def _check_complete(table: Table, dialect: _Dialect, columns: dict[str, Floats]) -> None:
    """Refuse a table that a missing column would make into another survey."""
    names = {heading.name for heading in table.headings}
    if not ({"r", "rhoa"} & columns.keys() or {"u", "i"} <= columns.keys()):
        for name in sorted(names & {"rho", "res", "resistivity"}):
            raise InputError(
                f"{table.where}: the column {name} may hold resistances or apparent "
                "resistivities; name it r or rhoa"
            )
    if dialect is not _PLAIN and not {"bx", "nx"} <= columns.keys():
        raise InputError(f"{table.where}: an electrode's position is missing; export all four")


def _by_position(block: Block, columns: dict[str, Floats]) -> Survey:
    """Take the coordinates out of the columns. In a plain table, B and N may be left out."""
    positions = np.zeros((len(block.lines), 4, 3))
    absent = np.array([role + "x" not in columns for role in "abmn"])
    for place, role in enumerate("abmn"):
        for axis, name in enumerate("xyz"):
            positions[:, place, axis] = columns.pop(role + name, 0)
    remote = marked_remote(block.coordinates(positions)) | absent
    survey = by_position(positions, remote, {})
    x = survey.electrodes[:, 0]
    if np.array_equal(x, np.arange(1, len(x) + 1)) and not survey.electrodes[:, 1:].any():
        return survey.noting(
            f"The positions are 1 to {len(x)}: if these are electrode numbers, and not metres, "
            "give --electrodes"
        )
    return survey
