"""A finished inversion, as Python programs get it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parert.ert.model.known import in_model_axes
from parert.export.files import write_export
from parert.io.result import StoredResult, read_result
from parert.io.summary import read_summary
from parert.mesh.locate import containing_cells
from parert.mesh.simplices import centroids
from parert.options.export import ExportOptions
from parert.options.fields import takes
from parert.options.plot import PlotOptions
from parert.options.verbs import EXPORT, PLOT
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, from_root, on_root
from parert.plot.figures import picture_figure, stored_picture
from parert.plot.files import write_plot
from parert.plot.quantities import cell_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A finished inversion, whole on every rank. ``invert`` and ``read_result`` return one.

    Attributes:
        points: The mesh's vertices in the survey's x, y and z, (vertices, 3), with its padding.
        cells: The vertices of each triangle or tetrahedron, from 0.
        centres: The centre of each cell, (cells, 3).
        resistivity: Ohm m in each cell.
        ratio: That over the baseline's, or None.
        chargeability: Like ``phase``: mV/V or mrad in each cell, if that was inverted; or None.
        coverage: Like ``resolution``, ``deviation``, ``support``, ``resolved_size`` and
            ``mean_deviation``: the appraisal of each cell, or None.
        depth_of_investigation: Rows of x, y and that depth in m for each electrode, or None.
        rows: The place in the survey, from 0, of each reading that was used.
        observed: Its resistance, in ohm.
        predicted: The model's.
        estimated_errors: The fractions that the data chose as their errors, or None.
        weights: With those, how much each reading counted: 1 if it is sound, near 0 if not.
        ip_rows: Like ``ip_observed``, ``ip_predicted``, ``ip_estimated_errors`` and ``ip_weights``:
            the same for the IP values, in mV/V or mrad; or None.
        chi2: The mean squared misfit, in units of the errors.
        summary: summary.json as a dictionary.
    """

    def __init__(
        self,
        stored: StoredResult,
        summary: dict[str, Any],
        comm: MPI.Intracomm,
        folder: Path | None = None,
    ) -> None:
        self._stored, self._comm, self._folder = stored, comm, folder and folder.resolve()
        fields = stored.fields
        self.summary = summary
        self.chi2: float = summary["chi2"]
        self.points, self.cells = stored.points, stored.cells
        self.centres = centroids(stored.points, stored.cells)
        self.resistivity, self.ratio = fields["resistivity"], fields.get("ratio")
        self.coverage, self.resolution = fields.get("coverage"), fields.get("resolution")
        self.deviation, self.support = fields.get("deviation"), fields.get("support")
        self.resolved_size = fields.get("resolved_size")
        self.mean_deviation = fields.get("mean_deviation")
        self.depth_of_investigation = stored.investigated
        self.rows = stored.fit.rows
        self.observed, self.predicted = stored.fit.observed, stored.fit.predicted
        self.estimated_errors, self.weights = stored.fit.estimated_errors, stored.fit.weights
        self.chargeability, self.phase = fields.get("chargeability"), fields.get("phase")
        ip = stored.ip_fit
        self.ip_rows = ip.rows if ip else None
        self.ip_observed = ip.observed if ip else None
        self.ip_predicted = ip.predicted if ip else None
        self.ip_estimated_errors = ip.estimated_errors if ip else None
        self.ip_weights = ip.weights if ip else None

    def __repr__(self) -> str:
        return f"<Result: {len(self.cells)} cells, chi2 {self.chi2:.3g}>"

    def sample(self, points: ArrayLike, quantity: str = "resistivity") -> Floats:
        """Return the value of the cell that holds each point; NaN outside the mesh. Not collective.

        Args:
            points: The survey's x, y and elevation in m, (..., 3). A section holds on both sides
                of its line. It also takes the two coordinates of its picture, (..., 2).
            quantity: resistivity, ratio, chargeability, phase, or a field of the appraisal.
        """
        values, site = cell_values(self._stored.fields, quantity), self._stored.site
        given = np.asarray(points)
        if given.dtype.kind not in "fiu" or given.shape[-1:] not in {(3,), (site.frame.dimension,)}:
            raise InputError(
                "points must be rows of x, y and z, or for a section of x and z; not "
                f"{given.dtype} of shape {given.shape}"
            )
        if not np.isfinite(given).all():
            raise InputError("points must be finite")
        rows = given.reshape(-1, given.shape[-1]).astype(float)
        local = in_model_axes(site.frame, site.positions, rows)
        cells = containing_cells(self._stored.corners, local)
        return np.where(cells >= 0, values[cells], np.nan).reshape(given.shape[:-1])

    @takes(PLOT)
    def figure(self, **options: Any) -> "Figure":
        """Return the model as a Matplotlib figure, which a notebook shows. Not collective.

        Args:
            **options: Those of ``parert plot``, which ``help`` lists.
        """
        return picture_figure(
            stored_picture(self._stored, PlotOptions.from_keywords(options)), self.summary
        )

    @takes(PLOT)
    def plot(self, path: str | PathLike[str], **options: Any) -> None:
        """Write a picture or the report, in place of any file of that name. Collective.

        Args:
            path: A name that ends in .png, .pdf or .svg; or in .html for the report.
            **options: Those of ``parert plot``, which ``help`` lists.
        """
        shown = PlotOptions.from_keywords(options)
        on_root(self._comm, lambda: write_plot(Path(path), self._stored, self.summary, shown))

    @takes(EXPORT)
    def export(self, path: str | PathLike[str], **options: Any) -> None:
        """Write the model for other programs, in place of any file of that name. Collective.

        Args:
            path: A name that ends in .csv, .xyz or .vtu; or in .tif or .grd for a regular grid.
            **options: Those of ``parert export``, which ``help`` lists.
        """
        given = Path(path), self._stored, self.summary, ExportOptions(**options)
        on_root(self._comm, lambda: write_export(*given, overwrite=True))


def load_result(path: Path, comm: MPI.Intracomm) -> Result:
    """Read a result.h5 and the summary beside it. Collective."""
    stored, summary = from_root(comm, lambda: (read_result(path), read_summary(path.parent)))
    return Result(stored, summary, comm, path.parent)
