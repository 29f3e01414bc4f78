"""Reading a user's text file, however it was saved."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from parert.parallel.errors import InputError

# A hundred times the largest survey that has been published.
_MOST_BYTES = 2**31
_MOST_LINES, _LONGEST_LINE = 25_000_000, 100_000
# A file of over so many bytes is checked piece by piece, before it takes any memory.
_PIECE = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How files of other programs begin, and what to do with each.
_BINARY_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or another old Office file; save it as .xlsx or .csv",
    b"PK\x03\x04": "a zip archive, such as an .ods workbook; unpack it, or save it as .xlsx",
    b"SQLite format 3": "a database, such as a Terrameter LS project; export it as .txt",
    b"\x89HDF": "an HDF5 file, such as a result or a mesh; a mesh goes with --mesh",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"%PDF": "a PDF document; give the data file itself",
}


@dataclass(frozen=True)
class Text:
    """The lines of a text file, and its path for messages."""

    path: Path
    lines: list[str]

    @classmethod
    def of(cls, path: Path) -> "Text":
        """Read a file. The fence of a Markdown block becomes an empty line."""
        lines = read_text(path).replace("\N{MINUS SIGN}", "-").split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            line = next(n for n, line in enumerate(lines, 1) if len(line) > _LONGEST_LINE)
            raise _too_long(path, line)
        return cls(path, ["" if line.startswith("```") else line for line in lines])

    def head(self, count: int) -> str:
        """Return the first so many lines as one string."""
        return "\n".join(self.lines[:count])

    def error(self, line: int, problem: str) -> InputError:
        """Return an error about a line, counted from 1."""
        return InputError(f"{self.path}, line {line}: {problem}")


def read_bytes(path: Path, is_text: bool = False) -> bytes:
    """Return a file's content."""
    try:
        if (size := path.stat().st_size) > _MOST_BYTES:
            raise InputError(f"{path}: larger than the limit of {_MOST_BYTES // 2**30} GiB")
        if is_text and size > _PIECE:
            _check_lines(path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def read_text(path: Path) -> str:
    """Return a file's text, with every kind of line ending as a newline."""
    raw = read_bytes(path, is_text=True)
    for start, what in _BINARY_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path}: cannot be read here, because it is {what}")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page; only comments can come out wrong.
        text = raw.decode("latin-1")
    # DOS programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: holds NUL bytes, so it is binary or damaged; export it as text"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_lines(path: Path) -> None:
    lines = 0
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            ends = max(piece.count(b"\n"), piece.count(b"\r"))
            if not ends and len(piece) == _PIECE:
                raise _too_long(path, lines + 1)
            if (lines := lines + ends) > _MOST_LINES:
                raise InputError(f"{path}: more than the limit of {_MOST_LINES:,} lines; split it")


def _too_long(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: longer than the limit of {_LONGEST_LINE:,} characters; put each row "
        "on a line of its own"
    )


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a NUL beside each ASCII character.
    head = raw[:64]
    if len(head) > 3 and head[1::2].count(0) > 0.9 * len(head[1::2]) and 0 not in head[::2]:
        return "utf-16-le"
    if len(head) > 3 and head[::2].count(0) > 0.9 * len(head[::2]) and 0 not in head[1::2]:
        return "utf-16-be"
    return "utf-8-sig"
