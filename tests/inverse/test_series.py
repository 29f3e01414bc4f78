"""Frames that are coupled in time, for a linear model, against dense matrices."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from problems import Blur

from meshes import dense_rt0, whole
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.problem.tiling import tiling
from parert.inverse.series.frames import Frames
from parert.inverse.series.rule import SeriesEvidence
from parert.inverse.series.steps import window_inversion
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import Coupling, Offsets, Window
from parert.inverse.settings import Settings
from parert.mesh.simplices import FAR
from parert.parallel.grid import ProcessGrid

COUNT, NOISE, BETA = 120, 0.004, 200.0
INTERVALS = np.array([1, 1, 0.5, 3, 1, 1, 2, 1.0])


class LinearBlur(Blur):
    def predict(self, model):
        return self.grid.within.allreduce(self.kernel[:, self.mine] @ model)

    def jacobian(self, model):
        return self.kernel[:, self.mine]


def test_the_prior_is_a_laplacian_in_time_with_weights_of_one_over_the_interval():
    prior = TimePrior(intervals=INTERVALS, weight=1e6, jumps=np.ones(8))
    differences = np.eye(8) - np.eye(8, k=-1)
    expected = differences.T @ np.diag(1 / INTERVALS) @ differences
    assert np.linalg.inv(prior.covariance) == pytest.approx(expected, abs=1e-4)
    assert replace(prior, weight=0.01).covariance == pytest.approx(np.eye(8))


@pytest.fixture
def case(grid):
    own = ProcessGrid(grid.within)
    blur = LinearBlur(own, 2, COUNT)
    regulariser, prior = blur.regulariser(), np.linalg.inv(dense_rt0(blur.mesh, [FAR]))
    bases = np.zeros((regulariser.size, len(INTERVALS)))
    frames = Frames(grid=grid, bases=bases, readings=COUNT, forward=blur, prior=regulariser)

    def solved(changes, coupling, anchor=0.0, spoil=lambda observed: None, tiles=()):
        random = np.random.default_rng(1)
        offsets = 0.05 * random.standard_normal(COUNT)
        observed = blur.kernel @ changes + offsets[:, None]
        observed += NOISE * random.standard_normal(observed.shape)
        observed[random.random(observed.shape) < 0.15] = np.nan
        spoil(observed)
        offsets += NOISE * random.standard_normal(COUNT)
        window = Window(
            observed=observed,
            gained=np.zeros(observed.shape),
            stated=np.full(observed.shape, 0.03),
            shapes=np.ones((COUNT, 1)),
            offsets=Offsets(values=offsets, counts=np.ones(COUNT)),
            anchor=np.broadcast_to(anchor, len(changes))[blur.mine],
            intervals=INTERVALS,
        )
        rule = SeriesEvidence(
            replace(frames, tiles=tiles), window, coupling, Settings(max_steps=10)
        )
        smooth = SmoothPrior(given=regulariser, tuning=rule.tuning)
        *_, last = window_inversion(rule, smooth).iterate(bases)
        found = {"changes": last.model, "found": rule.estimates, "resolution": rule.resolution()}
        return window, SimpleNamespace(**vars(last), **found)

    def drawn(weight, jumps=1.0):
        root = TimePrior(intervals=INTERVALS, weight=weight, jumps=jumps * np.ones(8)).root
        random = np.random.default_rng(0).standard_normal((len(prior), 8))
        return np.linalg.cholesky(prior / BETA) @ random @ root.T

    yield SimpleNamespace(blur=blur, prior=prior, solved=solved, drawn=drawn)
    regulariser.close()
    own.close()


@pytest.mark.mpi
@pytest.mark.parametrize(("tile", "most_iterations"), [(0, 25), (40, 40)])
def test_the_changes_are_the_dense_posterior_mean(case, tile, most_iterations):
    anchor, kernel = 0.1 * case.blur.centres[:, 0], case.blur.kernel
    tiles = tiling(case.blur.sensors, tile) if tile else ()
    window, solution = case.solved(case.drawn(4) + anchor[:, None], Coupling(), anchor, tiles=tiles)
    found, sound = solution.found, solution.found.is_sound.ravel()
    in_time, variances = found.prior.covariance / found.beta, found.errors**2
    covariance = np.kron(kernel @ case.prior @ kernel.T, in_time)
    covariance += np.kron(np.diag(variances / found.offsets.firm_counts), np.ones((8, 8)))
    covariance += np.diag(found.noise.ravel() ** 2)
    mean, weights = np.outer(anchor, found.prior.kept), np.zeros(sound.size)
    data = (window.observed - kernel @ mean - found.offsets.values[:, None]).ravel()
    weights[sound] = np.linalg.solve(covariance[np.ix_(sound, sound)], data[sound])
    expected = mean + case.prior @ kernel.T @ weights.reshape(COUNT, 8) @ in_time
    changes = np.column_stack([whole(case.blur.part, one.copy()) for one in solution.changes.T])
    assert solution.stop_reason == "noise_reached"
    assert np.linalg.norm(changes - expected) < 0.01 * np.linalg.norm(expected)
    assert max(step.iterations for step in solution.steps) <= most_iterations

    scaled = kernel / found.errors[:, None]
    gram = scaled @ case.prior @ scaled.T
    beta = found.beta / found.prior.patterns(1)[0][-1]
    trace = np.trace(np.linalg.solve(beta * np.eye(COUNT) + gram, gram))
    assert whole(case.blur.part, solution.resolution).sum() == pytest.approx(trace, rel=0.05)


@pytest.mark.parametrize(("weight", "limits"), [(0.3, (0, 1)), (30, (8, np.inf))])
def test_the_data_choose_about_the_weight_beta_and_noise_that_made_them(case, weight, limits):
    found = case.solved(case.drawn(weight), Coupling())[1].found
    assert limits[0] < found.prior.weight < limits[1]
    assert found.beta == pytest.approx(BETA, rel=0.4)
    assert np.median(found.errors) == pytest.approx(NOISE, rel=0.1)


def test_what_is_given_is_kept(case):
    found = case.solved(case.drawn(30), Coupling(weight=2.0, noise=0.01))[1].found
    assert found.prior.weight == 2
    assert found.errors == pytest.approx(0.01)


def test_outliers_a_wrong_baseline_and_a_noisy_frame_are_found(case):
    def spoil(observed):
        observed[5, 2], observed[60, 7] = 1.0, -1.0
        observed[30] += 0.5
        observed[:, 4] += 3 * NOISE * np.random.default_rng(2).standard_normal(COUNT)

    truth = case.drawn(10)
    clean, spoiled = (case.solved(truth, Coupling(), spoil=one)[1] for one in (np.copy, spoil))
    found = spoiled.found
    assert not found.is_sound[[5, 60], [2, 7]].any()
    assert np.flatnonzero(found.offsets.counts < 1).tolist() == [30]
    assert np.median(found.factors[:, 4]) == pytest.approx(10**0.5, rel=0.25)
    errors = [np.linalg.norm(one.changes - truth[case.blur.mine]) for one in (clean, spoiled)]
    assert errors[1] < 1.05 * errors[0]


def test_an_abrupt_change_stays_in_its_interval(case):
    truth = case.drawn(1e4, np.where(np.arange(8) == 4, 0.1, 1e-8))
    leaks = []
    for is_abrupt in (False, True):
        changes = case.solved(truth, Coupling(is_abrupt=is_abrupt))[1].changes
        sizes = np.linalg.norm(np.diff(changes, prepend=0), axis=0)
        leaks.append(np.delete(sizes, 4).max() / sizes[4])
    assert leaks[1] < min(0.1, leaks[0] / 2)
