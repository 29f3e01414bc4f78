"""Compare our Cholesky solver with MUMPS on many ranks, for a forward solve and for the prior.

benchmarks/critical_path/run 16 benchmarks/interface.py survey.ohm
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

import parert
from parert.ert.forward.solvers import PetscSolver
from parert.fem.assembly import Assembler
from parert.fem.lagrange import LagrangeSpace
from parert.linalg.cholesky import Cholesky
from parert.linalg.direct import DirectSolver
from parert.linalg.packed import PackedFactors
from parert.linalg.simd import LANES
from parert.mesh.distribute import MeshPart
from parert.parallel.resources import thread_budget

WORLD = MPI.COMM_WORLD
SOURCES, SOURCES_AT_ONCE, BLOCKS = 256, 64, 20


def seconds_of(work: Callable[[], object]) -> float:
    """Return the time from when all ranks begin some work until all have done it."""
    WORLD.Barrier()
    started = time.perf_counter()
    work()
    WORLD.Barrier()
    return time.perf_counter() - started


def compare(part: MeshPart) -> dict[str, tuple[float, float]]:
    """Return our seconds and those of MUMPS, for quadratic elements and for linear ones."""
    times = {}
    for order, (name, solve) in enumerate([("dense loads", loads), ("unit sources", sources)], 1):
        space = LagrangeSpace(part, order)
        assembler = space.assembler()
        values = assembler.add_up(space.stiffness() + space.mass(), np.ones(len(part.corners)))
        ours = Cholesky(assembler.pattern, space.layout, space.elimination_order())
        works = solve(space, assembler, ours, values)
        # The first round orders the unknowns and loads the kernels.
        times[name] = [tuple(map(seconds_of, works)) for _ in range(2)][-1]
    return times


def sources(
    space: LagrangeSpace, assembler: Assembler, ours: Cholesky, values: np.ndarray
) -> list[Callable]:
    """Return for each solver what factors, and then finds the whole potentials of some sources."""
    layout = space.layout
    rows = np.linspace(0, layout.total - 1, SOURCES).astype(int)
    rows -= WORLD.scan(layout.owned) - layout.owned
    rows[(rows < 0) | (rows >= layout.owned)] = -1

    def work(solver: Cholesky | PetscSolver) -> None:
        solver.factor(values)
        for block in rows.reshape(-1, SOURCES_AT_ONCE):
            solver.solve(block, np.arange(layout.owned))

    return [partial(work, solver) for solver in (ours, PetscSolver(assembler, layout))]


def loads(
    space: LagrangeSpace, assembler: Assembler, ours: Cholesky, values: np.ndarray
) -> list[Callable]:
    """Return for each solver what solves for blocks of loads, as the prior's iterations do."""
    ours.factor(values)
    packed = PackedFactors(ours)
    mumps = DirectSolver(assembler.matrix(values), space.mesh.grid, "the matrix")
    block = np.random.default_rng(WORLD.rank).standard_normal((space.layout.size, LANES))
    rows = np.ascontiguousarray(block[: space.layout.owned].T)
    return [
        lambda: [packed.solve(block.copy()) for _ in range(BLOCKS)],
        lambda: [mumps.solve(rows) for _ in range(BLOCKS)],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", type=Path, help="of a volume")
    mesh = parert.make_mesh(parert.read_survey(parser.parse_args().survey), quiet=True)
    with thread_budget(WORLD):
        found = compare(parert.distribute_mesh(mesh.points, mesh.cells, parert.ProcessGrid(WORLD)))
    if WORLD.rank == 0:
        for work, (ours, mumps) in found.items():
            print(f"{work}: {ours:.2f} s, and {mumps:.2f} s by MUMPS")
