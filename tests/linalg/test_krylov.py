"""The Lanczos process and conjugate gradients, against dense matrices."""

import numpy as np
import pytest

from parert import SolveError
from parert.linalg.conjugate_gradients import ConjugateGradients
from parert.linalg.lanczos import BlockLanczos

pytestmark = pytest.mark.mpi
SIZE = 60
VALUES = np.geomspace(1, 1e4, SIZE)
VECTORS = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, SIZE)))[0]
MATRIX = VECTORS * VALUES @ VECTORS.T


@pytest.mark.parametrize("width", [1, 7])
def test_lanczos_finds_the_largest_eigenvalues_first_and_all_in_the_end(grid, width):
    start = np.random.default_rng(1).standard_normal((SIZE, width))
    basis = BlockLanczos(grid, MATRIX.__matmul__, start, "unusable")
    while len(basis) < 40:
        basis.grow()
    assert np.linalg.eigvalsh(basis.projection)[-3:] == pytest.approx(VALUES[-3:], rel=1e-4)
    while basis.room:
        basis.grow()
    assert np.linalg.eigvalsh(basis.projection) == pytest.approx(VALUES, rel=1e-9)


def solver_of(grid, matrix, right_side):
    return ConjugateGradients(
        grid,
        times=matrix.__matmul__,
        precondition=(VECTORS / VALUES**0.75 @ VECTORS.T).__matmul__,
        solution=np.zeros(right_side.shape),
        residual=right_side.copy(),
        failure="spoiled",
    )


@pytest.mark.parametrize("width", [1, 5])
def test_conjugate_gradients_solve_within_their_bound_and_know_when_they_have_not(grid, width):
    right_side = np.random.default_rng(2).standard_normal((SIZE, width))
    solver = solver_of(grid, MATRIX, right_side)
    assert not solver.run(lambda: np.linalg.norm(solver.residual) - 1e-9, 3)
    with pytest.raises(SolveError, match="not converge in 4 iterations; try another"):
        solver.converge(lambda: np.linalg.norm(solver.residual) - 1e-9, 4, "try another")
    # The preconditioned condition number is 10.
    assert solver.run(lambda: np.linalg.norm(solver.residual) - 1e-9, 45)
    assert solver.solution == pytest.approx(np.linalg.solve(MATRIX, right_side), abs=1e-8)


def test_an_unusable_matrix_is_an_error(grid):
    with pytest.raises(SolveError, match="spoiled"):
        solver_of(grid, -MATRIX, np.ones((SIZE, 1))).run(lambda: 1, 5)
    with pytest.raises(SolveError, match="unusable"):
        BlockLanczos(grid, np.zeros_like, np.ones((SIZE, 1)), "unusable").grow()
