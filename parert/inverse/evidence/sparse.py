"""Further unknowns that are nearly all zero: which are not, and how large those are.

Each starts with its own prior variance, which the evidence then drives to zero unless the data need
it (MacKay 1992, Tipping 2001). The cells are integrated out. Their beta is chosen anew, because
cells that have imitated such an unknown have made it too low.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from parert.inverse.evidence.spectrum import Spectrum
from parert.parallel.arrays import Floats, Ints

_MOST_CANDIDATES = 96
_BETA_CHOICES, _VARIANCE_UPDATES = 3, 12


@dataclass(frozen=True, kw_only=True)
class SparsePrior:
    """What is assumed of the unknowns.

    Attributes:
        deviation: The expected size of one that is not zero.
        least: A smaller one is taken as zero.
        price: What each has to gain in 2 ln(evidence), beside the others.
        least_gain: What they have to gain together, beyond their prices.
        betas: The weights of the cells' prior to choose from, ascending.
    """

    deviation: float
    least: float
    price: float
    least_gain: float
    betas: Floats


@dataclass(frozen=True)
class _Reduced:
    """The problem for one beta. With unknowns a, -2 log p is cost - 2 loads a + a curvature a."""

    cost: float
    loads: Floats
    curvature: Floats

    def fit(self, some: Ints, variances: Floats) -> tuple[float, Floats, Floats]:
        """Return the cost with only some unknowns, their values and their posterior variances."""
        matrix = self.curvature[np.ix_(some, some)] + np.diag(1 / variances)
        covariance = np.linalg.inv(matrix)
        values = covariance @ self.loads[some]
        volume = np.linalg.slogdet(matrix)[1] + np.log(variances).sum()
        return self.cost + volume - values @ self.loads[some], values, covariance.diagonal()


def sparse_fit(
    spectrum: Spectrum,
    data: Floats,
    others: Floats,
    slopes: scipy.sparse.csc_matrix,
    prior: SparsePrior,
    favoured: Ints,
) -> Floats:
    """Return the most probable unknowns, for data whose noise is 1. Collective.

    Args:
        spectrum: G.
        data: What the cells and all further unknowns have to explain.
        others: The responses of other further unknowns, times their prior deviations.
        slopes: The derivatives of the data by these unknowns.
        prior: What is assumed of them.
        favoured: Those that are candidates in any case.
    """
    world = spectrum.grid.world
    candidates = world.bcast(_candidates(spectrum, data, slopes, prior, favoured))
    columns = np.c_[others, data, slopes[:, candidates].toarray()]
    projected = spectrum.project(columns)
    values = np.zeros(slopes.shape[1])
    if world.rank == 0:
        products = columns.T @ columns
        problems = [
            _reduced(products, projected, spectrum.values, beta, others.shape[1])
            for beta in prior.betas
        ]
        some, found = _needed(problems, prior)
        values[candidates[some]] = found
    agreed: Floats = world.bcast(values)
    return agreed


def _candidates(
    spectrum: Spectrum,
    data: Floats,
    slopes: scipy.sparse.csc_matrix,
    prior: SparsePrior,
    favoured: Ints,
) -> Ints:
    """Return the unknowns whose patterns show most in what stiff cells leave of the data."""
    if slopes.shape[1] <= _MOST_CANDIDATES:
        return np.arange(slopes.shape[1])
    beta = float(np.median(prior.betas))
    rest = spectrum.unexplained(data[:, None], beta)[:, 0]
    expected = slopes.power(2).T @ np.maximum(1 - spectrum.leverages(beta), 0)
    scores = (slopes.T @ rest) ** 2 / (expected + prior.deviation**-2)
    return np.union1d(np.argsort(-scores)[:_MOST_CANDIDATES], favoured)


def _reduced(
    products: Floats, projected: Floats, eigenvalues: Floats, beta: float, others: int
) -> _Reduced:
    """Integrate out the cells, and the unknowns of so many first columns."""
    left = products - projected.T / (beta + eigenvalues) @ projected
    held = np.eye(others) + left[:others, :others]
    across = left[:others, others:]
    left = left[others:, others:] - across.T @ np.linalg.solve(held, across)
    volume = np.log1p(eigenvalues / beta).sum() + np.linalg.slogdet(held)[1]
    return _Reduced(left[0, 0] + volume, left[0, 1:], left[1:, 1:])


def _needed(problems: list[_Reduced], prior: SparsePrior) -> tuple[Ints, Floats]:
    """Return the unknowns that are worth their price, and their values."""
    none = np.zeros(0, dtype=int), np.zeros(0)
    plain_cost = min(one.cost for one in problems)
    usual = prior.deviation**2
    gains = [
        plain_cost
        - one.cost
        + np.max(one.loads**2 / (np.abs(one.curvature.diagonal()) + 1 / usual))
        for one in problems
    ]
    # Neighbours that are off together each show only a part of their gain.
    if max(gains) < prior.price:
        return none
    some = np.arange(len(problems[0].loads))
    variances = np.full(len(some), usual)

    def likeliest() -> _Reduced:
        return min(problems, key=lambda one: one.fit(some, variances)[0])

    for _ in range(_BETA_CHOICES):
        problem = likeliest()
        for _ in range(_VARIANCE_UPDATES):
            _, values, uncertain = problem.fit(some, variances)
            resolved = np.maximum(1 - uncertain / variances, 1e-12)
            variances = np.clip(values**2 / resolved, 1e-9 * usual, 9 * usual)
        is_left = variances > (prior.least / 4) ** 2
        some, variances = some[is_left], variances[is_left]
    while len(some):
        variances = np.full(len(some), usual)
        cost, values, uncertain = likeliest().fit(some, variances)
        worth = values**2 / np.maximum(prior.price * uncertain, prior.least**2)
        if worth.min() > 1:
            is_needed = plain_cost - cost > prior.least_gain + prior.price * len(some)
            if __import__('os').environ.get('V'): print('DBG',round(plain_cost-cost),{i+1:(round(v,2),round(v*v/u)) for i,v,u in zip(some,values,uncertain)},flush=True)
            return (some, values) if is_needed else none
        some = np.delete(some, np.argmin(worth))
    return none
