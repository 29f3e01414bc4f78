"""What an output folder holds already, and whether this run may go on from it or replace it."""

import hashlib
import logging
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from mpi4py import MPI

from parert.ert.data.screening import QualityOptions
from parert.ert.inversion.solve import SavedProgress
from parert.ert.model.prior import PriorOptions
from parert.ert.survey.survey import Survey
from parert.io.checkpoint import CHECKPOINT, Inputs, read_checkpoint
from parert.io.summary import SUMMARY, read_summary
from parert.options.site import SiteOptions
from parert.parallel.errors import InputError, from_root
from parert.run.folder import check_outputs
from parert.run.given_models import model_file

_log = logging.getLogger(__name__)

# The flags that decide the model. The others, such as the solver and the grid, only its cost.
_DECISIVE = (
    *("beta", "target_chi2", "tolerance", "cell_size", "robust", "blocky"),
    *(
        field.name
        for field in (*fields(QualityOptions), *fields(SiteOptions), *fields(PriorOptions))
    ),
)
_FILES = ("mesh", "start", "reference", "baseline")


def inputs_of(arguments: Namespace, survey: Survey, comm: MPI.Intracomm) -> Inputs:
    """Return what a checkpoint records of this run. Collective."""
    flags = {name: getattr(arguments, name) for name in _DECISIVE}
    files = from_root(comm, lambda: {name: _describe(getattr(arguments, name)) for name in _FILES})
    return Inputs(survey, flags | files)


def earlier_progress(
    arguments: Namespace, inputs: Inputs, comm: MPI.Intracomm
) -> SavedProgress | None:
    """Return the progress to go on from; refuse to lose a result or a checkpoint. Collective."""
    folder = arguments.output
    earlier = from_root(comm, lambda: read_checkpoint(folder, inputs)) if arguments.resume else None
    check_outputs(comm, folder, arguments.overwrite or earlier is not None)
    unfinished = from_root(comm, (folder / CHECKPOINT).exists)
    if unfinished and not (arguments.resume or arguments.overwrite):
        raise InputError(
            f"{folder} holds an unfinished run; go on with --resume, or start afresh with "
            "--overwrite"
        )
    if arguments.resume and not earlier:
        _log.info("%s has no checkpoint yet: starting afresh", folder)
    return earlier


def is_finished(arguments: Namespace, earlier: SavedProgress) -> bool:
    """Tell whether the folder's result is that of this checkpoint, with no step left to take."""
    if arguments.overwrite or not (arguments.output / SUMMARY).exists():
        return False
    summary = read_summary(arguments.output)
    # A run with --overwrite that was cut short has left an older run's result beside its own steps.
    if [step["chi2"] for step in summary["steps"]] != [step.chi2 for step in earlier.steps]:
        return False
    return summary["stop_reason"] != "max_steps" or len(earlier.steps) >= arguments.max_steps


def _describe(value: Path | float | None) -> str | float | None:
    if not isinstance(value, Path):
        return value
    path, digest = model_file(value), hashlib.sha256()
    try:
        with path.open("rb") as file:
            while piece := file.read(2**20):
                digest.update(piece)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return f"a file with checksum {digest.hexdigest()[:12]}"
