"""The part of a change that spans a survey, as a front, a layer or a season does."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parert.mesh.distribute import MeshPart
from parert.mesh.locate import nearest_cells
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.grid import sum_in_place


@dataclass(frozen=True, kw_only=True)
class SpanningPart:
    """Compares each cell with its nearest electrode, and with the one across the survey from that.

    Attributes:
        comm: The ranks that share the mesh.
        is_mine: Whether this rank has a cell that is nearest to each electrode.
        cells: Those cells.
        electrodes: The two electrodes of each of this rank's cells, (2, cells).
    """

    comm: MPI.Intracomm
    is_mine: Flags
    cells: Ints
    electrodes: Ints

    @classmethod
    def of(cls, part: MeshPart, positions: Floats, is_enclosing: Flags) -> "SpanningPart":
        """Find the cells and the electrodes. Those that enclose are paired alone. Collective."""
        across, enclosing = _across(positions), np.flatnonzero(is_enclosing)
        across[enclosing] = enclosing[_across(positions[enclosing])]
        nearest = cKDTree(positions).query(part.corners.mean(axis=1))[1]
        is_mine, cells = nearest_cells(part, positions)
        electrodes = np.array([nearest, across[nearest]])
        return cls(comm=part.grid.within, is_mine=is_mine, cells=cells, electrodes=electrodes)

    def __call__(self, changes: Floats) -> Floats:
        """Return the lesser size of the two electrodes' changes, if they have the cell's sign."""
        sums = np.zeros((len(self.is_mine), 1 + changes.shape[1]))
        sums[self.is_mine] = np.c_[np.ones(len(self.cells)), changes[self.cells]]
        sum_in_place(self.comm, sums)
        at_electrodes = sums[:, 1:] / sums[:, :1]
        signs = np.where(changes < 0, -1, 1)
        lesser: Floats = np.min(signs * at_electrodes[self.electrodes], axis=0)
        return np.maximum(lesser, 0)


def _across(positions: Floats) -> Ints:
    """Return for each electrode the one that lies opposite it in plan, at its elevation."""
    plan = positions[:, :-1]
    opposite = np.c_[plan.min(axis=0) + plan.max(axis=0) - plan, positions[:, -1]]
    return np.asarray(cKDTree(positions).query(opposite)[1])
