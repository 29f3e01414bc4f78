"""Rows of numbers in a text file, with errors that name the line."""

import re
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from parert.ert.survey.limits import MOST, too_many
from parert.io.text.decoding import Text
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I)
_LONE_DECIMAL_COMMA = re.compile(r'[\s;"]*(-?\d+),(\d+)[\s;"]*')
_THOUSANDS = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+)")
# Coordinates beyond this many metres are a placeholder or a fault.
_FARTHEST = 1e9
# They begin like a comment, and are none.
SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?")
_LONGEST_TITLE = 1000
# The mark of a comment in a format that has none: no line holds it.
NO_COMMENT = "\n"


@dataclass(frozen=True)
class Block:
    """Numbers from consecutive rows of a file, and the line that each row stands on."""

    path: Path
    values: Floats
    lines: Ints

    @classmethod
    def of(cls, path: Path, values: "array[float]", lines: "array[int]") -> "Block":
        """Return the rows that have been appended to two arrays, without a copy."""
        width = len(values) // max(len(lines), 1)
        return cls(path, np.asarray(values).reshape(len(lines), width), np.asarray(lines))

    def require(self, good: Flags, problem: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            raise InputError(f"{self.path}, line {self.lines[np.argmin(good)]}: {problem}")

    def require_width(self, widths: range | tuple[int, ...], layout: str) -> None:
        """Refuse rows of another number of values."""
        width = self.values.shape[1]
        self.require(np.array([width in widths]), f"{width} value(s) where {layout} should stand")

    def coordinates(self, values: Floats) -> Floats:
        """Return coordinates taken from these rows; refuse a row where one is not finite."""
        finite = (np.abs(values) < _FARTHEST).reshape(len(values), -1).all(axis=1)
        self.require(finite, "a coordinate is not finite; correct it, or delete the row")
        return values

    def electrode_numbers(self, numbers: Floats, most: int = 2**31, first: int = 1) -> Ints:
        """Return electrode numbers taken from these rows, counted from 1, with 0 for a remote one.

        The file counts from ``first``. A row is refused unless they are whole and up to ``most``.
        """
        numbers = numbers + (1 - first)
        whole = (numbers >= 0) & (numbers <= most) & (numbers == np.floor(numbers))
        limit = f" to {most - 1 + first}" if most < 2**31 else ""
        hint = "; if they count from 0, give --count-from 0" if (numbers == -1).any() else ""
        self.require(
            whole.all(axis=1),
            f"electrodes are whole numbers from {first}{limit}, or {first - 1} for a remote one"
            + hint * first,
        )
        return numbers.astype(np.int64)


class Rows:
    """A cursor over the lines that hold fields.

    Args:
        text: The file.
        comment: What opens a comment anywhere in a line. A semicolon does so at its start,
            unless it separates numbers.

    Attributes:
        fields: Those of the present row; at the end of the file there are none.
        content: The present row as it stands.
        line: Its number.
        comments: The comment lines between the last row taken and this one.
    """

    def __init__(self, text: Text, comment: str = "#") -> None:
        self.path, self._lines, self._comment = text.path, text.lines, comment
        self.comments: list[str] = []
        self.fields: list[str] = []
        self.content = ""
        self.go_to(1)

    def go_to(self, line: int) -> None:
        """Move to the first row on or after a line."""
        self.line = line - 1
        self.advance()

    def advance(self) -> None:
        """Move to the next row."""
        self.comments, self.fields = [], []
        while not self.fields and self.line < len(self._lines):
            self.content, _, comment = self._lines[self.line].partition(self._comment)
            self.line += 1
            if not self.content and f"#{comment}".lower().startswith(SPREADSHEET_ERRORS):
                self.content = self._lines[self.line - 1]
            if self.content.startswith(";") and not re.fullmatch(r"[;\d.,eE+-]*\s*", self.content):
                continue
            self.fields = split_fields(self.content)
            if not self.fields and comment.strip():
                self.comments.append(comment.lstrip(self._comment))

    def error(self, problem: str) -> InputError:
        """Return an error about the present line."""
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def mentions(self, words: str) -> bool:
        """Tell whether the present row holds these words, which are given in lower case."""
        return bool(self.fields) and words in " ".join(self.content.lower().split())

    @property
    def leading(self) -> list[float]:
        """The numbers that the row begins with."""
        return [to_number(field) for field in takewhile(is_number, self.fields)]

    @property
    def lone(self) -> float | None:
        """The row's number, if it begins with just one."""
        if self.fields and (match := _LONE_DECIMAL_COMMA.fullmatch(self.content)):
            return float(".".join(match.groups()))
        return self.leading[0] if len(self.leading) == 1 else None

    def skip_title(self) -> None:
        """Move past text above the first count, even text that begins with a number."""
        for _ in range(_LONGEST_TITLE):
            if not self.fields or len(self.leading) > 1:
                return
            line, is_count, is_bare = self.line, self.lone is not None, len(self.fields) == 1
            self.advance()
            if is_count and (is_bare or len(self.leading) > 1 or not self.fields):
                self.go_to(line)
                return

    def skip_heading(self) -> None:
        """Move past a row without any number, and take it for the last comment."""
        if self.fields and not any(map(is_number, self.fields)):
            comments = [*self.comments, self.content]
            self.advance()
            self.comments = comments + self.comments

    def skip_text(self) -> None:
        """Move to the next row that begins with a number."""
        while self.fields and not self.leading:
            self.advance()

    def number(self, what: str, allowed: Callable[[float], bool] = np.isfinite) -> float:
        """Take a row that holds one number, and perhaps a remark."""
        if not self.fields:
            raise self.error(f"the file ends where {what} should stand: it is cut short")
        if (value := self.lone) is None or not allowed(value):
            raise self.error(
                f"expected {what}, found {quote(' '.join(self.fields))}; correct it, or the count "
                "above it"
            )
        self.advance()
        return value

    def choice(self, what: str, *choices: int) -> int:
        """Take a row that holds one of some numbers."""
        return int(self.number(f"{what} ({', '.join(map(str, choices))})", choices.__contains__))

    def count(self, what: str) -> int:
        """Take a row that holds a whole number."""
        if (self.lone or 0) > MOST.get(what, np.inf):
            raise self.error(too_many(what))
        return int(self.number(f"the number of {what}", lambda n: n >= 0 and n.is_integer()))

    def numbers(self, what: str, remarks: bool = False) -> list[float]:
        """Return the numbers of the present row, which text may follow if ``remarks`` is set."""
        if "_" not in self.content:
            try:
                return list(map(float, self.fields))
            except ValueError:
                pass
        values = self.leading
        rest = self.fields[len(values) :]
        # A damaged number is no remark.
        if rest and not (remarks and values and re.match(r"[^\d.+-]", rest[0])):
            raise self.error(f"{quote(rest[0])} among the {what} is not a number; correct it")
        return values

    def block(
        self, count: int | None, what: str, *, remarks: bool = False, closed: bool = False
    ) -> Block:
        """Take ``count`` rows of equal width, or all that are left.

        If the block is ``closed`` by a row that ``is_closing``, it may be shorter.
        """
        values, lines, width = array("d"), array("q"), 0
        while len(lines) != count and self.fields and not (closed and self.is_closing):
            row = self.numbers(what, remarks)
            width = width or len(row)
            if len(row) != width:
                place = "" if count is None else f" (row {len(lines) + 1} of {count} declared)"
                raise self.error(
                    f"{len(row)} value(s) where the {what} above have {width}{place}; "
                    "correct the row, or the count"
                )
            values.extend(row)
            lines.append(self.line)
            self.advance()
        if count is not None and len(lines) < count and not self.fields:
            raise self.cut_short(len(lines), count, what)
        return Block.of(self.path, values, lines)

    def counted_block(self, what: str, *, remarks: bool = False) -> Block:
        """Take a count, which must not be zero, and so many rows."""
        if not (count := self.count(what)):
            raise self.error(f"no {what} are declared above; correct the count")
        return self.block(count, what, remarks=remarks)

    @property
    def is_closing(self) -> bool:
        """Whether the row is what follows Res2DInv's data: a flag, or a heading of topography."""
        return self.fields in (["0"], ["1"], ["2"]) or self.fields[0].lower().startswith("topo")

    def rest(self) -> list[tuple[int, list[str]]]:
        """Take all rows that are left, and return the line and the fields of each."""
        rows = []
        while self.fields:
            rows.append((self.line, self.fields))
            self.advance()
        return rows

    def cut_short(self, found: int, count: int, what: str) -> InputError:
        """Return the error for a file that ends too early."""
        return InputError(
            f"{self.path}: the file ends after {found} of {count} {what}, on line {self.line}: "
            "it is cut short, or the count is wrong"
        )

    def surplus(self, count: int) -> InputError:
        """Return the error for a reading in the present row, after all that were declared."""
        return self.error(f"more rows follow the {count} readings declared; correct the count")


def row_below_count(text: Text) -> list[float]:
    """Return the numbers of the row below a file's first count; none, if it opens otherwise."""
    rows = Rows(text)
    rows.skip_title()
    if rows.lone is None:
        return []
    rows.advance()
    return rows.leading


def unread_lines(text: Text, lines: Iterable[int]) -> list[str]:
    """Return a note on those of these lines that hold anything, if any does."""
    full = [line for line in lines if text.lines[line - 1].strip(' \t,;"')]
    if not full:
        return []
    start = quote(" ".join(text.lines[full[0] - 1].split()))
    if len(full) == 1:
        return [f"Not read: line {full[0]}, {start}"]
    return [f"Not read: {len(full)} lines from {full[0]} to {full[-1]}, which begin with {start}"]


def miscount_notes(declared: int, found: int, what: str = "readings") -> list[str]:
    """Return a note if a file holds another number of rows than its header declares."""
    return [f"The header declares {declared} {what}, but {found} follow"] * (declared != found)


def split_fields(content: str) -> list[str]:
    """Split at blanks or semicolons, which allow decimal commas, or else at commas."""
    content = content.replace('"', " ").replace(";", " ")
    fields = content.split()
    if "," not in content:
        return fields
    if len(fields) > 1 and any(map(_THOUSANDS.fullmatch, fields)):
        return fields
    separating = (
        field.count(",") > 1 or "," in (field[0], field[-1]) or ("," in field and "." in field)
        for field in fields
    )
    if len(fields) > 1 and not any(separating):
        return [field.replace(",", ".") for field in fields]
    return content.replace(",", " ").split()


def is_number(field: str) -> bool:
    """Tell whether a field is a number."""
    return bool(_NUMBER.fullmatch(field))


def to_number(field: str) -> float:
    """Return the value of a field that is a number, with Fortran's exponents too."""
    return float(field.replace("d", "e").replace("D", "e"))


def number_lines(*columns: Floats | Ints) -> list[str]:
    """Return the rows of some columns, with every digit."""
    return ["\t".join(map(repr, row)) for row in zip(*(c.tolist() for c in columns), strict=True)]


def quote(text: str) -> str:
    """Return the beginning of a user's text, for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
