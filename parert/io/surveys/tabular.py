"""Surveys that are one table: plain ones, and the exports of Syscal, ABEM, OhmPi and PRIME."""

import re
from dataclasses import replace

import numpy as np

from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import by_label, by_position, marked_remote, on_x_axis
from parert.ert.survey.survey import Survey, Unsettled
from parert.io.surveys.hints import Hints
from parert.io.surveys.ip_headings import gate_headings, with_gates
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import PLAIN, POSITIONS, Dialect, is_reading_name
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.rows import row_below_count
from parert.io.text.table import Table
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

SYSCAL = Dialect(
    "syscal",
    {"rho": "rhoa", "m": "ip", "devm": "dev_ip"},
    r"m(\d+)",
    {"u": "mV", "i": "mA", "sp": "mV", "dev": "%", "dev_ip": "%", "ip": "mV/V"},
    ip_sign=1,
)
ABEM = Dialect("abem", {"rho": "rhoa"}, r"ip(\d+)(?:data)?", {"dev": "%", "ip": "mV/V"}, ip_sign=1)
OHMPI = Dialect("ohmpi", {"rstd": "dev"})
PRIME = Dialect(
    "prime",
    {"ptcalcres": "r", "ptcalcreserror": "dev", "ptcalcphasemag": "ip"}
    | {"ptc1no": "a", "ptc2no": "b", "ptp1no": "m", "ptp2no": "n"},
    units={"dev": "permille", "ip": "deg"},
)
# Headings that speak of the height of electrodes, or of water above them.
_HEIGHTS = re.compile(r"elev|height|altit|topo|h(ö|oe)he|^globalz|^depth[abmn]$|^[abmn]depth$")
_WATER = re.compile(r"water(depth|level)")
# Fewer readings than this with an empty B or N look like damage, and not like an array.
_FEW_REMOTE = 0.1


def _find_table(text: Text, hints: Hints) -> Table | None:
    """Return the file's table of readings, if it has one."""

    def is_header(headings: list[Heading]) -> bool:
        dialect = _dialect_of(headings)
        names = {dialect.meaning(heading)[0] for heading in headings}
        # A title may well hold the words a and m.
        return {"ax", "mx"} <= names or (
            {"a", "m"} <= names and bool({"b", "n"} <= names or {"r", "rhoa", "u"} & names)
        )

    return hints.table(text, is_reading_name, is_header)


def is_table(text: Text, hints: Hints) -> bool:
    """Tell whether a header names the columns of readings."""
    if (table := _find_table(text, hints)) is None:
        return False
    # A format that opens with a count may name its columns in a comment, further down.
    is_comment = table.line and text.lines[table.line - 1].lstrip(' \t"').startswith("#")
    return not (is_comment and row_below_count(Text(text.path, text.lines[: table.line])))


def _dialect_of(headings: list[Heading]) -> Dialect:
    """Return whose headings these are."""
    own = [Heading.of(heading.text) if heading.by_hand else heading for heading in headings]
    names = {heading.name for heading in own}
    if names & {"ptcalcres", "ptc1no"}:
        return PRIME
    if names & {"spa1", "elarray"} or ("vmn" in names and names & POSITIONS.keys()):
        return SYSCAL
    if {"vmn", "a"} <= names and names & {"vmnstd", "injectionduration", "injtime", "nbstack"}:
        return OHMPI
    has_addresses = any(heading.unit.lower() == "adr" for heading in own)
    return ABEM if has_addresses or names & {"measid", "numelect"} else PLAIN


def read_table(text: Text, hints: Hints) -> Survey:
    """Read a table with a row for each reading."""
    if (table := _find_table(text, hints)) is None:
        raise InputError(
            f"{text.path}: no line names the columns a b m n, or ax bx mx nx; name them with "
            "--columns, as in 1=a,2=b,3=m,4=n,5=r"
        )
    dialect = _dialect_of(table.headings)
    if dialect is ABEM:
        # What closes the rows of its two exports.
        end = "0" if any(one.name == "numelect" for one in table.headings) else "-----"
        table = table.until(lambda line: line.startswith(end))
    has_gates = dialect in (SYSCAL, ABEM)
    columns = Columns.of(table, dialect, gate_headings(table) if has_gates else ())
    survey = _by_position(columns) if "ax" in columns.values else _by_number(columns, hints)
    if "dev_ip" in columns.values and not np.nan_to_num(columns.values.get("dev", 0)).any():
        columns.values["dev"] = columns.values.pop("dev_ip")
    if dialect is OHMPI and "dev" in columns.values:
        columns.values["dev"] = np.abs(columns.values["dev"])
    survey = columns.given_to(survey)
    return with_gates(survey, table) if has_gates else survey


def _by_number(columns: Columns, hints: Hints) -> Survey:
    _check_roles(columns, "")
    numbers = columns.take_numbers()
    remote = np.isposinf(numbers) & [False, True, False, True]
    given = numbers[np.isfinite(numbers)]
    if _are_positions(given, hints):
        columns.notes.append("A, B, M and N hold negative or fractional values: taken as x in m")
        positions = on_x_axis(columns.block.coordinates(np.where(remote, 0, numbers)))
        return _located(columns, positions, remote)
    numbers[remote] = hints.first_electrode - 1
    _note_remote(columns, remote)
    return by_label(hints.electrode_numbers(columns.block, numbers)[..., None], {})


def _are_positions(values: Floats, hints: Hints) -> bool:
    """Tell positions from electrode numbers, among which one odd value would be damage."""
    odd = np.unique(values[(values < 0) | (values != np.floor(values))])
    return len(odd) > 1 and not hints.options.count_from


def _by_position(columns: Columns) -> Survey:
    """Take the coordinates out of the columns. In a plain table, B and N may be left out."""
    _check_roles(columns, "x")
    values, roles = columns.values, [role for role in "abmn" if role + "x" in columns.values]
    for other in "yz":
        if any(role + other in values for role in "abmn"):
            columns.require(
                tuple(role + other for role in roles), f"only some electrodes have {other}"
            )
    positions = np.zeros((len(columns.block.lines), 4, 3))
    for place, role in enumerate("abmn"):
        for axis, name in enumerate("xyz"):
            positions[:, place, axis] = values.pop(role + name, np.inf if name == "x" else 0)
    remote = np.isposinf(positions[..., 0]) & [False, True, False, True]
    positions[remote] = positions[:, :1].repeat(4, axis=1)[remote]
    survey = _located(columns, columns.block.coordinates(positions), remote)
    x = survey.electrodes[:, 0]
    if np.array_equal(x, np.arange(1, len(x) + 1)) and not survey.electrodes[:, 1:].any():
        return survey.noting(
            f"The positions are 1 to {len(x)}: if these are electrode numbers, and not metres, "
            "give --electrodes"
        )
    return survey


def _located(columns: Columns, positions: Floats, remote: Flags) -> Survey:
    _note_remote(columns, remote)
    survey = by_position(positions, remote | marked_remote(positions), {})
    return replace(survey, unsettled=_unsettled(columns, bool(survey.electrodes[:, 2].any())))


def _check_roles(columns: Columns, axis: str) -> None:
    """Refuse a table that a missing column would make into another survey."""
    names = tuple(role + axis for role in "abmn")
    if columns.dialect.is_instrument:
        columns.require(names, "an electrode's position is missing")
    if set(names) <= columns.values.keys():
        return
    known = np.column_stack([columns.values[name] for name in names if name in columns.values])
    for place in columns.unread:
        values = columns.table.sample(place)
        if not len(values) or columns.table.headings[place].by_hand:
            continue
        # An electrode shares its places with the others, but never within one reading.
        clashes = (values[:, None] == known[: len(values)]).any(axis=1)
        if np.isin(values, known).mean() > 0.25 and clashes.mean() < 0.02:
            heading = columns.table.headings[place].text or str(place + 1)
            missing = next(name for name in names if name not in columns.values)
            raise InputError(
                f"{columns.table.where}: no column is headed {missing}, but {heading!r} may hold "
                f"it. Give --columns '{heading}={missing}'; or '{heading}=-', if that electrode "
                "is remote"
            )


def _note_remote(columns: Columns, remote: Flags) -> None:
    for role, count in zip("ABMN", remote.sum(axis=0).tolist(), strict=True):
        if count:
            note = f"{count} reading(s) name no {role}: it is taken as remote"
            columns.notes.append(warning(note) if count < _FEW_REMOTE * len(remote) else note)


def _unsettled(columns: Columns, has_elevations: bool) -> tuple[Unsettled, ...]:
    """Return the unread columns that seem to hold elevations or water."""
    table, found = columns.table, []
    for pattern, is_water, flags in (
        (_HEIGHTS, False, "the heights with --electrodes or --topography"),
        (_WATER, True, "--water-level"),
    ):
        headings = [
            table.headings[place]
            for place in columns.unread
            if pattern.search(table.headings[place].name) and _matters(table, place)
        ]
        if headings and (is_water or not has_elevations):
            skipped = ",".join(f"{heading.text}=-" for heading in headings)
            message = (
                f"{table.where}: the column(s) {listed(headings)} are not read, and could change "
                f"the model. Give {flags}, or do without them: --columns '{skipped}'"
            )
            found.append(Unsettled(message, is_water))
    return tuple(found)


def _matters(table: Table, place: int) -> bool:
    """Tell whether a column is more than one elevation for all, or a depth of zero."""
    values = np.unique(table.sample(place))
    return bool(values.any()) if "depth" in table.headings[place].name else len(values) > 1
