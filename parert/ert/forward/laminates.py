"""Cells that conduct less across a plane than along it."""

from collections.abc import Iterator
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

    def changes(
        self, plain: PointSources, log_ratios: Floats, turns: Floats
    ) -> Iterator[tuple["CellDerivative", Floats]]:
        """Yield semi-definite matrices and their multiples, which add up to some changes.

        Args:
            plain: The equations without laminates.
            log_ratios: Columns of changes of each cell's ln(ratio), (cells, columns).
            turns: The changes of its normal that go with those, (cells, axes, columns).
        """

        def derivative(tensors: Floats) -> CellDerivative:
            matrices = plain.space.stiffness(self.cells, tensors + _ISOTROPIC * identity)
            return CellDerivative(plain.space, plain.weights, self.cells, matrices)

        identity = np.eye(self.normals.shape[1])
        yield derivative(self._across), self.ratios[:, None] * log_ratios
        tangents = np.linalg.eigh(self._across)[1][..., :-1]
        multiples = np.einsum("c,cat,cak->tck", self.ratios - 1, tangents, turns)
        # A turn adds an indefinite tensor, which is the difference of two semi-definite ones.
        for tangent, multiple in zip(tangents.transpose(2, 0, 1), multiples, strict=True):
            mixed = tangent[:, :, None] * self.normals[:, None]
            yield derivative(identity + mixed + mixed.transpose(0, 2, 1)), multiple
        yield derivative(identity + 0 * self._across), -multiples.sum(axis=0)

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
