"""The weights by which least squares stand in for a robust misfit."""

import numpy as np

from parert.inverse.problem.tuning import Tuning
from parert.parallel.arrays import Floats

_STEEPNESS = 12
# The standard deviation of a Gaussian over the median of its magnitude.
SIGMAS_PER_MEDIAN = 1.4826


def huber_scales(residual: Floats, chi2: float, tuning: Tuning) -> Floats:
    """Return the factor of each residual for the misfit of Huber (1964).

    Args:
        residual: The residuals in units of their errors.
        chi2: The mean square that those of good data should reach.
        tuning: Has the corner between squares and magnitudes.
    """
    corner = tuning.huber_corner * max(chi2, 1.0) ** 0.5
    return np.sqrt(corner / np.maximum(np.abs(residual), corner))


def soft_cutoff(ratios: Floats) -> Floats:
    """Return weights that fall from 1 to 0 as the ratios pass 1.

    The edge is soft, so that chi2 and the model depend continuously on the data.
    """
    return 1 / (1 + np.minimum(ratios, 1e3) ** _STEEPNESS)


def inliers(residual: Floats, tuning: Tuning) -> Floats:
    """Return 1 for an ordinary residual, falling to 0 for one far beyond its error and the rest."""
    spread = max(1.0, SIGMAS_PER_MEDIAN * float(np.median(np.abs(residual))))
    return soft_cutoff(np.abs(residual) / (tuning.trimmed_sigmas * spread))


def bounded_rms(residual: Floats, most: float) -> float:
    """Return the root mean square of residuals, each of which counts up to ``most``."""
    return float(np.sqrt(np.mean(np.minimum(np.abs(residual), most) ** 2)))
