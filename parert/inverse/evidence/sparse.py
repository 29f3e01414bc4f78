"""Further unknowns that are nearly all zero: which are not, and how large those are.

Each starts with its own prior variance, which the evidence then drives to zero unless the data need
it (MacKay 1992, Tipping 2001). The cells are integrated out. Their beta is chosen anew, because
cells that have imitated such an unknown have made it too low.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN
from parert.parallel.arrays import Floats, Ints

_MOST_CANDIDATES = 96
_BETA_CHOICES, _VARIANCE_UPDATES = 3, 12
_CALIBRATIONS, _LENIENCE = 4, 6.0


@dataclass(frozen=True, kw_only=True)
class SparsePrior:
    """What is assumed of the unknowns.

    Attributes:
        deviation: The expected size of one that is not zero.
        least: A smaller one is taken as zero.
        price: What each has to gain in 2 ln(evidence), beside the others.
        keeping_price: What one has to gain instead, if it has been found before.
        least_gain: What they have to gain together, beyond their prices.
        betas: The weights of the cells' prior to choose from, ascending.
    """

    deviation: float
    least: float
    price: float
    keeping_price: float
    least_gain: float
    betas: Floats


@dataclass(frozen=True)
class _Reduced:
    """The problem for one beta. With unknowns a, -2 log p is cost - 2 loads a + a curvature a."""

    square: float
    volume: float
    loads: Floats
    curvature: Floats

    @property
    def cost(self) -> float:
        """-2 log p without any."""
        return self.square + self.volume

    def fit(self, some: Ints, variances: Floats) -> tuple[float, Floats, Floats]:
        """Return the cost with only some unknowns, their values and their posterior variances."""
        matrix = self.curvature[np.ix_(some, some)] + np.diag(1 / variances)
        covariance = np.linalg.inv(matrix)
        values = covariance @ self.loads[some]
        volume = np.linalg.slogdet(matrix)[1] + np.log(variances).sum()
        return self.cost + volume - values @ self.loads[some], values, covariance.diagonal()

    def least_cost_of_one(self, variance: float) -> float:
        """Return a lower limit on the cost with any one unknown."""
        gains = self.loads**2 / (np.abs(self.curvature.diagonal()) + 1 / variance)
        return self.cost - float(gains.max())

    def spread(self, some: Ints, variance: float) -> float:
        """Return by how many deviations the other unknowns stray, once these are fitted."""
        across = self.curvature[some]
        solved = np.linalg.solve(across[:, some] + np.eye(len(some)) / variance, across)
        loads = np.delete(self.loads - self.loads[some] @ solved, some)
        squares = np.delete(self.curvature.diagonal() - np.sum(across * solved, axis=0), some)
        sigmas = np.abs(loads[squares > 0]) / np.sqrt(squares[squares > 0])
        return float(SIGMAS_PER_MEDIAN * np.median(sigmas)) if len(sigmas) else np.inf

    def doubted(self, spread: float) -> "_Reduced":
        """Return the problem in which the noise and the cells are so many times as large."""
        scale = spread**-2
        return _Reduced(
            scale * self.square, self.volume, scale * self.loads, scale * self.curvature
        )


def sparse_fit(
    spectrum: Spectrum,
    data: Floats,
    others: Floats,
    slopes: scipy.sparse.csc_matrix,
    prior: SparsePrior,
    known: Ints,
) -> Floats:
    """Return the most probable unknowns, for data whose noise is 1. Collective.

    Args:
        spectrum: G.
        data: What the cells and all further unknowns have to explain.
        others: The responses of other further unknowns, times their prior deviations.
        slopes: The derivatives of the data by these unknowns.
        prior: What is assumed of them.
        known: Those that have been found before.
    """
    world = spectrum.grid.world
    candidates = world.bcast(_candidates(spectrum, data, slopes, prior, known))
    columns = np.c_[others, data, slopes[:, candidates].toarray()]
    projected = spectrum.project(columns)
    values = np.zeros(slopes.shape[1])
    if world.rank == 0:
        products = columns.T @ columns
        problems = [
            _reduced(products, projected, spectrum.values, beta, others.shape[1])
            for beta in prior.betas
        ]
        prices = np.where(np.isin(candidates, known), prior.keeping_price, prior.price)
        some, found = _needed(problems, prior, prices)
        values[candidates[some]] = found
    agreed: Floats = world.bcast(values)
    return agreed


def _candidates(
    spectrum: Spectrum,
    data: Floats,
    slopes: scipy.sparse.csc_matrix,
    prior: SparsePrior,
    known: Ints,
) -> Ints:
    """Return the unknowns whose patterns show most in what stiff cells leave of the data."""
    if slopes.shape[1] <= _MOST_CANDIDATES:
        return np.arange(slopes.shape[1])
    beta = float(np.median(prior.betas))
    rest = spectrum.unexplained(data[:, None], beta)[:, 0]
    expected = slopes.power(2).T @ np.maximum(1 - spectrum.leverages(beta), 0)
    scores = (slopes.T @ rest) ** 2 / (expected + prior.deviation**-2)
    return np.union1d(np.argsort(-scores)[:_MOST_CANDIDATES], known)


def _reduced(
    products: Floats, projected: Floats, eigenvalues: Floats, beta: float, others: int
) -> _Reduced:
    """Integrate out the cells, and the unknowns of so many first columns."""
    left = products - projected.T / (beta + eigenvalues) @ projected
    held = np.eye(others) + left[:others, :others]
    across = left[:others, others:]
    left = left[others:, others:] - across.T @ np.linalg.solve(held, across)
    volume = np.log1p(eigenvalues / beta).sum() + np.linalg.slogdet(held)[1]
    return _Reduced(left[0, 0], volume, left[0, 1:], left[1:, 1:])


def _needed(problems: list[_Reduced], prior: SparsePrior, prices: Floats) -> tuple[Ints, Floats]:
    """Return the unknowns that are worth their price, and their values.

    If most unknowns stray farther than expected, those have to stand out from them.
    """
    usual = prior.deviation**2
    some = np.zeros(0, dtype=int)
    plain_cost = min(one.cost for one in problems)
    if plain_cost - min(one.least_cost_of_one(usual) for one in problems) < prices.min():
        return some, np.zeros(0)
    spread = 0.0
    for _ in range(_CALIBRATIONS):
        before, spread = spread, max(_likeliest(problems, some, usual).spread(some, usual), 1)
        if abs(spread - before) < 0.1 * spread:
            break
        doubted = [one.doubted(spread) for one in problems]
        # Those that are nearly worth it may be all that makes the others stray.
        some = _worthy(doubted, _relevant(doubted, prior), prior, prices / _LENIENCE)
    some = _worthy(doubted, some, prior, prices)
    variances = np.full(len(some), usual)
    cost, values, _ = _likeliest(doubted, some, usual).fit(some, variances)
    gain = min(one.cost for one in doubted) - cost
    is_needed = gain > prior.least_gain + prices[some].sum()
    return (some, values) if is_needed else (some[:0], values[:0])


def _likeliest(problems: list[_Reduced], some: Ints, variances: Floats | float) -> _Reduced:
    return min(problems, key=lambda one: one.fit(some, np.ones(len(some)) * variances)[0])


def _relevant(problems: list[_Reduced], prior: SparsePrior) -> Ints:
    """Return the unknowns whose variances the evidence does not drive to zero."""
    usual = prior.deviation**2
    some = np.arange(len(problems[0].loads))
    variances = np.full(len(some), usual)
    for _ in range(_BETA_CHOICES):
        problem = _likeliest(problems, some, variances)
        for _ in range(_VARIANCE_UPDATES):
            _, values, uncertain = problem.fit(some, variances)
            resolved = np.maximum(1 - uncertain / variances, 1e-12)
            variances = np.clip(values**2 / resolved, 1e-9 * usual, 9 * usual)
        is_left = variances > (prior.least / 4) ** 2
        some, variances = some[is_left], variances[is_left]
    return some


def _worthy(problems: list[_Reduced], some: Ints, prior: SparsePrior, prices: Floats) -> Ints:
    """Leave out the least needed unknown in turn, until each is large enough and worth a price."""
    while len(some):
        variances = np.full(len(some), prior.deviation**2)
        _, values, uncertain = _likeliest(problems, some, variances).fit(some, variances)
        worth = values**2 / np.maximum(prices[some] * uncertain, prior.least**2)
        if worth.min() > 1:
            break
        some = np.delete(some, np.argmin(worth))
    return some
