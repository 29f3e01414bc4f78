"""G = J S^-1 J^T as an operator: the covariance that the prior gives the data, times beta."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.problem.combined import Combined
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.linalg.petsc import Map
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place

# Up to this multiple of beta, rounding to single precision changes G by a hundredth of beta.
_RANGE_OF_SINGLES = 1e5


@dataclass(frozen=True)
class Gram:
    """G for a thinned J and an exact S^-1, unless multigrid stands in. Every method is collective.

    Attributes:
        jacobian: J, before its rows are scaled.
        prior: S.
        scales: The factors of the rows of J, as a column.
        precision: That of the products with several columns.
        inverse: Multiplies columns by an approximation of S^-1, in place of the prior.
        width: A limit on the columns that ``times`` works on at once.
        copies: A grid of which each group has all of this J and S on a grid of its own. The groups
            then share out the columns of every product.
    """

    jacobian: Thinned | Combined
    prior: GaussianPrior
    scales: Floats | float = 1.0
    precision: type = float
    inverse: Map | None = None
    width: int | None = None
    copies: ProcessGrid | None = None

    @property
    def grid(self) -> ProcessGrid:
        """All the ranks that take part."""
        return self.copies or self.jacobian.grid

    def scaled(self, factors: Floats) -> "Gram":
        """Return G with the rows of J multiplied by further factors. Not collective."""
        return replace(self, scales=self.scales * factors[:, None])

    def sufficing(self, precision: type, largest: float, beta: float) -> "Gram":
        """Return G in a lower precision, if that suffices for eigenvalues up to the largest."""
        if precision is float or largest > _RANGE_OF_SINGLES * beta:
            return self
        # Narrow blocks stay in the processor's cache for longer.
        return replace(self, precision=precision, width=LANES)

    def responses(self, fields: Floats) -> Floats:
        """Return J times columns of parameters."""
        if self.copies:
            return self._shared_out(Gram.responses, fields, self.jacobian.count)
        if fields.shape[1] == 1:
            return self.scales * self.jacobian.matvec(fields[:, 0])[:, None]
        return self.scales * self.jacobian.times_columns(fields, self.precision)

    def sources(self, weights: Floats) -> Floats:
        """Return J^T times columns of data."""
        if self.copies:
            return self._shared_out(Gram.sources, weights, self.jacobian.size)
        weights = self.scales * weights
        if weights.shape[1] == 1:
            return self.jacobian.rmatvec(weights[:, 0])[:, None]
        return self.jacobian.transposed_times_columns(weights, self.precision)

    def fields(self, sources: Floats) -> Floats:
        """Return S^-1 times columns. Every group has all of them, so they share out the solves."""
        if self.copies:
            return self._shared_out(Gram.fields, sources, self.jacobian.size)
        grid = self.jacobian.grid
        solve = self.inverse or self.prior.solve
        if grid.groups == 1:
            return solve(sources)
        mine = grid.share(sources.shape[1])
        fields = np.zeros(sources.shape)
        # A group without a share solves too, because a first solve makes the factors on all ranks.
        solved = solve(sources[:, mine.start : max(mine.stop, mine.start + 1)].copy())
        fields[:, mine] = solved[:, : mine.stop - mine.start]
        return sum_in_place(grid.across, fields)

    def times(self, weights: Floats) -> Floats:
        """Return G times columns of data."""
        if self.copies:
            return self._shared_out(Gram.times, weights, self.jacobian.count)
        blocks = chunks(weights.shape[1], self.width or weights.shape[1])
        fields = (self.fields(self.sources(weights[:, some])) for some in blocks)
        return np.hstack([self.responses(block) for block in fields])

    def _shared_out(
        self, product: Callable[["Gram", Floats], Floats], columns: Floats, length: int
    ) -> Floats:
        """Return a product whose columns have this length. Each group finds some blocks of them."""
        grid = self.grid
        blocks = grid.share(-(-columns.shape[1] // LANES))
        mine = slice(LANES * blocks.start, LANES * blocks.stop)
        result = np.zeros((length, columns.shape[1]))
        # A solve fails on all ranks of its group; the other groups may have had no trouble.
        with fail_together(grid.world, SolveError):
            if blocks.start < blocks.stop:
                result[:, mine] = product(replace(self, copies=None), columns[:, mine].copy())
        return sum_in_place(grid.across, result)
