"""A cheap stand-in for S^-1, for the covariance of a few data that lie close together.

The multipliers of ``HybridLaplacian`` are restricted to the means of values at the vertices. In a
volume those are a tenth as many. What that loses is variance from cell to cell, for which
independent noise in the cells stands in.
"""

import numpy as np

from parert.fem.assembly import Assembler
from parert.fem.hybrid import HybridLaplacian
from parert.inverse.problem.thinned import Piece, Thinned
from parert.linalg.cholesky import Cholesky
from parert.linalg.haar import HaarBasis, Merges
from parert.linalg.haar_kernels import add_loads, add_noise, squared_rows
from parert.linalg.local_columns import LocalColumns
from parert.linalg.packed import substitution
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import INTERIOR
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.numbering import number_shared

# Keeps a vertex that lies on no inner facet from making the matrix singular.
_SHIFT = 1e-12
# By dimension, the variance of the noise in a cell, times its s. With these G is right on average.
_NOISE = {2: 3.4, 3: 5.3}
# The noise's response in a coefficient is left out if its square is below this part of beta.
_NEGLIGIBLE = 5e-4
# As multiples of beta: what a block's diagonal may lack on average, and the terms that need double
# precision. The smallest terms come from far away, where the data have a large variance anyway.
_LACKING, _LARGE = 0.1, 300.0
# A row's part in one patch of the basis is left out if its square is below this part of beta.
_FAR = 3e-4
# Stands for a row that is left out of a piece.
_NO_ROW = -1


class VertexPrior:
    """The factors L of the restricted matrix. Creating it is collective, and nothing else is.

    Args:
        mesh: This rank's cells.
        covariance: The exact S^-1.
        basis: The basis in which the rows of J are thinned.
        norms: The norm in S^-1 of each of its functions.

    Attributes:
        interface: The factor on the interface between the ranks, whole on each.
    """

    def __init__(
        self, mesh: MeshPart, covariance: HybridLaplacian, basis: HaarBasis, norms: Floats
    ) -> None:
        corners = mesh.dimension + 1
        dofs, layout = number_shared(mesh.grid.within, mesh.vertices.reshape(-1, 1))
        dofs = dofs.reshape(-1, corners)
        means = (mesh.boundary == INTERIOR)[..., None] * (1 - np.eye(corners)) / mesh.dimension
        elements = means.transpose(0, 2, 1) @ covariance.elements @ means
        elements += _SHIFT * np.einsum("cii,jk->cjk", covariance.elements, np.eye(corners))
        assembler = Assembler(dofs, layout, dofs, layout)
        priority = np.zeros(layout.size, dtype=np.int64)
        priority[dofs] = mesh.dissection
        solver = Cholesky(assembler.pattern, layout, priority)
        with fail_together(mesh.grid.world, SolveError):
            solver.factor(assembler.add_up(elements, np.ones(len(dofs))))
        self._fronts, self._shared = solver.fronts, solver.top.unknowns
        self.interface = solver.top.whole()
        # Rounding to single precision disturbs a row far less than its thinning did.
        self._factors = {
            front: substitution(*blocks).astype(np.float32)
            for front, blocks in solver.factors.items()
        }
        self._norms = norms
        weights = np.einsum("cf,cfv->cv", covariance.shares, means)
        self._noise = np.sqrt(basis.variances(_NOISE[mesh.dimension] / covariance.pivots))
        # By the start of a patch of the basis: the fronts of its unknowns, and how its charges are
        # spread on their places.
        self._patches: dict[int, tuple[Ints, tuple[Merges, Ints, Floats, Ints]]] = {}
        for patch in basis.patches:
            cells = basis.order[patch]
            unknowns, which = np.unique(dofs[cells], return_inverse=True)
            spreading = (
                basis.merges(patch),
                which.reshape(-1, corners),
                weights[cells].astype(np.float32),
                solver.fronts.place[unknowns],
            )
            self._patches[patch.start] = np.unique(solver.fronts.holding(unknowns)), spreading

    def near_pieces(self, jacobian: Thinned, beta: float) -> list[Piece]:
        """Return the pieces of J for ``terms``, without the rows that hardly reach them."""
        pieces = []
        for patch, rows, matrix in jacobian.pieces:
            is_near = squared_rows(matrix, self._norms[patch]) > _FAR * beta
            pieces.append((patch, np.where(is_near, rows, _NO_ROW), matrix))
        return pieces

    def terms(self, near: list[Piece], data: Ints, beta: float) -> Floats:
        """Return this rank's terms of G for some data, as far as they matter at this beta.

        The first rows hold the lower triangle for its inner unknowns. The others hold the loads on
        the interface, whose terms follow from the sum over the ranks.
        """
        # The rows beyond the last of these data, and _NO_ROW, get the last entry.
        columns = np.full(data.max() + 2, -1, dtype=np.int32)
        columns[data] = np.arange(len(data))
        pieces = [
            (patch, columns.take(np.minimum(rows, len(columns) - 1)), matrix)
            for patch, rows, matrix in near
        ]
        pieces = [piece for piece in pieces if (piece[1] >= 0).any()]
        loaded = ((self._patches[patch.start][0], own[own >= 0]) for patch, own, _ in pieces)
        work = LocalColumns(self._fronts, len(data), loaded)
        for patch, wanted, matrix in pieces:
            add_loads(matrix, wanted, *self._patches[patch.start][1], work.storage)
        work.substitute(self._factors)
        terms = np.zeros((len(data) + len(self.interface), len(data)))
        terms[len(data) + self._shared] = work.on_interface
        _add_gram(work, beta, terms[: len(data)])
        for patch, wanted, matrix in pieces:
            add_noise(matrix, wanted, self._noise[patch], (_NEGLIGIBLE * beta) ** 0.5, terms)
        return terms


def _add_gram(work: LocalColumns, beta: float, gram: Floats) -> None:
    """Add the outer products of all but negligible rows to a lower triangle."""
    squares = work.squares()
    order = np.argsort(squares)
    kept = np.sort(order[~(np.cumsum(squares[order]) <= _LACKING * beta * len(gram))])
    is_large = squares[kept] > _LARGE * beta
    work.add_outer_products(kept[~is_large], np.float32, gram)
    work.add_outer_products(kept[is_large], np.float64, gram)
