"""S^-1 exactly, on wide blocks of vectors, and random fields that have it as their covariance.

With a multiplier on each inner facet in place of the continuity of the flux, a cell's flux and
parameter can be eliminated. What is left, K, is sparse and positive definite, and

    S^-1 = diag(1 / s) + P^T K^-1 P.

For one cell, with W the inverse of its Q: w = W 1, s = 1 . w + B, P = w / s, K = W - w w^T / s.
"""

import copy
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from parert.fem.assembly import Assembler
from parert.linalg.cholesky import Cholesky
from parert.linalg.packed import PackedFactors
from parert.linalg.simd import LANES
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import INTERIOR, facet_vertices
from parert.parallel.arrays import Flags, Floats, chunks
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.numbering import number_shared
from parert.parallel.random import SIGNS_PER_DRAW, random_signs


class _Facets:
    """The inner facets of a mesh as unknowns, and the plan of their factors. Collective."""

    def __init__(self, mesh: MeshPart) -> None:
        inner = mesh.boundary == INTERIOR
        self.dofs = np.full(inner.shape, -1)
        numbers, layout = number_shared(mesh.grid.within, facet_vertices(mesh.vertices)[inner])
        self.dofs[inner], self.layout = numbers, layout
        self.assembler = Assembler(self.dofs, layout, self.dofs, layout)
        priorities = np.zeros(layout.size, dtype=np.int64)
        priorities[numbers] = facet_vertices(mesh.dissection).min(axis=2)[inner]
        self.solver = Cholesky(self.assembler.pattern, layout, priorities)


# All regularisers on a mesh share them.
_FACETS: WeakKeyDictionary[MeshPart, _Facets] = WeakKeyDictionary()


class HybridLaplacian:
    """S^-1 of a regulariser of order 0. Every method is collective; blocks are (cells, vectors).

    Args:
        mesh: This rank's cells.
        dirichlet: The facets of each cell on which the field is zero.
        cell_masses: Each cell's part of Q.
        mass: The diagonal of B.

    Attributes:
        elements: Each cell's part of K.
        shares: Each cell's part of P.
        pivots: Each cell's s.
    """

    def __init__(self, mesh: MeshPart, dirichlet: Flags, cell_masses: Floats, mass: Floats) -> None:
        self._mesh = mesh
        inner = mesh.boundary == INTERIOR
        if mesh not in _FACETS:
            _FACETS[mesh] = _Facets(mesh)
        facets = _FACETS[mesh]
        self._dofs = facets.dofs
        self._layout = facets.layout

        is_open = inner | dirichlet
        kept = is_open[:, :, None] & is_open[:, None, :]
        inverse = np.linalg.inv(np.where(kept, cell_masses, np.eye(inner.shape[1])))
        inverse *= kept
        self._inverse_masses = inverse
        sums = inverse.sum(axis=2)
        self.pivots = sums.sum(axis=1) + mass
        self.shares = shares = sums / self.pivots[:, None]
        self._to_facets = self._spreading(shares[..., None])
        self.elements = inverse - sums[:, :, None] * shares[:, None, :]

        values = facets.assembler.add_up(self.elements, np.ones(len(inner)))
        solver = copy.copy(facets.solver)
        with fail_together(mesh.grid.world, SolveError):
            solver.factor(values)
        self._factors = PackedFactors(solver)

    def times(self, block: Floats) -> Floats:
        """Return S^-1 times a block."""
        return block / self.pivots[:, None] + self._respond(self._to_facets @ block)

    def fluxes(self, block: Floats) -> Floats:
        """Return the mean of W grad(u) in each cell for u = S^-1 block, (cells, axes, vectors)."""
        mesh, multipliers = self._mesh, self._factors.solve(self._to_facets @ block)
        values = block / self.pivots[:, None] + self._to_facets.T @ multipliers
        on_facets = np.vstack([multipliers, np.zeros(block.shape[1])])[self._dofs]
        outwards = mesh.corners.mean(axis=1, keepdims=True) - mesh.corners
        means = outwards.transpose(0, 2, 1) / (mesh.dimension * mesh.volumes[:, None, None])
        return means @ self._inverse_masses @ (on_facets - values[:, None])

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Return random fields of covariance S^-1, (cells, count), the same on any ranks.

        The seed is the number of the first draw of SIGNS_PER_DRAW fields, and is below 2**22.
        """
        numbers, facets = self._mesh.cell_numbers, self._dofs.shape[1]
        values, vectors = np.linalg.eigh(self.elements)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :] @ vectors.transpose(0, 2, 1)
        to_facets = self._spreading(roots)
        places = (facets * numbers[:, None] + np.arange(facets)).ravel()
        fields, pivot_roots = np.empty((len(numbers), count)), np.sqrt(self.pivots)[:, None]
        for draw, columns in enumerate(chunks(count, SIGNS_PER_DRAW), seed):
            own, shared = random_signs(numbers, 2 * draw), random_signs(places, 2 * draw + 1)
            for some in chunks(columns.stop - columns.start, LANES):
                response = self._respond(to_facets @ shared[:, some])
                fields[:, columns][:, some] = own[:, some] / pivot_roots + response
        return fields

    def _spreading(self, elements: Floats) -> scipy.sparse.csc_matrix:
        """Return the matrix that takes k values in each cell to its facets, (cells, facets, k)."""
        cells, _, count = elements.shape
        cell, facet = np.nonzero(self._dofs >= 0)
        rows = np.repeat(self._dofs[cell, facet], count)
        columns = (count * cell[:, None] + np.arange(count)).ravel()
        entries = elements[cell, facet].ravel(), (rows, columns)
        return scipy.sparse.csc_matrix(entries, (self._layout.size, cells * count))

    def _respond(self, loads: Floats) -> Floats:
        """Return P^T K^-1 times the sum of the ranks' loads, which it may overwrite."""
        return self._to_facets.T @ self._factors.solve(loads)
