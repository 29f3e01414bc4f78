"""C^-1 and the diagonal of the resolution matrix, from the block Lanczos process on G.

C is block tridiagonal in the Lanczos basis V. So directions P with P^T C P = I follow from V by
one earlier block, and C^-1 is P P^T plus a part in which C is nearly the identity. The diagonal of
R is summed as the directions come, and that last part is probed at random.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from parert.inverse.covariance.posterior import CapacitanceInverse, row_products, woodbury_root
from parert.inverse.problem.failures import UNUSABLE_JACOBIAN, spoiled_by_rounding
from parert.inverse.problem.gram import Gram
from parert.linalg.basis import conjugating_factor
from parert.linalg.lanczos import BlockLanczos
from parert.parallel.arrays import Floats
from parert.parallel.grid import agree_on_array

_WIDTH = 64
# The process ends when its newest block sees no eigenvalue of G / beta above this.
_LEFT_OVER = 1.0


class LanczosInverse(CapacitanceInverse):
    """C^-1 in low rank. All is collective.

    The arguments are those of the base class, and a ``precision`` as for ``Signal``.
    """

    def __init__(self, gram: Gram, beta: float, columns: Floats, precision: type = float) -> None:
        super().__init__(gram, beta, columns)
        self._precision = precision
        self._grid = gram.grid
        random = np.random.default_rng(0)
        start = random.standard_normal((gram.jacobian.count, _WIDTH))
        self.resolution = self._run(start)
        projected = np.eye(len(self._basis)) + self._basis.projection / beta
        self._factor = cho_factor(projected, overwrite_a=True)
        # What stands in for C^-1 on the directions that are left.
        self._damping = 1.0
        if self._basis.room:
            self.resolution += self._probe_the_rest(random.choice([-1.0, 1.0], start.shape))
        self._root = woodbury_root(columns, self._without_columns(columns))

    def solve_samples(self, data: Floats) -> Floats:
        """Return C^-1 times columns of data."""
        return self._without_columns(data) - self._root @ (self._root.T @ data)

    def _run(self, start: Floats) -> Floats:
        """Grow V, and return the sum of (J^T P) (S^-1 J^T P) / beta over the directions."""
        gram = self.gram
        latest: list[Floats] = []

        def times(block: Floats) -> Floats:
            latest.append(gram.sources(block))
            latest.append(gram.fields(latest[0]))
            return gram.responses(latest[1])

        basis = self._basis = BlockLanczos(self._grid, times, start, UNUSABLE_JACOBIAN)
        failure = spoiled_by_rounding(self.beta, "appraisal")
        resolution = np.zeros(gram.jacobian.size)
        sources = fields = np.empty((len(resolution), 0))
        # The newest block of P; and C times it, up to a part inside V.
        self._directions = self._images = np.empty((len(start), 0))
        largest = np.inf
        while basis.room and largest > _LEFT_OVER * self.beta:
            gram = self.gram.sufficing(self._precision, largest, self.beta)
            basis.grow()
            largest = basis.newest_eigenvalues()[1]
            coupling = self._images.T @ basis.newest
            diagonal = np.eye(coupling.shape[1]) + basis.newest.T @ basis.front / self.beta
            pivot = agree_on_array(self._grid.world, diagonal - coupling.T @ coupling)
            scale = conjugating_factor(self._grid, pivot, failure, least=0.5)
            self._directions = (basis.newest - self._directions @ coupling) @ scale
            self._images = basis.front @ scale / self.beta
            coupling, scale = coupling.astype(gram.precision), scale.astype(gram.precision)
            fields = (latest.pop() - fields.astype(gram.precision, copy=False) @ coupling) @ scale
            sources = (latest.pop() - sources.astype(gram.precision, copy=False) @ coupling) @ scale
            resolution += row_products(sources, fields) / self.beta
        return resolution

    def _probe_the_rest(self, probes: Floats) -> Floats:
        """Choose the number that stands in for C^-1 outside V, and return that part of R."""
        outside = self._basis.without(probes)
        sources = self.gram.sources(self._conjugated(outside))
        fields = self.gram.fields(sources) / self.beta
        excess = self._basis.without(self.gram.responses(fields))
        # The mean of 1 / (1 + x) over the eigenvalues x that are left, weighted by x.
        first = np.sum(excess * outside)
        self._damping = self._grid.agree(first / (first + np.sum(excess**2)) if first > 0 else 1.0)
        return self._damping * row_products(sources, fields) / _WIDTH

    def _without_columns(self, data: Floats) -> Floats:
        """Return (I + G / beta)^-1 times columns of data."""
        basis = self._basis
        inside = basis.times(cho_solve(self._factor, basis.transposed_times(data)))
        rest = basis.without(data - self._images @ (self._directions.T @ data))
        return inside + self._damping * self._conjugated(rest)

    def _conjugated(self, outside: Floats) -> Floats:
        """Make columns that are orthogonal to V conjugate to it."""
        return outside - self._directions @ (self._images.T @ outside)
