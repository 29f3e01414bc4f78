"""The evidence for further unknowns, against the dense Gaussian of all the data."""

from itertools import product

import numpy as np
import pytest

from parert.inverse.evidence.further import FurtherEvidence
from parert.inverse.evidence.spectrum import Spectrum

pytestmark = pytest.mark.mpi
COUNT = 40
RANDOM = np.random.default_rng(0)
ROOTS = RANDOM.standard_normal((COUNT, COUNT)) * np.geomspace(5, 0.01, COUNT)
GRAM = ROOTS @ ROOTS.T
RESPONSES = 4 * RANDOM.standard_normal((COUNT, 5))
DATA = (
    RESPONSES @ [3, -4, 0.02, 0.01, 0]
    + ROOTS @ RANDOM.standard_normal(COUNT) / 10**0.5
    + RANDOM.standard_normal(COUNT)
)


def evidence_at(grid, values):
    mine = [(np.arange(COUNT), *np.linalg.eigh(GRAM))] if grid.world.rank == 0 else []
    spectrum = Spectrum.of_blocks(grid, mine, COUNT)
    return FurtherEvidence(spectrum, DATA - RESPONSES @ values, RESPONSES, values)


def covariance_of_data(deviations, beta):
    return np.eye(COUNT) + GRAM / beta + RESPONSES * deviations**2 @ RESPONSES.T


def dense_cost(deviations, beta):
    covariance = covariance_of_data(deviations, beta)
    return DATA @ np.linalg.solve(covariance, DATA) + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_the_cost_the_step_and_the_covariance_are_those_of_the_dense_gaussian(grid, start):
    values, deviations = np.full(5, start), np.array([3, 2, 1, 0.5, 0.1])
    fit = evidence_at(grid, values).fit([deviations[None]], [7.0])
    assert fit.least_cost == pytest.approx(dense_cost(deviations, 7), rel=1e-8)

    def posterior(deviations):
        spread = RESPONSES * deviations**2
        gains = np.linalg.solve(covariance_of_data(deviations, 7), spread).T
        return gains @ DATA, np.diag(deviations**2) - gains @ spread

    move, _ = fit.step(np.full(5, np.inf), 0.0)
    assert values + move == pytest.approx(posterior(deviations)[0], abs=1e-8)
    assert fit.covariance(2 * deviations) == pytest.approx(posterior(2 * deviations)[1], abs=1e-8)


def test_the_priors_that_are_chosen_are_the_most_probable_of_all(grid):
    options = [np.outer([0.03, 0.3, 3, 30], np.ones(size)) for size in (2, 3)]
    betas = [10.0, 0.1, 1000.0]
    fit = evidence_at(grid, np.ones(5)).fit(options, betas)
    choices = [(np.concatenate(rows), beta) for *rows, beta in product(*options, betas)]
    deviations, beta = min(choices, key=lambda choice: dense_cost(*choice))
    assert deviations.tolist() == [3, 3, 0.03, 0.03, 0.03]
    assert (fit.deviations.tolist(), fit.beta) == (deviations.tolist(), beta)


def test_a_step_stays_within_each_unknowns_reach(grid):
    fit = evidence_at(grid, np.zeros(5)).fit([np.full((1, 5), 10.0)], [7.0])
    move, damping = fit.step(np.full(5, 0.5), 0.1)
    assert 0.1 < np.abs(move).max() <= 0.5
    assert damping > 0.1
