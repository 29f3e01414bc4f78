"""The folder that an inversion leaves behind."""

import logging
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.ert.inversion.solve import Inversion
from parert.io.atomic import check_writable, write_bytes, write_text
from parert.io.lock import locked
from parert.io.result import RESULT, XDMF, write_result
from parert.io.summary import SUMMARY, summary_of, write_json
from parert.parallel.errors import on_root
from parert.parallel.resources import peak_memory_by_rank
from parert.plot.figures import Drawings, draw_together
from parert.plot.report import REPORT, report_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_PICTURE = "model.png"


@contextmanager
def lock_folder(comm: MPI.Intracomm, folder: Path) -> Iterator[None]:
    """Keep other jobs out of a folder. Entering is collective."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(locked(folder)))
        yield


def check_outputs(comm: MPI.Intracomm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result, or that cannot be written. Collective."""
    paths = [folder / name for name in (SUMMARY, RESULT, XDMF, _PICTURE, REPORT)]
    on_root(comm, lambda: check_writable(paths, overwrite))


def write_outputs(
    comm: MPI.Intracomm,
    inversion: Inversion,
    arguments: Namespace,
    drawings: Callable[[dict[str, Any]], Drawings],
) -> None:
    """Write the model first, and the summary last. Collective, as ``drawings`` may be.

    That gets the summary. If it draws more than the model, there is a report.
    """
    folder = arguments.output
    write_result(comm, folder, inversion)
    # An earlier run's summary and pictures must not pass for this run's.
    stale = [folder / name for name in (SUMMARY, _PICTURE, REPORT)]
    on_root(comm, lambda: [path.unlink(missing_ok=True) for path in stale])
    settings: dict[str, Any] = vars(arguments) | inversion.resolved
    started, command = settings.pop("started"), settings.pop("words")
    summary = summary_of(inversion, command, settings)
    images = draw_together(comm, drawings(summary))
    memory = peak_memory_by_rank(comm)

    def finish() -> None:
        seconds = time.perf_counter() - started
        summary.update(ranks=comm.size, seconds=seconds)
        summary.update(peak_memory_mib=sum(memory), peak_memory_mib_by_rank=memory)
        if images:
            write_bytes(folder / _PICTURE, images["model"])
        if len(images) > 1:
            write_text(folder / REPORT, report_html(summary, images))
        write_json(folder / SUMMARY, summary)
        where = folder / REPORT if len(images) > 1 else folder
        _log.info("Wrote %s, after %.1f s and %.0f MiB", where, seconds, sum(memory))

    on_root(comm, finish)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture whole, or not at all."""
    # Imported late: Matplotlib is large.
    from parert.plot.style import rendered

    write_bytes(path, rendered(figure))
