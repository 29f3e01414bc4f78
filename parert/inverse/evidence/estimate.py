"""The errors and beta for one linear problem, each revised in turn until all agree."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parert.inverse.evidence.choice import linear_fit, most_probable
from parert.inverse.evidence.errors import Errors, NoiseModel, revise_errors
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.tuning import Tuning
from parert.parallel.arrays import Floats


class AnySignal(Protocol):
    """G, in low rank or on tiles. Every method is collective."""

    def __len__(self) -> int:
        """Return its rank."""

    def grow_for(self, beta: float) -> bool:
        """Add what matters of the unscaled G at this beta, and tell whether there was anything."""

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum from which the evidence is taken."""


@dataclass(frozen=True, kw_only=True)
class LinearData:
    """The linearised data, with every row divided by ``units``.

    Attributes:
        signal: G.
        data: d.
        responses: T, the derivative by each further unknown, (M, unknowns).
        deviations: The assumed standard deviations of those unknowns.
        units: The divisor of each row, in the data's own terms.
    """

    signal: AnySignal
    data: Floats
    responses: Floats
    deviations: Floats
    units: Floats


@dataclass(frozen=True, kw_only=True)
class WeighedData:
    """What the evidence says of one linear problem.

    Attributes:
        errors: The error of each datum.
        scales: The factors that divide the problem's rows by those errors.
        beta: The prior's weight beside the rows with those factors.
        deviations: The prior standard deviation of each further unknown.
        spectrum: The spectrum of G with those factors.
        centres: The prior mean of each further unknown.
    """

    errors: Errors
    scales: Floats
    beta: float
    deviations: Floats
    spectrum: Spectrum
    centres: Floats | float = 0.0


def weigh_data(
    linear: LinearData,
    errors: Errors,
    noise: NoiseModel,
    beta_limits: tuple[float, float],
    tuning: Tuning,
) -> WeighedData:
    """Revise the errors of the data, and choose beta for them. Collective.

    Args:
        linear: The data.
        errors: A first guess, within the limits of ``noise``.
        noise: What is known of the errors beforehand.
        beta_limits: The limits on beta.
        tuning: The constants of the method.
    """
    signal = linear.signal
    revisions = 0
    while True:
        scales = linear.units / errors.effective
        spectrum = signal.spectrum(scales)
        data = scales * linear.data
        responses = scales[:, None] * linear.responses
        choice = most_probable(
            spectrum,
            data,
            responses * linear.deviations,
            least_noise=float(np.max((noise.least / errors.ordinary)[~noise.is_known])),
            beta_limits=beta_limits,
            tuning=tuning,
        )
        errors = errors.times(choice.noise, noise)
        weighed = WeighedData(
            errors=errors,
            scales=linear.units / errors.effective,
            beta=choice.beta / choice.noise**2,
            deviations=choice.further_variance**0.5 * linear.deviations,
            spectrum=spectrum.rows_divided_by(choice.noise),
        )
        # Beta in the signal's own units, for the data that count most.
        needed = weighed.beta * np.percentile(errors.ordinary / linear.units, 25) ** 2
        if signal.grow_for(spectrum.grid.agree(needed)):
            continue
        if revisions >= (1 if len(signal) > tuning.large_rank else tuning.error_revisions):
            return weighed
        data /= choice.noise
        responses /= choice.noise
        fit = linear_fit(weighed.spectrum, data, responses, weighed.beta, weighed.deviations)
        better = revise_errors(
            errors, noise, errors.effective * fit.residual, fit.leverages, tuning
        )
        better = spectrum.grid.world.bcast(better)
        change = spectrum.grid.agree(np.std(np.log(better.effective / errors.effective)))
        if change < tuning.settled_error_change:
            return weighed
        errors = better
        revisions += 1
