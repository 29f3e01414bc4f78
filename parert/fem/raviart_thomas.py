"""Raviart-Thomas fluxes of order 0 and 1, paired with discontinuous polynomials.

With barycentric coordinates l and corners p, a cell's basis is

    order 0:  (x - p_i) / (d volume), of unit flux through facet i and none through the others;
    order 1:  l_j times that. For j != i it belongs to facet i; for j = i it has no flux
              through any facet, and d of those d + 1 complete the space.

The discontinuous basis is 1 for order 0 and the l_j for order 1.
"""

import numpy as np
from petsc4py import PETSc

from parert.fem.assembly import Assembler
from parert.fem.quadrature import simplex_rule
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import facet_vertices, signed_volumes
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.halo import Halo
from parert.parallel.numbering import number_shared


class MixedSpace:
    """RT_k x dP_k on a distributed mesh. Creating it and its matrices is collective.

    Args:
        mesh: This rank's cells.
        order: k, 0 or 1.
        closed: The facets, (cells, facets), through which no flux passes.

    Attributes:
        flux_layout: Who owns the flux unknowns.
        scalar_layout: The same for the scalar unknowns, which are stored cell after cell.
    """

    def __init__(self, mesh: MeshPart, order: int, closed: Flags) -> None:
        self._mesh = mesh
        self._order = order
        corners = range(mesh.dimension + 1)
        pairs = [(i, i) for i in corners]
        if order == 1:
            pairs = [(i, j) for i in corners for j in corners if (i, j) != (0, 0)]
        self._i, self._j = np.array(pairs).T
        self.flux_functions_per_cell = len(pairs)
        # Sorted corners make this the same normal from both sides of a facet.
        self._signs = np.sign(signed_volumes(mesh.corners))[:, None] * (-1.0) ** self._i

        kept = ~closed[:, self._i] | ((self._i == self._j) & (order == 1))
        self._flux_dofs = np.full(kept.shape, -1)
        comm = mesh.grid.within
        self._flux_dofs[kept], self.flux_layout = number_shared(comm, self._flux_keys()[kept])
        per_cell = len(corners) if order == 1 else 1
        self._scalar_dofs = np.arange(len(kept) * per_cell).reshape(-1, per_cell)
        self.scalar_layout = Halo(comm, self._scalar_dofs.size, np.empty(0, dtype=int))

    def cell_masses(self, coefficients: Floats) -> Floats:
        """Return the integrals of u . C v in each cell's own basis; C is (cells, axis, axis)."""
        mesh = self._mesh
        points, weights = simplex_rule(mesh.dimension, 2 * self._order + 2)
        # Each function as a combination of the corners: (point, function, corner).
        combinations = points[:, None, :] - np.eye(mesh.dimension + 1)[self._i]
        if self._order == 1:
            combinations = combinations * points[:, self._j, None]
        reference = np.einsum("q,qfa,qgb->abfg", weights, combinations, combinations)
        corners = mesh.corners - mesh.corners[:, :1]
        products = corners @ coefficients @ corners.transpose(0, 2, 1)
        products /= mesh.dimension**2 * mesh.volumes[:, None, None]
        return np.tensordot(products, reference, axes=2)

    def flux_mass(self, elements: Floats, lumped: bool = False) -> PETSc.Mat:
        """Return the sum of the cells' mass matrices, which it overwrites, or its diagonal."""
        dofs = self._flux_dofs
        if lumped:
            elements, dofs = np.einsum("cff->cf", elements).reshape(-1, 1, 1), dofs.reshape(-1, 1)
        else:
            elements *= self._signs[:, :, None] * self._signs[:, None, :]
        return Assembler(dofs, self.flux_layout, dofs, self.flux_layout).assemble(elements)

    def in_cells(self, flux: Floats) -> Floats:
        """Return a flux in each cell's own basis."""
        # The extra last entry is that of the closed facets.
        values = np.r_[flux, np.zeros(self.flux_layout.size - len(flux) + 1)]
        self.flux_layout.update(values)
        return self._signs * values[self._flux_dofs]

    def divergence(self) -> PETSc.Mat:
        """Return the integrals of q div(u), a row for each scalar function q."""
        dimension = self._mesh.dimension
        reference: Floats = np.ones((1, dimension + 1))
        if self._order == 1:
            points, weights = simplex_rule(dimension, 2)
            divergences = ((dimension + 1) * points[:, self._j] - (self._i == self._j)) / dimension
            reference = points.T * weights @ divergences
        pattern = Assembler(
            self._scalar_dofs, self.scalar_layout, self._flux_dofs, self.flux_layout
        )
        return pattern.assemble(np.einsum("qf,cf->cqf", reference, self._signs))

    def scalar_mass(self, coefficient: Floats | float) -> PETSc.Mat:
        """Return the integrals of ``coefficient`` p q for the scalar functions."""
        count = self._scalar_dofs.shape[1]
        reference = (1 + np.eye(count)) / (count * (count + 1))
        dofs, layout = self._scalar_dofs, self.scalar_layout
        elements = np.multiply.outer(coefficient * self._mesh.volumes, reference)
        return Assembler(dofs, layout, dofs, layout).assemble(elements)

    def _flux_keys(self) -> Ints:
        """Name each function by its facet's vertices and, for order 1, two more numbers."""
        vertices = self._mesh.vertices
        facets = facet_vertices(vertices)[:, self._i]
        if self._order == 0:
            return facets
        interior = np.broadcast_to(self._i == self._j, facets.shape[:2])
        return np.dstack([facets, vertices[:, self._j], interior])
