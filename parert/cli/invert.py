"""``parert invert``."""

import logging
from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parert.cli.inputs import load_survey
from parert.cli.outputs import check_outputs, write_outputs
from parert.cli.progress import step_progress
from parert.ert.inversion import STOP_REASONS, Inversion, invert, prepare
from parert.inverse.gauss_newton import Settings
from parert.parallel.errors import from_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_OUTLIER_SIGMAS = 5


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Invert a survey, and write the results into a folder."""
    folder = arguments.output
    survey = from_root(comm, lambda: load_survey(arguments))
    check_outputs(comm, folder, arguments.overwrite)
    _log.info(
        "%s: %d electrodes, %d readings",
        *(arguments.data, len(survey.electrodes), len(survey.readings)),
    )
    choices = ("solver", "error", "cell_size", "groups", "memory")
    job = prepare(survey, comm, **{name: getattr(arguments, name) for name in choices})
    if arguments.dry_run:
        for purpose, size in job.plan.parts().items():
            _log.info("  %-26s%7.0f MiB", purpose, size / 2**20)
        _log.info("Memory over all ranks: about %.0f MiB", comm.size * job.plan.memory / 2**20)
        return
    settings = Settings(
        beta=arguments.beta,
        target_chi2=arguments.target_chi2,
        max_steps=arguments.max_steps,
        tolerance=arguments.tolerance,
    )
    with step_progress(comm, settings.max_steps, settings.target_chi2) as on_step:
        inversion = invert(job, comm, settings, on_step)

    def draw(result: Inversion) -> "Figure":
        # Imported late: only rank 0 draws, and Matplotlib is large.
        from parert.plot.model import model_figure

        title = f"{arguments.data.name}, χ² = {result.solution.chi2:.2f}"
        return model_figure(result.site, result.mesh, result.resistivity, title)

    if inversion:
        _report(inversion)
    write_outputs(comm, folder, inversion, draw, arguments)


def _report(inversion: Inversion) -> None:
    solution = inversion.solution
    message = f"Stopped at chi2 {solution.chi2:.3g}: {STOP_REASONS[solution.stop_reason]}"
    if solution.stop_reason in ("target_reached", "start_fits"):
        _log.info(message)
        return
    squares = inversion.misfit.residual(solution.predicted) ** 2
    outliers = squares > _OUTLIER_SIGMAS**2
    _log.warning(
        "%s. The data are not fitted to their errors. %d of %d readings miss by over %d errors "
        "and make %.0f%% of chi2.",
        *(message, np.count_nonzero(outliers), len(squares), _OUTLIER_SIGMAS),
        100 * squares[outliers].sum() / squares.sum(),
    )
