"""The public interface, as someone with a forward model of their own uses it."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from commands import python
from mpi4py import MPI
from petsc4py import PETSc
from problems import Blur

import parert
from meshes import unit_cube, whole
from parert.inverse.problem.jacobian import StoredRows
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.settings import SOLVERS
from parert.inverse.step.mixed import MixedSystem
from parert.linalg.petsc import shell_matrix
from parert.parallel.options import default_options

ROOT = Path(__file__).parents[2]
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_gravity_example_finds_its_body(ranks):
    example = ROOT / "examples" / "gravity.py"
    assert len(example.read_text().splitlines()) < 100
    output = python(example, ranks=ranks).stdout
    assert output.startswith("target_reached")
    x, z = map(float, re.search(r"x = (\S+) m, z = (\S+) m", output).groups())
    assert abs(x - 350) < 60
    assert abs(z + 100) < 40


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_preconditioner_works_from_the_command_line_of_another_program(ranks):
    example = ROOT / "examples" / "own_petsc_program.py"
    options = [
        "-fit_ksp_type",
        "cg",
        "-fit_pc_type",
        "python",
        "-fit_pc_python_type",
        "parert.WoodburyPC",
    ]
    output = python(example, *options, "-fit_pc_woodbury_beta", "1e-6", ranks=ranks).stdout
    assert int(output.split()[0]) <= 15
    assert float(output.split()[-1]) < 1e-7


@pytest.mark.mpi
def test_the_preconditioner_takes_a_mixed_system_and_follows_its_changes():
    blur = Blur(parert.ProcessGrid(WORLD), 2, 30)
    regulariser = blur.regulariser()
    q, d = regulariser.flux_mass.petsc, regulariser.divergence.petsc
    gradient = d.transpose(PETSc.Mat())
    sparse_part = PETSc.Mat().createNest([[q, gradient], [d, None]])
    transposed = PETSc.Mat().createDense(((regulariser.size, None), 30)).setUp()
    sparse_part.setAttr("jacobian_transpose", transposed)

    def multiply(vector):
        jacobian = StoredRows(blur.grid, rows, 30)
        return MixedSystem(Linearisation(regulariser, jacobian, None, None)).times(vector, beta)

    operator = shell_matrix(WORLD, regulariser.flux_size + regulariser.size, multiply)
    solver = PETSc.KSP().create()
    solver.setOptionsPrefix("mine_")
    solver.setOperators(operator, sparse_part)
    options = {"ksp_type": "minres", "ksp_rtol": 1e-11, "pc_type": "python"}
    with default_options("mine_", options | {"pc_python_type": "parert.WoodburyPC"}):
        solver.setFromOptions()
    for start, beta in ((0.0, 1e-2), (0.0, 1e-6), (-3.0, 1e-6)):
        rows = blur.jacobian(np.full(regulariser.size, start))
        transposed.getDenseArray()[:] = rows.T
        transposed.assemble()
        sizes = (regulariser.flux_size + regulariser.size, None)
        right_side, solution = (PETSc.Vec().createMPI(sizes) for _ in range(2))
        residual = blur.predict(np.full(regulariser.size, start)) - blur.data
        right_side.array[:] = np.r_[np.zeros(regulariser.flux_size), residual @ rows / beta]
        with default_options("mine_", {"pc_woodbury_beta": beta}):
            solver.solve(right_side, solution)
        model = np.full(len(blur.centres), start)
        expected = blur.dense_step(model, model, np.ones(30), beta) - start
        assert solver.getIterationNumber() < 100
        step = whole(blur.part, solution.array[regulariser.flux_size :])
        assert step == pytest.approx(expected, abs=1e-5)
    solver.destroy()


@pytest.mark.mpi
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_jacobian_given_as_an_action_gives_the_same_inversion(grid, solver):
    blur = Blur(grid, 2, 25)

    def action(model):
        rows = blur.kernel[:, blur.mine] * np.exp(model)
        return SimpleNamespace(
            matvec=lambda v: grid.within.allreduce(rows @ v), rmatvec=lambda w: w @ rows
        )

    by_action = SimpleNamespace(predict=blur.predict, jacobian=action)
    misfit, regulariser = parert.Misfit(blur.data, 0.01), blur.regulariser()
    expected = parert.gauss_newton(blur, misfit, regulariser, parert.Settings(tolerance=1e-8))
    settings = parert.Settings(solver=solver, tolerance=1e-8)
    solution = parert.gauss_newton(by_action, misfit, regulariser, settings)
    assert solution.stop_reason == "target_reached"
    assert solution.model == pytest.approx(expected.model, abs=1e-6)
    regulariser.close()


@pytest.mark.mpi
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "form", [{"order": 1}, {"lumped": True}, {"dirichlet": False, "mass": 0.5}], ids=str
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_every_form_of_the_regulariser_is_minimised(grid, dimension, form, solver):
    mesh = unit_cube(dimension, {2: 9, 3: 3}[dimension])
    part = parert.distribute_mesh(mesh.points, mesh.cells, grid)
    weights = 1 + part.corners.mean(axis=1)
    regulariser = parert.Regulariser(part, reference=0.3, weights=weights, **form)
    kernel = np.random.default_rng(grid.within.rank).normal(size=(7, regulariser.size))
    forward = SimpleNamespace(
        predict=lambda model: grid.within.allreduce(kernel @ model),
        jacobian=lambda model: kernel[grid.share(7)].copy(),
    )
    settings = parert.Settings(beta=3.0, max_steps=1, solver=solver, tolerance=1e-10)
    solution = parert.gauss_newton(forward, parert.Misfit(np.full(7, 50.0)), regulariser, settings)
    pull = (50 - solution.predicted) @ kernel
    assert 3 * regulariser.times(solution.model - 0.3) == pytest.approx(pull, abs=1e-5)
    regulariser.close()


def test_the_lumped_form_keeps_the_diagonal_of_q(grid):
    mesh = unit_cube(2, 3)
    part = parert.distribute_mesh(mesh.points, mesh.cells, grid)
    full, lumped = (parert.Regulariser(part, lumped=flag).flux_mass for flag in (False, True))
    values = np.arange(len(full.diagonal()), dtype=float)
    assert lumped.times(values) == pytest.approx(full.diagonal() * values)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("cells", "message"),
    [([[0, 1, 2, 3]], "neither"), ([[0, 1, 4]], "from 0 to 3"), ([[0, 1, 3]], "no volume")],
)
def test_a_bad_mesh_is_refused_on_every_rank(grid, cells, message):
    with pytest.raises(parert.InputError, match=message):
        parert.distribute_mesh([[0, 0], [1, 0], [0, 1], [2, 0]], cells, grid)


@pytest.mark.mpi
def test_a_jacobian_of_the_wrong_shape_is_refused(grid):
    blur = Blur(grid, 2, 5)
    blur.jacobian = lambda model: np.ones((9, 9))
    with pytest.raises(parert.InputError, match="has shape"):
        parert.gauss_newton(blur, parert.Misfit(blur.data, 0.01), blur.regulariser())
