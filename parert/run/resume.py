"""What an output folder holds already, and whether this run may go on from it or replace it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.inversion.prepare import Job
from parert.ert.inversion.state import SavedProgress
from parert.ert.model.ground import FunctionGround, Ground
from parert.ert.survey.survey import Survey
from parert.ert.units.progress import Standing, standing_of
from parert.inverse.engine.history import History
from parert.io.checkpoint import CHECKPOINT, Inputs, Rules, read_checkpoint
from parert.io.result import RESULT
from parert.io.stamps import checksum
from parert.io.stored import read_result
from parert.io.summary import SUMMARY, read_summary
from parert.options.fields import plain
from parert.options.inversion import InvertOptions, RunOptions
from parert.options.verbs import INVERT
from parert.parallel.errors import InputError, from_root
from parert.parallel.log import Log
from parert.run.folder import check_outputs, damaged_outputs
from parert.run.given_models import model_file
from parert.run.result import Result

_log = Log(__name__)

# A function is known by its values this far below each electrode, in extents of the survey.
_PROBED_DEPTHS = np.geomspace(1e-3, 1, 30)


def inputs_of(options: InvertOptions, survey: Survey, comm: MPI.Intracomm, rules: Rules) -> Inputs:
    """Return what a checkpoint records of this run: all that decides the model. Collective."""
    values = {name: one for name, one in options.keywords().items() if not INVERT[name].cost_only}
    flags = from_root(comm, lambda: {name: _recorded(one, survey) for name, one in values.items()})
    return Inputs(survey=survey, flags=flags, rules=rules)


def saved_progress(
    folder: Path, run: RunOptions, inputs: Inputs, comm: MPI.Intracomm
) -> SavedProgress | None:
    """Return the progress to go on from; refuse to lose a result or a checkpoint. Collective."""
    saved = from_root(comm, lambda: read_checkpoint(folder, inputs)) if run.resume else None
    check_outputs(comm, folder, run.overwrite or saved is not None)
    unfinished = from_root(comm, (folder / CHECKPOINT).exists)
    if unfinished and not (run.resume or run.overwrite):
        raise InputError(
            f"{folder} holds an unfinished run; go on with --resume, or start afresh with "
            "--overwrite"
        )
    if run.resume and not saved:
        _log.info("%s has no checkpoint yet: starting afresh", folder)
    return saved


def is_finished(folder: Path, options: InvertOptions, saved: SavedProgress) -> bool:
    """Tell whether the folder's result is that of this checkpoint, with no step left to take."""
    if options.run.overwrite or not (folder / SUMMARY).exists():
        return False
    if damaged := damaged_outputs(folder, has_pictures=not options.run.no_pictures):
        _log.info("%s is missing or damaged: writing the result again", folder / damaged[0])
        return False
    summary = read_summary(folder)
    if not _has_ended(summary, saved.dc.history, options.fit.max_steps):
        return False
    if saved.units and not _has_judged_units(summary, standing_of(saved.units.arrays)):
        return False
    if not options.polarisation.is_wanted:
        return "ip" not in summary
    if not (saved.ip and "ip" in summary):
        return False
    return _has_ended(summary["ip"], saved.ip.history, options.fit.max_steps)


def needed_no_step(folder: Path, options: InvertOptions, survey: Survey) -> bool:
    """Tell whether the folder holds the result of these inputs, whose start fitted the data.

    Until version 0.3 such a run wrote no checkpoint, which would have told.
    """
    if (folder / CHECKPOINT).exists() or options.run.overwrite or options.polarisation.is_wanted:
        return False
    if damaged_outputs(folder, has_pictures=False):
        return False
    summary = read_summary(folder)
    given = {name: plain(value) for name, value in options.keywords().items()}
    flags = [
        name
        for name in given
        if not INVERT[name].cost_only and given[name] != plain(INVERT[name].default)
    ]
    if summary["steps"] or any(summary["settings"].get(name) != given[name] for name in flags):
        return False
    fit = read_result(folder / RESULT).fit
    if fit.rows.max() >= len(survey.readings) or not np.array_equal(
        fit.electrodes, survey.electrodes
    ):
        return False
    factors = np.ones(len(survey.readings))
    factors[fit.rows] = fit.geometric_factors
    merged = [row - 1 for kind in summary["merged"].values() for row in kind["into"]]
    is_same = np.isclose(abs(survey.resistances_with(factors)[fit.rows]), abs(fit.observed), atol=0)
    return bool((is_same | np.isin(fit.rows, merged)).all())


def kept_evidence(rules: Rules, job: Job, folder: Path) -> Rules:
    """Return the rules with where this job takes its evidence from; refuse a change of that."""
    on_tiles = job.plan.evidence_on_tiles and job.options.estimates_noise
    if rules.evidence_on_tiles not in (None, on_tiles):
        was, cure = (
            ("tiles", "tiled") if rules.evidence_on_tiles else ("all readings", "compressed")
        )
        raise InputError(
            f"cannot resume {folder / CHECKPOINT}: its noise and beta were estimated from {was}, "
            f"which this job's solver would change. Give --solver {cure}, or start afresh with "
            "--overwrite in place of --resume"
        )
    return replace(rules, evidence_on_tiles=on_tiles)


def _has_judged_units(summary: dict[str, Any], standing: Standing) -> bool:
    return standing.is_done and (summary.get("units") or {}).get("steps") == standing.steps


def _has_ended(summary: dict[str, Any], history: History, max_steps: int) -> bool:
    # A run with --overwrite that was cut short has left an older run's result beside its own steps.
    if [summary["start_chi2"], *(step["chi2"] for step in summary["steps"])] != history.fits:
        return False
    if summary["stop_reason"] == "stopped":
        return False
    return summary["stop_reason"] != "max_steps" or len(history.steps) >= max_steps


def _recorded(value: Any, survey: Survey) -> Any:
    """Return an option's value for JSON; for a file or a large object, with its checksum."""
    if type(value) is tuple and any(isinstance(one, Path | np.ndarray) for one in value):
        return [_recorded(one, survey) for one in value]
    if isinstance(value, Path):
        return f"a file with checksum {checksum(_pieces(model_file(value)))}"
    if isinstance(value, Ground):
        return repr(value)
    if isinstance(value, Result):
        arrays: list[Any] = [value.points, value.resistivity]
    elif isinstance(value, GivenMesh):
        arrays = [value.points, value.cells]
    elif isinstance(value, np.ndarray):
        arrays = [value]
    elif callable(value):
        depths = np.ptp(survey.electrodes, axis=0).max() * _PROBED_DEPTHS
        probes = survey.electrodes[:, None] - np.outer(depths, [0, 0, 1])
        arrays = [FunctionGround(value).at(probes.reshape(-1, 3)).astype(np.float32)]
    else:
        return plain(value)
    return f"{plain(value)} with checksum {checksum(array.tobytes() for array in arrays)}"


def _pieces(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while piece := file.read(2**20):
                yield piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
