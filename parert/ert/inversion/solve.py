"""The inversion of a field survey: its resistivity, and then its IP."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.polarisation import IpProblem
from parert.ert.inversion.pose import Problem, pose
from parert.ert.inversion.prepare import Job
from parert.ert.inversion.resistivity import ResistivityProblem
from parert.ert.inversion.shift_search import revised_shifts
from parert.ert.inversion.stage_run import StageRun
from parert.ert.inversion.state import Inversion, SavedProgress, SavedStage, Stage, UnitsResult
from parert.ert.inversion.units import UnitsRun
from parert.ert.model.prior import build_regulariser
from parert.ert.model.shifts import Shifts
from parert.ert.posterior.of_units import with_units
from parert.ert.posterior.record import PosteriorRecord
from parert.ert.units.report import found_units
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.problem.regulariser import as_regulariser
from parert.parallel.log import Log

_log = Log(__name__)


def invert(
    job: Job,
    comm: MPI.Intracomm,
    *,
    saved: SavedProgress | None = None,
    on_step: Callable[[Inversion], bool | None] = lambda state: False,
    on_units: Callable[[Inversion], None] = lambda state: None,
    before_phase: Callable[[], None] = lambda: None,
) -> Inversion:
    """Find the models of a survey, or go on finding them. Collective.

    Args:
        job: The survey, its mesh and the options.
        comm: The ranks.
        saved: What an earlier run has done.
        on_step: Gets the state after each step, and a start that needs none. It returns whether
            the run is to stop there, the same on all ranks.
        on_units: Gets the state after each step of the search for units, and with their result.
        before_phase: Is called on all ranks before each phase of a step, and may raise.
    """
    with pose(job, comm, saved is not None, before_phase) as posed:
        if saved and saved.shifts:
            posed = replace(posed, shifts=saved.shifts)
        smooth = _SmoothRun(posed, saved, on_step, before_phase)
        while shifts := smooth.better_shifts:
            _log.info("Some electrodes seem to stand elsewhere: starting again with their shifts")
            smooth.run.release()
            posed, saved = replace(posed, shifts=shifts), None
            smooth = _SmoothRun(posed, saved, on_step, before_phase)
        run, units, dc, state_of = smooth.run, smooth.units, smooth.last, smooth.state_of
        for _ in units.take_steps() if units and not run.is_stopped else ():
            on_units(state_of(dc))
        record = _posterior_record(posed, run)
        is_wanted = not job.options.run.no_appraisal
        if units and units.progress and units.progress.standing.is_accepted:
            state = _with_units(state_of(dc), run, units, is_wanted)
            if units.plain_model is None:
                on_units(state)
        else:
            state = state_of(run.appraised(dc, is_wanted))
        state = replace(state, posterior=record)
        if job.ip and not run.is_stopped:
            is_as_saved = saved and len(dc.solution.steps) == len(saved.dc.history.steps)
            saved_ip = saved.ip if saved and is_as_saved else None
            state = _with_ip(posed, state, run.prior, saved_ip, on_step, before_phase)
        run.prior.release()
        return state


class _SmoothRun:
    """The steps to the smooth model, for one guess at the electrodes' shifts. It takes them all.

    Attributes:
        run: Those steps.
        last: The state after them.
        units: The search for units that follows them, if any are sought.
        better_shifts: Those with which the steps should start again, if any.
    """

    def __init__(
        self,
        posed: Problem,
        saved: SavedProgress | None,
        on_step: Callable[[Inversion], bool | None],
        before_phase: Callable[[], None],
    ) -> None:
        self._problem = problem = ResistivityProblem.of(posed)
        self._on_step = on_step
        self.run = StageRun(problem, saved.dc if saved else None, before_phase)
        self.units = None
        self.better_shifts: Shifts | None = None
        if (demands := posed.job.demands) is not None:
            begun = saved.units if saved else None
            self.units = UnitsRun(problem, self.run, demands, begun, before_phase)
        self.last = self.run.take_steps(self._on_stage)

    def state_of(self, stage: Stage) -> Inversion:
        """Return the state of the whole inversion."""
        search = self.units.progress if self.units else None
        return replace(_state(self._problem, stage), search=search)

    def _on_stage(self, stage: Stage) -> bool:
        # Before the checkpoint, because a resumed run no longer has the step's linearisation.
        if stage.solution.stop_reason:
            posed = self._problem.posed
            data = self.run.take_linearisation()
            if data and posed.seeks_shifts and stage.solution.stop_reason != "max_steps":
                self.better_shifts = revised_shifts(
                    posed, data, self.run.errors, self.run.solution.model
                )
            if self.better_shifts:
                return False
            if self.units:
                self.units.propose(stage, data)
        return bool(self._on_step(self.state_of(stage)))


def _with_units(state: Inversion, run: StageRun, units: UnitsRun, is_appraised: bool) -> Inversion:
    """Return the state with the accepted units in place of the smooth model.

    Cells that are no laminates have to predict the readings too, for IP, for a series and for
    other programs. So they get the units' means, with a slight correction.
    """
    progress, weighting, tuning = units.progress, run.weighting(), state.tuning
    assert progress and weighting
    means, field = units.cell_parts()
    if units.plain_model is None:
        dc = run.appraised(state.dc, is_appraised, means + field, units.predicted())
    else:
        dc = run.appraised(state.dc, is_appraised, units.plain_model)
    found = found_units(progress.units, progress.covariance)
    if dc.appraisal:
        appraisal = with_units(
            dc.appraisal,
            state.part,
            state.site.topography,
            found,
            field_share=weighting.beta / progress.standing.beta,
            differences=state.dc.solution.model - means - field,
            doubt=tuning.doubt_of_units,
        )
        dc = replace(dc, appraisal=appraisal)
    result = UnitsResult(found=found, factors=np.exp(-field), smooth=state.dc)
    return replace(state, dc=dc, units=result)


def _with_ip(
    posed: Problem,
    state: Inversion,
    smoothness: SmoothPrior,
    saved: SavedStage | None,
    on_step: Callable[[Inversion], bool | None],
    before_phase: Callable[[], None],
) -> Inversion:
    """Return the state with the stage of IP, which takes over the resistivity's smoothness.

    IP needs the weights that suit the evidence, which a volume that met a target does not have.
    """
    job = posed.job
    regulariser = smoothness.regulariser
    if not job.options.estimates_noise and state.part.dimension == 3:
        regulariser = build_regulariser(
            state.part, job.site, job.options, job.interfaces, job.tuning, by_evidence=True
        )
    before_phase()
    problem = IpProblem.of(posed, state.dc, type(smoothness)(given=regulariser, tuning=job.tuning))
    state = replace(state, ip_data=problem.data)
    # Rounding on other ranks can, in principle, leave other readings.
    is_same = saved and saved.among is not None and np.array_equal(saved.among, problem.data.among)
    run = StageRun(problem, saved if is_same else None, before_phase)
    ip = run.take_steps(lambda stage: bool(on_step(replace(state, ip=stage))))
    state = replace(state, ip=run.appraised(ip, not job.options.run.no_appraisal))
    if regulariser is not smoothness.regulariser:
        regulariser.close()
    return state


def _posterior_record(posed: Problem, run: StageRun) -> PosteriorRecord | None:
    if not (weighting := run.weighting()):
        return None
    deviation = run.solution.model - posed.further.reference(run.solution.further)
    with run.prior.quadratic_at(deviation) as quadratic:
        return PosteriorRecord.of(
            posed.forward,
            as_regulariser(quadratic),
            weighting,
            separate=posed.job.options.site.separate,
            layering=posed.layering,
            logged=posed.job.logged,
        )


def _state(problem: ResistivityProblem, dc: Stage) -> Inversion:
    posed = problem.posed
    job = posed.job
    return Inversion(
        survey=job.survey,
        site=job.site,
        selection=posed.data.selection,
        part=posed.regulariser.mesh,
        cells=job.plan.sizes.cells,
        dc=dc,
        resolved=job.plan.choices | {"cell_size": job.cell_size},
        tuning=job.tuning,
        baseline=posed.baseline,
        shifts=posed.shifts,
        plausible=posed.plausible,
        logs=job.logged.samples if job.logged else None,
        log_residuals=problem.misfit.residual(dc.solution.predicted)[len(dc.fit.rows) :],
    )
