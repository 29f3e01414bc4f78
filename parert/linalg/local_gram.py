"""B^T K^-1 B, roughly, for columns B that each load only a few fronts of a distributed K = L L^T.

Each rank substitutes on its own unknowns. One rank then adds up their terms, and substitutes on the
interface, whose sparse factor it holds whole.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.local_columns import LocalColumns
from parert.linalg.packed import substitution
from parert.parallel.arrays import Floats, Ints

# As multiples of a unit: what the diagonal may lack on average, and the terms that need double
# precision. The smallest terms come from far away, where the data have a large variance anyway.
_LACKING, _LARGE = 0.1, 300.0


class Terms(NamedTuple):
    """What one rank adds to the product.

    Attributes:
        columns: The columns of B that load this rank, ascending.
        triangle: The terms of its inner unknowns for those columns, as a packed lower triangle.
        unknowns: Its unknowns on the interface.
        loads: What those columns pass on to them, (unknowns, columns).
    """

    columns: Ints
    triangle: Floats
    unknowns: Ints
    loads: Floats


class SumOfTerms:
    """The ranks' terms for so many columns.

    Attributes:
        triangle: The sum of their triangles.
        passed_on: The terms that have loads on the interface, without their triangles.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.triangle: Floats = np.zeros(count * (count + 1) // 2)
        self.passed_on: list[Terms] = []

    def add(self, terms: Terms) -> None:
        """Add the terms of one rank."""
        _add_packed(terms.triangle, terms.columns, self.triangle)
        if len(terms.unknowns):
            self.passed_on.append(terms._replace(triangle=np.empty(0)))


class LocalGram:
    """A solver's factors in single precision. Creating it is collective, and nothing else is."""

    def __init__(self, solver: Cholesky) -> None:
        self._fronts = solver.fronts
        self._factors = {
            front: substitution(*blocks).astype(np.float32)
            for front, blocks in solver.factors.items()
        }
        self._shared = solver.interface.numbers[solver.interface.held]
        self._top_fronts, self._top_factors = solver.top.whole()

    def columns(self, count: int, loaded: Iterable[tuple[Ints, Ints]]) -> LocalColumns:
        """Return room for loads on this rank, given pairs of fronts and the columns on them."""
        return LocalColumns(self._fronts, count, loaded)

    def terms(self, work: LocalColumns, columns: Ints, gram: Floats, unit: float) -> Terms:
        """Return this rank's terms.

        Args:
            work: Its loads, which are overwritten.
            columns: Which columns of B they are.
            gram: A lower triangle of further terms for those columns, which is overwritten too.
            unit: The size of an entry of the product that matters.
        """
        work.substitute(self._factors)
        is_loaded = work.on_interface.any(axis=1)
        triangle = _with_products(gram, work, unit)
        return Terms(columns, triangle, self._shared[is_loaded], work.on_interface[is_loaded])

    def total(self, added: SumOfTerms, unit: float) -> Floats:
        """Return the packed lower triangle from the terms of all ranks, which are used up."""
        terms = added.passed_on
        if not terms:
            return added.triangle
        loaded = ((np.unique(self._top_fronts.holding(one.unknowns)), one.columns) for one in terms)
        work = LocalColumns(self._top_fronts, added.count, loaded)
        while terms:
            one = terms.pop()
            work.add(one.unknowns, one.columns, one.loads)
        work.substitute(self._top_factors)
        added.triangle += _with_products(np.zeros((added.count, added.count)), work, unit)
        return added.triangle


def _with_products(gram: Floats, work: LocalColumns, unit: float) -> Floats:
    """Add the outer products of all but negligible rows to a lower triangle, and pack that."""
    squares = work.squares()
    order = np.argsort(squares)
    kept = np.sort(order[~(np.cumsum(squares[order]) <= _LACKING * unit * len(gram))])
    is_large = squares[kept] > _LARGE * unit
    work.add_outer_products(kept[~is_large], np.float32, gram)
    work.add_outer_products(kept[is_large], np.float64, gram)
    packed: Floats = lapack.dtrttp(gram.T)[0]
    return packed


@kernel()
def _add_packed(triangle: Floats, columns: Ints, larger: Floats) -> None:
    """Add a packed lower triangle to a larger one, in some ascending rows and columns."""
    for row, place in enumerate(columns):
        old, new = triangle[row * (row + 1) // 2 :], larger[place * (place + 1) // 2 :]
        for column in range(row + 1):
            new[np.uintp(columns[column])] += old[column]
