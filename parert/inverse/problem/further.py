"""Unknowns beside the cells, on which the reference model or the data depend.

With the further unknowns a, the model is m = m_ref(a) + u, and its data are g(m, a). Both may be
nonlinear in a. In a step, each further unknown is one more column of the data's covariance

    C = I + G / beta + T D T^T,    T = J dm_ref/da + dg/da,

where the diagonal matrix D holds their prior variances.
"""

from dataclasses import dataclass, field

import numpy as np

from parert.inverse.problem.forward import ForwardModel
from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class FurtherUnknowns:
    """A few unknowns a, with a Gaussian prior of mean 0. They are whole on every rank.

    This class makes the reference model linear in them, and the data independent of them. A
    subclass overrides the first two methods, or the last two, or all four.

    Attributes:
        base: The reference model where they are 0, for this rank's parameters.
        deviations: The prior standard deviation of each, which the evidence may lower.
        shapes: What each adds to the reference model, (parameters, unknowns). None if nothing.
    """

    base: Floats
    deviations: Floats = field(default_factory=lambda: np.zeros(0))
    shapes: Floats | None = None

    def reference(self, values: Floats) -> Floats:
        """Return m_ref(a)."""
        return self.base if self.shapes is None else self.base + self.shapes @ values

    def reference_slopes(self, values: Floats) -> Floats:
        """Return dm_ref/da, (parameters, unknowns)."""
        return np.zeros((len(self.base), len(values))) if self.shapes is None else self.shapes

    def forward_at(self, forward: ForwardModel, values: Floats) -> ForwardModel:
        """Return g(., a), given the forward model of the inversion."""
        return forward

    def data_slopes(self, model: Floats, values: Floats, predicted: Floats) -> Floats:
        """Return dg/da for a fixed model, (data, unknowns), given its predictions. Collective."""
        return np.zeros((len(predicted), len(values)))
