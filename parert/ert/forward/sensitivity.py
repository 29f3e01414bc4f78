"""The Jacobian of the resistances, as products with the potentials. Nothing M x N is stored."""

import numpy as np
import scipy.sparse

from parert.ert.forward.equations import Physics
from parert.ert.forward.product_kernels import entry_products, pair_products
from parert.ert.forward.row_kernel import subtract_sensitivities
from parert.ert.survey.survey import REMOTE, TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES
from parert.fem.assembly import Assembler
from parert.inverse.problem.jacobian import Jacobian, StoredRows
from parert.parallel.arrays import Floats, Ints, chunks, distinct_rows
from parert.parallel.errors import fail_together
from parert.parallel.grid import sum_in_place

# From so many readings for each pair of electrodes, it is faster to work on the pairs.
READINGS_PER_PAIR = 3
_CELLS_PER_BLOCK = 256


class Sensitivities(Jacobian):
    """The derivative of each reading by the log conductivity of each cell.

    Args:
        physics: The equations.
        assembler: The pattern of their matrices.
        conductivity: Of this rank's cells; zero for those that are fixed.
        potentials: (equations, dofs, electrodes), padded by at least one column of zeros.
        readings: A, B, M and N as columns of ``potentials``, or REMOTE.
    """

    has_patches = True

    def __init__(
        self,
        physics: Physics,
        assembler: Assembler,
        conductivity: Floats,
        potentials: Floats,
        readings: Ints,
    ) -> None:
        super().__init__(physics.space.mesh.grid, len(readings), len(conductivity))
        self._physics, self._assembler = physics, assembler
        self._conductivity, self._potentials = conductivity, potentials
        self._own_readings = np.ascontiguousarray(readings[self.share] % potentials.shape[2])
        self._pairs, self._combination = electrode_pairs(readings, potentials.shape[2])
        # Every group holds all the potentials, so in products the groups share out the dofs.
        dofs = self.grid.share(potentials.shape[1])
        self._dof_range = dofs.start, dofs.stop

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        table = np.zeros(self._combination.shape[1])
        for equation, potentials in enumerate(self._potentials):
            factors = self._physics.weights[equation] * self._conductivity * parameters
            values = self._assembler.add_up(self._physics.elements(equation), factors)
            table -= pair_products(
                self._assembler.pattern, values, potentials, self._pairs, *self._dof_range
            )
        return self._combination @ sum_in_place(self.grid.world, table)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        weights = self._combination.T @ measurements
        result = np.zeros(self.size)
        for equation, potentials in enumerate(self._potentials):
            values = entry_products(
                self._assembler.pattern, weights, potentials, self._pairs, *self._dof_range
            )
            by_cell = self._assembler.contract(self._physics.elements(equation), values)
            result -= self._physics.weights[equation] * by_cell
        return sum_in_place(self.grid.across, self._conductivity * result)

    def patch(self, columns: Ints) -> Floats:
        """Return this group's rows for some of this rank's cells, in single precision."""
        patch = np.zeros((len(self._own_readings), len(columns)), np.float32)
        self._fill(patch, columns)
        return patch

    def terms(self) -> tuple[scipy.sparse.csr_matrix, "Sensitivities"]:
        """Return the matrix that makes readings of pairs of electrodes, and the pairs' rows."""
        starts, receivers = self._pairs
        poles = np.full((len(receivers), 4), REMOTE, self._own_readings.dtype)
        poles[:, 0], poles[:, 2] = pair_sources(starts), receivers
        return self._combination, Sensitivities(
            self._physics, self._assembler, self._conductivity, self._potentials, poles
        )

    def times_on(self, cells: Ints, fields: Floats) -> Floats:
        """Return J times columns that are zero but for some of this rank's cells. Collective."""
        if self.count >= READINGS_PER_PAIR * self._combination.shape[1]:
            combination, pairs = self.terms()
            return np.asarray(combination @ pairs.times_on(cells, fields))
        product = np.zeros((self.count, fields.shape[1]))
        with fail_together(self.grid.world):
            for some in chunks(len(cells), _CELLS_PER_BLOCK):
                product[self.share] += self.patch(cells[some]) @ fields[some].astype(np.float32)
        return sum_in_place(self.grid.world, product)

    def stored(self) -> StoredRows:
        """Return all the rows."""
        rows = StoredRows.zeros(self.grid, self.count, self.size)
        self._fill(rows.block, slice(None))
        return rows

    def _fill(self, rows: Floats, cells: Ints | slice) -> None:
        for equation, potentials in enumerate(self._potentials):
            subtract_sensitivities(
                self._physics.elements(equation, cells),
                self._physics.weights[equation] * self._conductivity[cells],
                self._physics.space.dofs[cells],
                potentials,
                self._own_readings,
                rows,
            )


def pair_sources(starts: Ints) -> Ints:
    """Return the source of each pair, given where those of each electrode start."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def electrode_pairs(
    readings: Ints, electrodes: int
) -> tuple[tuple[Ints, Ints], scipy.sparse.csr_matrix]:
    """Return the pairs that the readings need, and the matrix that makes readings of them."""
    # By reciprocity a pair has no direction.
    ends = np.sort(readings[:, np.c_[TERM_SOURCES, TERM_RECEIVERS]], axis=2)
    needed = ends[..., 0] != REMOTE
    first, which = distinct_rows(ends[needed])
    sources, receivers = ends[needed][first].T
    reading, term = np.nonzero(needed)
    signs = TERM_SIGNS[term]
    combination = scipy.sparse.csr_matrix((signs, (reading, which)), (len(readings), len(first)))
    starts = np.searchsorted(sources, np.arange(electrodes + 1))
    return (starts, np.ascontiguousarray(receivers)), combination
