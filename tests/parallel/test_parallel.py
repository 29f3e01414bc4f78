import weakref
from dataclasses import replace

import numpy as np
import pytest
import surveys
from mpi4py import MPI

from meshes import prepared, unit_cube, whole
from parert import InputError
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.inversion.solve import invert
from parert.fem.assembly import Assembler
from parert.mesh.distribute import _graph_partitioner, distribute
from parert.parallel.arrays import distinct_rows
from parert.parallel.errors import fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.halo import Halo
from parert.parallel.limits import LARGEST_INDEX
from parert.parallel.numbering import number_shared

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("largest", [5, 2**40])
def test_distinct_rows_equal_numpys(largest):
    rows = np.random.default_rng(1).choice([0, 1, largest], size=(200, 4))
    first, which = distinct_rows(rows)
    assert np.array_equal(rows[first], np.unique(rows, axis=0))
    assert np.array_equal(rows[first][which], rows)


def test_a_key_has_one_number_and_one_owner():
    # The last of several ranks knows no key at all.
    count = 0 if 0 < WORLD.rank == WORLD.size - 1 else 60
    keys = np.random.default_rng(WORLD.rank).integers(0, 9, size=(count, 2))
    local, layout = number_shared(WORLD, keys)
    table = np.vstack(WORLD.allgather(np.c_[keys, layout.global_rows[local]]))
    assert len(np.unique(table, axis=0)) == len(np.unique(table[:, :2], axis=0)) == layout.total
    assert set(table[:, 2]) == set(range(layout.total))

    uses = np.bincount(local, minlength=layout.size).astype(float)
    layout.accumulate(uses)
    layout.update(uses)
    assert np.array_equal(uses, np.bincount(table[:, 2])[layout.global_rows])


def test_a_failure_on_one_rank_is_raised_on_all():
    with pytest.raises(InputError, match="only the last"), fail_together(WORLD):
        if WORLD.rank == WORLD.size - 1:
            raise InputError("only the last")


def test_groups_must_divide_the_ranks():
    with pytest.raises(InputError, match="do not divide"):
        ProcessGrid(WORLD, WORLD.size + 1)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("by_graph", [False, True])
def test_cells_are_shared_evenly_and_come_back_in_order(grid, dimension, by_graph, monkeypatch):
    if by_graph:
        for_many = _graph_partitioner(64)
        monkeypatch.setattr("parert.mesh.distribute._graph_partitioner", lambda parts: for_many)
    mesh = unit_cube(dimension, 6)
    part = distribute(mesh if WORLD.rank == 0 else None, grid)
    assert len(part.corners) == pytest.approx(len(mesh.cells) / grid.within.size, rel=0.1)
    assert np.allclose(whole(part, part.corners.mean(axis=1)), mesh.centroids())
    assert np.array_equal(part.scatter(np.arange(len(mesh.cells))), part.cell_numbers)


def test_counts_past_32_bits_are_refused_on_every_rank():
    with pytest.raises(InputError, match="more than this PETSc can number"):
        Halo(WORLD, LARGEST_INDEX // WORLD.size + 1, np.empty(0, int))
    layout = Halo(WORLD, 1, np.empty(0, int))
    dofs = np.broadcast_to(0, (22_000_000 if WORLD.rank == 0 else 1, 10))
    with pytest.raises(InputError, match="on one rank are more than"):
        Assembler(dofs, layout, dofs, layout)


def test_long_messages_and_results_travel_in_pieces(grid, monkeypatch):
    monkeypatch.setattr("parert.parallel.grid._MESSAGE_ENTRIES", 5)
    monkeypatch.setattr("parert.parallel.scattered.PIECE_ROWS", 7)
    _, layout = number_shared(WORLD, np.arange(6)[:, None])
    rows = layout.global_rows[:, None] * np.arange(4.0)
    known = rows * (np.arange(6) < layout.owned)[:, None]
    layout.update(known)
    assert np.array_equal(known, rows)

    part = distribute(unit_cube(2, 4), grid)
    pieces = [piece for _, piece in part.by_cell(part.cell_numbers).pieces()]
    assert max(map(len, pieces)) == (7 if WORLD.rank == 0 else 0)
    assert WORLD.bcast(np.concatenate(pieces).tolist()) == list(range(32))


def test_no_rank_keeps_the_whole_mesh(monkeypatch):
    made = []

    def remembered(*arguments):
        mesh = survey_mesh(*arguments)
        made.extend(map(weakref.ref, vars(mesh).values()))
        return mesh

    monkeypatch.setattr("parert.ert.geometry.meshing.survey_mesh", remembered)
    line = surveys.line(8, arrays=["wenner"])
    job = prepared(
        replace(line, columns={"rhoa": 100.0 + 10 * np.arange(7)}), WORLD, groups=1, max_steps=1
    )
    alive = []
    invert(job, WORLD, on_step=lambda _: alive.extend(a() for a in made))
    assert [array is None for array in alive] == [True] * (4 if WORLD.rank == 0 else 0)
