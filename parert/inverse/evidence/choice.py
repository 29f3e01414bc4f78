"""The beta, the noise and the further unknowns under which linearised data are most probable.

The data d have the covariance s^2 C, with C = I + G / beta + T D T^T. Here s is the noise, and
the further unknowns, whose responses are the columns of T, have the variances s^2 D.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.maximum import Evidence, place_of_minimum
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.tuning import Tuning
from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Floats
from parert.parallel.grid import sum_in_place

# Below this part of G's largest eigenvalue, beta lets rounding spoil the Woodbury term.
_ROUNDING = 1e-10
_BETAS_TRIED = 60
_VARIANCES_TRIED = 10


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The most probable values.

    Attributes:
        beta: The regulariser's weight.
        noise: s.
        further_variance: What the further unknowns' assumed variances are multiplied by.
    """

    beta: float
    noise: float
    further_variance: float


@dataclass(frozen=True, kw_only=True)
class LinearFit:
    """What the linear problem gives for a choice.

    Attributes:
        residual: Observed less fitted, for each datum.
        leverages: The part of each datum that its own fitted value follows.
        further: The fitted further unknowns.
    """

    residual: Floats
    leverages: Floats
    further: Floats


def most_probable(
    spectrum: Spectrum,
    data: Floats,
    responses: Floats,
    *,
    least_noise: float,
    beta_limits: tuple[float, float],
    tuning: Tuning,
) -> Choice:
    """Return the choice of greatest evidence, within limits. Collective.

    Args:
        spectrum: G.
        data: d.
        responses: T, with each column multiplied by the deviation of its unknown.
        least_noise: The lower limit on s.
        beta_limits: The limits on beta / s^2.
        tuning: Has the price of the further unknowns.
    """
    columns = np.c_[data, responses]
    world = spectrum.grid.world
    eigenvalues = spectrum.values[spectrum.share]
    projected = spectrum.project(columns)[spectrum.share]
    rows = DividedRows(world, len(columns))
    products = rows.inner(columns[rows.mine], columns[rows.mine])
    evidence = Evidence(
        count=len(data), noise_limits=(least_noise, np.inf), beta_limits=beta_limits
    )
    ratios = np.geomspace(tuning.least_further_variance, 1, _VARIANCES_TRIED)

    def best_terms(beta: float, reduced: Floats, log_det: float) -> tuple[float, float, float]:
        """Return d^T C^-1 d and log det C for the best multiple of D, and that multiple."""
        values, vectors = np.linalg.eigh(reduced[1:, 1:])
        along = (reduced[0, 1:] @ vectors) ** 2

        def terms(ratio: Floats) -> tuple[Floats, Floats]:
            growth = 1 + ratio[:, None] * np.maximum(values, 0)
            square = np.maximum(reduced[0, 0] - ratio * (along / growth).sum(axis=1), 0)
            return square, log_det + tuning.further_price * np.log(growth).sum(axis=1)

        ratio = place_of_minimum(ratios, evidence.cost(beta, *terms(ratios)))
        squares, log_dets = terms(np.array([ratio]))
        return squares[0], log_dets[0], ratio

    def terms_for(betas: Floats) -> Floats:
        """Return the ``best_terms`` of each beta as a column. The ranks share out the sums."""
        explained = np.array([projected.T / (beta + eigenvalues) @ projected for beta in betas])
        log_dets = np.array([np.log1p(eigenvalues / beta).sum() for beta in betas])
        reduced = products - sum_in_place(world, explained)
        return np.array(list(map(best_terms, betas, reduced, sum_in_place(world, log_dets)))).T

    lowest = max(beta_limits[0] * least_noise**2, _ROUNDING * spectrum.values.max())
    highest = beta_limits[1] * max(least_noise**2, products[0, 0] / len(data))
    betas = np.geomspace(lowest, max(highest, 2 * lowest), _BETAS_TRIED)
    best = evidence.maximum(lambda some: tuple(terms_for(some)[:2]), betas)
    variance = terms_for(np.array([best.beta]))[2, 0] * best.noise**2
    found = Choice(beta=best.beta, noise=best.noise, further_variance=variance)
    agreed: Choice = world.bcast(found)
    return agreed


def linear_fit(
    spectrum: Spectrum, data: Floats, responses: Floats, beta: float, deviations: Floats
) -> LinearFit:
    """Fit data whose noise is 1, given the deviations of the further unknowns. Collective."""
    unexplained = spectrum.unexplained(np.c_[data, responses], beta)
    rest = unexplained[:, 0]
    left = unexplained[:, 1:]
    covariance = np.linalg.inv(responses.T @ left + np.diag(deviations**-2))
    further = covariance @ (responses.T @ rest)
    return LinearFit(
        residual=rest - left @ further,
        leverages=spectrum.leverages(beta) + np.sum(left @ covariance * left, axis=1),
        further=further,
    )
