"""A sparse approximation of J: its large coefficients in a Haar basis."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from parert.inverse.problem.jacobian import Jacobian, TakePatch
from parert.inverse.problem.prior import GaussianPrior
from parert.linalg.block_kernels import Csr, add_product_to_rows, add_transposed_product
from parert.linalg.haar import large_coefficients, large_entries
from parert.linalg.petsc import Map
from parert.linalg.simd import LANES, as_block, zero_block
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import fail_together
from parert.parallel.grid import ProcessGrid, broadcast_in_place, sum_in_place
from parert.parallel.limits import check_local_count

# Unlike those of details, the errors of whole trees' charges all pull the same way.
_ROOT_WEIGHT = 30.0
# A row that is costly to compute may leave out a patch whose entries add up to less than this
# multiple of a negligible coefficient. That sum is estimated on the high side.
_CUT = 50.0

# A range of coefficients, some rows in ascending order, and their entries there.
Piece = tuple[slice, Ints, Csr]


class Thinned(Jacobian):
    """J without what is negligible. Every method is collective.

    A row keeps a few thousand entries, however fine the mesh is far from its sensors.

    Args:
        jacobian: J, which has patches or is thinned already.
        prior: S.
        negligible: A coefficient goes if its square, in the norm of S^-1, is below this. On the
            surveys tried, the errors of all rows added up to eigenvalues 1e5 to 1e6 times as large.

    Attributes:
        pieces: What adds up to this group's rows, in the basis ``prior.haar``.
    """

    def __init__(self, jacobian: Jacobian, prior: GaussianPrior, negligible: float) -> None:
        self._begin(prior, jacobian.count, negligible, jacobian.grid)
        if isinstance(jacobian, Thinned):
            with fail_together(self.grid.world):
                for patch, rows, matrix in jacobian.pieces:
                    self._keep(patch, rows, large_entries(matrix, self._limits[patch]))
        else:
            _visit(jacobian, prior, negligible, self._thin)

    @classmethod
    def with_factors(
        cls, jacobian: Jacobian, prior: GaussianPrior, negligible: float, diagonals: list[Floats]
    ) -> list["Thinned"]:
        """Return J D for some diagonal matrices D of at most 1, from one pass over J."""
        made = [cls.of_pieces([], prior, jacobian.count, negligible) for _ in diagonals]
        basis = prior.haar[0]
        in_order = [one[basis.order].astype(np.float32) for one in diagonals]

        def thin(number: int, rows: Ints, entries: Floats) -> None:
            for thinned, factors in zip(made, in_order, strict=True):
                thinned._thin(number, rows, entries * factors[basis.patches[number]])

        _visit(jacobian, prior, negligible, thin)
        return made

    @classmethod
    def of_pieces(
        cls, pieces: list[Piece], prior: GaussianPrior, count: int, negligible: float
    ) -> "Thinned":
        """Return a J of so many rows, from pieces that were thinned for this prior's cells."""
        thinned = cls.__new__(cls)
        thinned._begin(prior, count, negligible, prior.grid)
        thinned.pieces = pieces
        return thinned

    def _begin(
        self, prior: GaussianPrior, count: int, negligible: float, grid: ProcessGrid
    ) -> None:
        super().__init__(grid, count, prior.size)
        self.negligible = negligible
        self.pieces: list[Piece] = []
        self._basis, norms = prior.haar
        self._limits = negligible**0.5 / norms
        self._limits[self._basis.roots] /= _ROOT_WEIGHT

    def _thin(self, number: int, rows: Ints, entries: Floats) -> None:
        patch = self._basis.patches[number]
        merges = self._basis.merges(patch)
        self._keep(patch, rows, large_coefficients(entries, merges, self._limits[patch]))

    def _keep(self, patch: slice, rows: Ints, matrix: Csr) -> None:
        starts, columns, values = matrix
        filled = np.flatnonzero(np.diff(starts))
        starts = np.append(starts[filled], starts[-1])
        self.pieces.append((patch, rows[filled].astype(np.int32), (starts, columns, values)))

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        product = np.zeros((self.count, 1))
        self.add_product(np.ascontiguousarray(parameters)[:, None], product)
        return sum_in_place(self.grid.world, product)[:, 0]

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        return self.transposed_product(np.ascontiguousarray(measurements)[:, None])[:, 0]

    def times_columns(self, parameters: Floats, precision: DTypeLike = float) -> Floats:
        """Return J times an array with a row for each of this rank's parameters."""
        product = np.empty((self.count, parameters.shape[1]))
        for some in chunks(parameters.shape[1], LANES):
            block = zero_block(self.count, precision)
            self.add_product(as_block(parameters[:, some], precision), block)
            product[:, some] = block[:, : some.stop - some.start]
        return sum_in_place(self.grid.world, product)

    def transposed_times_columns(self, weights: Floats, precision: DTypeLike = float) -> Floats:
        """Return J^T W for an M x k array W, in that precision."""
        product = np.empty((self.size, weights.shape[1]), precision)
        for some in chunks(weights.shape[1], LANES):
            block = self.transposed_product(as_block(weights[:, some], precision))
            product[:, some] = block[:, : some.stop - some.start]
        return product

    def dense_pieces(self, factors: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield each piece's columns, rows, and entries times the factors. Not collective."""
        for patch, rows, (starts, columns, values) in self.pieces:
            own = self._basis.order[patch]
            matrix = scipy.sparse.csc_matrix(
                (values, columns, starts), (len(own), len(rows)), float
            )
            entries = self._basis.charges_in(patch, matrix.toarray(order="C"))
            entries *= factors[own, None]
            yield own, rows, np.ascontiguousarray(entries.T, np.float32)

    def gram(self, inverse: Map) -> Floats:
        """Return the lower triangle of J S^-1 J^T, with an ``inverse`` for blocks of LANES."""
        across = self.grid.across
        with fail_together(self.grid.world):
            product = np.zeros((self.count, self.count))
        blocks = chunks(self.count, LANES)
        # Each group solves for one block of a batch.
        for batch in (blocks[some] for some in chunks(len(blocks), across.size)):
            fields = [
                self.transposed_product(np.eye(one.stop - one.start, LANES), one.start)
                for one in batch
            ]
            if across.rank < len(batch):
                fields[across.rank] = inverse(fields[across.rank])
            for group, some in enumerate(batch):
                block = np.zeros((self.count - some.start, LANES))
                self.add_product(
                    broadcast_in_place(across, fields[group], group), block, some.start
                )
                sum_in_place(self.grid.world, block)
                product[some.start :, some] = block[:, : some.stop - some.start]
        return product

    def add_product(self, parameters: Floats, result: Floats, first: int = 0) -> None:
        """Add this rank's terms of J times a block to the rows from ``first``. Not collective."""
        responses = np.asarray(self._basis.responses(parameters), result.dtype)
        for patch, rows, matrix in self.pieces:
            # The derivatives by a boundary are zero in most patches.
            if (some := responses[patch])[0, 0] or some.any():
                add_product_to_rows(matrix, rows, first, some, result)

    def transposed_product(self, weights: Floats, first: int = 0) -> Floats:
        """Return J^T times a block that holds the rows from ``first``; the others are zero."""
        coefficients = zero_block(self.size, weights.dtype, weights.shape[1])
        for patch, rows, matrix in self.pieces:
            add_transposed_product(matrix, rows, first, weights, coefficients[patch])
        return self._basis.charges(sum_in_place(self.grid.across, coefficients))


def _visit(jacobian: Jacobian, prior: GaussianPrior, negligible: float, take: TakePatch) -> None:
    """Hand over J on the patches of the prior's basis, as far as it may matter. Collective."""
    basis, grid = prior.haar[0], jacobian.grid
    widest = max((patch.stop - patch.start for patch in basis.patches), default=0)
    check_local_count(grid.world, widest * jacobian.count // grid.groups, "entries of J")
    charges = np.full(jacobian.count, _CUT * negligible**0.5 / prior.typical_norm)
    jacobian.visit_patches([basis.order[patch] for patch in basis.patches], take, charges)
