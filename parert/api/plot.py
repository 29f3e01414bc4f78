"""``parert plot``."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.io.atomic import check_writable, write_bytes
from parert.io.result import RESULT, StoredResult, read_result
from parert.io.summary import read_summary
from parert.parallel.errors import InputError, on_root
from parert.plot.figures import draw_together, picture_figure, report_drawings, stored_picture
from parert.plot.picture import Shown
from parert.plot.report import report_html

_log = logging.getLogger(__name__)

_KINDS = ("png", "pdf", "svg", "html")


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Draw a finished result, or write its report."""

    def plot() -> None:
        folder = arguments.result
        folder = folder.parent if folder.name == RESULT else folder
        shown = Shown(arguments.show, arguments.limits, arguments.depths, not arguments.no_fade)
        path = arguments.output or folder / f"{shown.name}.png"
        check_writable([path], arguments.overwrite)
        write_plot(path, read_result(folder / RESULT), read_summary(folder), shown)
        _log.info("Wrote %s", path)

    on_root(comm, plot)


def write_plot(path: Path, result: StoredResult, summary: dict[str, Any], shown: Shown) -> None:
    """Write a picture or a report, as the path's suffix says."""
    kind = path.suffix.lower()[1:]
    if kind not in _KINDS:
        raise InputError(f"{path}: the name must end in one of .{', .'.join(_KINDS)}")
    if kind != "html":
        from parert.plot.style import rendered

        write_bytes(path, rendered(picture_figure(stored_picture(result, shown), summary), kind))
        return
    if shown != Shown():
        raise InputError("a report has its own figures; --show and the like are for pictures")
    sample, has_ratio = partial(stored_picture, result), "ratio" in result.fields
    drawings = report_drawings(sample, has_ratio, result.scene, result.fit, summary)
    write_bytes(path, report_html(summary, draw_together(MPI.COMM_SELF, drawings)).encode())
