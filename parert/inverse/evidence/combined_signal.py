"""G in low rank for data that are combinations of few terms, without any dense array of M rows."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse

from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.combined import Reduction
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.tuning import Tuning
from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Floats, chunks
from parert.parallel.grid import agree_on_array, sum_in_place

_ROWS_AT_ONCE = 512


class CombinedSignal(Signal):
    """A ``Signal`` whose basis is for the reduced data. Its spectrum is for all of them."""

    def __init__(
        self, reduction: Reduction, prior: GaussianPrior, seeds: Floats, tuning: Tuning
    ) -> None:
        super().__init__(Gram(reduction.reduced, prior), reduction.reduce(seeds), tuning)
        self._reduction = reduction

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum of G with its rows and columns scaled."""
        world = self._grid.world
        root = self._reduction.coefficients(self._rows.whole(self._own_root()))
        mine = DividedRows(world, len(scales)).mine
        rows = scipy.sparse.diags(scales[mine]) @ self._reduction.independent[mine]
        products = sum_in_place(world, root.T @ ((rows.T @ rows).toarray() @ root))
        values, vectors = scipy.linalg.eigh(products, driver="evd")
        return _CombinedSpectrum(
            self._grid,
            np.maximum(agree_on_array(world, values), 0),
            [],
            len(scales),
            mine,
            rows,
            root @ agree_on_array(world, vectors),
        )


@dataclass(frozen=True)
class _CombinedSpectrum(Spectrum):
    """In place of blocks, this rank's rows of B are sparse ``rows`` times ``coefficients``."""

    mine: slice
    rows: scipy.sparse.csr_matrix
    coefficients: Floats

    def project(self, data: Floats) -> Floats:
        return sum_in_place(self.grid.world, self.coefficients.T @ (self.rows.T @ data[self.mine]))

    def leverages(self, beta: float) -> Floats:
        leverages = np.zeros(self.count)
        weighted = self.coefficients / np.sqrt(beta + self.values)
        for some in chunks(self.rows.shape[0], _ROWS_AT_ONCE):
            entries = self.rows[some] @ weighted
            leverages[self.mine][some] = np.einsum("ij,ij->i", entries, entries)
        return sum_in_place(self.grid.world, leverages)

    def rows_divided_by(self, noise: float) -> Spectrum:
        return replace(self, values=self.values / noise**2, coefficients=self.coefficients / noise)

    def times(self, weights: Floats) -> Floats:
        product = np.zeros((self.count, weights.shape[1]))
        product[self.mine] = self.rows @ (self.coefficients @ weights)
        return sum_in_place(self.grid.world, product)
