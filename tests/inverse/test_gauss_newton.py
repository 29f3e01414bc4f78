from types import SimpleNamespace

import numpy as np
import pytest
from problems import Blur, linearise

from meshes import whole
from parert import SolveError, gauss_newton
from parert.inverse.covariance.planner import mixed_solver
from parert.inverse.engine.history import History, Step
from parert.inverse.problem.jacobian import StoredRows
from parert.inverse.problem.misfit import Misfit
from parert.inverse.rules.fit_curve import Aim
from parert.inverse.rules.target import TargetMisfit
from parert.inverse.settings import SOLVERS, Iteration, Settings
from parert.inverse.step.capacitance import Capacitance, symmetric_product
from parert.inverse.step.compressed import Compression
from parert.parallel.timing import Stopwatch

pytestmark = pytest.mark.mpi


def stop_reason(start_chi2, steps, max_steps=9):
    rule = TargetMisfit(None, Misfit([1.0]), Settings(max_steps=max_steps))
    return rule.stop(None, History(start_chi2, tuple(steps)), SimpleNamespace(follows_model=False))


def next_aim(start_chi2, steps):
    return TargetMisfit(None, Misfit([1.0]), Settings()).next_aim(History(start_chi2, tuple(steps)))


def noisy(blur, level):
    return blur.data * (1 + level * np.random.default_rng(2).standard_normal(len(blur.data)))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("dimension", "count"), [(2, 1), (2, 41), (3, 41)])
def test_one_step_equals_the_dense_solution(grid, dimension, count, solver):
    # With one measurement, all groups but one own none.
    blur = Blur(grid, dimension, count)
    start, reference = 0.3 * blur.centres[:, 0], 0.2 * blur.centres[:, 1]
    errors = np.linspace(0.01, 0.03, count)
    settings = Settings(beta=2.0, max_steps=1, solver=solver, tolerance=1e-10, line_search=False)
    solution = gauss_newton(
        blur,
        Misfit(blur.data, errors),
        blur.regulariser(reference[blur.mine]),
        settings,
        start=start[blur.mine],
    )
    expected = blur.dense_step(start, reference, errors, 2.0)
    assert whole(blur.part, solution.model) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("count", [1, 2, 385, 500])
def test_the_capacitance_matrix_equals_the_dense_one(grid, count):
    rng = np.random.default_rng(0)
    j, weights, vector = rng.normal(size=(count, 90)), rng.uniform(size=90), rng.normal(size=count)
    columns = np.array_split(np.arange(90), grid.within.size)[grid.within.rank]
    factors = [StoredRows(grid, m[grid.share(count), columns], count) for m in (j, j * weights)]
    capacitance = Capacitance(grid, symmetric_product(*factors))
    gram = j * weights @ j.T
    for beta in (3.0, 0.1):
        capacitance.factor(beta)
        expected = np.linalg.solve(np.eye(count) + gram / beta, vector)
        assert capacitance.solve(vector) == pytest.approx(expected, abs=1e-10)
        assert capacitance.gram_times(vector) == pytest.approx(gram @ vector, abs=1e-9)


def test_iterations_grow_with_neither_mesh_nor_data_nor_falling_beta(grid):
    counts = []
    for divisions, count, beta in ((12, 10, 1e2), (48, 10, 1e2), (48, 200, 1e2), (48, 200, 1e-2)):
        blur = Blur(grid, 2, count, divisions)
        settings = Settings(beta=beta, max_steps=1, tolerance=1e-6)
        solution = gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser(), settings)
        counts.append(solution.steps[0].iterations)
    assert max(counts) <= 1.4 * counts[0]


def compressed_steps(blur, beta, **keywords):
    settings = Settings(
        beta=beta, target_chi2=None, solver="compressed", tolerance=1e-6, **keywords
    )
    return gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser(), settings).steps


def test_compressed_rows_adapt_to_beta_and_keep_the_iterations_down(grid):
    blur = Blur(grid, 2, 400, 24)
    smooth, rough = (compressed_steps(blur, beta, max_steps=1)[0] for beta in (1e3, 1e-4))
    assert smooth.rows < rough.rows < 200
    assert rough.iterations <= 1.4 * smooth.iterations
    starved = compressed_steps(blur, 1e-4, max_steps=1, most_rows=110)[0]
    assert starved.rows == 110
    assert starved.iterations > 2 * rough.iterations


def test_compressed_rows_are_kept_only_while_they_work(grid, monkeypatch):
    renewals, clear = [], Compression.clear
    monkeypatch.setattr(Compression, "clear", lambda self: renewals.append(clear(self)))
    steps = compressed_steps(Blur(grid, 2, 200), 1.0, max_steps=8, line_search=False)
    assert 1 <= len(renewals) < len(steps) - 1
    assert max(step.iterations for step in steps) <= 2 * steps[0].iterations


def test_rows_that_served_a_large_beta_are_redone_for_a_small_one(grid):
    blur = Blur(grid, 2, 200)
    misfit, regulariser = Misfit(blur.data, 0.01), blur.regulariser()
    state, counts = Compression(), []
    for shift, beta in ((0.0, 1e4), (0.3, 1e-2), (0.3, 1e-2)):
        regulariser.reference = shift * np.sin(9 * blur.centres[blur.mine, 0])
        problem = linearise(blur, misfit, regulariser)
        # The last solve starts afresh, as the measure for the one before.
        state = Compression() if len(counts) == 2 else state
        solver = mixed_solver(Settings(solver="compressed"), state, problem, Stopwatch())
        solver.solve(beta, 1e-6)
        counts.append(solver.iterations)
    assert counts[1] <= 1.3 * counts[2]


def test_beta_is_lowered_until_chi2_is_one(grid):
    blur = Blur(grid, 2, 120)
    misfit = Misfit(noisy(blur, 0.01), 0.01, logarithmic=True)
    solution = gauss_newton(blur, misfit, blur.regulariser())
    assert solution.stop_reason == "target_reached"
    assert np.mean((np.log(solution.predicted / misfit.observed) / 0.01) ** 2) == pytest.approx(
        1, abs=0.05
    )
    assert solution.steps[-1].beta < solution.steps[0].beta
    assert np.corrcoef(whole(blur.part, solution.model), blur.truth)[0, 1] > 0.9


def test_contradictory_data_stall_at_the_best_possible_fit(grid):
    blur = Blur(grid, 2, 20)
    blur.kernel = np.vstack([blur.kernel] * 2)
    blur.data = np.r_[blur.data + 0.03, blur.data - 0.03]
    solution = gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser())
    assert solution.stop_reason in ("stalled", "no_descent")
    assert solution.chi2 == pytest.approx(9, rel=0.02)


def test_the_line_search_shortens_a_step_that_overshoots(grid):
    blur = Blur(grid, 2, 20)
    misfit, settings = Misfit(30 * blur.data, 0.1), Settings(beta=1.0, max_steps=1)
    solution = gauss_newton(blur, misfit, blur.regulariser(), settings)
    assert 0 < solution.steps[0].length < 1
    assert solution.chi2 < solution.start_chi2


def test_a_wrong_jacobian_is_reported_and_leaves_the_model_alone(grid):
    blur = Blur(grid, 2, 20)
    true_jacobian = blur.jacobian
    blur.jacobian = lambda model: -true_jacobian(model)
    solution = gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser())
    assert solution.stop_reason == "no_descent"
    assert not solution.model.any()


def test_an_unconverged_step_is_an_error(grid):
    blur = Blur(grid, 2, 20)
    settings = Settings(beta=1.0, iteration=Iteration(max_iterations=3))
    with pytest.raises(SolveError, match="MINRES stopped after 3 iterations"):
        gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser(), settings)


@pytest.mark.parametrize("beta", [None, 1.0])
def test_a_nan_in_one_ranks_jacobian_is_an_error_on_all(grid, beta):
    blur = Blur(grid, 2, 20)
    true_jacobian = blur.jacobian
    blur.jacobian = lambda model: true_jacobian(model) * (1 if grid.world.rank else np.nan)
    with pytest.raises(SolveError, match="not finite"):
        gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser(), Settings(beta=beta))


def test_the_logarithmic_misfit_is_smooth_through_a_change_of_sign():
    misfit = Misfit(np.full(4, -2.0), 0.1, logarithmic=True)
    predicted = np.array([-3.0, -0.2, 0.0, 1.0])
    difference = (misfit.residual(predicted + 1e-7) - misfit.residual(predicted - 1e-7)) / 2e-7
    assert misfit.slope(predicted) == pytest.approx(difference, rel=1e-5)
    assert misfit.residual(predicted)[0] == pytest.approx(10 * np.log(1.5))


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([0.5], "start_fits"),
        ([50, 1.04], "target_reached"),
        ([50, 1.2], None),
        ([50, 0.7], None),
        ([50, 0.7, 0.71], "target_reached"),
        ([50, 0.7, 1.3], None),
        ([50, 4, 3.95, 3.9], "stalled"),
        ([50, 9, 7, 5, 3], "max_steps"),
    ],
)
def test_reasons_to_stop(history, expected):
    steps = [Step(chi2, beta=1.0) for chi2 in history[1:]]
    assert stop_reason(history[0], steps, max_steps=4) == expected


def test_a_much_rougher_model_must_pay_its_way():
    assert stop_reason(50, [Step(4, 8.0), Step(3.8, 2.0)]) == "stalled"
    assert stop_reason(50, [Step(4, 8.0), Step(3.0, 2.0)]) is None


def test_a_step_that_falls_short_makes_the_next_one_cautious():
    assert next_aim(500, [Step(60, 120.0)]) == Aim(6, 4, 3600)
    assert next_aim(500, [Step(150, 120.0)]) == Aim(50, 30, 480)


def test_a_run_has_not_stalled_while_beta_is_retreating():
    assert stop_reason(500, [Step(40, 8.0), Step(45, 8.0), Step(39.5, 8.0)])
    assert not stop_reason(500, [Step(40, 8.0), Step(45, 32.0), Step(39.5, 32.0)])
