"""G times columns of data whose rows are divided among the ranks.

A rank fetches only the rows that its cells have entries in, so its work does not grow with the
whole survey.
"""

import numpy as np

from parert.inverse.problem.gram import Gram
from parert.inverse.problem.thinned import Thinned
from parert.linalg.divided_rows import DividedRows, NearbyRows
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats, chunks


class DividedGram:
    """An unscaled G in one group, or in several that each have a copy. All is collective.

    Attributes:
        rows: How the data are divided.
    """

    def __init__(self, gram: Gram) -> None:
        self._gram = gram
        self.rows = DividedRows(gram.grid.world, gram.jacobian.count)
        if not gram.copies:
            pieces = gram.jacobian.pieces
            self._nearby = nearby = NearbyRows(self.rows, (rows for _, rows, _ in pieces))
            # The rows no longer ascend, which matters only for products with a range of them.
            pieces = [(patch, nearby.places(rows), matrix) for patch, rows, matrix in pieces]
            self._own_part = Thinned.of_pieces(
                pieces, gram.prior, nearby.size, gram.jacobian.negligible
            )

    def times(self, weights: Floats) -> Floats:
        """Return this rank's rows of G times some columns, given its rows of those."""
        gram = self._gram
        if gram.copies:
            return gram.times(self.rows.whole(weights))[self.rows.mine]
        if weights.shape[1] == 1:
            return self._times_block(weights)
        product = np.empty(weights.shape)
        for some in chunks(weights.shape[1], LANES):
            width = some.stop - some.start
            block: Floats = np.zeros((len(weights), LANES), gram.precision)
            block[:, :width] = weights[:, some]
            product[:, some] = self._times_block(block)[:, :width]
        return product

    def _times_block(self, weights: Floats) -> Floats:
        sources = self._own_part.transposed_product(self._nearby.fetch(weights))
        terms = np.zeros((self._nearby.size, weights.shape[1]), weights.dtype)
        self._own_part.add_product(np.ascontiguousarray(self._gram.fields(sources)), terms)
        return self._nearby.add_up(terms)
