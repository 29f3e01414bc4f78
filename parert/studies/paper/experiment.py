"""Running one of the paper's experiments into a folder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.mesh.simplices import Handover
from parert.parallel.arrays import Floats
from parert.plot.figures import Illustrations
from parert.run.folder import check_outputs, lock_folder, write_outputs
from parert.run.progress import step_progress
from parert.run.record import Invocation
from parert.studies.paper.checkerboard import Checkerboard, paper_settings
from parert.studies.paper.published import Case
from parert.studies.paper.recovered import Recovered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A case of the paper, and the folder for its results. Methods are collective.

    ``groups``, ``memory`` and ``overwrite`` are the values of the flags with these names.
    """

    case: Case
    output: Path
    groups: int | None = None
    memory: float | None = None
    overwrite: bool = False

    def run(self, comm: MPI.Intracomm, invocation: Invocation) -> None:
        """Compute the data, invert them, and write the results."""
        board = Checkerboard(self.case.dimension, self.case.electrodes)
        load_matplotlib = partial(import_module, "parert.studies.paper.model_figure")
        with lock_folder(comm, self.output):
            check_outputs(comm, self.output, self.overwrite)
            fine, coarse = board.both_meshes(comm, load_matplotlib)
            data = partial(board.simulate, comm, self.groups, fine)
            self.invert(comm, invocation, board, data, coarse)

    def invert(
        self,
        comm: MPI.Intracomm,
        invocation: Invocation,
        board: Checkerboard,
        data: Callable[[], Floats],
        mesh: Handover | None = None,
    ) -> None:
        """Invert what ``data`` gives once the job is known to fit, and write the results."""
        case = self.case
        planned = board.plan(comm, case.solver, self.groups, self.memory, mesh)
        resistances, settings = data(), paper_settings(case.beta)
        with step_progress(comm, settings.max_steps, None) as on_step:
            inversion = board.invert(comm, planned, resistances, settings, on_step)
        cells = inversion.part.corners, inversion.dc.values
        recovered = Recovered.of(comm, board, case.beta, *cells)

        def draw() -> "Figure":
            # Imported late: only one rank draws, and Matplotlib is large.
            from parert.studies.paper.model_figure import recovered_figure

            return recovered_figure([recovered])

        flags = {"dim": case.dimension, "electrodes": case.electrodes, "beta": case.beta}
        job = {"output": self.output, "memory": self.memory, "overwrite": self.overwrite}
        summary = invocation.summary(inversion, flags | job)
        illustrate = partial(Illustrations, {"model": draw})
        write_outputs(comm, self.output, inversion, summary, illustrate, invocation)
