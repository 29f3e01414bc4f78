"""``parert invert``."""

import logging
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parert.cli.inputs import load_survey
from parert.cli.progress import step_progress
from parert.ert.inversion import STOP_REASONS, Inversion, invert
from parert.inverse.gauss_newton import Settings
from parert.io.atomic import check_writable, replacing
from parert.io.result import RESULT, XDMF, write_result
from parert.io.summary import SUMMARY, write_summary
from parert.parallel.errors import from_root, on_root
from parert.parallel.resources import peak_memory_mib

_log = logging.getLogger(__name__)

_PICTURE = "model.png"
_OUTLIER_SIGMAS = 5


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Invert a survey, and write the results into a folder."""
    folder = arguments.output
    survey = from_root(comm, lambda: load_survey(arguments))
    outputs = [folder / name for name in (SUMMARY, RESULT, XDMF, _PICTURE)]
    on_root(comm, lambda: check_writable(outputs, arguments.overwrite))
    _log.info(
        "%s: %d electrodes, %d readings",
        *(arguments.data, len(survey.electrodes), len(survey.readings)),
    )
    settings = Settings(
        beta=arguments.beta,
        target_chi2=arguments.target_chi2,
        max_steps=arguments.max_steps,
        solver="woodbury" if arguments.solver == "auto" else arguments.solver,
        tolerance=arguments.tolerance,
    )
    with step_progress(comm, settings.max_steps, settings.target_chi2) as on_step:
        inversion = invert(
            survey,
            comm,
            settings,
            error=arguments.error,
            cell_size=arguments.cell_size,
            groups=arguments.groups,
            on_step=on_step,
        )
    on_root(comm, lambda: _write_model(folder, inversion, arguments.data.name))
    memory = peak_memory_mib(comm)

    def finish() -> None:
        assert inversion is not None
        resolved = vars(arguments) | {
            "solver": settings.solver,
            "groups": inversion.groups,
            "cell_size": inversion.cell_size,
        }
        seconds = time.perf_counter() - arguments.started
        del resolved["started"]
        write_summary(
            folder,
            inversion,
            ranks=comm.size,
            seconds=seconds,
            peak_memory_mib=memory,
            settings=resolved,
        )
        _report(inversion)
        _log.info("Wrote %s, after %.1f s and %.0f MiB", folder, seconds, memory)

    on_root(comm, finish)


def _write_model(folder: Path, inversion: Inversion | None, name: str) -> None:
    assert inversion is not None
    # Imported late: only rank 0 draws, and Matplotlib is large.
    from parert.plot.model import model_figure

    write_result(folder, inversion)
    # An earlier run's summary must not vouch for this run's files.
    (folder / SUMMARY).unlink(missing_ok=True)
    title = f"{name}, χ² = {inversion.solution.chi2:.2f}"
    figure = model_figure(inversion.site, inversion.mesh, inversion.resistivity, title)
    with replacing(folder / _PICTURE) as draft:
        figure.savefig(draft, dpi=130, bbox_inches="tight")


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
