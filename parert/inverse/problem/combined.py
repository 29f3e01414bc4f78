"""A thinned J for many data that are combinations of far fewer terms."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from scipy.linalg import lapack, solve_triangular

from parert.inverse.problem.jacobian import Jacobian, weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import from_root
from parert.parallel.grid import sum_in_place

# A term is independent of the earlier ones if this part of its square is.
_INDEPENDENT = 1e-12
# So many rows of J are made of their terms at a time.
_ROWS_AT_ONCE = 2048


class Combined(Jacobian):
    """W times the thinned rows of the terms. It multiplies as ``Thinned`` does, and collectively.

    Args:
        matrix: W, sparse or dense, and whole on every rank.
        thinned: The terms.
    """

    def __init__(self, matrix: Any, thinned: Thinned) -> None:
        super().__init__(thinned.grid, matrix.shape[0], thinned.size)
        self.matrix = matrix
        self.thinned = thinned
        self.negligible = thinned.negligible

    @classmethod
    def of(cls, whole: Jacobian, prior: GaussianPrior, negligible: float) -> "Combined":
        """Thin the terms of a J. Each is scaled by what it weighs in all the data together."""
        matrix, terms = whole.terms()
        norms = np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=0))[0])
        norms = np.maximum(norms, np.finfo(float).tiny ** 0.5)
        scaled = weighted(whole.grid, terms, norms, whole.size, store=False)
        return cls(matrix @ scipy.sparse.diags(1 / norms), Thinned(scaled, prior, negligible))

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        return np.asarray(self.matrix @ self.thinned.matvec(parameters))

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        return self.thinned.rmatvec(self.matrix.T @ measurements)

    def times_columns(self, parameters: Floats, precision: DTypeLike = float) -> Floats:
        """Return J times columns, always in double precision, because the terms nearly cancel."""
        return np.asarray(self.matrix @ self.thinned.times_columns(parameters))

    def transposed_times_columns(self, weights: Floats, precision: DTypeLike = float) -> Floats:
        """Return J^T times columns, likewise."""
        return self.thinned.transposed_times_columns(self.matrix.T @ weights)

    def column_sums(self) -> Floats:
        """Return the sum of |J| in each column."""
        sums = np.zeros(self.size)
        own = self.matrix[self.share].astype(np.float32)
        blocks = [own[some] for some in chunks(own.shape[0], _ROWS_AT_ONCE)]
        for columns, rows, entries in self.thinned.dense_pieces(np.ones(self.size)):
            terms = np.zeros((self.thinned.count, len(columns)), np.float32)
            terms[rows] = entries
            sum_in_place(self.grid.across, terms)
            for block in blocks:
                sums[columns] += np.abs(block @ terms).sum(axis=0)
        return sum_in_place(self.grid.across, sums)


class Reduction:
    """J = Q R, where Q has orthonormal columns, and R one row for each independent term.

    Creating it is collective, and nothing else is.

    Attributes:
        reduced: R.
        independent: The columns of W that span the range of Q.
    """

    def __init__(self, combined: Combined) -> None:
        matrix = combined.matrix

        def factored() -> tuple[Floats, Ints]:
            products = (matrix.T @ matrix).toarray()
            factor, order, rank, _ = lapack.dpstrf(products, tol=_INDEPENDENT, overwrite_a=1)
            return np.triu(factor[:rank]), order - 1

        factor, order = from_root(combined.grid.world, factored)
        self._triangle = np.asfortranarray(factor[:, : len(factor)])
        self.independent = matrix[:, order[: len(factor)]]
        self.reduced = Combined(factor[:, np.argsort(order)], combined.thinned)

    def reduce(self, data: Floats) -> Floats:
        """Return Q^T times columns of data."""
        return np.asarray(solve_triangular(self._triangle, self.independent.T @ data, trans=1))

    def coefficients(self, reduced: Floats) -> Floats:
        """Return what the ``independent`` columns are multiplied by to give Q times columns."""
        return np.asarray(solve_triangular(self._triangle, reduced))
