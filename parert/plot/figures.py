"""The figures of a result, from a running job or from its files.

Matplotlib is imported late: it is large, and only one or two ranks draw.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.ert.data.fit import Fit
from parert.ert.geometry.site_summary import SiteSummary
from parert.io.result import StoredResult
from parert.options.plot import PlotOptions
from parert.parallel.arrays import chunks
from parert.parallel.errors import fail_together
from parert.plot.findings import noise_text
from parert.plot.picture import Picture, model_picture
from parert.plot.quantities import is_of_ip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Sections of a series that are higher than this part of their width stand two abreast.
_FLAT = 0.15

Drawings = Mapping[str, Callable[[], "Figure"]]


def stored_picture(result: StoredResult, shown: PlotOptions) -> Picture:
    """Sample a result that this rank holds whole."""
    corners = result.site.frame.to_local(result.points)[result.cells]
    investigated = result.ip_investigated if is_of_ip(shown.show) else result.investigated
    cells = result.site, corners, result.fields, investigated
    return model_picture(MPI.COMM_SELF, *cells, shown)


def survey_name(summary: Mapping[str, Any]) -> str:
    """Return what a run's pictures call it."""
    return Path(summary["settings"].get("data", "checkerboard")).name


def picture_figure(picture: Picture, summary: Mapping[str, Any]) -> "Figure":
    """Draw a run's model."""
    from parert.plot.model import model_figure

    own = summary["ip"] if picture.is_of_ip else summary
    noise, unit = own.get("noise"), own.get("unit", "")
    fit = f"noise {noise_text(noise['level'], unit)}" if noise else f"χ² = {own['chi2']:.2f}"
    return model_figure(picture, f"{survey_name(summary)}, {fit}")


def series_figure(pictures: Sequence[Picture], names: Sequence[str], title: str) -> "Figure":
    """Draw the sections of each picture in a row, in the colours of the widest scale."""
    from parert.plot.model import panel_figure

    rows = []
    for picture, name in zip(pictures, names, strict=True):
        first, *others = picture.sections
        rows.append([replace(first, title=f"{name}  {first.title}".strip()), *others])
    if len(rows) > 2 and len(rows[0]) == 1 and rows[0][0].aspect > _FLAT:
        rows = [[row[0] for row in rows[some]] for some in chunks(len(rows), 2)]
    return panel_figure(rows, max(pictures, key=lambda picture: picture.limits[1]), title)


def report_drawings(
    sample: Callable[[PlotOptions], Picture],
    has_ratio: bool,
    site: SiteSummary,
    fit: Fit,
    summary: dict[str, Any],
) -> Drawings:
    """Return the means to draw each figure of a report. As collective as ``sample`` is."""

    def data() -> "Figure":
        from parert.plot.pseudosection import pseudosection_figure

        return pseudosection_figure(site, fit)

    def ip_data() -> "Figure":
        from parert.plot.pseudosection import ip_pseudosection_figure

        assert fit.ip
        return ip_pseudosection_figure(site, fit, fit.ip)

    def convergence() -> "Figure":
        from parert.plot.convergence import convergence_figure

        return convergence_figure(summary, fit)

    def model(name: str) -> Callable[[], "Figure"]:
        picture = sample(PlotOptions(show=name))
        return lambda: picture_figure(picture, summary)

    ratio = {"ratio": model("ratio")} if has_ratio else {}
    ip = {"ip": model(fit.ip.quantity), "ip_data": ip_data} if fit.ip else {}
    return {"model": model("resistivity"), "data": data, **ip, "convergence": convergence, **ratio}


def draw_together(comm: MPI.Intracomm, drawings: Drawings) -> dict[str, bytes]:
    """Let the last two ranks draw in turn, and return the PNGs on rank 0. Collective."""
    mine = {}
    with fail_together(comm):
        for index, (name, draw) in enumerate(drawings.items()):
            if comm.rank == max(comm.size - 1 - index % 2, 0):
                from parert.plot.style import rendered

                mine[name] = rendered(draw())
    return {name: image for images in comm.gather(mine) or [] for name, image in images.items()}
