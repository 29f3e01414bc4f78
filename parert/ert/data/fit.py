"""The readings that an inversion used, beside what its model gives for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parert.ert.data.screening import Data
from parert.ert.survey.survey import Survey
from parert.inverse.evidence.errors import OUTLIER_WEIGHT, Errors
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.reweighting import inliers
from parert.inverse.problem.tuning import Tuning
from parert.parallel.arrays import Flags, Floats, Ints

RESISTANCE = "resistance"

# An RMS misfit is far beyond the noise at this multiple of it, if it is above the next number too.
_FAR_BEYOND, _LARGE_MISFIT = 5.0, 0.1


@dataclass(frozen=True)
class Fit:
    """The values of the readings that were used, and what the model gives for them.

    Resistances are in ohm, and their errors are fractions. Chargeabilities and phases are in mV/V
    or mrad, and so are their errors.

    Attributes:
        electrodes: All of the survey's, in the user's coordinates.
        rows: The place of each reading in the survey, from 0.
        readings: Its electrodes, from 0, or REMOTE.
        observed: Its value.
        predicted: The model's.
        errors: The stated ones, or a default.
        geometric_factors: What turns resistances into apparent resistivities.
        estimated_errors: Those that the data chose for sound readings, if they chose.
        weights: With those, how much each reading counted: 1 if it is sound.
        reciprocal_errors: Normal minus reciprocal as a fraction, or NaN; None without any pair.
        quantity: resistance, chargeability or phase.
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
    quantity: str = RESISTANCE

    @classmethod
    def of(cls, survey: Survey, data: Data, predicted: Floats) -> "Fit":
        """Return the fit of some predictions to the resistances that are used."""
        rows = np.flatnonzero(data.selection.used)
        paired = data.selection.reciprocal_errors[rows]
        return cls(
            electrodes=survey.electrodes,
            rows=rows,
            readings=survey.readings[rows],
            observed=data.observed,
            predicted=predicted,
            errors=data.errors,
            geometric_factors=data.factors,
            reciprocal_errors=None if np.isnan(paired).all() else paired,
        )

    @property
    def likeliest_errors(self) -> Floats:
        """The estimated errors if there are any, and else the given ones."""
        return self.errors if self.estimated_errors is None else self.estimated_errors

    @property
    def stated_residuals(self) -> Floats:
        """The misfit of each reading, in units of its stated error."""
        return self.misses / self.errors

    @property
    def residuals(self) -> Floats:
        """The misfit of each reading, in units of its likeliest error."""
        return self.misses / self.likeliest_errors

    @property
    def misses(self) -> Floats:
        """The misfit of each reading in the unit of its error: for a resistance, as a fraction."""
        misfit = Misfit(self.observed, logarithmic=self.quantity == RESISTANCE)
        return misfit.residual(self.predicted)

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
    def misses_far_beyond_noise(self) -> bool:
        """Whether the estimated noise is low only because many large misses count little."""
        limit = max(_FAR_BEYOND * float(np.median(self.likeliest_errors)), _LARGE_MISFIT)
        return self.weights is not None and self.rms_misfit > limit

    @property
    def median_misfit(self) -> float:
        """The median size of all the misses."""
        return float(np.median(np.abs(self.misses)))

    def gross_misses(self, tuning: Tuning) -> Flags:
        """Tell which readings miss by so much that a robust misfit would not count them."""
        return inliers(self.stated_residuals, tuning) < 0.5

    def with_estimates(self, errors: Errors) -> "Fit":
        """Return the fit with the errors that the data chose for its values and for any logs."""
        own = slice(len(self.rows))
        return replace(
            self, estimated_errors=errors.ordinary[own], weights=errors.inflation[own] ** -2
        )

    def of_other_values(self, rows: Ints, **values: Any) -> "Fit":
        """Return the fit of another quantity at some of these rows, given its own attributes."""
        among = np.searchsorted(self.rows, rows)
        return Fit(
            electrodes=self.electrodes,
            rows=rows,
            readings=self.readings[among],
            geometric_factors=self.geometric_factors[among],
            **values,
        )
