"""Continuous Lagrange elements of order 1 and 2."""

from itertools import combinations

import numpy as np

from parert.fem.assembly import Assembler
from parert.fem.quadrature import simplex_rule
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import barycentric_gradients, facet_corners
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.numbering import number_shared


class LagrangeSpace:
    """Continuous piecewise polynomials on a distributed mesh. Creating it is collective.

    Attributes:
        mesh: This rank's cells.
        dofs: The local number of each basis function of each cell, corners first.
        layout: Who owns those numbers.
    """

    def __init__(self, mesh: MeshPart, order: int) -> None:
        corners = range(mesh.dimension + 1)
        # A node is named by the ends of its edge; a corner, by itself twice.
        edges = list(combinations(corners, 2)) if order == 2 else []
        self._nodes = np.array([(corner, corner) for corner in corners] + edges)
        self._order = order
        self.mesh = mesh
        keys = mesh.vertices[:, self._nodes]
        dofs, self.layout = number_shared(mesh.grid.within, keys.reshape(-1, 2))
        self.dofs = dofs.reshape(keys.shape[:2])

    def assembler(self) -> Assembler:
        """Return the pattern of a matrix between this space and itself."""
        return Assembler(self.dofs, self.layout, self.dofs, self.layout)

    def owned_dofs_at(self, vertices: Ints) -> Ints:
        """Return the local number of each vertex's function, or -1 if it is not this rank's."""
        corner_dofs = self.dofs[:, : self.mesh.dimension + 1]
        found = np.isin(self.mesh.vertices, vertices) & (corner_dofs < self.layout.owned)
        dof_of = dict(zip(self.mesh.vertices[found], corner_dofs[found], strict=True))
        return np.array([dof_of.get(vertex, -1) for vertex in vertices], dtype=np.int64)

    def elimination_order(self) -> Ints:
        """Return a priority for each local unknown that keeps a Cholesky factor sparse."""
        priority = np.zeros(self.layout.size, dtype=np.int64)
        priority[self.dofs] = self.mesh.dissection[:, self._nodes].min(axis=2)
        return priority

    def stiffness(self, cells: Ints | slice = slice(None), tensors: Floats | None = None) -> Floats:
        """Return the integrals of grad(u) . grad(v), (cells, functions, functions).

        With a tensor for each of the cells, they are those of grad(u) . tensor grad(v).
        """
        points, weights = simplex_rule(self.mesh.dimension, 2 * self._order - 2)
        _, slopes = self._basis(points)
        reference = np.einsum("q,qia,qjb->abij", weights, slopes, slopes)
        gradients = barycentric_gradients(self.mesh.corners[cells])
        fluxes = gradients if tensors is None else gradients @ tensors
        metric = fluxes @ gradients.transpose(0, 2, 1) * self.mesh.volumes[cells, None, None]
        return np.tensordot(metric, reference, axes=2)

    def mass(self) -> Floats:
        """Return the integrals of u v, (cells, functions, functions)."""
        points, weights = simplex_rule(self.mesh.dimension, 2 * self._order)
        values, _ = self._basis(points)
        return self.mesh.volumes[:, None, None] * (values.T * weights @ values)

    def facet_terms(self, chosen: Flags) -> tuple[Floats, Floats, Floats]:
        """Describe the facets that are chosen in a (cells, facets) array.

        Returns:
            For each facet its centre, its outward unit normal, and the integrals of u v over it
            for the functions of its cell.
        """
        dimension = self.mesh.dimension
        cells, opposite = np.nonzero(chosen)
        corners = self.mesh.corners[cells]
        each = np.arange(len(cells))
        inward = barycentric_gradients(corners)[each, opposite]
        inverse_heights = np.linalg.norm(inward, axis=1)
        areas = dimension * self.mesh.volumes[cells] * inverse_heights
        points, weights = simplex_rule(dimension - 1, 2 * self._order)
        values = np.array(
            [self._basis(np.insert(points, i, 0, axis=1))[0] for i in range(dimension + 1)]
        )
        masses = np.einsum("q,fqi,fqj->fij", weights, values, values)[opposite]
        centres = corners[each[:, None], facet_corners(dimension)[opposite]].mean(axis=1)
        return centres, -inward / inverse_heights[:, None], areas[:, None, None] * masses

    def _basis(self, points: Floats) -> tuple[Floats, Floats]:
        """Return values, and derivatives by the barycentric coordinates, at such points."""
        identity = np.eye(points.shape[1])
        if self._order == 1:
            return points, np.broadcast_to(identity, (len(points), *identity.shape))
        a, b = self._nodes.T
        corner = (a == b).astype(float)
        factor = 4 - 2 * corner
        values = factor * points[:, a] * points[:, b] - corner * points[:, a]
        products = points[:, b, None] * identity[a] + points[:, a, None] * identity[b]
        return values, factor[:, None] * products - corner[:, None] * identity[a]
