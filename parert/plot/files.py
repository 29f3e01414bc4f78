"""Writing the pictures of a result or of a survey, and a result's report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.io.atomic import check_writable, write_bytes
from parert.io.result import RESULT, result_folder
from parert.io.stored import StoredResult, read_result
from parert.io.summary import read_summary
from parert.options.plot import PlotOptions
from parert.parallel.errors import InputError
from parert.parallel.log import Log
from parert.plot.figures import draw_together, picture_figure, stored_picture
from parert.plot.report_figures import report_illustrations
from parert.plot.shown_model import ShownModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = Log(__name__)

_KINDS = ("png", "pdf", "svg")


def plot_folder(folder: Path, output: Path | None, shown: PlotOptions, overwrite: bool) -> None:
    """Draw the result in a folder, by default into a file there that is named for the quantity."""
    folder = result_folder(folder)
    path = output or folder / f"{shown.show}.png"
    check_writable([path], overwrite)
    write_plot(path, read_result(folder / RESULT), read_summary(folder), shown)
    _log.info("Wrote %s", path)


def write_plot(
    path: Path, result: StoredResult, summary: dict[str, Any], shown: PlotOptions
) -> None:
    """Write a picture or the report, as the path's suffix says."""
    if path.suffix.lower() != ".html":
        advice = ", or in .html for the report; parert export writes tables, meshes and grids"
        check_picture_name(path, advice)
        save_figure(picture_figure(stored_picture(result, shown), summary), path)
        return
    if shown.borehole_log or shown != PlotOptions(limits=shown.limits):
        raise InputError(
            "a report has its own figures, and takes only --limits; --show and the like are for "
            "pictures"
        )
    report = report_illustrations(
        ShownModel.of_result(result), result.fit, result.ip_fit, summary, shown.limits
    )
    assert report.page
    write_bytes(path, report.page(summary, draw_together(MPI.COMM_SELF, report.drawings)).encode())


def check_picture_name(path: Path, advice: str = "") -> None:
    """Refuse a name whose suffix is not that of a picture."""
    if path.suffix.lower()[1:] not in _KINDS:
        raise InputError(f"{path}: the name must end in one of .{', .'.join(_KINDS)}{advice}")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture whole, or not at all."""
    # Imported late: Matplotlib is large.
    from parert.plot.style import rendered

    write_bytes(path, rendered(figure, path.suffix.lower()[1:]))
