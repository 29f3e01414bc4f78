"""The multifrontal solver, against dense solves."""

import numpy as np
import pytest

from meshes import unit_cube
from parert import SolveError
from parert.fem.lagrange import LagrangeSpace
from parert.linalg.cholesky import Cholesky
from parert.mesh.distribute import distribute

pytestmark = pytest.mark.mpi


def helmholtz(grid, dimension, divisions, order):
    """Return a solver, the entries for it, and the whole matrix made by plain loops."""
    part = distribute(unit_cube(dimension, divisions), grid)
    space = LagrangeSpace(part, order)
    factors = np.exp(3 * np.sin(part.cell_numbers))
    elements, assembler = space.stiffness() + space.mass(), space.assembler()
    dense = np.zeros((space.layout.total,) * 2)
    for rows, element, factor in zip(
        space.layout.global_rows[space.dofs], elements, factors, strict=True
    ):
        dense[np.ix_(rows, rows)] += factor * element
    solver = Cholesky(assembler.pattern, space.layout, space.elimination_order())
    return solver, space.layout, assembler.add_up(elements, factors), grid.within.allreduce(dense)


def own_numbers(layout, rows):
    local = rows - (layout.comm.scan(layout.owned) - layout.owned)
    return np.where((local >= 0) & (local < layout.owned), local, -1)


# Two triangles leave the third of three ranks without a cell.
@pytest.mark.parametrize(
    "shape", [(2, 1, 1), (2, 14, 2), (2, 30, 1), (3, 5, 2), (3, 9, 1)], ids=str
)
def test_solutions_equal_dense_ones(grid, shape, monkeypatch):
    monkeypatch.setattr("parert.linalg.interface._PANEL_WIDTH", 13)
    solver, layout, values, dense = helmholtz(grid, *shape)
    rows = np.random.default_rng(0).integers(0, layout.total, 37)
    expected = np.linalg.inv(dense)[:, rows][layout.global_rows]
    sources = own_numbers(layout, rows)
    solver.factor(values)
    assert solver.solve(sources, np.arange(layout.size)) == pytest.approx(expected, rel=1e-9)
    wanted = sources[sources >= 0]
    solver.factor(2 * values, wanted)
    assert solver.solve(sources, wanted) == pytest.approx(expected[wanted] / 2, rel=1e-9)


@pytest.mark.parametrize("fault", [-1.0, np.nan])
def test_a_bad_matrix_on_one_rank_is_an_error_on_all(grid, fault):
    solver, _, values, _ = helmholtz(grid, 2, 8, 2)
    with pytest.raises(SolveError, match="not positive definite"):
        solver.factor(values * (1 if grid.within.rank else fault))
