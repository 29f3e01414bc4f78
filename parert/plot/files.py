"""Writing the pictures and the report of a finished result."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.io.atomic import check_writable, write_bytes
from parert.io.result import RESULT, StoredResult, read_result
from parert.io.summary import read_summary
from parert.options.plot import PlotOptions
from parert.parallel.errors import InputError
from parert.plot.figures import draw_together, picture_figure, report_drawings, stored_picture
from parert.plot.report import report_html

_log = logging.getLogger(__name__)

_KINDS = ("png", "pdf", "svg", "html")


def plot_folder(folder: Path, output: Path | None, shown: PlotOptions, overwrite: bool) -> None:
    """Draw the result in a folder, by default into a file there that is named for the quantity."""
    folder = folder.parent if folder.name == RESULT else folder
    path = output or folder / f"{shown.show}.png"
    check_writable([path], overwrite)
    write_plot(path, read_result(folder / RESULT), read_summary(folder), shown)
    _log.info("Wrote %s", path)


def write_plot(
    path: Path, result: StoredResult, summary: dict[str, Any], shown: PlotOptions
) -> None:
    """Write a picture or a report, as the path's suffix says."""
    kind = path.suffix.lower()[1:]
    if kind not in _KINDS:
        raise InputError(
            f"{path}: the name must end in one of .{', .'.join(_KINDS)}; parert export writes "
            "tables, meshes and grids"
        )
    if kind != "html":
        from parert.plot.style import rendered

        write_bytes(path, rendered(picture_figure(stored_picture(result, shown), summary), kind))
        return
    if shown != PlotOptions():
        raise InputError("a report has its own figures; --show and the like are for pictures")
    sample, has_ratio = partial(stored_picture, result), "ratio" in result.fields
    drawings = report_drawings(sample, has_ratio, result.site, result.fit, summary)
    write_bytes(path, report_html(summary, draw_together(MPI.COMM_SELF, drawings)).encode())
