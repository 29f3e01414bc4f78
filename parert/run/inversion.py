"""One run of an inversion: its log, and, if it has a folder, its checkpoints and files."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.data.ip_readings import ip_hint
from parert.ert.data.ip_screening import screen_ip
from parert.ert.inversion.plan import Plan
from parert.ert.inversion.prepare import Job, prepare
from parert.ert.inversion.solve import invert
from parert.ert.inversion.state import Inversion, SavedProgress
from parert.ert.survey.ip_format import UNIT_OF
from parert.ert.survey.survey import Survey
from parert.inverse.engine.history import Step
from parert.io.checkpoint import CHECKPOINT, Inputs, Rules, read_rules, write_checkpoint
from parert.io.result import RESULT, gathered_arrays
from parert.io.stored import StoredResult
from parert.options.inversion import InvertOptions
from parert.parallel.errors import from_root, on_root
from parert.parallel.log import Log
from parert.plot.figures import Illustrations, drawing_ranks
from parert.plot.report_figures import report_illustrations
from parert.plot.shown_model import ShownModel
from parert.run.callback import asks_to_stop
from parert.run.diagnostics import report_fit
from parert.run.doubts import doubts
from parert.run.dry_run import log_plan
from parert.run.folder import lock_folder, write_outputs
from parert.run.given_models import read_given
from parert.run.ip import read_ip
from parert.run.progress import step_progress
from parert.run.record import Invocation, settings_of
from parert.run.result import Result, load_result
from parert.run.resume import inputs_of, is_finished, kept_evidence, needed_no_step, saved_progress
from parert.run.signals import StopRequests
from parert.run.soundings import has_layers, run_soundings

_log = Log(__name__)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A run that has ended. Its model stays divided among the ranks until it is asked for.

    Attributes:
        folder: Where its files are, if it has any.
        inversion: Its state; None after a dry run, or if the folder held the result already.
        summary: The summary of that state.
        was_stopped: Whether the calling program has asked to stop.
        plan: That of a dry run.
    """

    folder: Path | None
    inversion: Inversion | None = None
    summary: dict[str, Any] | None = None
    was_stopped: bool = False
    plan: Plan | None = None

    def result(self, comm: MPI.Intracomm) -> Result:
        """Return the result. If it has no folder, every rank gets all of it. Collective."""
        if self.folder:
            return load_result(self.folder / RESULT, comm)
        assert self.inversion and self.summary
        stored = StoredResult(gathered_arrays(comm, self.inversion), "the result's mesh")
        return Result(stored, self.summary, comm)


def run_inversion(
    survey: Survey, options: InvertOptions, comm: MPI.Intracomm, invocation: Invocation
) -> Outcome:
    """Invert a survey, and write the results if the options name a folder. Collective."""
    options, run, folder = options.with_target(), options.run, options.run.output
    ip = None
    if options.polarisation.is_wanted:
        ip = from_root(comm, partial(read_ip, survey, options.polarisation))
    elif invocation.settings.get("command") == "invert":
        survey = survey.noting(*ip_hint(survey))
    with lock_folder(comm, folder) if folder and not run.dry_run else nullcontext():
        inputs = saved = None
        rules = from_root(comm, partial(read_rules, folder)) if folder and run.resume else Rules()
        if rules.has_earlier_defaults:
            _log.info("The run keeps its earlier defaults: --target-chi2 1 --uniform-reference")
        options = rules.applied_to(options)
        if ip and rules.tuning.checks_decays and not options.polarisation.ip_all_curves:
            ip = ip.with_decays_checked()
        if folder:
            inputs = replace(inputs_of(options, survey, comm, rules), ip=ip)
            is_done = run.resume and from_root(
                comm, partial(needed_no_step, folder, options, survey)
            )
            if not is_done and (saved := saved_progress(folder, run, inputs, comm)):
                is_done = from_root(comm, partial(is_finished, folder, options, saved))
            if is_done:
                _log.info("%s holds the finished result already: nothing is left to do", folder)
                return Outcome(folder=folder)
        job = replace(_prepare(survey, options, comm, saved, rules), ip=ip)
        if folder and inputs:
            inputs = replace(inputs, rules=kept_evidence(rules, job, folder))
        # Now, so that a survey without any sound IP fails before its resistances are inverted.
        early = ip and screen_ip(ip, job.data, job.site.readings, options.polarisation.ip_error)
        if run.dry_run:
            if early:
                early.log()
            job.data.log()
            log_plan(job.plan, options.solving.solver)
            return Outcome(folder=folder, plan=job.plan)
        inversion, was_stopped = _take_steps(job, comm, inputs, saved, invocation)
        warnings = doubts(inversion)
        summary = invocation.summary(inversion, settings_of(survey, options, job.tuning)) | {
            "warnings": warnings
        }
        report_fit(inversion, summary)
        if has_layers(survey):
            summary["soundings"] = run_soundings(
                survey, comm, folder, overwrite=True, has_pictures=not run.no_pictures
            )
        if folder:
            illustrate = partial(_illustrate, comm, inversion, summary)
            summary = write_outputs(comm, folder, inversion, summary, illustrate, invocation)
        else:
            summary |= invocation.cost(comm)
    return Outcome(folder=folder, inversion=inversion, summary=summary, was_stopped=was_stopped)


def _prepare(
    survey: Survey,
    options: InvertOptions,
    comm: MPI.Intracomm,
    saved: SavedProgress | None,
    rules: Rules,
) -> Job:
    run, name = options.run, survey.source or "arrays"
    _log.info("%s: %d electrodes, %d readings", name, len(survey.electrodes), len(survey.readings))
    if saved:
        _log.info("Resuming after step %d", len(saved.dc.history.steps))

    def load_matplotlib() -> None:
        # It is large, so only a rank that will draw loads it, while that has nothing to do.
        has_pictures = run.output and not (run.dry_run or run.no_pictures)
        if has_pictures and comm.rank in drawing_ranks(comm):
            from parert.plot.style import load_fonts

            load_fonts()

    checkpoint = run.output / CHECKPOINT if saved and run.output else None
    given = on_root(comm, lambda: read_given(options, checkpoint))
    return prepare(survey, comm, options, given, load_matplotlib, rules.tuning)


def _take_steps(
    job: Job,
    comm: MPI.Intracomm,
    inputs: Inputs | None,
    saved: SavedProgress | None,
    invocation: Invocation,
) -> tuple[Inversion, bool]:
    """Return the last state, and whether the caller has asked to stop there.

    In a folder, each step leaves a checkpoint.
    """
    fit = job.options.fit
    folder = job.options.run.output
    taken = saved.dc.history.steps if saved else ()
    requests = StopRequests(comm, len(taken))
    progress = partial(step_progress, comm, fit.max_steps)
    surveys = range(invocation.survey, invocation.survey + 1)
    was_stopped = has_ip_bar = False
    show: Callable[[Step], None]

    def keep(state: Inversion) -> None:
        if folder and inputs:
            write_checkpoint(comm, folder, state, inputs)
            requests.steps_kept = len(state.dc.solution.steps)

    def has_more_stages(state: Inversion) -> bool:
        is_seeking = state.search and not state.search.standing.is_done
        return bool(is_seeking or (job.ip and not state.ip))

    def on_units(state: Inversion) -> None:
        keep(state)
        if has_more_stages(state):
            requests.after_checkpoint()

    def on_step(state: Inversion) -> bool:
        nonlocal show, has_ip_bar, was_stopped
        keep(state)
        solution = (state.ip or state.dc).solution
        if state.ip and not has_ip_bar:
            bar.close()
            has_ip_bar = True
            unit = UNIT_OF[state.ip.fit.quantity]
            show = bar.enter_context(progress(state.ip.target_chi2, solution.steps[:-1], unit))
        if solution.steps:
            show(solution.steps[-1])
        if not solution.stop_reason or has_more_stages(state):
            requests.after_checkpoint()
        stage = "ip" if state.ip else "resistivity"
        was_stopped = asks_to_stop(comm, invocation.on_step, solution.steps, stage, surveys)
        return was_stopped

    with ExitStack() as bar:
        show = bar.enter_context(progress(fit.target_chi2, taken))
        state = invert(
            job,
            comm,
            saved=saved,
            on_step=on_step,
            on_units=on_units,
            before_phase=requests.before_phase,
        )
    return state, was_stopped


def _illustrate(
    comm: MPI.Intracomm, inversion: Inversion, summary: dict[str, Any]
) -> Illustrations:
    if summary["settings"]["no_pictures"]:
        return Illustrations({})
    ip_fit = inversion.ip.fit if inversion.ip else None
    return report_illustrations(
        ShownModel.of_run(comm, inversion), inversion.dc.fit, ip_fit, summary
    )
