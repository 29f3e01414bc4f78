"""Tables whose columns have names, whatever separates them."""

import csv
import re
from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from parert.ert.survey.limits import MOST, too_many
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.rows import (
    SPREADSHEET_ERRORS,
    Block,
    is_number,
    quote,
    split_fields,
    to_number,
    unread_lines,
)
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# ABEM's preamble takes up to 230 lines.
_LAST_HEADER_LINE = 2000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORDS = {"": "nan", "true": "1", "yes": "1", "false": "0", "no": "0"}
_WORDS |= dict.fromkeys(("-", "na", "n/a", "null", *SPREADSHEET_ERRORS), "nan")
_AWAY = ("", "-", "na", "n/a", "nan", "null", "inf", "infinity", "remote", "\N{INFINITY}")
_TWO_WORDS = re.compile(r"\b(point(?= id\b)|(?:ortho|ellips)\w*(?= height\b)) ", re.IGNORECASE)
_SAMPLED_ROWS = 2000
# A remark can stand only after the electrodes of a reading.
_ELECTRODES = 4


@dataclass(frozen=True)
class Table:
    """A header, and the means to read the rows below it.

    Attributes:
        text: The file.
        headings: Those of the columns.
        separator: What divides the cells; a blank stands for any white space.
        line: That of the header, or 0 if there is none.
        last: The line after which the rows begin.
        end: The line before which they end, if something else follows them.
        advice: What a message offers if a column may be misnamed.
    """

    text: Text
    headings: list[Heading]
    separator: str
    line: int
    last: int
    end: int | None = None
    advice: str = "--columns says what a column holds"

    @classmethod
    def find(cls, text: Text, is_header: Callable[[list[Heading]], bool]) -> "Table | None":
        """Return the first table. A title may look like a header, but no rows follow it."""
        table = None
        for line, content in enumerate(islice(text.lines, _LAST_HEADER_LINE), 1):
            words = re.split(r"[\s,;|\"]+", content)
            if table and sum(map(is_number, words)) > 1:
                break
            if not re.search(r"[a-df-zA-DF-Z]", content):
                continue
            for separator in (one for one in _SEPARATORS if one in content):
                headings = list(map(Heading.of, _header_cells(content, separator)))
                if is_header(headings):
                    table = cls(text, headings, separator, line, line)
                    break
        return table and table._with_units()

    @classmethod
    def any(cls, text: Text) -> "Table | None":
        """Return the first rows of numbers as a table, with whatever headings it has."""
        above = 0
        for line, content in enumerate(islice(text.lines, _LAST_HEADER_LINE), 1):
            fields = split_fields(content.partition("#")[0])
            numbers = sum(map(is_number, fields))
            if numbers < 2 or 2 * numbers < len(fields):
                above = line if content.strip(' \t;,|"') else above
                continue
            separators = [one for one in _SEPARATORS if one in content.strip(" ")]
            # Between blanks, a comma is a decimal mark.
            fitting = (
                one for one in separators if one != "," or len(fields) > len(content.split())
            )
            separator = next(fitting, separators[0] if separators else " ")
            width = len(_split(content, separator))
            cells = _header_cells(text.lines[above - 1], separator) if above else []
            if len(cells) == width:
                return cls(text, list(map(Heading.of, cells)), separator, above, above)
            numbered = [Heading("", "", str(place + 1)) for place in range(width)]
            return cls(text, numbered, separator, 0, line - 1)
        return None

    def until(self, is_end: Callable[[str], object]) -> "Table":
        """Return the table without the first line that passes a test, and all after it."""
        below = enumerate(islice(self.text.lines, self.last, None), self.last + 1)
        return replace(self, end=next((line for line, one in below if is_end(one)), None))

    def with_failed_rows(self) -> "Table":
        """Return the table with no values in the rows that have a remark in place of theirs."""
        lines, mark = list(self.text.lines), self.separator
        texts = [not len(self.sample(column)) for column in range(len(self.headings))]
        for line, cells in self.rows():
            remarks = (
                column
                for column, (cell, is_text) in enumerate(zip(cells, texts, strict=False))
                if column >= _ELECTRODES and not is_text and _is_remark(cell)
            )
            if (first := next(remarks, None)) is not None:
                lines[line - 1] = mark.join(cells[:first] + ["-"] * (len(texts) - first))
        return replace(self, text=Text(self.text.path, lines))

    @property
    def unread_below(self) -> list[str]:
        """A note on what follows the rows, if anything does."""
        count = len(self.text.lines)
        return unread_lines(self.text, range(self.end or count + 1, count + 1))

    @property
    def where(self) -> str:
        """The header's place, for messages."""
        return f"{self.text.path}, line {self.line or self.last + 1}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the cells of each row."""
        header = self.text.lines[self.line - 1] if self.line else None
        below = islice(self.text.lines, self.last, self.end and self.end - 1)
        for line, content in enumerate(below, self.last + 1):
            is_error = content.lower().startswith(SPREADSHEET_ERRORS)
            is_comment = content.startswith("#") and not is_error
            if content.strip(' \t;,|"/-') and content != header and not is_comment:
                yield line, self._cells(content)

    def texts(self, column: int, most: int | None = None) -> list[str]:
        """Return the cells of a column, or the first so many."""
        rows = islice(self.rows(), most)
        return [" ".join("".join(cells[column : column + 1]).split()) for _, cells in rows]

    def is_blank(self, column: int) -> bool:
        """Tell whether a column has no heading, and nothing in its first rows."""
        return not (self.headings[column].text or any(self.texts(column, 100)))

    def twice_named(self, name: str, first: int, second: int) -> InputError:
        """Return the error for two columns, counted from 0, whose headings mean the same."""
        texts = " and ".join(repr(self.headings[column].text) for column in (first, second))
        return InputError(
            f"{self.where}: the columns {texts} both hold {name}; choose one by its number, with "
            f"--columns {first + 1}={name} or {second + 1}={name}"
        )

    def sample(self, column: int) -> Floats:
        """Return the numbers among a column's first cells; none, if these are mostly text."""
        cells = [cell.replace(",", ".") for cell in self.texts(column, _SAMPLED_ROWS) if cell]
        values = np.array([to_number(cell) for cell in cells if is_number(cell)])
        return values[np.isfinite(values)] if 2 * len(values) > len(cells) else np.empty(0)

    def numbers(self, columns: Sequence[int], may_be_remote: Collection[int] = ()) -> Block:
        """Return some columns. An empty cell, or a spreadsheet's error, is NaN.

        In the columns that ``may_be_remote``, a cell that names no place is infinite.
        """
        values, lines, width = array("d"), array("q"), 0
        first_with: dict[str, int] = {}
        for line, cells in self.rows():
            width = width or len(cells)
            self._check_width(line, cells, width, max(columns))
            for column in may_be_remote:
                if cells[column].strip().lower() in _AWAY:
                    cells[column] = "inf"
            chosen = [cells[column] for column in columns]
            joined = "".join(chosen)
            for mark in ".,":
                if mark in joined:
                    first_with.setdefault(mark, line)
            try:
                row = list(map(float, chosen)) if "_" not in joined else None
            except ValueError:
                row = None
            values.extend(row or [self._number(line, at, cells[at]) for at in columns])
            lines.append(line)
            if len(lines) > MOST["readings"]:
                raise self.text.error(line, too_many("readings"))
        if len(first_with) == 2:
            raise self.text.error(
                first_with[","],
                f"a number has a comma, but one on line {first_with['.']} has a point; save the "
                "table with one decimal mark and no thousands separators",
            )
        if not lines:
            raise self.text.error(self.line, "no rows follow the header; export the data again")
        block = Block.of(self.text.path, values, lines)
        self._check_last_row(block, cells)
        return block

    def _check_last_row(self, block: Block, cells: list[str]) -> None:
        last = block.values[-1]
        with np.errstate(all="ignore"):
            sums = np.allclose(block.values[:-1].sum(axis=0), last)
        sums = sums and len(block.lines) > 4 and np.count_nonzero(last) > 1
        if sums or {cell.strip().lower() for cell in cells} & {"total", "sum", "mean", "average"}:
            raise self.text.error(block.lines[-1], "this row sums up the others; delete it")

    def _with_units(self) -> "Table":
        """Take in a row of units, if one stands below the header."""
        line, cells = next(self.rows(), (0, []))
        if not cells or any(re.search(r"\d", cell) for cell in cells):
            return self
        units = [cell.strip(" ()[]") for cell in cells] + [""] * len(self.headings)
        headings = [
            heading._replace(unit=heading.unit or below)
            for heading, below in zip(self.headings, units, strict=False)
        ]
        return Table(self.text, headings, self.separator, self.line, line)

    def _cells(self, content: str) -> list[str]:
        cells = _split(content, self.separator)
        if self.separator == " " and self.headings[0].name == "elarray":
            # Prosys writes the name of the array with blanks in it.
            words = len(list(takewhile(lambda cell: not re.fullmatch(r"[\d.,eE+-]+", cell), cells)))
            return ["", *cells[words:]]
        return cells

    def _check_width(self, line: int, cells: list[str], usual: int, last_wanted: int) -> None:
        expected = len(self.headings)
        if len(cells) == usual == expected:
            return
        # Blanks also divide a date, which does no harm after the last column that is read.
        surplus = cells[expected:] if self.separator != " " or last_wanted == expected - 1 else []
        if (
            len(cells) <= last_wanted
            or len(cells) < min(usual, expected)
            or "".join(surplus).strip()
        ):
            above = f"the header on line {self.line}" if self.line else "the first row"
            raise self.text.error(
                line,
                f"{len(cells)} cell(s), but {above} has {expected}; the row is cut short, or a "
                "separator stands inside a cell",
            )

    def _number(self, line: int, column: int, cell: str) -> float:
        cell = cell.strip()
        number = _WORDS.get(cell.lower(), cell).replace(",", ".")
        if number.endswith("%") and is_number(number := number[:-1].strip()):
            return to_number(number) / (1 if self.headings[column].unit == "%" else 100)
        if not is_number(number):
            raise self.text.error(
                line,
                f"{quote(cell)} in the column {self.headings[column].text!r} is not a number; "
                f"write it like -1234.5, or delete the row. {self.advice}",
            )
        return to_number(number)


def unread_note(table: Table, places: list[int], file: str = "") -> list[str]:
    """Return a note that names these columns, if there are any."""
    headings = [
        table.headings[place]._replace(text=table.headings[place].text or str(place + 1))
        for place in places
    ]
    where = f" of {file}" if file else ""
    return [f"Not read: the column(s) {listed(headings)}{where}"] if places else []


def _is_remark(cell: str) -> bool:
    return cell.strip().lower() not in _AWAY and not re.search(r"\d", cell)


def _header_cells(content: str, separator: str) -> list[str]:
    content = re.sub(r"^\s*[#/]+ *", "", content)
    if separator == " ":
        # Blanks inside a name: before its unit, and before the number of a gate.
        content = re.sub(r"(?<=\S) (?=[(\[]|\d+_)", "", content)
        content = _TWO_WORDS.sub(r"\1_", content)
        content = re.sub(r" ?/ ?(?=2\b)", "/", content)
    return _split(content, separator)


def _split(content: str, separator: str) -> list[str]:
    if '"' not in content:
        return content.split(None if separator == " " else separator)
    content = content.strip() if separator == " " else content
    return next(csv.reader([content], delimiter=separator, skipinitialspace=True))
