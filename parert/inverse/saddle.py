"""The linear system of one Gauss-Newton step."""

from dataclasses import dataclass

import numpy as np

from parert.inverse.jacobian import Jacobian
from parert.inverse.regulariser import Regulariser
from parert.parallel.arrays import Floats


@dataclass(frozen=True)
class Linearisation:
    """The problem min |r + J dm|^2 + beta |m + dm - m_ref|_S^2, in mixed form.

        [ Q   D^T               ] [ flux ]   [ -D^T (m - m_ref)                ]
        [ D   -B - J^T J / beta ] [ dm   ] = [ B (m - m_ref) + J^T r / beta    ]

    A vector of this system holds a rank's fluxes and then its parameters. Methods that take
    or give one are collective.

    Attributes:
        regulariser: Q, D and B.
        jacobian: J, the derivative of the weighted residuals.
        residual: r, whole on every rank.
        deviation: m - m_ref.
    """

    regulariser: Regulariser
    jacobian: Jacobian
    residual: Floats
    deviation: Floats

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        """Return views of the fluxes and of the parameters."""
        return vector[: self.regulariser.flux_size], vector[self.regulariser.flux_size :]

    def times(self, vector: Floats, beta: float) -> Floats:
        """Return the matrix's product with a vector; J^T J is never formed."""
        flux, update = self.split(vector)
        parts = self.regulariser
        data_term = self.jacobian.rmatvec(self.jacobian.matvec(update) / beta)
        return np.r_[
            parts.flux_mass.times(flux) + parts.divergence.transposed_times(update),
            parts.divergence.times(flux) - parts.mass.times(update) - data_term,
        ]

    def right_side(self, beta: float) -> Floats:
        """Return the right-hand side."""
        return np.r_[
            -self.regulariser.divergence.transposed_times(self.deviation),
            self.regulariser.mass.times(self.deviation)
            + self.jacobian.rmatvec(self.residual / beta),
        ]

    def objective(self, beta: float) -> float:
        """Return |r|^2 / beta + |m - m_ref|_S^2."""
        grid = self.regulariser.grid
        roughness = grid.dot(self.deviation, self.regulariser.times(self.deviation))
        return grid.agree(self.residual @ self.residual / beta) + roughness

    def shifted_data(self) -> Floats:
        """Return J (m - m_ref) - r: the data that m + dm - m_ref has to explain."""
        return self.jacobian.matvec(self.deviation) - self.residual

    def chi2(self, update: Floats) -> float:
        """Return the mean squared residual that the linearisation expects after an update."""
        residual = self.residual + self.jacobian.matvec(update)
        return self.regulariser.grid.agree(float(np.mean(residual**2)))
