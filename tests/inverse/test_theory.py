"""What the paper proves, on its own smallest experiment and on others."""

import numpy as np
import pytest
from analytic import assert_golden
from mpi4py import MPI
from problems import Blur, linearise

from meshes import unit_cube
from parert import Misfit, Regulariser
from parert.inverse.problem.jacobian import StoredRows
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.step.mixed import MixedSystem
from parert.linalg.direct import DirectSolver
from parert.linalg.minres import Minres
from parert.mesh.distribute import distribute
from parert.mesh.simplices import Handover
from parert.parallel.grid import ProcessGrid
from parert.studies.paper.checkerboard import Checkerboard
from parert.studies.paper.eigenvalues import preconditioned_spectrum

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def blur_system(dimension, divisions):
    blur = Blur(ProcessGrid(WORLD), dimension, 15, divisions)
    return linearise(blur, Misfit(blur.data), blur.regulariser())


@pytest.mark.parametrize("beta", [1e-6, 1e-2])
@pytest.mark.parametrize(("dimension", "divisions"), [(2, 6), (3, 2)])
def test_exact_blocks_give_the_golden_ratio_bounds(dimension, divisions, beta):
    spectrum = preconditioned_spectrum(blur_system(dimension, divisions), beta, exact=True)
    assert spectrum.complete
    assert_golden(spectrum.eigenvalues, slack=1e-7)


def test_the_bounds_hold_on_a_checkerboard():
    board = Checkerboard(2, 9)
    mesh = Handover(board.inversion_mesh())
    with board.posed(WORLD, mesh, groups=1) as (problem, regulariser):
        misfit = board.misfit(problem.forward.predict(regulariser.reference))
        system = linearise(problem.forward, misfit, regulariser)
        assert_golden(preconditioned_spectrum(system, 0.1, exact=True).eigenvalues, slack=1e-5)


def test_the_iterative_edges_are_those_of_the_whole_spectrum():
    system = blur_system(2, 12)
    whole = preconditioned_spectrum(system, 1e-3, exact=False).eigenvalues
    edges = preconditioned_spectrum(system, 1e-3, exact=False, dense_limit=0)
    assert not edges.complete
    expected = [whole[0], whole[np.argmin(np.abs(whole))], whole[-1]]
    assert edges.eigenvalues == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("dimension", [2, 3])
def test_exact_blocks_solve_the_mixed_laplacian_in_three_iterations(grid, dimension, order):
    regulariser = Regulariser(distribute(unit_cube(dimension, 4), grid), order=order)
    no_rows = StoredRows(grid, np.empty((0, regulariser.size)), 0)
    system = MixedSystem(Linearisation(regulariser, no_rows, np.empty(0), regulariser.reference))
    flux_solver = DirectSolver(regulariser.flux_mass.petsc.copy(), grid, "Q")

    def precondition(vector):
        flux, parameters = system.split(vector)
        return np.r_[flux_solver.solve(flux[None])[0], regulariser.exact_inverse(parameters)]

    minres = Minres(grid, lambda vector: system.times(vector, 1.0), precondition, True, 50)
    rng = np.random.default_rng(grid.within.rank)
    right_side = rng.standard_normal(regulariser.flux_size + regulariser.size)
    _, iterations = minres.solve(right_side, 0 * right_side, 1e-9 * minres.norm(right_side))
    assert iterations == 3
    flux_solver.close()
    regulariser.close()
