"""The folder that an inversion leaves behind."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.inversion.state import Inversion
from parert.io.atomic import check_writable, write_bytes, write_text
from parert.io.lock import locked
from parert.io.result import RESULT, XDMF, write_result
from parert.io.summary import SUMMARY, write_json
from parert.parallel.errors import on_root
from parert.parallel.log import Log
from parert.plot.figures import Illustrations, draw_together
from parert.plot.report import REPORT
from parert.run.record import Invocation

_log = Log(__name__)

_PICTURE, _IP_PICTURE = "model.png", "ip.png"


@contextmanager
def lock_folder(comm: MPI.Intracomm, folder: Path) -> Iterator[None]:
    """Keep other jobs out of a folder. Entering is collective."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(locked(folder)))
        yield


def check_outputs(comm: MPI.Intracomm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result, or that cannot be written. Collective."""
    paths = [folder / name for name in (SUMMARY, RESULT, XDMF, _PICTURE, _IP_PICTURE, REPORT)]
    on_root(comm, lambda: check_writable(paths, overwrite))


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
