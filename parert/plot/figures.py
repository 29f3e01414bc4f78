"""The figures of results, and drawing several of them on a few ranks.

Matplotlib is imported late: it is large, and only a few ranks draw.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.io.stored import StoredResult
from parert.options.plot import PlotOptions
from parert.parallel.arrays import chunks
from parert.parallel.errors import fail_together
from parert.plot.findings import noise_text, percent
from parert.plot.picture import Picture, model_picture
from parert.plot.scale import Scale
from parert.plot.shown_model import ShownModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Sections of a series that are higher than this part of their width stand two abreast.
_FLAT = 0.15
# From this part of the readings on, a picture's title names its outliers.
_NAMED_OUTLIERS = 0.02
# A report has about so many figures that take long.
_MOST_DRAWING = 6

# By name, what draws a figure, or makes a PNG or a part of the page by itself.
Drawings = Mapping[str, Callable[[], "Figure | bytes"]]


@dataclass(frozen=True)
class Illustrations:
    """The figures of a run, and what makes a page of its summary and their PNGs, if it has one."""

    drawings: Drawings
    page: Callable[[Mapping[str, Any], Mapping[str, bytes]], str] | None = None


def stored_picture(result: StoredResult, shown: PlotOptions) -> Picture:
    """Sample a result that this rank holds whole."""
    return model_picture(ShownModel.of_result(result), shown)


def survey_name(summary: Mapping[str, Any]) -> str:
    """Return what a run's pictures call it."""
    return Path(summary["settings"].get("data", "checkerboard")).name


def picture_figure(picture: Picture, summary: Mapping[str, Any]) -> "Figure":
    """Draw a run's model, under its name and its fit."""
    from parert.plot.model import model_figure

    own = summary["ip"] if picture.is_of_ip else summary
    fit = f"χ² = {own['chi2']:.2f}"
    if misfit := own.get("misfit_percent"):
        fit = f"RMS misfit {percent(misfit['rms'] / 100)}"
        # A picture travels without its report, and must not promise a better fit than there is.
        share = len((own.get("noise") or {}).get("outliers", [])) / own["measurements"]
        if share >= _NAMED_OUTLIERS:
            fit += f" without the {share:.0%} of readings that are outliers"
    elif noise := own.get("noise"):
        fit = f"noise {noise_text(noise['level'], own.get('unit', ''))}"
    return model_figure(picture, f"{survey_name(summary)}, {fit}")


def series_figure(pictures: Sequence[Picture], names: Sequence[str], title: str) -> "Figure":
    """Draw the sections of each picture in a row, in the colours of the widest scale."""
    from parert.plot.model import panel_figure

    rows = []
    for picture, name in zip(pictures, names, strict=True):
        first, *others = picture.sections or picture.maps
        rows.append([replace(first, title=f"{name}  {first.title}".strip()), *others])
    if len(rows) > 2 and len(rows[0]) == 1 and rows[0][0].aspect > _FLAT:
        rows = [[row[0] for row in rows[some]] for some in chunks(len(rows), 2)]
    return panel_figure(rows, widest_scale(pictures), title)


def widest_scale(pictures: Sequence[Picture]) -> Scale:
    """Return the scale that serves all of some pictures of ratios."""
    return max((picture.scale for picture in pictures), key=lambda one: one.limits[1])


def drawing_ranks(comm: MPI.Intracomm) -> range:
    """Return the ranks that draw, from the last one down: two, or more in a large job."""
    count = min(max(comm.size // 2, 2), _MOST_DRAWING)
    return range(comm.size)[::-1][:count]


def draw_together(comm: MPI.Intracomm, drawings: Drawings) -> dict[str, bytes]:
    """Let a few ranks draw in turn, and return the PNGs on rank 0. Collective."""
    mine = {}
    ranks = drawing_ranks(comm)
    with fail_together(comm):
        for index, (name, draw) in enumerate(drawings.items()):
            if comm.rank == ranks[index % len(ranks)]:
                from parert.plot.style import rendered

                mine[name] = made if isinstance(made := draw(), bytes) else rendered(made)
    return {name: image for images in comm.gather(mine) or [] for name, image in images.items()}
