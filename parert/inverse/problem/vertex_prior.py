"""A cheap stand-in for S^-1, for the covariance of a few data that lie close together.

The multipliers of ``HybridLaplacian`` are restricted to the means of values at the vertices. In a
volume those are a tenth as many. What that loses is variance from cell to cell, for which
independent noise in the cells stands in.
"""

from typing import NamedTuple

import numpy as np

from parert.fem.assembly import Assembler
from parert.fem.hybrid import HybridLaplacian
from parert.inverse.problem.thinned import Piece, Thinned
from parert.linalg.cholesky import Cholesky
from parert.linalg.haar import HaarBasis, Merges
from parert.linalg.haar_kernels import add_loads, add_noise, squared_rows
from parert.linalg.local_gram import LocalGram, Terms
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
# A row's part in one patch of the basis is left out if its square is below this part of beta.
_FAR = 3e-4
# Stands for a row that is left out of a piece.
_NO_ROW = -1


class NearRows(NamedTuple):
    """The pieces of J without the rows that hardly reach them, and in how many each row is."""

    pieces: list[Piece]
    counts: Ints


class VertexPrior:
    """The factors L of the restricted matrix. Creating it is collective, and nothing else is.

    Args:
        mesh: This rank's cells.
        covariance: The exact S^-1.
        basis: The basis in which the rows of J are thinned.
        norms: The norm in S^-1 of each of its functions.

    Attributes:
        gram: Adds up the ``terms`` of all ranks.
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
        # Rounding to single precision disturbs a row far less than its thinning did.
        self.gram = LocalGram(solver)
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

    def near_rows(self, jacobian: Thinned, beta: float) -> NearRows:
        """Return the part of J that ``terms`` needs at this beta."""
        near = NearRows([], np.zeros(jacobian.count, dtype=int))
        for patch, rows, matrix in jacobian.pieces:
            is_near = squared_rows(matrix, self._norms[patch]) > _FAR * beta
            near.pieces.append((patch, np.where(is_near, rows, _NO_ROW), matrix))
            near.counts[rows[is_near]] += 1
        return near

    def terms(self, near: NearRows, data: Ints, beta: float) -> Terms | None:
        """Return this rank's terms of G for some data, if any matter at this beta."""
        present = np.flatnonzero(near.counts[data])
        if not len(present):
            return None
        # _NO_ROW gets the last entry.
        columns = np.full(len(near.counts) + 1, -1, dtype=np.int32)
        columns[data[present]] = np.arange(len(present))
        pieces = [(patch, columns.take(rows), matrix) for patch, rows, matrix in near.pieces]
        pieces = [piece for piece in pieces if (piece[1] >= 0).any()]
        loaded = ((self._patches[patch.start][0], own[own >= 0]) for patch, own, _ in pieces)
        work = self.gram.columns(len(present), loaded)
        noise = np.zeros((len(present), len(present)))
        for patch, wanted, matrix in pieces:
            add_loads(matrix, wanted, *self._patches[patch.start][1], work.storage)
            add_noise(matrix, wanted, self._noise[patch], (_NEGLIGIBLE * beta) ** 0.5, noise)
        return self.gram.terms(work, present, noise, beta)
