"""A finished inversion, as Python programs get it."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parert.ert.model.known import in_model_axes
from parert.export.files import write_export
from parert.io.stored import StoredResult, read_result
from parert.io.summary import crs_of, read_summary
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
from parert.run.call import running
from parert.run.realisations import realisations

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _on_demand(read: Callable[[StoredResult], Any]) -> Any:
    """Return an attribute of a Result that is read when it is first used."""
    return cached_property(lambda result: read(result._stored))


def _field(name: str) -> Any:
    return _on_demand(lambda stored: stored.fields.get(name))


def _of_fit(fit: str, name: str) -> Any:
    return _on_demand(lambda stored: getattr(getattr(stored, fit), name, None))


class Result:
    """A finished inversion. ``invert`` and ``read_result`` return one.

    Any rank may use any attribute. If the result has a folder, each array is read from there when
    a rank first uses it.

    Attributes:
        points: The mesh's vertices in the survey's x, y and z, (vertices, 3), with its padding.
        cells: The vertices of each triangle or tetrahedron, from 0.
        centres: The centre of each cell, (cells, 3).
        resistivity: Ohm m in each cell.
        ratio: That over the baseline's, or None.
        ratio_deviation: The standard deviation of its logarithm, or None.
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
        crs: The coordinate system, such as "EPSG:32633", if the positions came as degrees; or None.
        summary: summary.json as a dictionary.
    """

    points = _on_demand(lambda stored: stored.points)
    cells = _on_demand(lambda stored: stored.cells)
    centres = _on_demand(lambda stored: centroids(stored.points, stored.cells))
    resistivity = _field("resistivity")
    ratio = _field("ratio")
    chargeability = _field("chargeability")
    phase = _field("phase")
    coverage = _field("coverage")
    resolution = _field("resolution")
    deviation = _field("deviation")
    ratio_deviation = _field("ratio_deviation")
    support = _field("support")
    resolved_size = _field("resolved_size")
    mean_deviation = _field("mean_deviation")
    depth_of_investigation = _on_demand(lambda stored: stored.investigated)
    rows = _of_fit("fit", "rows")
    observed = _of_fit("fit", "observed")
    predicted = _of_fit("fit", "predicted")
    estimated_errors = _of_fit("fit", "estimated_errors")
    weights = _of_fit("fit", "weights")
    ip_rows = _of_fit("ip_fit", "rows")
    ip_observed = _of_fit("ip_fit", "observed")
    ip_predicted = _of_fit("ip_fit", "predicted")
    ip_estimated_errors = _of_fit("ip_fit", "estimated_errors")
    ip_weights = _of_fit("ip_fit", "weights")

    def __init__(
        self,
        stored: StoredResult,
        summary: dict[str, Any],
        comm: MPI.Intracomm,
        folder: Path | None = None,
    ) -> None:
        self._stored = stored
        self._comm = comm
        self._folder = folder and folder.resolve()
        self.summary = summary
        self.chi2: float = summary["chi2"]
        self.crs = crs_of(summary)

    def __repr__(self) -> str:
        return f"<Result: {self._stored.cell_count} cells, chi2 {self.chi2:.3g}>"

    def realisations(self, count: int, seed: int = 0, quantity: str = "resistivity") -> Floats:
        """Return random models that fit the resistances as well as their errors allow. Collective.

        They are drawn from the posterior whose standard deviation is ``deviation``, and each is
        then corrected until its simulated readings fit. That takes a few forward solves each.

        Args:
            count: How many.
            seed: The same seed gives the same models, and a larger count adds further ones.
            quantity: resistivity, or for a later survey of a series also ratio. Those follow
                ``ratio_deviation``, and leave out what is uncertain in the baseline.

        Returns:
            That quantity in each cell of each model, (count, cells), on every rank.
        """
        for name, value, least in (("count", count, 1), ("seed", seed, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise InputError(
                    f"{name} must be a whole number of at least {least}, not {value!r}"
                )
        offered = ["resistivity", *["ratio"] * ("ratio" in self._stored.fields)]
        if quantity not in offered:
            raise InputError(
                f"this result has realisations of {' and '.join(offered)}, not of {quantity!r}"
            )
        if not self._stored.posterior:
            raise InputError(f"this result has no posterior: {self._lack_of_posterior()}")
        with running(self._comm, quiet=True):
            return realisations(self._comm, self._stored, int(count), int(seed), quantity)

    def _lack_of_posterior(self) -> str:
        if "series" in self.summary:
            return f"parert {self.summary['parert_version']} stored none in a --coupled series"
        if self.summary["settings"]["command"] not in ("invert", "timelapse"):
            return "only invert and timelapse store one"
        if "tuning" in self.summary:
            return "its start fitted the data without a step, so the data chose no beta"
        return (
            f"parert {self.summary['parert_version']} stored none. Repeat its command with "
            "--resume --overwrite, which writes it again from the checkpoint"
        )

    def sample(self, points: ArrayLike, quantity: str = "resistivity") -> Floats:
        """Return the value of the cell that holds each point; NaN outside the mesh. Not collective.

        If the model has boundaries, the resistivity changes at those, also within a cell.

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
        return self._stored.at_points(quantity, values, local, cells).reshape(given.shape[:-1])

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
    """Open a result.h5, and read the summary beside it. Collective."""
    stored = read_result(path, comm)
    return Result(stored, from_root(comm, lambda: read_summary(path.parent)), comm, path.parent)
