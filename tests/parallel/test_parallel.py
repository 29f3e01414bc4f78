import weakref
from dataclasses import replace

import numpy as np
import pytest
import surveys
from mpi4py import MPI
from petsc4py import PETSc

from meshes import prepared, unit_cube, whole
from parert import InputError
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.inversion.solve import invert
from parert.fem.assembly import Assembler
from parert.mesh.distribute import distribute
from parert.mesh.partition import choose_partitioner
from parert.parallel.arrays import distinct_rows
from parert.parallel.errors import fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.halo import Halo
from parert.parallel.limits import LARGEST_INDEX
from parert.parallel.numbering import number_shared
from parert.parallel.options import default_options

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("entries", [(0, 1, 5), (0, 1, 2**40), (-1, 0, 1), (-(2**40), -2, 3)])
def test_distinct_rows_equal_numpys(entries):
    rows = np.random.default_rng(1).choice(entries, size=(200, 4))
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
@pytest.mark.parametrize("partitioner", [None, "graph", "simple"])
def test_cells_are_shared_evenly_and_come_back_in_order(grid, dimension, partitioner, monkeypatch):
    mesh = unit_cube(dimension, 6)
    mesh = replace(mesh, regions=np.arange(len(mesh.cells)) % 7 - 1)
    chosen = None if partitioner == "graph" else partitioner
    if partitioner == "graph":
        of_many_ranks = choose_partitioner(64)
        monkeypatch.setattr("parert.mesh.distribute.choose_partitioner", lambda *_: of_many_ranks)
    with default_options("", {"petscpartitioner_type": chosen} if chosen else {}):
        part = distribute(mesh if WORLD.rank == 0 else None, grid)
    mine = part.cell_numbers
    assert len(mine) == pytest.approx(len(mesh.cells) / grid.within.size, rel=0.1)
    assert np.allclose(whole(part, part.corners.mean(axis=1)), mesh.centroids())
    assert np.array_equal(part.scatter(np.arange(len(mesh.cells))), mine)
    assert np.array_equal(part.corners, mesh.points[part.vertices])
    assert np.array_equal(part.regions, mesh.regions[mine])
    for ours, theirs in ((part.vertices, mesh.cells), (part.boundary, mesh.boundary)):
        assert np.array_equal(np.take_along_axis(ours, part.listed, axis=1), theirs[mine])
    if partitioner == "simple":
        assert np.ptp(mine) == len(mine) - 1


def test_dmplex_distributes_every_mesh_that_is_divided(grid):
    PETSc.Log.begin()
    PETSc.DMPlex().create(MPI.COMM_SELF).destroy()
    event = PETSc.Log.Event("DMPlexDistribute")
    before = event.getPerfInfo()["count"]
    distribute(unit_cube(3, 2), grid)
    assert event.getPerfInfo()["count"] - before == (grid.within.size > 1)


def test_an_unknown_partitioner_is_refused(grid):
    unknown = default_options("", {"petscpartitioner_type": "scotch"})
    with pytest.raises(InputError, match="scotch: this PETSc has only"), unknown:
        distribute(unit_cube(2, 2), grid)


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
