"""``parert invert``."""

import logging
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

from parert.api.read import assumptions_of, control_of, load_survey, setting_of
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.prepare import Job, prepare
from parert.ert.inversion.solve import Inversion, SavedProgress, invert
from parert.ert.survey.survey import Survey
from parert.inverse.settings import Settings
from parert.io.checkpoint import CHECKPOINT, Inputs, write_checkpoint
from parert.io.mesh import read_mesh
from parert.parallel.errors import InputError, from_root
from parert.plot.figures import Drawings, report_drawings
from parert.plot.picture import model_picture
from parert.run.diagnostics import report_fit
from parert.run.folder import lock_folder, write_outputs
from parert.run.given_models import model_file, read_known
from parert.run.progress import step_progress
from parert.run.resume import earlier_progress, inputs_of, is_finished
from parert.run.signals import StopRequests, note_signals

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Invert a survey's files."""
    # Again, in case PETSc has put its own handlers in place.
    note_signals()
    invert_survey(arguments, from_root(comm, lambda: load_survey(arguments)), comm)


def invert_survey(arguments: Namespace, survey: Survey, comm: MPI.Intracomm) -> None:
    """Invert a survey, and write the results into a folder. Collective."""
    if arguments.mesh and arguments.cell_size:
        raise InputError("--cell-size has no effect on the mesh of --mesh; give one or the other")
    inputs, folder = inputs_of(arguments, survey, comm), arguments.output
    with nullcontext() if arguments.dry_run else lock_folder(comm, folder):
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
        inversion = _invert(arguments, comm, job, inputs, earlier)
        report_fit(inversion, bool(arguments.robust))
        write_outputs(comm, inversion, arguments, partial(_drawings, comm, inversion))


def _drawings(comm: MPI.Intracomm, inversion: Inversion, summary: dict[str, Any]) -> Drawings:
    if summary["settings"]["no_pictures"]:
        return {}
    scene, fields, appraisal = SiteSummary.of(inversion.site), inversion.fields, inversion.appraisal
    investigated = appraisal.investigated if appraisal else None
    sample = partial(model_picture, comm, scene, inversion.part.corners, fields, investigated)
    return report_drawings(sample, "ratio" in fields, scene, inversion.fit, summary)


def _prepare(
    arguments: Namespace, comm: MPI.Intracomm, survey: Survey, earlier: SavedProgress | None
) -> Job:
    _log.info(
        "%s: %d electrodes, %d readings",
        *(arguments.data, len(survey.electrodes), len(survey.readings)),
    )
    if earlier:
        _log.info("Resuming after step %d", len(earlier.steps))

    def load_matplotlib() -> None:
        # It is large, so only a rank that will draw loads it, while that has nothing to do.
        if comm.rank >= comm.size - 2 and not (arguments.dry_run or arguments.no_pictures):
            from parert.plot.style import load_fonts

            load_fonts()

    saved = arguments.output / CHECKPOINT if earlier else arguments.baseline
    choices = ("solver", "cell_size", "groups", "memory")
    return prepare(
        survey,
        comm,
        setting=setting_of(arguments),
        control=control_of(arguments),
        read_mesh=partial(read_mesh, arguments.mesh) if arguments.mesh else None,
        read_saved_mesh=partial(read_mesh, model_file(saved)) if saved else None,
        read_known=partial(read_known, arguments),
        assumptions=assumptions_of(arguments),
        meanwhile=load_matplotlib,
        **{name: getattr(arguments, name) for name in choices},
    )


def _invert(
    arguments: Namespace,
    comm: MPI.Intracomm,
    job: Job,
    inputs: Inputs,
    earlier: SavedProgress | None,
) -> Inversion:
    """Take the steps, with a checkpoint after each."""
    names = ("beta", "target_chi2", "max_steps", "tolerance")
    settings = Settings(**{name: getattr(arguments, name) for name in names})
    settings = replace(settings, robust=bool(arguments.robust), blocky=bool(arguments.blocky))
    taken = earlier.steps if earlier else []
    requests = StopRequests(comm, len(taken))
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
            appraised=not arguments.no_appraisal,
            on_step=on_step,
            before_phase=requests.before_phase,
        )
