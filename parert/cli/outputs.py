"""The folder that an inversion leaves behind."""

import logging
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.ert.inversion import Inversion
from parert.io.atomic import check_writable, replacing
from parert.io.lock import locked
from parert.io.result import RESULT, XDMF, write_result
from parert.io.summary import SUMMARY, write_summary
from parert.parallel.errors import fail_together, on_root
from parert.parallel.resources import peak_memory_by_rank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_PICTURE = "model.png"


@contextmanager
def holding(comm: MPI.Intracomm, folder: Path) -> Iterator[None]:
    """Keep other jobs out of a folder. Entering is collective."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(locked(folder)))
        yield


def check_outputs(comm: MPI.Intracomm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result, or that cannot be written. Collective."""
    paths = [folder / name for name in (SUMMARY, RESULT, XDMF, _PICTURE)]
    on_root(comm, lambda: check_writable(paths, overwrite))


def write_outputs(
    comm: MPI.Intracomm,
    folder: Path,
    inversion: Inversion,
    draw: Callable[[], "Figure"],
    arguments: Namespace,
) -> None:
    """Write the model first, and the summary last. The last rank draws. Collective."""
    write_result(comm, folder, inversion)
    # An earlier run's summary must not vouch for this run's files.
    on_root(comm, lambda: (folder / SUMMARY).unlink(missing_ok=True))
    with fail_together(comm):
        if comm.rank == comm.size - 1:
            save_figure(draw(), folder / _PICTURE)
    memory = peak_memory_by_rank(comm)

    def finish() -> None:
        settings = vars(arguments) | inversion.resolved
        del settings["started"]
        seconds = time.perf_counter() - arguments.started
        write_summary(folder, inversion, seconds=seconds, memory=memory, settings=settings)
        _log.info("Wrote %s, after %.1f s and %.0f MiB", folder, seconds, sum(memory))

    on_root(comm, finish)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture whole, or not at all."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, pil_kwargs={"compress_level": 3})
