"""Reading a user's text file, however it was saved."""

import codecs
from pathlib import Path

from parert.parallel.errors import InputError

# A hundred times the largest survey that has been published.
_MOST_BYTES = 2**31
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Return a file's text, with every kind of line ending as a newline."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path}: larger than the limit of {_MOST_BYTES // 2**30} GiB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page; only comments can come out wrong.
        text = raw.decode("latin-1")
    # DOS programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file, or a damaged one: it holds NUL bytes")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
