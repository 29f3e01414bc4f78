"""Tables whose columns have names, whatever separates them."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from parert.io.text.decoding import Text
from parert.io.text.rows import MOST, Block, is_number, quote, to_number, too_many

# ABEM's preamble takes up to 230 lines.
_LAST_HEADER_LINE = 2000
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NAME_AND_UNIT = re.compile(r"([^(\[/]*)[(\[/]?(.*?)[)\]]?")
_WORDS = {"": "nan", "true": "1", "yes": "1", "false": "0", "no": "0"}
_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?")
_WORDS |= dict.fromkeys(("-", "na", "n/a", "null", *_ERRORS), "nan")


class Heading(NamedTuple):
    """A column's name, in lower case and without punctuation, and its unit as it is written."""

    name: str
    unit: str

    @classmethod
    def of(cls, cell: str) -> "Heading":
        """Take apart ``Rho-a (Ohm.m)``, ``x [m]``, ``i/mA`` or ``err%``."""
        match = _NAME_AND_UNIT.fullmatch(unicodedata.normalize("NFKC", cell).strip())
        name, unit = match.groups() if match else (cell, "")
        return cls(re.sub(r"[\W_]", "", name.casefold()), unit or "%" * name.endswith("%"))


@dataclass(frozen=True)
class Table:
    """A header, and the means to read the rows below it.

    Attributes:
        text: The file.
        headings: Those of the columns.
        separator: What divides the cells; a blank stands for any white space.
        line: That of the header.
        last: The line after which the rows begin.
    """

    text: Text
    headings: list[Heading]
    separator: str
    line: int
    last: int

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

    @property
    def where(self) -> str:
        """The header's place, for messages."""
        return f"{self.text.path}, line {self.line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the cells of each row."""
        header = self.text.lines[self.line - 1]
        names = {heading.name for heading in self.headings}
        # What closes the rows of ABEM's two exports.
        end = "-----" if "measid" in names else "0" if "numelect" in names else "\n"
        for line, content in enumerate(islice(self.text.lines, self.last, None), self.last + 1):
            if content.startswith(end):
                return
            is_comment = content.startswith("#") and not content.lower().startswith(_ERRORS)
            if content.strip(' \t;,|"/-') and content != header and not is_comment:
                yield line, self._cells(content)

    def numbers(self, columns: Sequence[int]) -> Block:
        """Return some columns. An empty cell, or a spreadsheet's error, is NaN."""
        values, lines, width = array("d"), array("q"), 0
        first_with: dict[str, int] = {}
        for line, cells in self.rows():
            width = width or len(cells)
            self._check_width(line, cells, width, max(columns))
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
            Heading(name, unit or below)
            for (name, unit), below in zip(self.headings, units, strict=False)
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
            raise self.text.error(
                line,
                f"{len(cells)} cell(s), but the header on line {self.line} has {expected}; the row "
                "is cut short, or a separator stands inside a cell",
            )

    def _number(self, line: int, column: int, cell: str) -> float:
        cell = cell.strip()
        number = _WORDS.get(cell.lower(), cell).replace(",", ".")
        if not is_number(number):
            raise self.text.error(
                line,
                f"{quote(cell)} in the column {self.headings[column].name} is not a number; "
                "write it like -1234.5, or delete the row",
            )
        return to_number(number)


def _header_cells(content: str, separator: str) -> list[str]:
    content = re.sub(r"^\s*[#/]+ *", "", content)
    if separator == " ":
        # Blanks inside a name: before its unit, and before the number of a gate.
        content = re.sub(r"(?<=\S) (?=[(\[]|\d+_)", "", content)
    return _split(content, separator)


def _split(content: str, separator: str) -> list[str]:
    if '"' not in content:
        return content.split(None if separator == " " else separator)
    content = content.strip() if separator == " " else content
    return next(csv.reader([content], delimiter=separator, skipinitialspace=True))
