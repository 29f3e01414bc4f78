"""The beta, the noise and the trend under which the linearised data are most probable.

The data d have the covariance s^2 C, with C = I + G / beta + T D T^T. Here s is the noise, and
the multiples of the trend's shapes, whose responses are the columns of T, have the variances s^2 D:

    -2 log p(d) = d^T C^-1 d / s^2 + M log s^2 + log det C.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.spectrum import Spectrum
from parert.parallel.arrays import Floats

# Below this part of G's largest eigenvalue, beta lets rounding spoil the Woodbury term.
_ROUNDING = 1e-10
_BETAS_TRIED = 60
# The parts of its assumed variances that the trend may have.
_TREND_VARIANCES = np.geomspace(2e-3, 1, 10)
# The trend pays this multiple of its term in log det C. Otherwise it takes up the sharp edges of
# single bodies, which no smooth prior expects, and spreads them over the whole model.
_TREND_PRICE = 4.0


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The most probable values.

    Attributes:
        beta: The regulariser's weight.
        noise: s.
        trend_variance: What the trend's own variances are multiplied by.
    """

    beta: float
    noise: float
    trend_variance: float


@dataclass(frozen=True, kw_only=True)
class LinearFit:
    """What the linear problem gives for a choice.

    Attributes:
        residual: Observed less fitted, for each datum.
        leverages: The part of each datum that its own fitted value follows.
        multiples: The fitted multiple of each of the trend's shapes.
    """

    residual: Floats
    leverages: Floats
    multiples: Floats


def most_probable(
    spectrum: Spectrum,
    data: Floats,
    responses: Floats,
    *,
    least_noise: float,
    beta_limits: tuple[float, float],
) -> Choice:
    """Return the choice of greatest evidence, within limits. Collective.

    Args:
        spectrum: G.
        data: d.
        responses: T, with each column multiplied by the deviation of its multiple.
        least_noise: The lower limit on s.
        beta_limits: The limits on beta / s^2.
    """
    columns = np.c_[data, responses]
    projected, products = spectrum.project(columns), columns.T @ columns
    least_beta, most_beta = beta_limits
    lowest = max(least_beta * least_noise**2, _ROUNDING * spectrum.values.max())
    highest = most_beta * max(least_noise**2, products[0, 0] / len(data))
    betas = np.geomspace(lowest, max(highest, 2 * lowest), _BETAS_TRIED)

    def cost_at(beta: float) -> tuple[float, float, float]:
        """Return the least cost over the trend's variance, with that over s^2, and s."""
        reduced = products - projected.T / (beta + spectrum.values) @ projected
        values, vectors = np.linalg.eigh(reduced[1:, 1:])
        values, along = np.maximum(values, 0), (reduced[0, 1:] @ vectors) ** 2

        def over(ratio: Floats) -> tuple[Floats, Floats]:
            growth = 1 + ratio[:, None] * values
            square = np.maximum(reduced[0, 0] - ratio * (along / growth).sum(axis=1), 0)
            variance = np.clip(
                square / len(data), max(least_noise**2, beta / most_beta), beta / least_beta
            )
            cost = square / variance + len(data) * np.log(variance)
            cost += _TREND_PRICE * np.log(growth).sum(axis=1)
            return cost + np.log1p(spectrum.values / beta).sum(), variance

        ratio = place_of_minimum(_TREND_VARIANCES, over(_TREND_VARIANCES)[0])
        cost, variance = over(np.array([ratio]))
        return float(cost[0]), ratio, float(variance[0] ** 0.5)

    beta = place_of_minimum(betas, np.array([cost_at(beta)[0] for beta in betas]))
    _, ratio, noise = cost_at(beta)
    found = Choice(beta=beta, noise=noise, trend_variance=ratio * noise**2)
    agreed: Choice = spectrum.grid.world.bcast(found)
    return agreed


def linear_fit(
    spectrum: Spectrum, data: Floats, responses: Floats, beta: float, deviations: Floats
) -> LinearFit:
    """Fit data whose noise is 1, given the deviations of the trend's multiples. Collective."""
    unexplained = spectrum.unexplained(np.c_[data, responses], beta)
    rest, left = unexplained[:, 0], unexplained[:, 1:]
    covariance = np.linalg.inv(responses.T @ left + np.diag(deviations**-2))
    multiples = covariance @ (responses.T @ rest)
    return LinearFit(
        residual=rest - left @ multiples,
        leverages=spectrum.leverages(beta) + np.sum(left @ covariance * left, axis=1),
        multiples=multiples,
    )


def place_of_minimum(places: Floats, costs: Floats) -> float:
    """Return where the costs are lowest, between geometrically spaced places, by a parabola."""
    best = int(np.argmin(costs))
    if best in (0, len(costs) - 1):
        return float(places[best])
    before, at, after = costs[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * at + after))
    return float(places[best] * (places[1] / places[0]) ** shift)
