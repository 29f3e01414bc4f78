"""The equations of the forward model, as element matrices for unit conductivity."""

import copy
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import k0e, k1e

from parert.ert.forward.wavenumbers import wavenumber_rule
from parert.ert.geometry.site import Site
from parert.fem.lagrange import LagrangeSpace
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import FAR, facet_corners
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import from_root

_ALL = slice(None)


class Physics(Protocol):
    """One or more equations; a potential is the weighted sum of their solutions."""

    space: LagrangeSpace
    weights: Floats

    def elements(self, equation: int, cells: Ints | slice = _ALL) -> Floats:
        """Return the element matrices of an equation, (cells, functions, functions)."""


def site_rule(site: Site) -> tuple[Floats, Floats]:
    """Return the wavenumbers and weights for the distances in a section's readings."""
    # A buried source's mirror image is farther away than the source.
    longest = site.longest_array + 2 * site.topography.depth(site.positions).max()
    return wavenumber_rule(site.spacings.min(), longest)


class PointSources:
    """Point sources on quadratic elements. Creating it is collective.

    A volume has the one equation -div(sigma grad u) = delta. A section has
    -div(sigma grad u) + k^2 sigma u = delta for each wavenumber k. At the far boundary u decays
    like the potential of a source at the origin: du/dn = -alpha u. A closed volume has no far
    boundary, and is earthed at one vertex instead: no current of a dipole leaves there.
    """

    def __init__(self, mesh: MeshPart, site: Site) -> None:
        self.space = LagrangeSpace(mesh, order=2)
        self._stiffness = self.space.stiffness()
        far = mesh.boundary == FAR
        centres, normals, masses = self.space.facet_terms(far)
        self._far_facets = np.full(far.shape, -1, dtype=np.int32)
        self._far_facets[far] = np.arange(len(centres))
        self._radii = np.linalg.norm(centres, axis=1)
        self._far_masses = masses * ((centres * normals).sum(axis=1) / self._radii)[:, None, None]
        if mesh.dimension == 3:
            self._add_far_boundary(self._stiffness, 1 / self._radii)
            self.weights = np.ones(1)
            if site.shape:
                self._stiffness[mesh.cell_numbers == 0, 0, 0] *= 2
        else:
            self._mass = self.space.mass()
            self._wavenumbers, self.weights = from_root(mesh.grid.world, lambda: site_rule(site))

    def elements(self, equation: int, cells: Ints | slice = _ALL) -> Floats:
        """Return the element matrices of an equation, (cells, functions, functions)."""
        if self.space.mesh.dimension == 3:
            return self._stiffness[cells]
        k = self._wavenumbers[equation]
        elements = k**2 * self._mass[cells]
        elements += self._stiffness[cells]
        self._add_far_boundary(elements, k * k1e(k * self._radii) / k0e(k * self._radii), cells)
        return elements

    def softened(self, cells: Ints, lost: Floats) -> "PointSources":
        """Return the equations with some matrices taken from the stiffness of some cells."""
        changed = copy.copy(self)
        changed._stiffness = self._stiffness.copy()
        changed._stiffness[cells] -= lost
        return changed

    def deformed(self, cells: Ints, corners: Floats) -> "PointSources":
        """Return the equations with other corners for some cells. The far boundary stays."""
        space = copy.copy(self.space)
        space.mesh = replace(space.mesh, corners=corners)
        changed = self.softened(cells, self.space.stiffness(cells) - space.stiffness())
        if space.mesh.dimension == 2:
            changed._mass = self._mass.copy()
            changed._mass[cells] = space.mass()
        return changed

    def _add_far_boundary(
        self, elements: Floats, decay: Floats, cells: Ints | slice = _ALL
    ) -> None:
        # A cell in a corner of the mesh has several far facets.
        rows, sides = np.nonzero(self._far_facets[cells] >= 0)
        facets = self._far_facets[cells][rows, sides]
        np.add.at(elements, rows, decay[facets, None, None] * self._far_masses[facets])


class GroundedSources:
    """The paper's model: linear elements, and u = 0 on the far boundary. Creating is collective.

    There are no wavenumbers, so in 2D the sources are lines.
    """

    def __init__(self, mesh: MeshPart, site: Site) -> None:
        self.space = LagrangeSpace(mesh, order=1)
        self.weights = np.ones(1)
        dofs, layout = self.space.dofs, self.space.layout
        touches = np.zeros(layout.size)
        touches[dofs[:, facet_corners(mesh.dimension)][mesh.boundary == FAR]] = 1
        layout.accumulate(touches)
        layout.update(touches)
        free = touches[dofs] == 0
        # Cut loose from its neighbours, and without a source, an unknown is zero.
        kept = (free[:, :, None] & free[:, None, :]) | np.eye(mesh.dimension + 1, dtype=bool)
        self._stiffness = self.space.stiffness() * kept

    def elements(self, equation: int, cells: Ints | slice = _ALL) -> Floats:
        """Return the element matrices, (cells, functions, functions)."""
        return self._stiffness[cells]
