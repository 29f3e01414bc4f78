"""Quadrature on simplices."""

from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from parert.parallel.arrays import Floats


@cache
def simplex_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Return barycentric points and weights, of sum 1, that are exact up to ``degree``.

    The rule is a product of Gauss-Jacobi rules on the collapsed cube.
    """
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = simplex_rule(dimension - 1, degree)
    roots, weights = roots_jacobi(degree // 2 + 1, dimension - 1, 0)
    points = np.vstack([np.c_[(1 - h) * base, np.full(len(base), h)] for h in (roots + 1) / 2])
    return points, np.outer(weights / weights.sum(), base_weights).ravel()
