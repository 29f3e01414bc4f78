"""The later surveys of a coupled series: their log, their checkpoint and their folders."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parert.ert.inversion.plan import may_take_tiles
from parert.ert.inversion.state import STOP_REASONS, Inversion
from parert.ert.model.tuning import ErtTuning
from parert.ert.series.faults import gain_warning
from parert.ert.series.mirror import UNDECIDED_SIDE
from parert.ert.series.results import frame_inversion, window_appraisals
from parert.ert.series.setting import Setting, set_up
from parert.ert.series.windows import Series, SolvedWindow, first_progress, solve_windows
from parert.ert.survey.notes import listed
from parert.io.checkpoint import Inputs, Rules
from parert.io.series import (
    SERIES_CHECKPOINT,
    SeriesInputs,
    known_stamps,
    read_series,
    read_series_state,
    write_series,
)
from parert.io.series_summary import valid_rows
from parert.io.stamps import checksum
from parert.options.verbs import TIMELAPSE
from parert.parallel.errors import InputError, fail_together, from_root, on_root
from parert.parallel.log import Log
from parert.plot.findings import FITTED, frame_findings, held_back_text, percent
from parert.run.callback import asks_to_stop
from parert.run.doubts import doubts
from parert.run.folder import damaged_outputs, write_without_pictures
from parert.run.given_models import read_given
from parert.run.inversion import Outcome
from parert.run.progress import length_text
from parert.run.record import Invocation, settings_of
from parert.run.result import Result
from parert.run.signals import StopRequests

_log = Log(__name__)

# The changes of resistivity that are limited, by the sign that prevails in the log conductivity.
_HELD_BACK = {0: None, 1: "increase", -1: "decrease"}


def run_coupled(
    series: Series,
    baseline: Result,
    folders: Sequence[Path],
    comm: MPI.Intracomm,
    invocation: Invocation,
) -> Iterator[Outcome]:
    """Invert the surveys after the baseline, and yield each when it is final. Collective.

    ``folders`` has that of every survey, or is empty if nothing is written.
    """
    options, surveys = series.options, series.surveys
    path = options.run.output and options.run.output / SERIES_CHECKPOINT
    inputs = from_root(
        comm, partial(_inputs, series, baseline, path if options.run.resume else None)
    )
    is_resumed = bool(path and options.run.resume and from_root(comm, path.exists))
    tuning = ErtTuning(series_may_take_tiles=may_take_tiles(options.solving.solver))
    if path and is_resumed:
        first, finished, tuning = from_root(comm, partial(read_series_state, path, inputs))
        damaged = from_root(comm, partial(_first_damaged, folders[: finished or first]))
        if finished == len(surveys) and not damaged:
            _log.info("%s holds all these surveys already", path.parent)
            yield from (Outcome(folder=folder) for folder in folders[1:])
            return
        if damaged and damaged < first:
            # The checkpoint holds only the last window.
            _log.warning("%s is missing or damaged: inverting the series again", folders[damaged])
            is_resumed = False
    options = Rules(tuning=tuning).applied_to(options)
    series = replace(series, options=options)
    if path and not is_resumed:
        on_root(comm, partial(path.unlink, missing_ok=True))
    given = on_root(comm, partial(read_given, options, None))
    at_once = min(series.coupling.window, len(surveys) - 1)
    with set_up(comm, series.baseline, options, given, at_once, tuning) as setting:
        if path and is_resumed:
            progress = read_series(path, setting, comm)
            _log.info("Resuming with %s", inputs.names[progress.first])
            yield from (Outcome(folder=folder) for folder in folders[1 : progress.first])
        else:
            progress = first_progress(setting, baseline._stored.fit)
        # A fault in the last survey should not wait for hours of work.
        with fail_together(comm):
            for number in range(progress.first, len(surveys)) if comm.rank == 0 else ():
                series.on_site(number, setting)
        requests = StopRequests(comm, progress.steps)
        for solved in solve_windows(
            series, setting, baseline._stored.fit, progress, requests.before_phase
        ):
            _log_step(solved)
            outcomes = _outcomes(series, setting, solved, folders, invocation)
            is_finished = solved.numbers.start + solved.finished == len(surveys)
            if path:
                write_series(path, setting, solved.progress, inputs, is_finished)
                requests.steps_kept = solved.progress.steps
            yield from outcomes
            if not is_finished:
                requests.after_checkpoint()
            steps = solved.solution.steps
            if asks_to_stop(comm, invocation.on_step, steps, "series", solved.numbers):
                return


def _first_damaged(folders: Sequence[Path]) -> int | None:
    """Return the number of the first survey after the baseline whose files are not whole."""
    known = valid_rows(folders)
    numbers = (one for one in range(1, len(folders)) if folders[one] not in known)
    return next((one for one in numbers if damaged_outputs(folders[one], has_pictures=False)), None)


def _rough_checksum(name: str, *values: ArrayLike) -> str:
    """Return the checksum of a name and of numbers in single precision.

    The last bits are left out, because another machine or release may convert units differently.
    """
    arrays = (np.asarray(one, np.float32).tobytes() for one in values)
    return checksum([ascii(name).encode(), *arrays])


def _inputs(series: Series, baseline: Result, begun: Path | None) -> SeriesInputs:
    """Return what the checkpoint records of a series: all that decides its models.

    The files that a checkpoint knows by their stamps are not read.
    """
    names = [Path(survey.source or "survey").name for survey in series.surveys]
    known = known_stamps(begun) if begun else {}
    checksums, stamps = [], []
    warmth = series.temperatures
    for number, survey in enumerate(series.surveys):
        profile = [warmth.depths, warmth.celsius[number]] if warmth else []
        circumstances = series.timeline.elapsed[number], *profile
        stamps.append((survey.stamp(), _rough_checksum(names[number], *circumstances)))
        before, saved = known.get(stamps[-1][0], ("", ""))
        if before != stamps[-1][1]:
            arrays = Inputs(survey.read(), {}).arrays.values()
            saved = _rough_checksum(names[number], *circumstances, *arrays)
        checksums.append(saved)
    flags = {
        TIMELAPSE[name].flag: value
        for name, value in series.coupling.keywords().items()
        if not TIMELAPSE[name].cost_only
    }
    flags["the checksum of the baseline's model"] = _rough_checksum("", baseline.resistivity)
    return SeriesInputs(flags=flags, names=names, checksums=checksums, stamps=stamps)


def _log_step(solved: SolvedWindow) -> None:
    solution, numbers = solved.solution, solved.numbers
    step = solution.steps[-1]
    _log.info(
        "Surveys %d to %d, step %d: noise %s, beta %.3g, weight in time %.3g, %d CG iterations, "
        "%.1f s%s",
        *(numbers[0], numbers[-1], len(solution.steps), percent(step.noise or 0), step.beta),
        *(solved.estimates.prior.weight, step.iterations, sum(step.seconds.values())),
        length_text(step),
    )
    if solution.stop_reason and (held := _HELD_BACK[solved.rule.focus.sign]):
        _log.info("Surveys %d to %d: %s", numbers[0], numbers[-1], held_back_text(held))
    if solution.stop_reason and solved.rule.is_mirrored.any():
        outside = listed(np.array(numbers)[solved.rule.is_mirrored])
        _log.info("Survey(s) %s: the data favour a change outside the boreholes", outside)
    if solution.stop_reason and solution.stop_reason not in FITTED:
        _log.warning(
            "Surveys %d to %d have not settled, so do not rely on their details: %s",
            *(numbers[0], numbers[-1], STOP_REASONS[solution.stop_reason]),
        )


def _outcomes(
    series: Series,
    setting: Setting,
    solved: SolvedWindow,
    folders: Sequence[Path],
    invocation: Invocation,
) -> list[Outcome]:
    """Return the frames that have their result. The groups share out the writing of those."""
    grid, outcomes = setting.grid, []
    if not solved.finished:
        return []
    appraisals = None if series.options.run.no_appraisal else window_appraisals(setting, solved)
    cost = invocation.cost(grid.world)
    with fail_together(grid.world, InputError):
        for column, number in enumerate(solved.numbers[: solved.finished]):
            appraisal = appraisals[column] if appraisals else None
            inversion = frame_inversion(
                setting, solved, column, appraisal, series.options.site.separate
            )
            summary = _summary(series, solved, number, inversion, invocation) | cost
            _log_frame(inversion, summary)
            if not folders:
                outcomes.append(Outcome(folder=None, inversion=inversion, summary=summary))
                continue
            if column % grid.groups == grid.across.rank:
                write_without_pictures(
                    inversion.part.grid.world, folders[number], inversion, summary
                )
            outcomes.append(Outcome(folder=folders[number]))
    return outcomes


def _summary(
    series: Series, solved: SolvedWindow, number: int, inversion: Inversion, invocation: Invocation
) -> dict[str, Any]:
    coupling = {
        "time": float(series.timeline.elapsed[number]),
        "window": [solved.numbers[0], solved.numbers[-1]],
        "time_weight": solved.estimates.prior.weight,
        "is_focused": solved.rule.focus.is_sharp,
        "held_back": _HELD_BACK[solved.rule.focus.sign],
    }
    summary = invocation.summary(
        inversion, settings_of(inversion.survey, series.options, inversion.tuning)
    )
    column = number - solved.numbers.start
    warnings = doubts(inversion) + gain_warning(float(solved.gains[column]))
    if solved.rule.may_be_mirrored[column]:
        warnings.append(UNDECIDED_SIDE)
    return summary | {"series": coupling, "warnings": warnings}


def _log_frame(inversion: Inversion, summary: dict[str, Any]) -> None:
    name = Path(inversion.survey.source or "arrays").name
    for line in (*inversion.selection.losses(), *frame_findings(summary)):
        _log.warning("%s: %s", name, line)
