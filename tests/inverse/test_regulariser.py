import numpy as np
import pytest

from meshes import dense_rt0, unit_cube, whole
from parert import InputError
from parert.fem.quadrature import simplex_rule
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.settings import Settings
from parert.linalg.minres import Minres
from parert.mesh.distribute import distribute
from parert.mesh.simplices import FAR, SURFACE

pytestmark = pytest.mark.mpi


def poisson_error(grid, dimension, divisions, order):
    """Solve -div(W grad u) + u = f with S, and return the L2 error of u."""
    part = distribute(unit_cube(dimension, divisions), grid)
    weights = np.array([2.0, 0.5, 1.0])[:dimension]
    # Zero on the FAR faces, and level at the top, which is left free.
    waves = np.pi * np.r_[np.ones(dimension - 1), 0.5]
    points, quadrature = simplex_rule(dimension, 6)
    exact = np.sin(waves * (points @ part.corners)).prod(axis=2)
    basis = points if order else np.ones((len(points), 1))
    load = (weights @ waves**2 + 1) * part.volumes[:, None] * (exact * quadrature @ basis)

    regulariser = Regulariser(
        part, part.boundary == FAR, weights=weights[None], order=order, mass=1.0
    )
    solver = Minres(grid, regulariser.times, regulariser.cycle, False, 200)
    load = load.ravel()
    solution, _ = solver.solve(load, 0 * load, 1e-6 * solver.norm(load))
    regulariser.close()
    squares = (solution.reshape(len(exact), -1) @ basis.T - exact) ** 2 @ quadrature
    return np.sqrt(grid.dot(squares, part.volumes))


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(("dimension", "divisions"), [(2, 8), (3, 3)])
def test_order_k_converges_at_the_rate_k_plus_1(grid, dimension, divisions, order):
    coarse, fine = (poisson_error(grid, dimension, n, order) for n in (divisions, 2 * divisions))
    assert np.log2(coarse / fine) == pytest.approx(order + 1, abs=0.1)


@pytest.mark.parametrize("marks", [[FAR], [SURFACE], [FAR, SURFACE]], ids=str)
@pytest.mark.parametrize("dimension", [2, 3])
def test_any_split_of_the_boundary_equals_the_dense_matrix(grid, dimension, marks):
    mesh = unit_cube(dimension, 4)
    part = distribute(mesh, grid)
    regulariser = Regulariser(part, np.isin(part.boundary, marks))
    values = np.random.default_rng(0).standard_normal(len(mesh.cells))
    product = whole(part, regulariser.times(values[part.cell_numbers]))
    assert product == pytest.approx(dense_rt0(mesh, marks) @ values, rel=1e-8, abs=1e-9)


def test_a_cells_weight_multiplies_its_roughness(grid):
    part = distribute(unit_cube(2, 8, jitter=0), grid)
    x = part.corners.mean(axis=1)[:, 0]
    # u = min(x, 1/2): it slopes on the left half alone, and is zero on the face x = 0.
    left_face = part.corners[..., 0].sum(axis=1, keepdims=True) == part.corners[..., 0]
    regulariser = Regulariser(part, left_face, weights=np.where(x < 0.5, 3.0, 1e-9))
    u = np.minimum(x, 0.5)
    assert grid.dot(u, regulariser.times(u)) == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_cycle_is_one_symmetric_map_for_vectors_and_blocks(grid, dimension):
    mesh = unit_cube(dimension, {2: 30, 3: 7}[dimension])
    part = distribute(mesh, grid)
    cycle = Regulariser(part, part.boundary == FAR).cycle
    rows = np.random.default_rng(0).standard_normal((35, len(mesh.cells)))[:, part.cell_numbers]
    smoothed = cycle.on_rows(rows)
    assert np.allclose(smoothed[[0, -1]], [cycle(rows[0]), cycle(rows[-1])], rtol=1e-9)
    gram = grid.within.allreduce(rows @ smoothed.T)
    assert np.allclose(gram, gram.T, rtol=1e-9)
    assert np.linalg.eigvalsh(gram).min() > 0


def test_bad_settings_are_refused(grid):
    part = distribute(unit_cube(2, 3), grid)
    with pytest.raises(InputError, match="Dirichlet facet or a positive mass"):
        Regulariser(part, part.boundary < 0)
    with pytest.raises(InputError, match="positive and finite"):
        Regulariser(part, part.boundary == FAR, weights=-1.0 if grid.world.rank == 0 else 1.0)
    with pytest.raises(InputError, match="beta must be positive"):
        Settings(beta=0.0)
