"""Rows of numbers in a text file, with errors that name the line."""

import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parert.io.text import read_text
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
# Coordinates beyond this many metres are a placeholder or a fault.
_FARTHEST = 1e9


@dataclass(frozen=True)
class Block:
    """Numbers from consecutive rows of a file, and the line that each row stands on."""

    path: Path
    values: Floats
    lines: Ints

    def require(self, good: Flags, problem: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            raise InputError(f"{self.path}, line {self.lines[np.argmin(good)]}: {problem}")

    def require_coordinates(self) -> None:
        """Refuse rows that are no place on earth."""
        self.require((np.abs(self.values) < _FARTHEST).all(axis=1), "a coordinate is not finite")


class Rows:
    """A cursor over the lines that hold fields. ``#`` opens a comment.

    Attributes:
        comments: The comment lines between the last row taken and the next.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = read_text(path).replace("\N{MINUS SIGN}", "-").split("\n")
        self._next = 0
        self.comments: list[str] = []
        self.fields: list[str] = []
        self.advance()

    @property
    def line(self) -> int:
        """The number of the line that ``fields`` come from."""
        return self._next

    def advance(self) -> None:
        """Move to the next row; at the end of the file, ``fields`` is empty."""
        self.comments, self.fields = [], []
        while not self.fields and self._next < len(self._lines):
            content, _, comment = self._lines[self._next].partition("#")
            self._next += 1
            self.fields = split_fields(content)
            if not self.fields and comment.strip():
                self.comments.append(comment.lstrip("#"))

    def error(self, problem: str) -> InputError:
        """Return an error about the present line."""
        where = f", line {self.line}" if self.fields else ""
        return InputError(f"{self.path}{where}: {problem}")

    def count(self, what: str) -> int:
        """Take a row that holds one whole number."""
        if not self.fields:
            raise self.error(f"the file ends where the number of {what} should stand")
        value = _number(self.fields[0]) if len(self.fields) == 1 else None
        if value is None or not (value >= 0 and value.is_integer()):
            raise self.error(
                f"expected the number of {what}, found {_quote(' '.join(self.fields))}; "
                "check the count above, and put # before any text"
            )
        self.advance()
        return int(value)

    def block(self, count: int | None, what: str) -> Block:
        """Take ``count`` rows of equal width, or all that are left. A count allocates nothing."""
        values, lines, width = array("d"), array("q"), len(self.fields)
        while len(lines) != count and self.fields:
            if len(self.fields) != width:
                place = "" if count is None else f" (row {len(lines) + 1} of {count} declared)"
                raise self.error(
                    f"{len(self.fields)} value(s) where the {what} above have {width}{place}"
                )
            for field in self.fields:
                if (value := _number(field)) is None:
                    raise self.error(f"{_quote(field)} among the {what} is not a number")
                values.append(value)
            lines.append(self.line)
            self.advance()
        if count is not None and len(lines) < count:
            raise self.error(
                f"the file ends after {len(lines)} of {count} {what}: it is cut short, "
                "or the count is wrong"
            )
        return Block(self.path, np.array(values).reshape(len(lines), width), np.array(lines))


def split_fields(content: str) -> list[str]:
    """Split at blanks or semicolons, which allow decimal commas, or else at commas."""
    content = content.replace('"', " ")
    fields = content.replace(";", " ").split()
    if "," not in content:
        return fields
    if len(fields) > 1 and all(field.count(",") < 2 and field[-1] != "," for field in fields):
        return [field if "." in field else field.replace(",", ".") for field in fields]
    return content.replace(",", " ").split()


def is_number(field: str) -> bool:
    """Tell whether a field is a number."""
    return _number(field) is not None


def _number(field: str) -> float | None:
    if not _NUMBER.fullmatch(field):
        return None
    return float(field.replace("d", "e").replace("D", "e"))


def _quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")
