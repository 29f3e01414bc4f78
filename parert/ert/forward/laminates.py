"""Cells that conduct less across a plane than along it."""

from dataclasses import dataclass

import numpy as np

from parert.ert.forward.equations import PointSources
from parert.fem.lagrange import LagrangeSpace
from parert.parallel.arrays import Floats, Ints

# This much of the whole stiffness keeps rounding from deciding the rank of an element matrix.
_ISOTROPIC = 1e-6


@dataclass(frozen=True, kw_only=True)
class Laminates:
    """Some of a rank's cells. Their conductivity in the model is that along their planes.

    Attributes:
        cells: Their numbers on this rank, ascending.
        normals: The unit normal of each one's plane.
        ratios: The conductivity across it, over that along it.
    """

    cells: Ints
    normals: Floats
    ratios: Floats

    def physics(self, plain: PointSources) -> PointSources:
        """Return the equations of a ground that has these cells."""
        lost = plain.space.stiffness(self.cells, self._across * (1 - self.ratios)[:, None, None])
        return plain.softened(self.cells, lost)

    def by_log_ratio(self, plain: PointSources) -> "CellDerivative":
        """Return the derivative of those equations by the logarithm of each cell's ratio."""
        tensors = self._across + _ISOTROPIC * np.eye(self.normals.shape[1])
        matrices = plain.space.stiffness(self.cells, tensors * self.ratios[:, None, None])
        return CellDerivative(plain.space, plain.weights, self.cells, matrices)

    @property
    def _across(self) -> Floats:
        return self.normals[:, :, None] * self.normals[:, None]


@dataclass
class CellDerivative:
    """Stands in for the equations in a Jacobian of which only some cells' columns are wanted."""

    space: LagrangeSpace
    weights: Floats
    cells: Ints
    matrices: Floats

    def elements(self, equation: int, cells: Ints | slice = slice(None)) -> Floats:
        """Return the matrices of some of its cells, which are the same for every equation."""
        assert not isinstance(cells, slice)
        return self.matrices[np.searchsorted(self.cells, cells)]
