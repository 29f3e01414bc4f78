"""The errors, beta and the trend for one linear problem, each revised in turn until all agree."""

from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.choice import LinearFit, linear_fit, most_probable
from parert.inverse.evidence.errors import Errors, revise_errors
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.evidence.state import Assumptions
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.parallel.arrays import Floats

# Each revision costs the cube of the rank, so a large problem leaves more of them to later steps.
_MOST_REVISIONS, _FEW_REVISIONS, _LARGE_RANK = 6, 1, 1500
# The errors have settled when their logarithms change by less than this, in the root mean square.
_SETTLED = 0.05


@dataclass(frozen=True, kw_only=True)
class LinearData:
    """The linearised data, with every row divided by ``units``.

    Attributes:
        signal: G.
        data: d.
        responses: J times the trend's shapes, (M, shapes).
        units: The divisor of each row, in the data's own terms.
    """

    signal: Signal | TiledSignal
    data: Floats
    responses: Floats
    units: Floats


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What the evidence says of one linear problem.

    Attributes:
        errors: The error of each datum.
        beta: The regulariser's weight beside residuals that are divided by those errors.
        deviations: The prior deviation of each multiple of the trend.
        spectrum: The spectrum of G, with its rows divided by those errors.
    """

    errors: Errors
    beta: float
    deviations: Floats
    spectrum: Spectrum

    def fit(self, data: Floats, responses: Floats, stiffening: float = 1.0) -> LinearFit:
        """Fit rows that are divided by their errors, under a stiffer prior. Collective."""
        deviations = self.deviations / stiffening**0.5
        return linear_fit(self.spectrum, data, responses, stiffening * self.beta, deviations)


def estimate(linear: LinearData, assumed: Assumptions, errors: Errors) -> Estimate:
    """Revise some errors that are within the assumed limits, and choose the rest. Collective."""
    model, signal, revisions = assumed.noise, linear.signal, 0
    while True:
        scales = linear.units / errors.effective
        spectrum = signal.spectrum(scales)
        data, responses = scales * linear.data, scales[:, None] * linear.responses
        choice = most_probable(
            spectrum,
            data,
            responses * assumed.trend.deviations,
            least_noise=float(np.max((model.least / errors.ordinary)[~model.is_known])),
            beta_limits=assumed.beta_limits,
        )
        found = Estimate(
            errors=errors.times(choice.noise, model),
            beta=choice.beta / choice.noise**2,
            deviations=choice.trend_variance**0.5 * assumed.trend.deviations,
            spectrum=spectrum.rows_divided_by(choice.noise),
        )
        errors = found.errors
        # Beta in the signal's own units, for the data that count most.
        needed = found.beta * np.percentile(errors.ordinary / linear.units, 25) ** 2
        if signal.grow_for(spectrum.grid.agree(needed)):
            continue
        if revisions >= (_FEW_REVISIONS if len(signal) > _LARGE_RANK else _MOST_REVISIONS):
            return found
        fit = found.fit(data / choice.noise, responses / choice.noise)
        better = revise_errors(errors, model, errors.effective * fit.residual, fit.leverages)
        better, revisions = spectrum.grid.world.bcast(better), revisions + 1
        if spectrum.grid.agree(np.std(np.log(better.effective / errors.effective))) < _SETTLED:
            return found
        errors = better
