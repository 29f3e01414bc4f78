"""``parert checkerboard``."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.cli.outputs import check_outputs, write_outputs
from parert.cli.progress import step_progress
from parert.ert.checkerboard import PAPER_BETA, Checkerboard, paper_settings
from parert.ert.inversion import Inversion
from parert.parallel.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Run one experiment of the paper."""
    board = Checkerboard(arguments.dim, arguments.electrodes)
    check_outputs(comm, arguments.output, arguments.overwrite)
    arguments.beta = arguments.beta or PAPER_BETA[arguments.dim]
    run_experiment(arguments, comm, board, lambda: board.simulate(comm, arguments.groups))


def run_experiment(
    arguments: Namespace, comm: MPI.Intracomm, board: Checkerboard, data: Callable[[], Floats]
) -> None:
    """Invert what ``data`` gives once the job is known to fit, and write the results."""
    planned = board.plan(comm, arguments.solver, arguments.groups, arguments.memory)
    resistances, settings = data(), paper_settings(arguments.beta)
    with step_progress(comm, settings.max_steps, None) as on_step:
        inversion = board.invert(comm, planned, resistances, settings, on_step)

    def draw(result: Inversion) -> "Figure":
        # Imported late: only rank 0 draws, and Matplotlib is large.
        from parert.plot.checkerboard import Recovered, recovered_figure

        mesh = result.mesh
        return recovered_figure(
            [Recovered(board, arguments.beta, mesh.points, mesh.cells, result.resistivity)]
        )

    write_outputs(comm, arguments.output, inversion, draw, arguments)
