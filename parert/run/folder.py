"""The folder that an inversion leaves behind."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.inversion.state import Inversion
from parert.io.atomic import check_writable, write_bytes, write_text
from parert.io.hdf import NewerFormatError
from parert.io.lock import locked
from parert.io.result import RESULT, XDMF, write_result
from parert.io.stored import read_result
from parert.io.summary import SUMMARY, read_summary, write_json
from parert.parallel.errors import InputError, on_root
from parert.parallel.log import Log
from parert.plot.figures import Illustrations, draw_together
from parert.plot.report import REPORT
from parert.run.record import Invocation

_log = Log(__name__)

_PICTURE, _IP_PICTURE = "model.png", "ip.png"
OUTPUTS = SUMMARY, RESULT, XDMF, _PICTURE, _IP_PICTURE, REPORT
# In XDMF a colon ends the name of a file, and XML has no control characters.
_UNFIT = re.compile(r"[:/\x00-\x1f\x7f]")
_LAST_MARKS = {".png": b"IEND", ".html": b"</html>", ".xdmf": b"</Xdmf>"}


def folder_name(name: str) -> str:
    """Return a survey's name without what a folder's cannot have, or XDMF cannot refer to."""
    return _UNFIT.sub("-", name)


@contextmanager
def lock_folder(comm: MPI.Intracomm, folder: Path) -> Iterator[None]:
    """Keep other jobs out of a folder. Entering is collective."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(locked(folder)))
        yield


def check_outputs(comm: MPI.Intracomm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result, or that cannot be written. Collective."""
    paths = [folder / name for name in OUTPUTS]
    on_root(comm, lambda: check_writable(paths, overwrite))


def damaged_outputs(folder: Path, *, has_pictures: bool) -> list[str]:
    """Return the names of a finished run's files that are missing or cut short.

    Args:
        folder: The run's folder.
        has_pictures: Whether its pictures count, if it drew any.
    """
    name = SUMMARY
    try:
        summary = read_summary(folder)
        name = RESULT
        read_result(folder / RESULT)
    except NewerFormatError:
        raise
    except InputError:
        return [name]
    names = [XDMF]
    if has_pictures and not summary["settings"].get("no_pictures"):
        names += [_PICTURE, REPORT, *[_IP_PICTURE] * ("ip" in summary)]
    return [name for name in names if not _ends_rightly(folder / name)]


def _ends_rightly(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-16, os.SEEK_END)
            return _LAST_MARKS[path.suffix] in file.read()
    except OSError:
        return False


def write_outputs(
    comm: MPI.Intracomm,
    folder: Path,
    inversion: Inversion,
    summary: dict[str, Any],
    illustrate: Callable[[], Illustrations],
    invocation: Invocation,
) -> dict[str, Any]:
    """Write the model first and the summary last, and return that with its cost. Collective.

    ``illustrate`` may be collective too.
    """
    write_result(comm, folder, inversion)
    on_root(comm, lambda: _remove_stale(folder))
    illustrations = illustrate()
    images, page = draw_together(comm, illustrations.drawings), illustrations.page
    summary = summary | invocation.cost(comm)

    def finish() -> None:
        if images:
            write_bytes(folder / _PICTURE, images["model"])
        if "ip" in images:
            write_bytes(folder / _IP_PICTURE, images["ip"])
        if page:
            write_text(folder / REPORT, page(summary, images))
        write_json(folder / SUMMARY, summary)
        where = folder / REPORT if page else folder
        cost = summary["seconds"], summary["peak_memory_mib"]
        _log.info("Wrote %s, after %.1f s and %.0f MiB", where, *cost)

    on_root(comm, finish)
    return summary


def write_without_pictures(
    comm: MPI.Intracomm, folder: Path, inversion: Inversion, summary: dict[str, Any]
) -> None:
    """Write the model first and its summary last. Collective."""
    write_result(comm, folder, inversion)
    on_root(comm, lambda: _remove_stale(folder))
    on_root(comm, lambda: write_json(folder / SUMMARY, summary))


def _remove_stale(folder: Path) -> None:
    """Remove an earlier run's summary and pictures, which must not pass for this run's."""
    for name in (SUMMARY, _PICTURE, _IP_PICTURE, REPORT):
        (folder / name).unlink(missing_ok=True)
