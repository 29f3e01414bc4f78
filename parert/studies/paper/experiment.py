"""``parert checkerboard``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.mesh.simplices import Handover
from parert.parallel.arrays import Floats
from parert.run.folder import check_outputs, lock_folder, write_outputs
from parert.run.progress import step_progress
from parert.studies.paper.checkerboard import PAPER_BETA, Checkerboard, paper_settings
from parert.studies.paper.recovered import Recovered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Run one experiment of the paper."""
    board = Checkerboard(arguments.dim, arguments.electrodes)
    arguments.beta = arguments.beta or PAPER_BETA[arguments.dim]
    with lock_folder(comm, arguments.output):
        check_outputs(comm, arguments.output, arguments.overwrite)
        fine, coarse = board.both_meshes(
            comm, partial(import_module, "parert.studies.paper.model_figure")
        )
        data = partial(board.simulate, comm, arguments.groups, fine)
        run_experiment(arguments, comm, board, data, coarse)


def run_experiment(
    arguments: Namespace,
    comm: MPI.Intracomm,
    board: Checkerboard,
    data: Callable[[], Floats],
    mesh: Handover | None = None,
) -> None:
    """Invert what ``data`` gives once the job is known to fit, and write the results."""
    planned = board.plan(comm, arguments.solver, arguments.groups, arguments.memory, mesh)
    resistances, settings = data(), paper_settings(arguments.beta)
    with step_progress(comm, settings.max_steps, None) as on_step:
        inversion = board.invert(comm, planned, resistances, settings, on_step)

    cells = inversion.part.corners, inversion.resistivity
    recovered = Recovered.of(comm, board, arguments.beta, *cells)

    def draw() -> "Figure":
        # Imported late: only one rank draws, and Matplotlib is large.
        from parert.studies.paper.model_figure import recovered_figure

        return recovered_figure([recovered])

    write_outputs(comm, inversion, arguments, lambda summary: {"model": draw})
