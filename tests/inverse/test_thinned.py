"""The sparse approximation of J, against the dense J."""

import numpy as np
import pytest
from problems import Blur, linearise

from parert import gauss_newton
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.thinned import Thinned
from parert.inverse.settings import Settings
from parert.linalg.haar import HaarBasis
from parert.linalg.minres import Minres

pytestmark = pytest.mark.mpi


def linearised(grid, count, divisions=24):
    blur = Blur(grid, 2, count, divisions)
    problem = linearise(blur, Misfit(blur.data, 0.01), blur.regulariser())
    return problem.jacobian, problem.prior


def dense_gram(jacobian, regulariser):
    columns = (regulariser.cycle(jacobian.rmatvec(unit)) for unit in np.eye(jacobian.count))
    return np.column_stack([jacobian.matvec(column) for column in columns])


@pytest.mark.parametrize("count", [0, 1, 700, 3000])
def test_the_basis_keeps_charges_and_has_its_transpose(count):
    rng = np.random.default_rng(0)
    # Rounded, so that many parameters lie at one spot.
    centres, volumes = rng.normal(size=(count, 2)).round(1) ** 3, rng.uniform(0.1, 9, count)
    basis = HaarBasis(centres, volumes)
    assert [i for one in basis.patches for i in range(one.start, one.stop)] == list(range(count))
    coefficients, values = rng.normal(size=(2, count, 1))
    charges = basis.charges(coefficients.copy())
    assert charges.sum() == pytest.approx(coefficients[basis.roots].sum())
    assert np.vdot(charges, values) == pytest.approx(np.vdot(coefficients, basis.responses(values)))


@pytest.mark.parametrize("count", [1, 53])
def test_with_nothing_left_out_it_is_j(grid, count):
    jacobian, regulariser = linearised(grid, count)
    thinned, gram = Thinned(jacobian, regulariser, 0.0), dense_gram(jacobian, regulariser)
    v = np.random.default_rng(grid.within.rank).normal(size=jacobian.size)
    w = np.random.default_rng(1).normal(size=(count, 35))
    assert thinned.matvec(v) == pytest.approx(jacobian.matvec(v), abs=1e-5)
    assert thinned.rmatvec(w[:, 0]) == pytest.approx(jacobian.rmatvec(w[:, 0]), abs=1e-5)
    operator = Gram(
        thinned, regulariser, inverse=lambda block: regulariser.cycle.on_rows(block.T).T
    )
    assert operator.times(w) == pytest.approx(gram @ w, abs=1e-5 * gram.max())
    assert np.tril(thinned.gram(regulariser.cycle.on_block)) == pytest.approx(
        np.tril(gram), abs=1e-6 * gram.max()
    )


def test_most_entries_go_and_little_changes(grid):
    jacobian, regulariser = linearised(grid, 40, 64)
    fine = Thinned(jacobian, regulariser, 1e-7)
    for thinned in (Thinned(jacobian, regulariser, 1e-5), Thinned(fine, regulariser, 1e-5)):
        entries = grid.world.allreduce(sum(len(csr[2]) for _, _, csr in thinned.pieces))
        assert entries < 0.1 * 40 * 2 * 64**2
        errors = [jacobian.rmatvec(unit) - thinned.rmatvec(unit) for unit in np.eye(40)]
        assert sum(grid.dot(error, regulariser.cycle(error)) for error in errors) < 1e5 * 1e-5


def test_readings_that_all_outweigh_beta_are_not_combined(grid, monkeypatch):
    made, gram = [], Thinned.gram
    monkeypatch.setattr(Thinned, "gram", lambda *given: made.append(gram(*given)) or made[-1])
    blur = Blur(grid, 2, 400)
    # Rough rows: no combination of them is small.
    blur.kernel *= np.random.default_rng(0).uniform(0, 2, blur.kernel.shape)
    counts = []
    for solver in ("woodbury", "compressed"):
        settings = Settings(beta=1e-6, max_steps=1, solver=solver, line_search=False)
        step = gauss_newton(blur, Misfit(blur.data, 0.01), blur.regulariser(), settings).steps[0]
        counts.append(step.iterations)
    assert step.rows == len(made[0]) == 400
    assert counts[1] <= 2 * counts[0]


def test_a_bad_stand_in_costs_only_time(grid):
    diagonal, source = np.linspace(1, 9, 30), np.ones(30)
    for error in (1.05, -1.0):
        minres = Minres(
            grid, diagonal.__mul__, np.array, False, 500, stand_in=(error * diagonal).__mul__
        )
        assert minres.solve(source, 0 * source, 1e-9)[0] == pytest.approx(1 / diagonal, abs=1e-9)
