"""Count what the ranks hold and send for one slab, on 2, 5 and 8 of them. Prints JSON."""

import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from meshes import unit_cube
from parert import Regulariser, SolveError
from parert.fem.lagrange import LagrangeSpace
from parert.inverse.problem import tile_grams
from parert.inverse.problem.jacobian import StoredRows
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tiling import tiling
from parert.linalg import interface
from parert.linalg.cholesky import Cholesky
from parert.linalg.packed import PackedFactors
from parert.linalg.sources import SourceSolutions
from parert.mesh.distribute import distribute
from parert.parallel.grid import ProcessGrid
from parert.parallel.messages import exchange
from parert.parallel.options import default_options

WORLD = MPI.COMM_WORLD


def of_the_factors(part):
    space = LagrangeSpace(part, 2)
    layout = space.layout
    assembler = space.assembler()
    elements = space.stiffness() + space.mass()
    solver = Cholesky(assembler.pattern, layout, space.elimination_order())
    solver.factor(assembler.add_up(elements, np.ones(len(elements))))
    top = solver.top
    held = sum(panel.size for front in top.fronts for panel in front.panels.values())
    solution = np.sin(layout.global_rows)
    loads = np.zeros((layout.size, 1))
    np.add.at(loads[:, 0], space.dofs, np.einsum("cij,cj->ci", elements, solution[space.dofs]))
    with patch.object(interface, "sum_in_place", wraps=interface.sum_in_place) as sums:
        found = PackedFactors(solver).solve(loads)[:, 0]
    size = len(solver.interface.held)
    sign = -100 if layout.comm.rank == 0 else 1
    try:
        interface.InterfaceFactor(solver.interface, sign * np.eye(size))
        is_refused = False
    except SolveError:
        is_refused = True
    return {
        "error": np.abs(found - solution).max(),
        "interface": int(solver.interface.numbers[-1]) + 1,
        "held": held,
        "sums": sums.call_count,
        "summed": sum(call.args[1].size for call in sums.call_args_list),
        "refused": is_refused,
    }


def of_the_sources(part):
    """Solve for a source at every vertex of the top, which only its own rank wants."""
    space = LagrangeSpace(part, 2)
    assembler = space.assembler()
    solver = Cholesky(assembler.pattern, space.layout, space.elimination_order())
    solver.factor(assembler.add_up(space.stiffness() + space.mass(), np.ones(len(part.corners))))
    comm = space.layout.comm
    top = np.unique(np.concatenate(comm.allgather(part.vertices[part.corners[..., 2] > 0.199])))
    dofs = space.owned_dofs_at(top)
    solutions = SourceSolutions(solver, dofs)
    mine = np.flatnonzero(dofs >= 0)
    on_interface = solver.fronts.order[solver.fronts.starts[-2] :]
    expected = solver.solve(dofs, on_interface)[:, mine]
    return {
        "source_error": np.abs(solutions.on_interface(mine) - expected).max(initial=0),
        "halves": sum(half.size for *_, half in solutions._top._halves),
        "all_sources": len(on_interface) * len(top),
    }


def of_the_tiles(part):
    places = np.random.default_rng(0).random((480, 2))
    gaps = np.linalg.norm(places[:, None] - part.corners.mean(axis=1)[:, :2], axis=2)
    rows = 1e4 * np.maximum(1 - gaps / 0.12, 0) * part.volumes
    regulariser = Regulariser(part, dirichlet=False, mass=100.0)
    jacobian = Thinned(StoredRows(part.grid, rows, len(rows)), regulariser, 1e-9)
    entries = []

    def counting(comm, outgoing, keep):
        entries.extend(terms.triangle.size for sent in outgoing for terms in sent.values())
        return exchange(comm, outgoing, keep)

    with patch.object(tile_grams, "exchange", counting):
        grams = tile_grams.TileGrams(jacobian, regulariser, tiling(places, 30), 1.0)
    trace = part.grid.world.allreduce(sum(np.trace(gram) for _, gram in grams.own_blocks()))
    return {"tile_entries": sum(entries), "tile_trace": trace}


def counted(comm):
    grid = ProcessGrid(comm)
    mesh = unit_cube(3, 8)
    mesh = replace(mesh, points=mesh.points * [1, 1, 0.2])
    with default_options("", {"petscpartitioner_type": "shell"}):
        part = distribute(mesh, grid)
    everyone = comm.allgather(of_the_factors(part) | of_the_sources(part) | of_the_tiles(part))
    grid.close()
    return {key: [one[key] for one in everyone] for key in everyone[0]}


if __name__ == "__main__":
    interface._PANEL_WIDTHS = 8, 16
    counts = {}
    for ranks in (2, 5, 8):
        comm = WORLD.Split(0 if WORLD.rank < ranks else MPI.UNDEFINED)
        if comm != MPI.COMM_NULL:
            counts[ranks] = counted(comm)
    if WORLD.rank == 0:
        print(json.dumps(counts))
