"""The noise, the offsets and beta from which the steps of a window start."""

from dataclasses import replace

import numpy as np

from parert.inverse.problem.reweighting import bounded_rms
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import UNKNOWN, Coupling, SeriesEstimates, Window
from parert.parallel.arrays import Flags, Floats
from parert.parallel.grid import ProcessGrid

# A first guess at beta is this over the square of the misfit.
_FIRST_BETA = 0.1


def first_estimates(
    grid: ProcessGrid, window: Window, coupling: Coupling, predicted: Floats, tuning: Tuning
) -> SeriesEstimates:
    """Return them for the data that the first changes predict. Collective."""
    given_noise = coupling.noise
    is_there = np.isfinite(window.observed)
    logarithms = np.log(np.where(is_there, window.stated, 1))
    usual = np.exp(logarithms.sum(axis=1) / is_there.sum(axis=1))
    factors = np.maximum(window.stated / usual[:, None], tuning.least_frame_noise)
    is_sound = is_there & np.logical_not(window.is_ruled_out | window.is_suspect)
    misses = window.observed - predicted
    # A datum that is new takes its first frame as the best guess at its offset.
    firsts = misses[np.arange(len(misses)), np.argmax(is_there, axis=1)]
    known = window.offsets
    offsets = replace(known, values=np.where(known.counts > UNKNOWN, known.values, firsts))
    misfit = max(
        robust_rms(grid, misses - offsets.values[:, None], is_sound), tuning.series_least_noise
    )
    weight = coupling.weight or 1.0
    return SeriesEstimates(
        errors=np.full(
            len(usual), given_noise or usual * tuning.series_least_noise / np.median(usual)
        ),
        factors=np.where(is_there & (not given_noise), factors, 1) * window.first_factors,
        distortions=window.distortion_shape * (0.0 if given_noise else tuning.series_distortion),
        is_sound=is_sound,
        offsets=offsets,
        prior=TimePrior(
            intervals=window.intervals, weight=weight, jumps=np.ones(len(window.intervals))
        ),
        beta=float(np.clip(_FIRST_BETA / misfit**2, *tuning.series_beta_limits)),
    )


def robust_rms(grid: ProcessGrid, misses: Floats, is_sound: Flags) -> float:
    """Return the root mean square of some misses, which a few outliers do not decide."""
    sizes = np.abs(misses[is_sound])
    return grid.agree(bounded_rms(sizes, float(np.percentile(sizes, 98))))
