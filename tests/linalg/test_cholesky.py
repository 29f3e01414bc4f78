"""The multifrontal solver, against dense solves."""

import numpy as np
import pytest

from meshes import unit_cube
from parert import SolveError
from parert.fem.lagrange import LagrangeSpace
from parert.linalg.cholesky import Cholesky
from parert.linalg.packed import PackedFactors
from parert.linalg.patches import on_patches
from parert.linalg.sources import SourceSolutions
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
    return solver, space, assembler.add_up(elements, factors), grid.within.allreduce(dense)


def own_numbers(layout, rows):
    local = rows - (layout.comm.scan(layout.owned) - layout.owned)
    return np.where((local >= 0) & (local < layout.owned), local, -1)


# Two triangles leave the third of three ranks without a cell.
@pytest.mark.parametrize(
    "shape", [(2, 1, 1), (2, 14, 2), (2, 30, 1), (3, 5, 2), (3, 9, 1)], ids=str
)
def test_solutions_equal_dense_ones(grid, shape, monkeypatch):
    monkeypatch.setattr("parert.linalg.interface._PANEL_WIDTHS", (5, 13))
    solver, space, values, dense = helmholtz(grid, *shape)
    layout = space.layout
    rows = np.random.default_rng(0).integers(0, layout.total, 37)
    expected = np.linalg.inv(dense)[:, rows][layout.global_rows]
    sources = own_numbers(layout, rows)
    solver.factor(values)
    assert solver.solve(sources, np.arange(layout.size)) == pytest.approx(expected, rel=1e-9)
    wanted = sources[sources >= 0]
    solver.factor(2 * values, wanted)
    assert solver.solve(sources, wanted) == pytest.approx(expected[wanted] / 2, rel=1e-9)


@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 14, 2), (3, 4, 2)], ids=str)
def test_solutions_between_sources_and_on_patches_equal_dense_ones(grid, shape, monkeypatch):
    monkeypatch.setattr("parert.linalg.interface_sources._ENTRIES_AT_ONCE", 500)
    solver, space, values, dense = helmholtz(grid, *shape)
    layout, random, inverse = space.layout, np.random.default_rng(0), np.linalg.inv(dense)
    rows = random.integers(0, layout.total, 37)
    sources, pairs = own_numbers(layout, rows), random.integers(0, 37, (2, 200))
    for wanted in (sources[sources >= 0], None):
        solver.factor(values, wanted)
        solutions = SourceSolutions(solver, sources)
        found = grid.within.allreduce(solutions.between(*pairs))
        assert found == pytest.approx(inverse[tuple(rows[pairs])], rel=1e-9)
    patches = [
        (dofs, np.sort(random.choice(37, 5, replace=False)))
        for dofs in np.array_split(space.dofs, 9)
        if len(dofs)
    ]
    seen = []
    for number, places, (found,) in on_patches(solver.fronts, [solutions], patches):
        dofs, some = patches[number]
        expected = inverse[layout.global_rows[dofs]][..., rows[some]]
        assert np.abs(found[places, :5] - expected).max() <= 2e-7 * np.ptp(expected)
        assert not found[:, 5:].any()
        seen.append(number)
    assert sorted(seen) == list(range(len(patches)))


@pytest.mark.parametrize("columns", [1, 21])
def test_packed_factors_solve_for_the_sum_of_the_loads(grid, columns):
    solver, space, values, dense = helmholtz(grid, 3, 4, 2)
    rows, loads = space.layout.global_rows, np.zeros((len(dense), columns))
    loads[rows] = np.random.default_rng(grid.within.rank).standard_normal((len(rows), columns))
    expected = np.linalg.solve(dense, grid.within.allreduce(loads))[rows]
    solver.factor(values)
    assert PackedFactors(solver).solve(loads[rows]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("fault", [-1.0, np.nan])
def test_a_bad_matrix_on_one_rank_is_an_error_on_all(grid, fault):
    solver, _, values, _ = helmholtz(grid, 2, 8, 2)
    with pytest.raises(SolveError, match="not positive definite"):
        solver.factor(values * (1 if grid.within.rank else fault))
