"""The dense matrix on the interface between the ranks, factored in panels that they share out."""

import numpy as np
from mpi4py import MPI
from scipy.linalg import blas, lapack

from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import SolveError
from parert.parallel.grid import sum_in_place, sum_on_rank

NOT_POSITIVE_DEFINITE = "the stiffness matrix is not positive definite in double precision"
_PANEL_WIDTH = 192


class InterfaceFactor:
    """The Cholesky factor of a sum of the ranks' matrices. Creating and solving are collective.

    Args:
        comm: The ranks. Each keeps every so-manyth panel of columns, from the diagonal down.
        size: The unknowns in all.
        unknowns: This rank's, ascending.
        matrix: Its part of the sum, of which the lower triangle is read.
    """

    def __init__(self, comm: MPI.Intracomm, size: int, unknowns: Ints, matrix: Floats) -> None:
        self._comm, self.size, self.unknowns = comm, size, unknowns
        self._columns = chunks(size, _PANEL_WIDTH)
        self._panels: dict[int, Floats] = {}
        for number, columns in enumerate(self._columns):
            first, last = np.searchsorted(unknowns, [columns.start, columns.stop])
            places = unknowns[first:] - columns.start
            panel = np.zeros((size - columns.start, columns.stop - columns.start))
            panel[np.ix_(places, places[: last - first])] = matrix[first:, first:last]
            if self._sum_on_owner(number, panel):
                self._panels[number] = panel
        for number in range(len(self._columns)):
            self._eliminate(number)

    def solve(self, loads: Floats) -> Floats:
        """Return the solutions at this rank's unknowns, for the sum of the ranks' loads there."""
        work = np.zeros((self.size, loads.shape[1]))
        work[self.unknowns] = loads
        for number, columns in enumerate(self._columns):
            if self._sum_on_owner(number, work[columns]):
                own, below = np.split(self._panels[number], [columns.stop - columns.start])
                blas.dtrsm(1.0, own.T, work[columns].T, side=1, overwrite_b=1)
                work[columns.stop :] -= below @ work[columns]
        for number, columns in reversed(list(enumerate(self._columns))):
            if number in self._panels:
                own, below = np.split(self._panels[number], [columns.stop - columns.start])
                work[columns] -= below.T @ work[columns.stop :]
                blas.dtrsm(1.0, own.T, work[columns].T, side=1, trans_a=1, overwrite_b=1)
            self._comm.Bcast(work[columns], number % self._comm.size)
        return work[self.unknowns]

    def whole(self) -> Floats:
        """Return the factor on every rank. Only its lower triangle has a meaning."""
        factor = np.zeros((self.size, self.size))
        for number, panel in self._panels.items():
            factor[self._columns[number].start :, self._columns[number]] = panel
        return sum_in_place(self._comm, factor)

    def _sum_on_owner(self, number: int, values: Floats) -> bool:
        """Add up the ranks' values on the rank that has a panel, and tell whether this is it."""
        owner = number % self._comm.size
        sum_on_rank(self._comm, values, owner)
        return bool(owner == self._comm.rank)

    def _eliminate(self, number: int) -> None:
        start, stop = self._columns[number].start, self._columns[number].stop
        panel = self._panels.get(number, np.empty((self.size - start, stop - start)))
        if number in self._panels:
            own, below = np.split(panel, [stop - start])
            if lapack.dpotrf(own.T, clean=0, overwrite_a=1)[1]:
                own[-1, -1] = np.nan
            elif len(below):
                blas.dtrsm(1.0, own.T, below.T, trans_a=1, overwrite_b=1)
        self._comm.Bcast(panel, number % self._comm.size)
        if not np.isfinite(panel[stop - start - 1, -1]):
            raise SolveError(NOT_POSITIVE_DEFINITE)
        for later, target in self._panels.items():
            if later > number:
                rows = panel[self._columns[later].start - start :]
                top = rows[: target.shape[1]]
                blas.dgemm(-1.0, top.T, rows.T, 1.0, target.T, trans_a=1, overwrite_c=1)
