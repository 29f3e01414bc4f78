"""The changes, the noise, the offsets and beta from which the steps of a window start."""

from dataclasses import replace

import numpy as np

from parert.inverse.problem.reweighting import bounded_rms
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.frames import Frames
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import UNKNOWN, Coupling, SeriesEstimates, Window
from parert.parallel.arrays import Flags, Floats
from parert.parallel.grid import ProcessGrid

# A first guess at beta is this over the square of the misfit.
_FIRST_BETA = 0.1


def first_changes(frames: Frames, window: Window, known: Floats) -> Floats:
    """Return the changes to start from, given those of the anchor and the first frames. Collective.

    A frame that is new starts from the last of those, or from no change if its data are nearer to
    that. Steps are slow to remove a strong body that has moved on.
    """
    columns = 1 + np.arange(frames.count)
    changes = known[:, np.minimum(columns, known.shape[1] - 1)]
    is_new = columns >= known.shape[1]
    has_changed = frames.grid.world.allreduce(bool(known[:, -1].any()))
    if not (frames.focusing and is_new.any() and has_changed):
        return changes
    is_there = np.isfinite(window.observed) & (window.offsets.counts > UNKNOWN)[:, None]
    data = window.observed - window.offsets.values[:, None]
    from_last, from_none = (
        np.sum(np.abs(data - frames.predict(one * is_new)), axis=0, where=is_there)
        for one in (changes, np.zeros(changes.shape))
    )
    return np.where(frames.grid.world.bcast(is_new & (from_none < from_last)), 0, changes)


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
