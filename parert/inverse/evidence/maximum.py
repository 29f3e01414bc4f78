"""The maximum of the evidence over beta and the noise (MacKay 1992).

M data d with the noise s have the covariance s^2 C, where C depends on beta. So

    -2 log p(d) = d^T C^-1 d / s^2 + M log s^2 + log det C.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """The most probable beta and noise s, and their cost, which is -2 log p."""

    cost: float
    beta: float
    noise: float


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The evidence of some data, within limits.

    Attributes:
        count: M.
        noise_limits: The limits on s.
        beta_limits: The limits on beta / s^2. Those on s come first.
    """

    count: int
    noise_limits: tuple[float, float]
    beta_limits: tuple[float, float]

    def variance(self, beta: Floats | float, square: Floats | float) -> Floats:
        """Return the most probable s^2, given d^T C^-1 d."""
        least_beta, most_beta = self.beta_limits
        variance = np.clip(square / self.count, beta / most_beta, beta / least_beta)
        return np.clip(variance, *np.square(self.noise_limits))

    def cost(self, beta: Floats | float, square: Floats | float, log_det: Floats | float) -> Floats:
        """Return -2 log p for the most probable s, given d^T C^-1 d and log det C."""
        variance = self.variance(beta, square)
        return square / variance + self.count * np.log(variance) + log_det

    def maximum(self, terms: Callable[[Floats], tuple[Floats, Floats]], betas: Floats) -> Maximum:
        """Return the greatest evidence.

        Args:
            terms: Returns d^T C^-1 d and log det C for each of some betas. It is called twice.
            betas: Geometrically spaced values, between which it is sought.
        """
        beta = place_of_minimum(betas, self.cost(betas, *terms(betas)))
        (square,), (log_det,) = terms(np.array([beta]))
        noise = float(self.variance(beta, square) ** 0.5)
        return Maximum(cost=float(self.cost(beta, square, log_det)), beta=beta, noise=noise)


def place_of_minimum(places: Floats, costs: Floats) -> float:
    """Return where the costs are lowest, between geometrically spaced places, by a parabola."""
    best = int(np.argmin(costs))
    if best in (0, len(costs) - 1):
        return float(places[best])
    before, at, after = costs[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * at + after))
    return float(places[best] * (places[1] / places[0]) ** shift)
