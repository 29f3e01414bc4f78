"""The small tables beside a survey, read as its own tables are: logs, times and the like."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from parert.ert.survey.notes import listed, log_notes, warning
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.rows import SPREADSHEET_ERRORS, split_fields
from parert.io.text.table import Table, unread_note
from parert.io.text.workbook import text_or_sheet
from parert.parallel.arrays import Flags, Ints
from parert.parallel.errors import InputError

# No flag renames the columns of these tables.
ADVICE = "If the heading is wrong, correct it"


def read_side_table(path: Path, find: Callable[[Text], Table | None], needs: str) -> Table:
    """Return the table of a file, or of the one sheet of a workbook that has it.

    Args:
        path: The file.
        find: Returns the table of a text, if there is one.
        needs: What a message says if there is none.
    """
    text, notes = text_or_sheet(path, lambda sheet: find(_bare(sheet)), "delete the others")
    if not (table := find(_bare(text))):
        raise InputError(f"{path}: {needs}")
    log_notes(notes)
    return replace(_with_one_separator(table), advice=ADVICE)


def without_headings(text: Text, names: Sequence[str], first_row: int) -> Table:
    """Return the table whose rows begin on a line, with tabs between their cells."""
    return Table(text, list(map(Heading.of, names)), "\t", 0, first_row - 1)


def columns_by_name(table: Table, names: Sequence[str | None]) -> dict[str, int]:
    """Return the place of each column that has one of our names."""
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        if name and places.setdefault(name, place) != place:
            first, second = (table.headings[one].text for one in (places[name], place))
            raise InputError(
                f"{table.where}: the columns {first!r} and {second!r} both hold {name}; delete one"
            )
    return places


def tell_unread(table: Table, read: Collection[int]) -> None:
    """Name the other columns in the log."""
    others = [at for at in range(len(table.headings)) if at not in read and not table.is_blank(at)]
    log_notes(unread_note(table, others, table.text.path.name))


def tell_left_out(table: Table, lines: Ints, lacks_value: Flags) -> None:
    """Name in the log the lines on which a value is missing."""
    if lacks_value.any():
        which = listed(lines[lacks_value])
        log_notes([warning(f"{table.text.path.name}: line(s) {which} lack a value: left out")])


def _bare(text: Text) -> Text:
    """Return the text without the remarks after its rows, and with # before every comment."""

    def bare(line: str) -> str:
        if re.match(r"\s*(;+\s*[^\W\d][^;]*$|//|%\s|!|#)", line):
            is_error = line.lstrip().lower().startswith(SPREADSHEET_ERRORS)
            return line if is_error else "#" + line.lstrip(" \t;/%!#")
        remark = re.search(r"(?<=\d)\s+#", line)
        is_remark = remark and not line[remark.end() - 1 :].lower().startswith(SPREADSHEET_ERRORS)
        return line[: remark.start()] if remark and is_remark else line

    return Text(text.path, list(map(bare, text.lines)))


def _with_one_separator(table: Table) -> Table:
    """Rewrite the rows that have the right number of cells only with another separator."""
    lines, width = list(table.text.lines), len(table.headings)
    for line, cells in table.rows():
        if len(cells) != width and len(fields := split_fields(lines[line - 1])) == width:
            lines[line - 1] = table.separator.join(fields)
    return replace(table, text=Text(table.text.path, lines))
