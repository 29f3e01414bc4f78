"""``parert invert``."""

import logging
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING

from mpi4py import MPI

from parert.cli.fit import report_fit
from parert.cli.inputs import control_of, load_survey, setting_of
from parert.cli.outputs import holding, write_outputs
from parert.cli.progress import step_progress
from parert.cli.resume import earlier_progress, inputs_of, is_finished
from parert.cli.signals import StopRequests
from parert.ert.inversion import Earlier, Inversion, Job, invert, prepare
from parert.ert.survey import Survey
from parert.inverse.gauss_newton import Settings
from parert.io.checkpoint import CHECKPOINT, Inputs, write_checkpoint
from parert.io.mesh_file import read_mesh
from parert.parallel.errors import InputError, from_root
from parert.plot.picture import model_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Invert a survey, and write the results into a folder."""
    requests, folder = StopRequests(comm), arguments.output
    if arguments.mesh and arguments.cell_size:
        raise InputError("--cell-size has no effect on the mesh of --mesh; give one or the other")
    survey = from_root(comm, lambda: load_survey(arguments))
    inputs = inputs_of(arguments, survey, comm)
    with nullcontext() if arguments.dry_run else holding(comm, folder):
        earlier = earlier_progress(arguments, inputs, comm)
        if earlier and from_root(comm, lambda: is_finished(arguments, earlier)):
            _log.info("%s holds the finished result already: nothing is left to do", folder)
            return
        job = _prepare(arguments, comm, survey, earlier)
        if arguments.dry_run:
            job.data.log()
            for purpose, size in job.plan.parts().items():
                _log.info("  %-26s%7.0f MiB", purpose, size / 2**20)
            _log.info("Memory over all ranks: about %.0f MiB", comm.size * job.plan.memory / 2**20)
            return
        inversion = _invert(arguments, comm, job, inputs, earlier, requests)
        report_fit(inversion)
        picture = model_picture(comm, job.site, inversion.part.corners, inversion.resistivity)

        def draw() -> "Figure":
            from parert.plot.model import model_figure

            title = f"{arguments.data.name}, χ² = {inversion.solution.chi2:.2f}"
            return model_figure(picture, title)

        write_outputs(comm, folder, inversion, draw, arguments)


def _prepare(
    arguments: Namespace, comm: MPI.Intracomm, survey: Survey, earlier: Earlier | None
) -> Job:
    _log.info(
        "%s: %d electrodes, %d readings",
        *(arguments.data, len(survey.electrodes), len(survey.readings)),
    )
    if earlier:
        _log.info("Resuming after step %d", len(earlier.steps))

    def load_matplotlib() -> None:
        # It is large, so only the rank that will draw loads it, while that has nothing to do.
        if comm.rank == comm.size - 1 and not arguments.dry_run:
            from parert.plot.model import load_fonts

            load_fonts()

    choices = ("solver", "cell_size", "groups", "memory")
    return prepare(
        survey,
        comm,
        setting=setting_of(arguments),
        control=control_of(arguments),
        read_mesh=partial(read_mesh, arguments.mesh) if arguments.mesh else None,
        read_saved_mesh=partial(read_mesh, arguments.output / CHECKPOINT) if earlier else None,
        meanwhile=load_matplotlib,
        **{name: getattr(arguments, name) for name in choices},
    )


def _invert(
    arguments: Namespace,
    comm: MPI.Intracomm,
    job: Job,
    inputs: Inputs,
    earlier: Earlier | None,
    requests: StopRequests,
) -> Inversion:
    """Take the steps, with a checkpoint after each."""
    names = ("beta", "target_chi2", "max_steps", "tolerance")
    settings = Settings(**{name: getattr(arguments, name) for name in names})
    taken = earlier.steps if earlier else []
    requests.steps_kept = len(taken)
    with step_progress(comm, settings.max_steps, settings.target_chi2, taken) as show:

        def on_step(state: Inversion) -> None:
            write_checkpoint(comm, arguments.output, state, inputs)
            requests.steps_kept = len(state.solution.steps)
            show(state.solution.steps[-1])
            if not state.solution.stop_reason:
                requests.after_checkpoint()

        return invert(
            job,
            comm,
            settings,
            earlier=earlier,
            on_step=on_step,
            before_phase=requests.before_phase,
        )
