"""What the formats of Res2DInv and Res3DInv share: optional blocks, and rows of general arrays."""

import re
from array import array
from dataclasses import dataclass, field, replace

import numpy as np

from parert.ert.survey.ip_format import TO_MS, IpFormat, gate_edges, spelt, unit_at_end
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey, Unsettled
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import (
    Block,
    Rows,
    is_number,
    miscount_notes,
    quote,
    to_number,
    unread_lines,
)
from parert.parallel.arrays import Flags, Floats

GENERAL = 11
# Which of A, B, M and N a row lists, by their number.
LISTED_ROLES = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
# Ends the heading of the errors in files of ours, because others order these columns otherwise.
COLUMN_ORDER = "(columns: value, IP, error, IP error)"
# Stands there for the unit of IP, where the source named none.
UNKNOWN_UNIT = "as in the source"
# The timing of IP is in s, but some programs write ms. No window lasts so many seconds.
_LONGEST_WINDOW = 20
# Errors of over this part of their values, in the median, are more likely IP.
_LARGE_ERROR = 0.1


@dataclass
class Extras:
    """What follows the positions in each row.

    Attributes:
        value: The name of the first column, r or rhoa.
        has_ip: Whether there are IP columns.
        error_type: 0 for errors in the unit of the value, 1 for fractions, or None.
        ip_is_first: Whether IP comes before the error, if the header or the user says.
        gates: How many gates of IP the header declares, or 0.
        notes: What was assumed.
        ip_format: What the header says of IP.
    """

    value: str = "rhoa"
    has_ip: bool = False
    error_type: int | None = None
    ip_is_first: bool | None = None
    gates: int = 0
    notes: list[str] = field(default_factory=list)
    ip_format: IpFormat = field(default_factory=IpFormat)

    def take_kind(self, rows: Rows) -> None:
        """Take the lines of a general array that tell resistances from resistivities."""
        rows.number("the sub-type of the array")
        rows.advance()
        self.value = ("rhoa", "r")[rows.choice("the type of measurement", 0, 1)]

    def take_ip(self, rows: Rows) -> None:
        """Take the quantity, unit and timing of IP. A unit such as % may be no field at all."""
        self.has_ip, names = True, [""]
        while rows.fields and not rows.leading:
            names.append(spelt(rows.content))
            rows.advance()
        # These have the unit of a chargeability, or none, and are something else.
        other = [name for name in names if re.search("frequency effect|pfe|metal", name, re.I)]
        unit, timing, edges = (other or names)[-1], rows.leading, tuple[float, ...]()
        if not other and re.search(f"{UNKNOWN_UNIT}|ip present|chargeab|phase", unit, re.I):
            unit = unit_at_end(unit) or ("mrad" if "phase" in unit.lower() else "")
        if len(timing) > 2:
            # The count, the delay and the widths; and perhaps the times of the current.
            if timing[0] < 1 or len(timing) - timing[0] not in (2, 4):
                raise rows.error(
                    "expected the number of IP gates, their delay, the width of each, and the "
                    "current's times on and off; correct the line"
                )
            self.gates = int(timing[0])
            timing = timing[1 : 2 + self.gates]
        if self.gates or (len(timing) == 2 and unit in TO_MS):
            to_ms = 1 if sum(timing[1:]) > _LONGEST_WINDOW else 1000
            edges = gate_edges(to_ms * timing[0], [to_ms * width for width in timing[1:]])
        self.ip_format = IpFormat(unit=unit, edges=edges)
        rows.advance()

    def take_errors(self, rows: Rows, hints: Hints) -> None:
        """Take the heading of the errors, if there is one."""
        if rows.mentions("error"):
            self.ip_is_first = True if rows.mentions("value, ip, error") else None
            for entry, ip_is_first in ((("ip", "err"), True), (("err", "err"), False)):
                if self.has_ip and entry in hints.options.columns:
                    self.ip_is_first = ip_is_first
                    hints.used.add(entry)
            rows.skip_text()
            self.error_type = rows.choice("the type of the errors", 0, 1)

    @property
    def width(self) -> int:
        """The fewest columns."""
        return 1 + (self.gates or self.has_ip) + (self.error_type is not None)

    def columns(self, block: Block, start: int) -> dict[str, Floats]:
        """Name a block's columns from ``start`` on."""
        if self.error_type is not None and not self.has_ip and block.values.shape[1] == start + 3:
            # Our own files have the error twice.
            twice = np.array_equal(block.values[:, -2], block.values[:, -1], equal_nan=True)
            block = replace(block, values=block.values[:, : -1 if twice else None])
        most = start + (10_000 if self.has_ip and self.gates < 2 else self.width)
        expected = f"{start + self.width}, by the flags for IP and errors above,"
        block.require_width(range(start + self.width, most + 1), expected)
        value, *rest = block.values[:, start:].T
        columns = {self.value: value}
        if self.error_type is not None:
            with np.errstate(all="ignore"):
                errors = [one / (1 if self.error_type else np.abs(value)) for one in rest]
            columns["err"] = errors[place := self._error_column(errors)]
            del rest[place]
            if len(rest) == 2 and self.gates < 2:
                columns["iperr"] = rest.pop()
        names = ["ip"] if len(rest) == 1 else [f"ip{gate + 1}" for gate in range(len(rest))]
        return columns | dict(zip(names, rest, strict=True))

    def check_count(self, rows: Rows, block: Block, count: int) -> None:
        """Note fewer rows than were declared, and refuse more, or none."""
        if not len(block.lines):
            raise rows.error("expected the readings; check the header above")
        self.notes += miscount_notes(count, len(block.lines))
        if len(block.lines) == count and len(rows.leading) > 2 and any(rows.leading):
            raise rows.surplus(count)

    def _error_column(self, candidates: list[Floats]) -> int:
        """Return the place of the error among the columns after the value."""
        after_ip = min(self.gates or 1, len(candidates) - 1)
        if self.ip_is_first is not None or not after_ip:
            return after_ip * bool(self.ip_is_first)
        first, other = (
            np.inf if (one < 0).any() else np.median(np.nan_to_num(one))
            for one in (candidates[0], candidates[after_ip])
        )
        if first <= max(_LARGE_ERROR, other):
            self.notes.append(
                "The value is followed by its error, and then by IP. If IP comes first, as "
                "pyGIMLi has it, give --columns ip=err"
            )
            return 0
        self.notes.append(
            warning(
                "The column after the value is negative or too large for its error, so it is taken "
                "as IP. --columns ip=err confirms that, and err=err keeps the format's own order"
            )
        )
        return after_ip


def refuse_unknown_block(rows: Rows) -> None:
    """Refuse text in the header, where a number should stand: it opens an optional block."""
    if rows.fields and re.search(r"[A-Za-z]{3}", rows.fields[0]) and not rows.leading:
        raise rows.error(
            f"{quote(rows.content.strip())} opens a part of Res2DInv's or Res3DInv's format that "
            "parert does not read; export the survey without it"
        )


def general_rows(rows: Rows, count: int, axes: int) -> tuple[Block, Flags]:
    """Take rows that open with their number of electrodes.

    Returns:
        The rows with the coordinates of all four electrodes, and which of those are remote.
    """
    values, lines, counts, width = array("d"), array("q"), array("q"), 0
    blank = [0.0] * axes
    while len(lines) < count and rows.fields and not rows.is_closing:
        electrodes, *row = rows.numbers("readings")
        if electrodes not in LISTED_ROLES:
            raise rows.error("a row of a general array opens with 4, 3 or 2; correct it")
        if electrodes < 4:
            row[axes:axes] = blank
        if electrodes < 3:
            row[3 * axes : 3 * axes] = blank
        width = width or len(row)
        if len(row) != width or width <= 4 * axes:
            raise rows.error(
                f"{len(rows.fields)} values do not suit {electrodes:g} electrodes; correct the row"
            )
        values.extend(row)
        lines.append(rows.line)
        counts.append(int(electrodes))
        rows.advance()
    if len(lines) < count and not rows.fields:
        raise rows.cut_short(len(lines), count, "readings")
    return Block.of(rows.path, values, lines), np.asarray(counts)[:, None] < [0, 4, 0, 3]


def with_unread_rest(survey: Survey, text: Text, rest: list[tuple[int, list[str]]]) -> Survey:
    """Account for the rows, by line and fields, that no block has taken. Zeros close a file."""
    rest = [row for row in rest if not all(is_number(one) and not to_number(one) for one in row[1])]
    notes = unread_lines(text, [line for line, _ in rest])
    numeric = [(line, fields) for line, fields in rest if all(map(is_number, fields))]
    points = [line for line, fields in numeric if len(fields) in (2, 3)]
    has_regions = any(fields[0].upper() in ("R", "T") and len(fields) == 1 for _, fields in rest)
    headed = [line for line, fields in rest if "topo" in " ".join(fields).lower() and numeric]
    is_flat = not np.ptp(survey.electrodes[:, 2]) and not len(survey.topography)
    if is_flat and (headed or (len(points) > 1 and not has_regions)):
        message = (
            f"{text.path}, line {min(headed + points)}: the lines from here on are not read, and "
            "may be topography. Give it with --topography; or --surface, if the ground is flat"
        )
        survey = replace(survey, unsettled=(*survey.unsettled, Unsettled(message)))
    if has_regions:
        return survey.noting(
            warning(f"{notes[0]}. For regions of known resistivity, give --reference")
        )
    return survey.noting(*notes)


def header_numbers(rows: Rows) -> list[tuple[int, float]]:
    """Move past the title and the lone numbers below it, and return those with their lines."""
    for _ in range(20):
        run: list[tuple[int, float]] = []
        while (value := rows.lone) is not None and len(run) < 9:
            # A title may begin with a number, and the header's first number stands alone.
            is_title = not run and len(rows.fields) > 4
            run += [] if is_title else [(rows.line, value)]
            rows.advance()
        if len(run) > 1:
            return run
        rows.advance()
    return []
