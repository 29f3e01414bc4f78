"""The capacitance matrix C = I + J H / beta."""

import numpy as np
import scipy.linalg
from mpi4py import MPI
from scipy.linalg import blas

from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.jacobian import StoredRows
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid, sum_in_place

# Rows of H in one GEMM: enough for full speed, few enough to waste little above the diagonal.
_PANEL_ROWS = 192
# Diagonal blocks of up to this size are computed whole: smaller GEMMs lose more than they save.
_LEAF_ROWS = 120
# A preconditioner for a beta within this factor costs fewer iterations than a new Cholesky.
_BETA_DRIFT = 1.3
# A hundred times the error that was seen, per unit of the largest entry of C.
_ROUNDING = 1e-12


class Capacitance:
    """J H, whole on every rank, and the Cholesky factor of C for one beta at a time.

    One M x M array holds both: the factor overwrites one triangle, and J H survives in the
    other. Creating and factoring are collective.

    Args:
        grid: The ranks.
        gram: J H, which it takes over. Only the lower triangle is read.
    """

    def __init__(self, grid: ProcessGrid, gram: Floats) -> None:
        self._world = grid.world
        # The transpose is in Fortran order, which LAPACK works on without a copy.
        self._packed = gram.T
        self._diagonal = self._packed.diagonal().copy()
        if not np.isfinite(self._diagonal).all():
            raise SolveError(UNUSABLE_JACOBIAN)
        self._largest = grid.agree(self._diagonal.max(initial=0))
        self.beta = float("nan")

    @property
    def precision(self) -> float:
        """A safe bound on the relative rounding error of the Woodbury formula.

        Its two terms cancel to one part in the size of C.
        """
        return _ROUNDING * self._largest / self.beta

    def suits(self, beta: float) -> bool:
        """Tell whether the factor is for nearly this beta."""
        return 1 / _BETA_DRIFT < beta / self.beta < _BETA_DRIFT

    def gram_times(self, vector: Floats) -> Floats:
        """Return J H v."""
        correction = (self._diagonal - self._packed.diagonal()) * vector
        return blas.dsymv(1.0, self._packed, vector, lower=False) + correction

    def factor(self, beta: float) -> None:
        """Factor C for this beta."""
        packed = self._packed
        for panel in chunks(len(packed), _PANEL_ROWS):
            below = slice(panel.stop, None)
            np.divide(packed[panel, below].T, beta, out=packed[below, panel])
            upper = np.triu(packed[panel, panel], 1)
            packed[panel, panel] = upper + upper.T / beta
        np.fill_diagonal(packed, 1 + self._diagonal / beta)
        _, info = scipy.linalg.lapack.dpotrf(packed, lower=True, clean=False, overwrite_a=True)
        if self._world.allreduce(info != 0 or not np.isfinite(packed.diagonal()).all(), MPI.LOR):
            raise SolveError(
                f"the capacitance matrix is not positive definite at beta = {beta:.3g}: "
                "beta is too small for double precision"
            )
        self.beta = beta

    def solve(self, vector: Floats) -> Floats:
        """Return C^-1 v for the beta that was factored last."""
        halfway = blas.dtrsv(self._packed, vector, lower=True)
        return blas.dtrsv(self._packed, halfway, lower=True, trans=1)


def symmetric_product(left: StoredRows, right: StoredRows) -> Floats:
    """Return left right^T on every rank, computing about half of it.

    Panels of ``right`` travel round the groups. A group multiplies panel p of any other by
    its own panels from p on, so all have equal work; symmetry gives the rest.
    """
    grid = left.grid
    ring, mine = grid.across, left.share
    product = np.zeros((left.count, left.count))
    _fill_by_halves(product[mine, mine], left.block, right.block)
    for panel in chunks(-(-left.count // grid.groups), _PANEL_ROWS):
        own = np.ascontiguousarray(right.block[panel])
        rows = slice(min(mine.start + panel.start, mine.stop), mine.stop)
        later = slice(min(mine.start + panel.stop, mine.stop), mine.stop)
        for shift in range(1, grid.groups):
            source = (ring.rank + shift) % grid.groups
            theirs = range(left.count)[grid.share(left.count, source)][panel]
            visitor = np.empty((len(theirs), own.shape[1]))
            ring.Sendrecv(own, (ring.rank - shift) % grid.groups, 0, visitor, source)
            columns = slice(theirs.start, theirs.stop)
            product[rows, columns] = left.block[panel.start :] @ visitor.T
            product[columns, later] = product[later, columns].T
    return sum_in_place(grid.world, product)


def _fill_by_halves(product: Floats, left: Floats, right: Floats) -> None:
    """Write the symmetric left right^T. Square blocks make BLAS repack less than panels do."""
    if len(left) <= _LEAF_ROWS:
        np.matmul(left, right.T, out=product)
        return
    # A multiple of 24 rows divides evenly into the 4, 8 or 12 that GEMM kernels take.
    middle = 24 * -(-len(left) // 48)
    first, second = slice(middle), slice(middle, None)
    np.matmul(left[second], right[first].T, out=product[second, first])
    product[first, second] = product[second, first].T
    for half in (first, second):
        _fill_by_halves(product[half, half], left[half], right[half])
