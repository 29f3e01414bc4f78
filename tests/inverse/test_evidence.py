"""The estimates by evidence, and the step on their rows, against dense matrices."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from problems import Blur, linearise

from meshes import dense_rt0, whole
from parert import Misfit
from parert.ert.posterior.local_means import local_means
from parert.inverse.covariance.lanczos_inverse import LanczosInverse
from parert.inverse.covariance.low_rank_step import LowRankStep
from parert.inverse.covariance.posterior import Posterior
from parert.inverse.engine.history import History, Step
from parert.inverse.evidence.choice import linear_fit, most_probable
from parert.inverse.evidence.errors import Errors, NoiseModel, revise_errors
from parert.inverse.evidence.signal import Signal
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tuning import Tuning
from parert.inverse.rules.evidence import Assumptions, MaximumEvidence, damping_after
from parert.inverse.settings import Settings
from parert.mesh.simplices import FAR
from parert.parallel.timing import Stopwatch

COUNT, ERROR = 150, 0.01
TUNING = Tuning()


@pytest.fixture
def case(grid):
    """A linear problem with its whole G, and a trend of a constant and a slope."""
    blur = Blur(grid, 2, COUNT)
    problem = linearise(blur, Misfit(blur.data, ERROR), blur.regulariser())
    gram = Gram(Thinned(problem.jacobian, problem.prior, 1e-12), problem.prior)
    signal = Signal(gram, np.zeros((COUNT, 0)), TUNING)
    signal.grow_for(0)
    j, prior = blur.kernel / ERROR, np.linalg.inv(dense_rt0(blur.mesh, [FAR]))
    shapes = np.c_[np.ones(len(prior)), blur.centres[:, 1]]
    random = np.random.default_rng(0)
    field = np.linalg.cholesky(prior) @ random.standard_normal(len(prior))
    data = j @ field / 2 + 3 * random.standard_normal(COUNT)
    return SimpleNamespace(g=j @ prior @ j.T, scales=random.uniform(0.3, 2, COUNT), **locals())


@pytest.mark.mpi
def test_the_choice_has_the_greatest_evidence(case):
    def cost(logarithms):
        beta, noise = np.exp(logarithms)
        covariance = noise**2 * (np.eye(COUNT) + case.g / beta)
        return case.data @ np.linalg.solve(covariance, case.data) + np.linalg.slogdet(covariance)[1]

    best = np.exp(scipy.optimize.minimize(cost, [3, 1], method="Nelder-Mead").x)
    posed = case.signal.spectrum(np.ones(COUNT)), case.data, np.zeros((COUNT, 0))
    choose = partial(most_probable, *posed, tuning=TUNING)
    found = choose(least_noise=0.5, beta_limits=(0.1, 100))
    assert [found.beta, found.noise] == pytest.approx(best, rel=0.02)
    assert found.noise == pytest.approx(3, rel=0.2)
    assert choose(least_noise=5, beta_limits=(0.1, 100)).noise == pytest.approx(5)
    held = choose(least_noise=0.5, beta_limits=(30, 100))
    assert held.beta / held.noise**2 == pytest.approx(30, rel=0.05)


@pytest.mark.mpi
def test_residuals_and_leverages_tell_what_a_fit_without_each_datum_would_miss(case):
    scales, deviations = case.scales, np.array([2.0, 0.5])
    responses, data = scales[:, None] * (case.j @ case.shapes), scales * case.data
    fit = linear_fit(case.signal.spectrum(scales), data, responses, 7.0, deviations)
    signal = np.outer(scales, scales) * case.g / 7 + responses * deviations**2 @ responses.T
    for left_out in (0, 70, 149):
        rest = np.arange(COUNT) != left_out
        weights = np.linalg.solve((np.eye(COUNT) + signal)[rest][:, rest], data[rest])
        miss = data[left_out] - signal[left_out, rest] @ weights
        found = fit.residual[left_out] / (1 - fit.leverages[left_out])
        assert found == pytest.approx(miss, abs=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("most_rank", [None, 20])
def test_the_step_on_known_rows_is_that_of_the_normal_equations(case, grid, most_rank):
    scales = case.scales
    signal = Signal(case.gram, np.zeros((COUNT, 0)), TUNING, most_rank)
    solver = LowRankStep(case.problem.scaled(scales), signal, scales, Settings(), Stopwatch())
    update = solver.solve(5.0, 1e-8)
    iterations = solver.iterations
    zero = np.zeros(len(case.prior))
    expected = case.blur.dense_step(zero, zero, ERROR / scales, 5.0)
    assert whole(case.blur.part, update) == pytest.approx(expected, abs=1e-5)
    assert most_rank or iterations < 12


@pytest.mark.mpi
def test_the_deviations_include_the_noise_and_the_trend(case):
    deviations, beta, noise, part = np.array([2.0, 1.0]), 400.0, 3.0, case.blur.part
    gram, shapes = (
        case.gram.scaled(np.full(COUNT, 1 / noise)),
        case.shapes[case.blur.mine] * deviations,
    )
    inverse = LanczosInverse(gram, beta / noise**2, gram.responses(shapes))
    found = Posterior(inverse=inverse, shapes=shapes, coverage=None).uncertainty(30)
    prior = noise**2 / beta * case.prior + case.shapes * deviations**2 @ case.shapes.T
    posterior = np.linalg.inv(np.linalg.inv(prior) + case.j.T @ case.j / noise**2)
    assert whole(part, found.deviation()) == pytest.approx(np.sqrt(posterior.diagonal()), rel=0.08)
    with local_means(part, np.full(len(part.volumes), 0.3)) as means:
        operator = whole(part, means(np.eye(len(prior))[case.blur.mine]))
        of_means = whole(part, found.deviation(means))
    assert of_means == pytest.approx(np.sqrt(np.diag(operator @ posterior @ operator.T)), rel=0.08)
    assert operator.sum(axis=1) == pytest.approx(1)
    middle = np.argmin(np.linalg.norm(case.blur.centres - 0.5, axis=1))
    squares = (case.blur.centres - case.blur.centres[middle]) ** 2
    assert operator[middle] @ squares == pytest.approx([0.3**2 / 12] * 2, rel=0.15)


@pytest.mark.mpi
def test_matrices_as_weights_give_the_wave_and_the_flux_of_its_source(grid):
    blur, weights = Blur(grid, 2, 1, divisions=32), np.array([[2.0, -0.9], [-0.9, 0.7]])
    covariance = Regulariser(blur.part, weights=weights[None]).covariance
    x, y = np.pi * blur.centres.T
    wave = np.sin(x) * np.sin(y)
    flux = np.pi * np.c_[np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)] @ weights
    source = np.pi**2 * (np.trace(weights) * wave - 2 * weights[0, 1] * np.cos(x) * np.cos(y))
    loads = (blur.part.volumes * source[blur.mine])[:, None]
    assert whole(blur.part, covariance.times(loads)[:, 0]) == pytest.approx(wave, abs=0.01)
    found = whole(blur.part, covariance.fluxes(loads)[..., 0])
    assert np.linalg.norm(found - flux) < 0.05 * np.linalg.norm(flux)


def test_errors_are_told_from_outliers_and_from_a_faulty_sensor():
    random, count = np.random.default_rng(0), 2000
    sensors, weak = random.integers(0, 40, (count, 2)), random.uniform(0, 1, count)
    true = np.sqrt(0.02**2 + (0.1 * weak) ** 2)
    misses = true * random.standard_normal(count)
    misses[(sensors == 7).any(axis=1)] *= 5
    misses[:20] = 12 * true[:20]
    least, shapes = np.full(count, 0.01), np.c_[np.ones(count), weak**2]
    model = NoiseModel(least=least, shapes=shapes, sensors=sensors, is_known=least < 0)
    errors = Errors(ordinary=np.full(count, 0.05), inflation=np.ones(count))
    for _ in range(5):
        errors = revise_errors(errors, model, misses, np.zeros(count), TUNING)
    assert errors.ordinary == pytest.approx(true, rel=0.15)
    assert errors.faulty.tolist() == [7]
    assert errors.outliers[:20].all()
    assert errors.outliers[20:][(sensors[20:] != 7).all(axis=1)].sum() < 5


def test_a_shortened_step_raises_the_damping_and_later_beta(grid):
    short, entire = Step(5, 6, length=0.2), Step(5, 1, change=0.5)
    assert damping_after(short) == pytest.approx(4)
    assert 0 < damping_after(Step(5, 1, damping=4)) < 1
    one = np.ones(1)
    noise = NoiseModel(least=one, shapes=one[None], sensors=np.zeros((1, 1), int), is_known=one < 0)
    rule = MaximumEvidence(grid, Misfit(one), Settings(), Assumptions(noise=noise))
    line = SimpleNamespace(residual=np.array, change=one, longest=0)
    point = SimpleNamespace(model=one, predicted=one)
    for is_early, expected in ((True, 1), (False, 9)):
        rule._review(line, one, one, is_early, short, point)
        assert rule.estimates.least_beta == expected

    def reason(*steps):
        return rule.stop(point, History(9, steps), None)

    assert reason(entire, short, short) is None
    assert reason(entire, short, short, short) == "stalled"
    assert reason(Step(5, 1, settled=True)) == "noise_reached"
    assert reason(Step(0.5, 1, settled=True)) == "target_reached"


def test_a_rank_that_memory_cuts_short_is_not_kept_quiet(case, caplog):
    signal = Signal(case.gram, np.zeros((COUNT, 0)), TUNING, 70)
    signal.grow_for(1e-9)
    assert "Memory allows only 70" in caplog.text
