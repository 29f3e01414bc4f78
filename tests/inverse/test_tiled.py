"""The step, the evidence and the appraisal on tiles, against dense matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from problems import Blur, linearise

from meshes import dense_rt0, whole
from parert import InputError, Misfit, Settings, gauss_newton
from parert.inverse.covariance.posterior import Posterior
from parert.inverse.covariance.tiled_capacitance import TiledCapacitance
from parert.inverse.evidence.choice import most_probable
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tile_grams import TileGrams, _batches
from parert.inverse.problem.tiling import tiling
from parert.inverse.problem.tuning import Tuning
from parert.mesh.simplices import FAR
from parert.parallel.grid import ProcessGrid

pytestmark = pytest.mark.mpi
COUNT, ERROR, BETA = 600, 0.01, 4.0


@pytest.fixture(scope="module")
def case():
    grid = ProcessGrid(MPI.COMM_WORLD)
    blur = Blur(grid, 2, COUNT)
    problem = linearise(blur, Misfit(blur.data, ERROR), blur.regulariser())
    tiles = tiling(blur.sensors, 100)
    thinned = Thinned(problem.jacobian, problem.prior, 1e-12)
    grams = TileGrams(thinned, problem.prior, tiles, BETA)
    j, s = blur.kernel / ERROR, dense_rt0(blur.mesh, [FAR])
    g, scales = j @ np.linalg.solve(s, j.T), np.random.default_rng(0).uniform(0.5, 2, COUNT)
    yield SimpleNamespace(**locals())
    grid.close()


@pytest.mark.parametrize("count", [1, 99, 100, 1001])
def test_every_datum_has_one_tile_which_knows_only_earlier_ones(count):
    tiles, done = tiling(np.random.default_rng(count).integers(0, 9, (count, 2)), 100), set()
    for tile in tiles:
        assert 0 < len(tile.own) <= 100
        assert len(set(tile.earlier) & done) == len(tile.earlier) == min(len(done), 100)
        assert not done & set(tile.own)
        done |= set(tile.own)
    assert done == set(range(count))


def test_each_block_is_near_that_of_g(case):
    assert case.grid.world.allreduce(len(list(case.grams.blocks()))) == len(case.tiles)
    for tile, gram in case.grams.blocks():
        ones = BETA * np.eye(len(gram))
        exact, rough = case.g[np.ix_(tile.data, tile.data)], gram + np.tril(gram, -1).T
        ratios = np.linalg.eigvals(np.linalg.solve(ones + exact, ones + rough)).real
        assert 0.3 < ratios.min() < ratios.max() < 2


def test_tiles_solve_with_the_capacitance_matrix_in_few_iterations(case):
    trend = case.scales[:, None] * (case.j @ case.blur.centres)
    matrix = np.eye(COUNT) + np.outer(case.scales, case.scales) * case.g / BETA + trend @ trend.T
    data = np.linalg.cholesky(matrix) @ np.random.default_rng(1).standard_normal((COUNT, 20))
    capacitance = TiledCapacitance(case.grams, case.scales, BETA, trend)
    found = capacitance.solve_step(data[:, 0], np.zeros(COUNT), 1e-5, None)
    assert found == pytest.approx(np.linalg.solve(matrix, data[:, 0]), abs=1e-4)
    assert capacitance.iterations <= 20
    assert np.std(matrix @ capacitance.solve_samples(data) - data) <= 0.1


def test_tiles_choose_about_the_beta_and_the_noise_that_made_the_data(case):
    root, random = np.linalg.cholesky(np.eye(COUNT) + case.g / BETA), np.random.default_rng(2)
    spectrum, none = TiledSignal(case.grams, BETA).spectrum(np.ones(COUNT)), np.zeros((COUNT, 0))
    choices = [
        most_probable(
            spectrum, data, none, least_noise=0.1, beta_limits=(0.01, 100), tuning=Tuning()
        )
        for data in 3 * random.standard_normal((12, COUNT)) @ root.T
    ]
    beta, noise = np.median([(one.beta, one.noise) for one in choices], axis=0)
    assert beta == pytest.approx(BETA, rel=0.25)
    assert noise == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("beta", [0.3, 300.0])
def test_a_tiled_step_equals_the_dense_one(case, beta):
    blur, start, errors = case.blur, 0.2 * case.blur.centres[:, 0], np.full(COUNT, ERROR)
    rule = {"beta": beta, "target_chi2": None, "max_steps": 1, "line_search": False}
    settings = Settings(**rule, solver="tiled", tiles=case.tiles, tolerance=1e-5)
    misfit, regulariser = Misfit(blur.data, ERROR), blur.regulariser(0.1)
    found = gauss_newton(blur, misfit, regulariser, settings, start=start[blur.mine]).model
    assert whole(blur.part, found) == pytest.approx(
        blur.dense_step(start, 0.1, errors, beta), abs=3e-3
    )


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_tile_finds_the_nearest_of_all_earlier_data(axes):
    places = np.random.default_rng(axes).standard_cauchy((1500, axes))
    nearness = np.random.default_rng(0).uniform(0.3**2, 1, len(places)) ** 0.5
    done = np.empty(0, int)
    for tile in tiling(places, 40):
        low, high = places[tile.own].min(axis=0), places[tile.own].max(axis=0)
        gaps = np.linalg.norm(places - np.clip(places, low, high), axis=1) + max(high - low) / 20
        assert set(tile.earlier) == set(done[np.argsort((gaps * nearness)[done])[:40]])
        done = np.r_[done, tile.own]


def test_tiles_are_refused_without_a_tiling():
    with pytest.raises(InputError, match="no solver 'tiled'"):
        Settings(solver="tiled")


def test_the_sampled_appraisal_tends_to_the_dense_one(case):
    blur, j, noise = case.blur, case.scales[:, None] * case.j, 1.7
    shapes, deviations = np.c_[np.ones(len(case.s)), blur.centres[:, 1]], np.array([2.0, 0.5])
    prior = noise**2 * np.linalg.inv(BETA * case.s) + shapes * deviations**2 @ shapes.T
    posterior = np.linalg.inv(j.T @ j / noise**2 + np.linalg.inv(prior))
    resolution = np.einsum("ij,ij->i", posterior @ j.T, j.T) / noise**2
    columns = j @ shapes * deviations / noise
    inverse = TiledCapacitance(case.grams, case.scales / noise, BETA / noise**2, columns)
    found = Posterior(
        inverse=inverse, shapes=shapes[blur.mine] * deviations, coverage=None
    ).uncertainty(16)
    ratios = whole(blur.part, found.deviation()) / np.sqrt(posterior.diagonal())
    assert ratios == pytest.approx(1, abs=5 / (2 * 16 * 64) ** 0.5)
    sampled = whole(blur.part, found.resolution)
    assert sampled.sum() == pytest.approx(resolution.sum(), rel=0.05)
    assert np.std(sampled - resolution) < 0.15 * resolution.mean()


def test_every_batch_of_tiles_has_work_for_every_rank_and_each_keeps_its_own():
    world = MPI.COMM_WORLD
    nearest = np.random.default_rng(0).permutation(np.arange(24) % world.size)
    batches = _batches(world, np.where(nearest == world.rank, 100, 1))
    assert sorted(tile for batch in batches for tile in batch) == list(range(24))
    for batch in batches:
        assert list(batch.values()) == list(nearest[list(batch)])
        assert np.ptp(np.bincount(list(batch.values()), minlength=world.size)) == 0
