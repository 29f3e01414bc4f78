"""The weights by which least squares stand in for a robust misfit, and for total variation."""

import numpy as np

from parert.inverse.problem.regulariser import Regulariser
from parert.parallel.arrays import Floats

# Huber's misfit is quadratic up to this many standard deviations, and linear beyond.
_HUBER = 1.5
# A residual beyond this many is an outlier.
_OUTLIER_SIGMAS = 4.0
_STEEPNESS = 12
# The standard deviation of a Gaussian over the median of its magnitude.
SIGMAS_PER_MEDIAN = 1.4826
# Gradients below this part of the typical one are smoothed as squares.
_FLAT = 0.03


def huber_scales(residual: Floats, chi2: float) -> Floats:
    """Return the factor of each residual, where those of good data should reach this chi2."""
    corner = _HUBER * max(chi2, 1.0) ** 0.5
    return np.sqrt(corner / np.maximum(np.abs(residual), corner))


def soft_cutoff(ratios: Floats) -> Floats:
    """Return weights that fall from 1 to 0 as the ratios pass 1.

    The edge is soft, so that chi2 and the model depend continuously on the data.
    """
    return 1 / (1 + np.minimum(ratios, 1e3) ** _STEEPNESS)


def inliers(residual: Floats) -> Floats:
    """Return 1 for an ordinary residual, falling to 0 for one far beyond its error and the rest."""
    spread = max(1.0, SIGMAS_PER_MEDIAN * float(np.median(np.abs(residual))))
    return soft_cutoff(np.abs(residual) / (_OUTLIER_SIGMAS * spread))


def trimmed_chi2(residual: Floats) -> float:
    """Return the mean square of the residuals that are no outliers."""
    return float(np.average(residual**2, weights=inliers(residual)))


def edge_weights(regulariser: Regulariser, deviation: Floats) -> Floats:
    """Return about 1 / |grad u| in each cell, scaled to leave beta as it is. Collective."""
    grid, volumes = regulariser.grid, regulariser.mesh.volumes
    squares = regulariser.squared_gradients(deviation)
    energy = grid.dot(volumes, squares)
    if not energy > 0:
        return np.ones(len(volumes))
    # The geometric mean by energy: neither the padding nor the size of the cells decides it.
    logarithms = np.log(np.maximum(squares, np.finfo(float).tiny))
    typical = np.exp(grid.dot(volumes * squares, logarithms) / energy)
    weights = (squares / typical + _FLAT**2) ** -0.5
    return weights * (energy / grid.dot(volumes * squares, weights))
