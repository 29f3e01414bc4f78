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
        estimated_errors: The fractions that the data chose for sound readings, if they chose.
        weights: With those, how much each reading counted: 1 if it is sound.
    """

    electrodes: Floats
    rows: Ints
    readings: Ints
    observed: Floats
    predicted: Floats
    errors: Floats
    geometric_factors: Floats
    estimated_errors: Floats | None = None
    weights: Floats | None = None

    @property
    def likeliest_errors(self) -> Floats:
        """The estimated errors if there are any, and else the given ones."""
        return self.errors if self.estimated_errors is None else self.estimated_errors

    @property
    def residuals(self) -> Floats:
        """The misfit of each reading, in units of its likeliest error."""
        return Misfit(self.observed, self.likeliest_errors, logarithmic=True).residual(
            self.predicted
        )
