"""The linear problem of a step in the mixed form of Blechta and Ernst (2022)."""

import numpy as np

from parert.inverse.problem.jacobian import Action
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import as_regulariser
from parert.parallel.arrays import Floats


class MixedSystem:
    """The saddle point system of a linearisation. Every method is collective.

        [ Q   D^T               ] [ flux ]   [ -D^T u                ]
        [ D   -B - J^T J / beta ] [ dm   ] = [ B u + J^T r / beta    ]

    A vector of this system holds a rank's fluxes and then its parameters.
    """

    def __init__(self, problem: Linearisation) -> None:
        self.problem = problem
        self.regulariser = as_regulariser(problem.prior)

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
            normal = self.problem.data_products(update)[1]
        first = parts.flux_mass.times(flux) + parts.divergence.transposed_times(update)
        second = parts.divergence.times(flux) - parts.mass.times(update) - normal / beta
        return np.concatenate([first, second])

    def right_side(self, beta: float) -> Floats:
        """Return the right-hand side."""
        deviation = self.problem.deviation
        first = -self.regulariser.divergence.transposed_times(deviation)
        second = self.regulariser.mass.times(deviation) + self.problem.gradient / beta
        return np.concatenate([first, second])
