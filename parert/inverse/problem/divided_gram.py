"""G times columns of data whose rows are divided among the ranks.

A rank fetches only the rows that its cells have entries in, so its work does not grow with the
whole survey.
"""

import numpy as np

from parert.inverse.problem.gram import Gram
from parert.inverse.problem.thinned import Thinned
from parert.linalg.divided_rows import DividedRows, NearbyRows
from parert.linalg.simd import LANES, as_block, zero_block
from parert.parallel.arrays import Floats, chunks


class DividedGram:
    """An unscaled G. All is collective.

    With several groups, or with a J that combines terms, each rank works on all the data.

    Attributes:
        gram: G.
        rows: How the data are divided.
    """

    def __init__(self, gram: Gram) -> None:
        self.gram = gram
        self.rows = DividedRows(gram.grid.world, gram.jacobian.count)
        self._own_part: Thinned | None = None
        if gram.grid.groups == 1 and isinstance(gram.jacobian, Thinned):
            pieces = gram.jacobian.pieces
            self._nearby = nearby = NearbyRows(self.rows, (rows for _, rows, _ in pieces))
            # The rows no longer ascend, which matters only for products with a range of them.
            pieces = [(patch, nearby.places(rows), matrix) for patch, rows, matrix in pieces]
            self._own_part = Thinned.of_pieces(
                pieces, gram.prior, nearby.size, gram.jacobian.negligible
            )

    def times(self, weights: Floats) -> Floats:
        """Return this rank's rows of G times some columns, given its rows of those."""
        gram = self.gram
        if not self._own_part:
            return gram.times(self.rows.whole(weights))[self.rows.mine]
        if weights.shape[1] == 1:
            return self._times_block(weights)
        product = np.empty(weights.shape)
        for some in chunks(weights.shape[1], LANES):
            found = self._times_block(as_block(weights[:, some], gram.precision))
            product[:, some] = found[:, : some.stop - some.start]
        return product

    def _times_block(self, weights: Floats) -> Floats:
        assert self._own_part
        sources = self._own_part.transposed_product(self._nearby.fetch(weights))
        terms = zero_block(self._nearby.size, weights.dtype, weights.shape[1])
        self._own_part.add_product(np.ascontiguousarray(self.gram.fields(sources)), terms)
        return self._nearby.add_up(terms)
