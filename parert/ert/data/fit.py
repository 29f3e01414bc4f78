"""The readings that an inversion used, beside what its model gives for them."""

from dataclasses import dataclass

from parert.inverse.problem.misfit import Misfit
from parert.parallel.arrays import Floats, Ints


@dataclass(frozen=True)
class Fit:
    """The readings that were used, and what the model gives for them.

    Attributes:
        electrodes: All of the survey's, in the user's coordinates.
        rows: The place of each reading in the survey, from 0.
        readings: Its electrodes, from 0, or REMOTE.
        observed: Its resistance.
        predicted: The model's.
        errors: As fractions.
        geometric_factors: What turns resistances into apparent resistivities.
    """

    electrodes: Floats
    rows: Ints
    readings: Ints
    observed: Floats
    predicted: Floats
    errors: Floats
    geometric_factors: Floats

    @property
    def residuals(self) -> Floats:
        """The misfit of each reading, in units of its error."""
        return Misfit(self.observed, self.errors, logarithmic=True).residual(self.predicted)
