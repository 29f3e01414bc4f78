"""The derivative of the forward model, on rough ground with topography."""

import numpy as np
import pytest
import surveys
from marks import needs_mumps
from mpi4py import MPI
from petsc4py import PETSc

from meshes import whole
from parert import SolveError
from parert.ert.forward.discretise import discretise
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.geometry.site import Site
from parert.parallel.options import default_options

pytestmark = pytest.mark.mpi
ARRAYS = (*surveys.ARRAYS, "pole-pole")
SURVEYS = {
    "2.5D": surveys.line(8, arrays=ARRAYS, height=lambda x: np.sin(x / 2)),
    "3D": surveys.grid(4, 3, arrays=ARRAYS, height=lambda x, y: 0.2 * x * np.cos(y)),
}


@pytest.fixture(params=SURVEYS)
def problem(request, groups):
    site = Site.of(SURVEYS[request.param])
    with discretise(MPI.COMM_WORLD, site, survey_mesh(site, 0.7), groups) as problem:
        yield problem


def random_cells(problem, seed):
    return np.random.default_rng(seed).standard_normal(problem.cells)[problem.part.cell_numbers]


def jacobian(problem, model):
    return problem.forward.jacobian(model)


def test_the_taylor_remainder_is_of_second_order(problem):
    model, direction = random_cells(problem, 1), random_cells(problem, 2)
    data = problem.forward.predict(model)
    slope = jacobian(problem, model).matvec(direction)
    remainders = [
        np.linalg.norm((problem.forward.predict(model + h * direction) - data - h * slope) / data)
        for h in (1e-2, 1e-3, 1e-4)
    ]
    assert -np.diff(np.log10(remainders)) == pytest.approx([2, 2], abs=0.02)


def test_the_adjoint_identity(problem):
    rows = jacobian(problem, random_cells(problem, 1))
    v, w = random_cells(problem, 2), np.random.default_rng(3).standard_normal(rows.count)
    assert problem.part.grid.dot(rows.rmatvec(w), v) == pytest.approx(w @ rows.matvec(v), rel=1e-11)


def test_unstored_products_equal_stored_ones(problem):
    unstored = jacobian(problem, random_cells(problem, 1))
    rows = unstored.stored()
    v, w = random_cells(problem, 2), np.random.default_rng(3).standard_normal(rows.count)

    def close(computed, expected, tolerance):
        return np.abs(computed - expected).max() <= tolerance * np.abs(expected).max()

    assert close(unstored.matvec(v), rows.matvec(v), 1e-11)
    assert close(unstored.rmatvec(w), rows.rmatvec(w), 1e-11)
    cells = np.arange(rows.size)[::-3]
    assert close(unstored.patch(cells), rows.block[:, cells], 1e-5)


def test_sensitivities_sum_to_minus_the_reading(problem):
    model = random_cells(problem, 1)
    sums = jacobian(problem, model).matvec(np.ones_like(model))
    assert sums == pytest.approx(-problem.forward.predict(model), rel=1e-8)


def test_reciprocity(problem):
    forward, model = problem.forward, random_cells(problem, 1)
    normal = forward.predict(model)
    reciprocal = forward.with_readings(forward.readings[:, [2, 3, 0, 1]])
    assert reciprocal.predict_once(model) == pytest.approx(normal, rel=1e-9)


def test_a_model_of_other_readings_shares_the_solves_and_leaves_the_first_alone(problem):
    forward, model = problem.forward, random_cells(problem, 1)
    every = forward.predict(model)
    some = forward.with_readings(forward.readings[::-2])
    some._solver = None
    assert some.predict(model) == pytest.approx(every[::-2], rel=1e-12)
    assert forward.predict(model) == pytest.approx(every, rel=1e-12)


def test_a_uniform_change_scales_the_potentials_as_a_solve_would(problem):
    forward, model = problem.forward, np.zeros(len(problem.part.corners))
    forward.predict(model)
    scaled = forward.predict(model + 2), forward.jacobian(model + 2).stored().block
    forward.predict_once(model)
    assert forward.predict(model + 2) == pytest.approx(scaled[0], rel=1e-9)
    assert np.allclose(forward.jacobian(model + 2).stored().block, scaled[1], rtol=1e-6, atol=1e-14)


def test_a_rank_may_own_no_measurement(problem):
    model = random_cells(problem, 1)
    first_row = jacobian(problem, model).rmatvec(np.eye(1, len(problem.forward.readings))[0])
    first = problem.forward.with_readings(problem.forward.readings[:1])
    alone = first.jacobian(model).rmatvec(np.ones(1))
    assert np.allclose(whole(problem.part, alone), whole(problem.part, first_row), rtol=1e-12)


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("kind", ["gamg", pytest.param("cholesky", marks=needs_mumps)])
def test_petscs_solvers_give_the_same_readings(groups, survey, kind):
    site = Site.of(SURVEYS[survey])
    results = []
    for options in ({}, {"pc_type": kind}):
        with (
            default_options("forward_", options),
            discretise(MPI.COMM_WORLD, site, survey_mesh(site, 0.7), groups) as problem,
        ):
            results.append(problem.forward.predict(random_cells(problem, 1)))
    assert results[1] == pytest.approx(results[0], rel=1e-6)
    assert not np.array_equal(*results)


def test_an_unconverged_solve_is_an_error_on_every_rank(groups):
    site = Site.of(SURVEYS["2.5D"])
    with (
        default_options("forward_", {"pc_type": "jacobi", "ksp_max_it": 3}),
        discretise(MPI.COMM_WORLD, site, survey_mesh(site, 0.7), groups) as problem,
        pytest.raises(SolveError, match="residual"),
    ):
        problem.forward.predict(random_cells(problem, 1))
    assert not PETSc.Options("forward_").getAll()
