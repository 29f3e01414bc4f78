"""``parert timelapse``."""

import logging
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api import invert
from parert.api.read import load_survey
from parert.io.atomic import check_writable
from parert.io.result import RESULT, read_result
from parert.parallel.errors import InputError, on_root
from parert.plot.figures import series_figure, stored_picture
from parert.plot.picture import Shown
from parert.run.folder import check_outputs, save_figure

_log = logging.getLogger(__name__)

_OVERVIEW = "timelapse.png"
_MOST_SHOWN = 8


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Invert the first survey, and then each later one as its ratio to that."""
    if not arguments.more_data:
        raise InputError("a series needs at least one survey after the baseline")
    frames = _frames(arguments)
    # A fault in the last file should not wait for hours of work on the others.
    replaces = arguments.overwrite or arguments.resume
    on_root(comm, lambda: check_writable([arguments.output / _OVERVIEW], replaces))
    for frame in frames:
        on_root(comm, partial(load_survey, frame))
        check_outputs(comm, frame.output, replaces)
    for frame in frames[: 1 if arguments.dry_run else None]:
        frame.started = time.perf_counter()
        invert.run(frame, comm)
    if not (arguments.dry_run or arguments.no_pictures):
        on_root(comm, lambda: _draw_overview(frames, arguments.output / _OVERVIEW))


def _frames(arguments: Namespace) -> list[Namespace]:
    """Return the arguments of ``invert`` for each survey."""
    paths = [arguments.data, *arguments.more_data]
    digits = len(str(len(paths) - 1))
    folders = [arguments.output / f"{n:0{digits}}-{path.stem}" for n, path in enumerate(paths)]
    first: dict[str, Any] = vars(arguments) | {"more_data": [], "baseline": None}
    later = first | dict.fromkeys(("start", "reference", "cell_size")) | {"baseline": folders[0]}
    if arguments.ratio_error:
        later |= {"error": arguments.ratio_error, "error_floor": None}
    return [
        Namespace(**(later if number else first) | {"data": path, "output": folder})
        for number, (path, folder) in enumerate(zip(paths, folders, strict=True))
    ]


def _draw_overview(frames: list[Namespace], path: Path) -> None:
    later = frames[1:]
    shown = later[:: -len(later) // _MOST_SHOWN][::-1]
    pictures = [stored_picture(read_result(one.output / RESULT), Shown("ratio")) for one in shown]
    title = f"{len(shown)} of {len(later)} surveys, over the baseline {frames[0].data.name}"
    save_figure(series_figure(pictures, [frame.data.name for frame in shown], title), path)
    _log.info("Wrote %s", path)
