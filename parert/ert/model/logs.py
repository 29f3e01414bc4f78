"""Borehole logs, as further data: the resistivity of each cell that they pass through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from parert.ert.geometry.site import Site
from parert.ert.model.known import PointTable, log_samples
from parert.ert.model.parameters import MappedForward
from parert.ert.survey.survey import REMOTE
from parert.inverse.problem.jacobian import Jacobian, StoredRows, TakePatch
from parert.mesh.distribute import MeshPart
from parert.mesh.locate import containing_cells
from parert.mesh.simplices import Mesh
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError
from parert.parallel.grid import sum_in_place


@dataclass(frozen=True, kw_only=True)
class LoggedCells:
    """What the logs say of the cells that they pass through.

    Attributes:
        cells: Their numbers in the whole mesh.
        resistivities: The geometric mean of the samples in each, in ohm m.
        errors: As fractions. Samples in one cell err alike, so more of them do not lower it.
        samples: The logs themselves, as rows of the model's coordinates and ohm m.
        notes: For the user to see.
    """

    cells: Ints
    resistivities: Floats
    errors: Floats
    samples: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(cls, logs: Sequence[PointTable], error: float, site: Site, mesh: Mesh) -> "LoggedCells":
        """Place the samples in the cells; ``error`` is that of logs which state none."""
        cells = np.concatenate([_cells_of(log, site, mesh) for log in logs])
        samples = log_samples(logs, site)
        errors = [log.columns.get("err", np.full(len(log.columns["x"]), error)) for log in logs]
        distinct, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
        notes = [f"Logs: {len(cells)} samples in {len(distinct)} cells"]
        notes += [note for log in logs for note in log.offset_notes(site)]
        return cls(
            cells=distinct,
            resistivities=np.exp(np.bincount(which, np.log(samples[:, -1])) / counts),
            errors=np.bincount(which, np.concatenate(errors)) / counts,
            samples=samples,
            notes=tuple(notes),
        )


class LoggedForward:
    """The resistances, and after them the resistivities of some cells. Methods are collective."""

    def __init__(self, forward: MappedForward, part: MeshPart, cells: Ints) -> None:
        self._grid = part.grid
        # Readings without electrodes give rows of zeros, which the groups share out like the rest.
        readings = np.vstack([forward.resistances.readings, np.full((len(cells), 4), REMOTE)])
        self._forward = forward.with_readings(readings)
        _, logged, own = np.intersect1d(cells, part.cell_numbers, return_indices=True)
        rows = len(readings) - len(cells) + logged
        shape = len(readings), len(part.cell_numbers)
        self._picks = scipy.sparse.csr_matrix((np.ones(len(own)), (rows, own)), shape)

    def predict(self, parameters: Floats) -> Floats:
        """Return the resistances in ohm, and the resistivities in ohm m."""
        resistances = self._forward.predict(parameters)
        logged = self._picks @ np.exp(-self._forward.mapping.to_model(parameters))
        return resistances + sum_in_place(self._grid.within, logged)

    def jacobian(self, parameters: Floats) -> Jacobian:
        """Return their derivative."""
        mapping = self._forward.mapping
        slopes = -np.exp(-mapping.to_model(parameters)) * mapping.slope(parameters)
        return _Sum(self._forward.jacobian(parameters), self._picks @ scipy.sparse.diags(slopes))


class _Sum(Jacobian):
    """A Jacobian plus a sparse matrix that has all rows, and this rank's columns."""

    has_patches = True

    def __init__(self, inner: Jacobian, sparse: scipy.sparse.csr_matrix) -> None:
        super().__init__(inner.grid, inner.count, inner.size)
        self._inner, self._sparse, self._own = inner, sparse, sparse[self.share].tocsc()

    def matvec(self, parameters: Floats) -> Floats:
        added = sum_in_place(self.grid.within, self._sparse @ parameters)
        return self._inner.matvec(parameters) + added

    def rmatvec(self, measurements: Floats) -> Floats:
        return self._inner.rmatvec(measurements) + self._sparse.T @ measurements

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        self._inner.visit_patches(patches, take, negligible)
        for number, columns in enumerate(patches):
            added = self._own[:, columns]
            if len(rows := np.unique(added.indices)):
                take(number, self.share.start + rows, added[rows].toarray().astype(np.float32))

    def stored(self) -> StoredRows:
        rows, added = self._inner.stored(), self._own.tocoo()
        rows.block[added.row, added.col] += added.data
        return rows


def _cells_of(log: PointTable, site: Site, mesh: Mesh) -> Ints:
    points = log.points(site)
    if not site.shape:
        # A sample at the surface lies just above the flat facets of a curved one.
        margin, depths = 0.02 * site.spacing, site.topography.depth(points)
        points[:, -1] -= np.where(np.abs(depths) < margin, margin - depths, 0)
    cells = containing_cells(mesh.points[mesh.cells], points)
    if (cells < 0).any():
        raise InputError(
            f"{log.name}: {np.count_nonzero(cells < 0)} of {len(cells)} samples lie outside the "
            f"ground, the first at {site.frame.describe(points[np.argmin(cells)])}; z is the "
            "elevation, so head the column depth if it is that"
        )
    return cells
