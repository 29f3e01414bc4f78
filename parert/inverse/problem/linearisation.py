"""The linear system of one Gauss-Newton step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.inverse.problem.jacobian import Action, Jacobian
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.reweighting import inliers, trimmed_chi2
from parert.parallel.arrays import Floats


@dataclass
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
        scales: For a robust misfit, the factors that r and the rows of J include.
    """

    regulariser: Regulariser
    jacobian: Jacobian
    residual: Floats
    deviation: Floats
    scales: Floats | None = None

    def __post_init__(self) -> None:
        # dm, J dm and J^T J dm. Every solve ends on these, and the next begins with them.
        zeros = np.zeros(self.regulariser.size)
        self._latest = zeros, np.zeros(self.jacobian.count), zeros

    def data_products(self, update: Floats) -> tuple[Floats, Floats]:
        """Return J dm and J^T J dm."""
        same = np.array_equal(update, self._latest[0])
        if not self.regulariser.grid.world.allreduce(same, MPI.LAND):
            change = self.jacobian.matvec(update)
            self._latest = np.array(update), change, self.jacobian.rmatvec(change)
        return self._latest[1:]

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        """Return views of the fluxes and of the parameters."""
        return vector[: self.regulariser.flux_size], vector[self.regulariser.flux_size :]

    def times(self, vector: Floats, beta: float, stand_in: Action | None = None) -> Floats:
        """Return the matrix's product with a vector, or that with a stand-in for J."""
        flux, update = self.split(vector)
        parts = self.regulariser
        if stand_in:
            normal = stand_in.rmatvec(stand_in.matvec(update))
        else:
            normal = self.data_products(update)[1]
        return np.concatenate(
            [
                parts.flux_mass.times(flux) + parts.divergence.transposed_times(update),
                parts.divergence.times(flux) - parts.mass.times(update) - normal / beta,
            ]
        )

    def right_side(self, beta: float) -> Floats:
        """Return the right-hand side."""
        return np.r_[
            -self.regulariser.divergence.transposed_times(self.deviation),
            self.regulariser.mass.times(self.deviation) + self._gradient / beta,
        ]

    def objective(self, beta: float) -> float:
        """Return |r|^2 / beta + |m - m_ref|_S^2."""
        grid = self.regulariser.grid
        roughness = grid.dot(self.deviation, self.regulariser.times(self.deviation))
        return grid.agree(self.residual @ self.residual / beta) + roughness

    @cached_property
    def shifted_data(self) -> Floats:
        """J (m - m_ref) - r: the data that m + dm - m_ref has to explain."""
        return self.jacobian.matvec(self.deviation) - self.residual

    @property
    def data_to_fit(self) -> Floats:
        """``shifted_data`` without the residuals of a robust misfit's outliers."""
        if self.scales is None:
            return self.shifted_data
        return self.shifted_data + self.residual * (1 - inliers(self.residual / self.scales))

    @cached_property
    def _gradient(self) -> Floats:
        return self.jacobian.rmatvec(self.residual)

    def chi2(self, update: Floats) -> float:
        """Return the chi2 that the linearisation expects after an update."""
        residual = self.residual + self.data_products(update)[0]
        fit = np.mean(residual**2) if self.scales is None else trimmed_chi2(residual / self.scales)
        return self.regulariser.grid.agree(fit)
