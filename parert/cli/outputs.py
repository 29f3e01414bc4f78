"""The folder that an inversion leaves behind."""

import logging
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.ert.inversion import Inversion
from parert.io.atomic import check_writable, replacing
from parert.io.result import RESULT, XDMF, write_result
from parert.io.summary import SUMMARY, write_summary
from parert.parallel.errors import on_root
from parert.parallel.resources import peak_memory_mib

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_PICTURE = "model.png"


def check_outputs(comm: MPI.Intracomm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result, or that cannot be written. Collective."""
    paths = [folder / name for name in (SUMMARY, RESULT, XDMF, _PICTURE)]
    on_root(comm, lambda: check_writable(paths, overwrite))


def write_outputs(
    comm: MPI.Intracomm,
    folder: Path,
    inversion: Inversion | None,
    draw: Callable[[Inversion], "Figure"],
    arguments: Namespace,
) -> None:
    """Write rank 0's inversion: the model first, and the summary last. Collective."""

    def write_model() -> None:
        assert inversion is not None
        write_result(folder, inversion)
        # An earlier run's summary must not vouch for this run's files.
        (folder / SUMMARY).unlink(missing_ok=True)
        save_figure(draw(inversion), folder / _PICTURE)

    on_root(comm, write_model)
    memory = peak_memory_mib(comm)

    def finish() -> None:
        assert inversion is not None
        settings = vars(arguments) | inversion.resolved
        del settings["started"]
        seconds = time.perf_counter() - arguments.started
        write_summary(
            folder,
            inversion,
            ranks=comm.size,
            seconds=seconds,
            peak_memory_mib=memory,
            settings=settings,
        )
        _log.info("Wrote %s, after %.1f s and %.0f MiB", folder, seconds, memory)

    on_root(comm, finish)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture whole, or not at all."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, bbox_inches="tight")
