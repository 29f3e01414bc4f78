"""The quadrature over wavenumbers that turns 2D potentials into those of point sources."""

from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.special import k0, k1

from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError

_TOLERANCE = 7e-4
# Layers and contacts act as image sources, some much farther away than any electrode.
_IMAGE_RANGE = 10.0
_MOST_WAVENUMBERS = 30


@cache
def wavenumber_rule(shortest: float, longest: float) -> tuple[Floats, Floats]:
    """Return the fewest wavenumbers k, and positive weights w, for a range of distances r.

    A unit source on a half-space of unit conductivity has the 2D potential K0(k r) / pi and
    the 3D potential 1 / (2 pi r), so the rule is fitted to sum(w K0(k r)) = 1 / (2 r). Dipoles
    measure differences, so the first two derivatives are fitted too.
    """
    span = max(longest / shortest, 4.0)
    distances = np.geomspace(1, _IMAGE_RANGE * span, 120)[:, None]
    fading = np.minimum(1, span / distances)
    wanted = np.vstack([fading, fading**2, fading**3])

    def terms(logarithms: Floats) -> tuple[Floats, Floats]:
        """Return each wavenumber's part of the fitted rows, and its derivative by log k."""
        wavenumbers, weights = np.exp(logarithms).reshape(2, -1)
        x = wavenumbers * distances
        a, b = distances * weights * k0(x), distances * weights * k1(x)
        values = np.vstack([2 * a, 2 * x * b, x * (x * a + b)])
        slopes = np.vstack([-2 * x * b, -2 * x**2 * a, x**2 * (a - x * b)])
        return wanted * values, wanted * slopes

    for count in range(int(5.5 + 1.2 * np.log(span)), _MOST_WAVENUMBERS):
        # The best rules are close to a geometric series with one wavenumber far below it.
        guess = np.log(np.r_[0.056 / span, np.geomspace(0.29 / span, 4.7, count - 1)])
        fit = least_squares(
            lambda logarithms: terms(logarithms)[0].sum(axis=1) - wanted[:, 0],
            np.r_[guess, guess + np.log(np.gradient(guess) / np.pi)],
            lambda logarithms: np.hstack(terms(logarithms)[::-1]),
            method="lm",
            ftol=1e-3,
        )
        if np.abs(fit.fun).max() < _TOLERANCE:
            wavenumbers, weights = np.exp(fit.x).reshape(2, -1) / shortest
            return wavenumbers, weights
    raise SolveError(f"no wavenumber rule covers distances from {shortest:g} to {longest:g} m")
