"""S^-1 exactly, on wide blocks of vectors, and random fields that have it as their covariance.

With a multiplier on each inner facet in place of the continuity of the flux, a cell's flux and
parameter can be eliminated. What is left, K, is sparse and positive definite, and

    S^-1 = diag(1 / s) + P^T K^-1 P.

For one cell, with W the inverse of its Q: w = W 1, s = 1 . w + B, P = w / s, K = W - w w^T / s.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from parert.fem.assembly import Assembler
from parert.linalg.cholesky import Cholesky, has_small_interface
from parert.linalg.direct import DirectSolver
from parert.linalg.ordering import dissection_places
from parert.mesh.simplices import INTERIOR, facet_vertices
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.numbering import number_shared
from parert.parallel.random import random_signs

if TYPE_CHECKING:
    from parert.inverse.problem.regulariser import Regulariser


class Covariance:
    """S^-1 of a regulariser of order 0. Every method is collective; blocks are (cells, vectors).

    Attributes:
        elements: Each cell's part of K.
        shares: Its part of P.
    """

    def __init__(self, regulariser: "Regulariser") -> None:
        mesh = self._mesh = regulariser.mesh
        inner = mesh.boundary == INTERIOR
        dofs = np.full(inner.shape, -1)
        dofs[inner], self._layout = number_shared(
            mesh.grid.within, facet_vertices(mesh.vertices)[inner]
        )
        self._dofs = dofs

        is_open = inner | regulariser.dirichlet
        kept = is_open[:, :, None] & is_open[:, None, :]
        inverse = np.linalg.inv(np.where(kept, regulariser.cell_masses(), np.eye(inner.shape[1])))
        inverse *= kept
        self._inverse_masses = inverse
        sums = inverse.sum(axis=2)
        self._pivots = sums.sum(axis=1) + regulariser.mass.diagonal()
        self.shares = shares = sums / self._pivots[:, None]
        self._to_facets = self._spreading(shares[..., None])
        self.elements = inverse - sums[:, :, None] * shares[:, None, :]

        assembler = Assembler(dofs, self._layout, dofs, self._layout)
        values = assembler.add_up(self.elements, np.ones(len(dofs)))
        self._solver: Cholesky | DirectSolver
        if has_small_interface(self._layout):
            self._solver = Cholesky(assembler.pattern, self._layout, self._priorities())
            with fail_together(mesh.grid.world, SolveError):
                self._solver.factor(values)
        else:
            self._solver = DirectSolver(assembler.matrix(values), mesh.grid, "the regulariser")

    def times(self, block: Floats) -> Floats:
        """Return S^-1 times a block."""
        return block / self._pivots[:, None] + self._respond(self._to_facets @ block)

    def fluxes(self, block: Floats) -> Floats:
        """Return the mean of W grad(u) in each cell for u = S^-1 block, (cells, axes, vectors)."""
        mesh, multipliers = self._mesh, self._multipliers(self._to_facets @ block)
        values = block / self._pivots[:, None] + self._to_facets.T @ multipliers
        on_facets = np.vstack([multipliers, np.zeros(block.shape[1])])[self._dofs]
        outwards = mesh.corners.mean(axis=1, keepdims=True) - mesh.corners
        means = outwards.transpose(0, 2, 1) / (mesh.dimension * mesh.volumes[:, None, None])
        return means @ self._inverse_masses @ (on_facets - values[:, None])

    def sample(self, draws: int) -> Floats:
        """Return ``draws`` times SIGNS_PER_DRAW fields. They do not depend on the ranks."""
        numbers, facets = self._mesh.cell_numbers, self._dofs.shape[1]
        values, vectors = np.linalg.eigh(self.elements)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :] @ vectors.transpose(0, 2, 1)
        to_facets = self._spreading(roots)
        places = (facets * numbers[:, None] + np.arange(facets)).ravel()
        return np.hstack(
            [
                random_signs(numbers, 2 * draw) / np.sqrt(self._pivots)[:, None]
                + self._respond(to_facets @ random_signs(places, 2 * draw + 1))
                for draw in range(draws)
            ]
        )

    def close(self) -> None:
        """Destroy the factors."""
        if isinstance(self._solver, DirectSolver):
            self._solver.close()

    def _spreading(self, elements: Floats) -> scipy.sparse.csc_matrix:
        """Return the matrix that takes k values in each cell to its facets, (cells, facets, k)."""
        cells, _, count = elements.shape
        cell, facet = np.nonzero(self._dofs >= 0)
        rows = np.repeat(self._dofs[cell, facet], count)
        columns = (count * cell[:, None] + np.arange(count)).ravel()
        entries = elements[cell, facet].ravel(), (rows, columns)
        return scipy.sparse.csc_matrix(entries, (self._layout.size, cells * count))

    def _priorities(self) -> Ints:
        inner = self._dofs >= 0
        earliest = facet_vertices(dissection_places(self._mesh.vertices)).min(axis=2)
        priorities = np.zeros(self._layout.size, dtype=np.int64)
        priorities[self._dofs[inner]] = earliest[inner]
        return priorities

    def _respond(self, loads: Floats) -> Floats:
        """Return P^T K^-1 times the sum of the ranks' loads, which it may overwrite."""
        return self._to_facets.T @ self._multipliers(loads)

    def _multipliers(self, loads: Floats) -> Floats:
        layout = self._layout
        if isinstance(self._solver, Cholesky):
            loads = self._solver.solve_loads(loads)
        else:
            layout.accumulate(loads)
            with fail_together(self._mesh.grid.world, SolveError):
                rows = self._solver.solve(np.ascontiguousarray(loads[: layout.owned].T))
            loads[: layout.owned] = rows.T
            layout.update(loads)
        return loads
