"""What the user is told about a survey: notes, warnings, and refusals that name the file."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from parert.parallel.arrays import Ints
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_WARNING = "Warning: "


def warning(text: str) -> str:
    """Return a note about something that may make the model wrong."""
    return _WARNING + text


def is_warning(note: str) -> bool:
    """Tell whether a note is one that ``warning`` has made."""
    return note.startswith(_WARNING)


def about(subject: str, note: str) -> str:
    """Return a note with its subject in front. A warning stays one."""
    text = f"{subject}: {note.removeprefix(_WARNING)}"
    return warning(text) if is_warning(note) else text


def listed(numbers: Sequence[int] | Ints, most: int = 12) -> str:
    """Return the first few of some numbers, with dots if there are more."""
    return ", ".join(map(str, numbers[:most])) + ", ..." * (len(numbers) > most)


def log_notes(notes: Iterable[str]) -> None:
    """Log notes, and the warnings among them as such."""
    for note in notes:
        level = logging.WARNING if is_warning(note) else logging.INFO
        _log.log(level, note.removeprefix(_WARNING))


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put a file's name, if there is one, in front of the block's refusals."""
    try:
        yield
    except InputError as error:
        if not file or str(error).startswith((f"{file}:", f"{file},")):
            raise
        raise InputError(f"{file}: {error}") from error
