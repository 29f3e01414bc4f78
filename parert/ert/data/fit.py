"""The readings that an inversion used, beside what its model gives for them."""

from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.errors import OUTLIER_WEIGHT
from parert.inverse.problem.misfit import Misfit
from parert.parallel.arrays import Flags, Floats, Ints


class _WithErrors:
    """Values that have given errors, and perhaps errors estimated from the data."""

    errors: Floats
    estimated_errors: Floats | None

    @property
    def likeliest_errors(self) -> Floats:
        """The estimated errors if there are any, and else the given ones."""
        return self.errors if self.estimated_errors is None else self.estimated_errors


@dataclass(frozen=True, kw_only=True)
class IpFit(_WithErrors):
    """The IP values that were used and what the model gives for them, in mV/V or mrad.

    Attributes:
        quantity: chargeability or phase.
        rows: The place of each one's reading in the survey, from 0.
        observed: Its value.
        predicted: The model's.
        errors: The stated ones, or a default.
        estimated_errors: Those that the data chose for sound values, if they chose.
        weights: With those, how much each value counted: 1 if it is sound.
    """

    quantity: str
    rows: Ints
    observed: Floats
    predicted: Floats
    errors: Floats
    estimated_errors: Floats | None = None
    weights: Floats | None = None

    @property
    def residuals(self) -> Floats:
        """The misfit of each value, in units of its likeliest error."""
        return (self.predicted - self.observed) / self.likeliest_errors


@dataclass(frozen=True)
class Fit(_WithErrors):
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
        reciprocal_errors: Normal minus reciprocal as a fraction, or NaN; None without any pair.
        ip: The same for the IP of some of those readings, if that was inverted.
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
    reciprocal_errors: Floats | None = None
    ip: IpFit | None = None

    @property
    def residuals(self) -> Floats:
        """The misfit of each reading, in units of its likeliest error."""
        return Misfit(self.observed, self.likeliest_errors, logarithmic=True).residual(
            self.predicted
        )

    @property
    def misses(self) -> Floats:
        """The misfit of each reading as a fraction: ln(predicted / observed)."""
        return self.residuals * self.likeliest_errors

    @property
    def is_sound(self) -> Flags:
        """Whether each reading is not among the outliers that the data showed."""
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        return weights >= OUTLIER_WEIGHT

    @property
    def rms_misfit(self) -> float:
        """The root mean square of the sound readings' misses."""
        return float(np.sqrt(np.mean(self.misses[self.is_sound] ** 2)))

    @property
    def median_misfit(self) -> float:
        """The median size of all the misses."""
        return float(np.median(np.abs(self.misses)))
