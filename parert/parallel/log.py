"""The package's log: records for Python's logging, and lines for the terminal during a call.

The package adds no handler and sets no level, so a program's own logging stays as it made it.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class _Terminal(NamedTuple):
    level: int
    write: Callable[[str], object]


_terminal: ContextVar[_Terminal | None] = ContextVar("terminal", default=None)


@contextmanager
def printing(level: int, write: Callable[[str], object], is_forced: bool = False) -> Iterator[None]:
    """Give a function the log from a level upwards. Unless it is forced, an outer call keeps it."""
    outer = None if is_forced else _terminal.get()
    token = _terminal.set(outer or _Terminal(level, write))
    try:
        yield
    finally:
        _terminal.reset(token)


def is_printed(level: int) -> bool:
    """Tell whether the present call prints the lines of this level."""
    terminal = _terminal.get()
    return terminal is not None and level >= terminal.level and level > logging.root.manager.disable


class Log(logging.LoggerAdapter):
    """The log of one module.

    Args:
        name: The module's name, which is that of its logger.
    """

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(name))

    def log(self, level: int, msg: object, *args: Any, **keywords: Any) -> None:
        """Print a line if a call asks for that, and hand it to the program's handlers."""
        terminal = _terminal.get()
        if not (terminal and is_printed(level)):
            self.logger.log(level, msg, *args, stacklevel=2, **keywords)
            return
        path, line, function, _ = self.logger.findCaller(stacklevel=2)
        record = self.logger.makeRecord(self.name, level, path, line, msg, args, None, function)
        terminal.write(("Warning: " if level >= logging.WARNING else "") + record.getMessage())
        # Without any handler, logging would print a warning a second time.
        if self.logger.hasHandlers() and level >= logging.getLogger("parert").level:
            self.logger.handle(record)
