"""S^-1 exactly, on wide blocks of vectors, and random fields that have it as their covariance.

With a multiplier on each inner facet in place of the continuity of the flux, a cell's flux and
parameter can be eliminated. What is left, K, is sparse and positive definite, and

    S^-1 = diag(1 / s) + P^T K^-1 P.

For one cell, with W the inverse of its Q: w = W 1, s = 1 . w + B, P = w / s, K = W - w w^T / s.
"""

import copy
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from parert.fem.assembly import Assembler
from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.packed import PackedFactors
from parert.linalg.simd import LANES, as_block, load, splat, store, zero_block
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import INTERIOR, facet_vertices
from parert.parallel.arrays import Flags, Floats, Ints, chunks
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
        # Those of each cell's facets in the order of elimination.
        self.places = np.append(self.solver.fronts.place, -1)[self.dofs]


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
        self._places = facets.places

        is_open = inner | dirichlet
        kept = is_open[:, :, None] & is_open[:, None, :]
        inverse = np.linalg.inv(np.where(kept, cell_masses, np.eye(inner.shape[1])))
        inverse *= kept
        self._inverse_masses = inverse
        sums = inverse.sum(axis=2)
        self.pivots = sums.sum(axis=1) + mass
        self.shares = shares = sums / self.pivots[:, None]
        self.elements = inverse - sums[:, :, None] * shares[:, None, :]

        values = facets.assembler.add_up(self.elements, np.ones(len(inner)))
        solver = copy.copy(facets.solver)
        with fail_together(mesh.grid.world, SolveError):
            solver.factor(values)
        self._factors = PackedFactors(solver)

    def times(self, block: Floats) -> Floats:
        """Return S^-1 times a block. Several columns in single precision are solved for in it."""
        if block.shape[1] == 1:
            return self._solution(block)[0]
        precision = np.float32 if block.dtype == np.float32 else float
        fields = []
        for some in chunks(block.shape[1], LANES):
            sources = as_block(block[:, some], precision)
            found = self._respond(self.shares[..., None], sources, 1 / self.pivots, sources)
            fields.append(found[:, : some.stop - some.start])
        return fields[0] if len(fields) == 1 else np.hstack([block[:, :0], *fields])

    def fluxes(self, block: Floats) -> Floats:
        """Return the mean of W grad(u) in each cell for u = S^-1 block, (cells, axes, vectors)."""
        mesh = self._mesh
        values, multipliers = self._solution(block)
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
        places = (facets * numbers[:, None] + np.arange(facets)).ravel()
        fields = np.empty((len(numbers), count))
        for draw, columns in enumerate(chunks(count, SIGNS_PER_DRAW), seed):
            own, shared = random_signs(numbers, 2 * draw), random_signs(places, 2 * draw + 1)
            for some in chunks(columns.stop - columns.start, LANES):
                found = self._respond(
                    roots, as_block(shared[:, some]), self.pivots**-0.5, as_block(own[:, some])
                )
                fields[:, columns][:, some] = found[:, : some.stop - some.start]
        return fields

    def _solution(self, block: Floats) -> tuple[Floats, Floats]:
        """Return S^-1 times a block, and the multipliers on the facets."""
        multipliers = self._factors.solve(self._to_facets @ block)
        return block / self.pivots[:, None] + self._to_facets.T @ multipliers, multipliers

    @cached_property
    def _to_facets(self) -> scipy.sparse.csc_matrix:
        """P."""
        cell, facet = np.nonzero(self._dofs >= 0)
        entries = self.shares[cell, facet], (self._dofs[cell, facet], cell)
        return scipy.sparse.csc_matrix(entries, (self._layout.size, len(self._dofs)))

    def _respond(self, elements: Floats, values: Floats, factors: Floats, own: Floats) -> Floats:
        """Return P^T K^-1 times some loads, plus ``factors`` times ``own``, which is overwritten.

        The ``elements``, (cells, facets, k), make the loads of k ``values`` in each cell.
        """
        work = zero_block(self._layout.size, own.dtype)
        _spread(np.ascontiguousarray(elements), self._places, values, work)
        self._factors.substitute(work)
        _collect(self.shares, self._places, work, factors, own)
        return own


@kernel(fastmath=True)
def _spread(elements: Floats, places: Ints, values: Floats, work: Floats) -> None:
    cells, facets, count = elements.shape
    for cell in range(cells):
        for facet in range(facets):
            at = places[cell, facet] * LANES
            if at >= 0:
                loads = load(work, at)
                for one in range(count):
                    weight = splat(work.dtype.type(elements[cell, facet, one]))
                    loads = loads + weight * load(values, (cell * count + one) * LANES)
                store(work, at, loads)


@kernel(fastmath=True)
def _collect(shares: Floats, places: Ints, work: Floats, factors: Floats, own: Floats) -> None:
    number = work.dtype.type
    for cell in range(len(shares)):
        values = splat(number(factors[cell])) * load(own, cell * LANES)
        for facet in range(shares.shape[1]):
            at = places[cell, facet] * LANES
            if at >= 0:
                values = values + splat(number(shares[cell, facet])) * load(work, at)
        store(own, cell * LANES, values)
