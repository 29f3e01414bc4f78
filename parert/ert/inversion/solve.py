"""The inversion of a field survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from parert.ert.data.fit import Fit, IpFit
from parert.ert.data.selection import Selection
from parert.ert.geometry.site import Site
from parert.ert.inversion.appraisal import Appraisal, appraise
from parert.ert.inversion.ip_solve import invert_ip
from parert.ert.inversion.ip_state import IpInversion, SavedIp
from parert.ert.inversion.pose import Problem, pose
from parert.ert.inversion.prepare import Job
from parert.ert.inversion.rule import appraised_beta, search_by_evidence, with_reachable_target
from parert.ert.model.plausibility import PlausibleRange
from parert.ert.survey.survey import Survey
from parert.inverse.evidence.state import Estimates
from parert.inverse.gauss_newton import Progress, Solution, iterate
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.reweighting import inliers
from parert.inverse.schedule import REASONS, Step
from parert.inverse.search import Search
from parert.inverse.settings import Settings
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.scattered import read_scattered

_log = logging.getLogger(__name__)

STOP_REASONS = REASONS | {
    "repeats_disagree": "the model fits the means of repeated readings, which disagree"
}


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The state of an inversion. A rank has its part of the mesh and the model, and all the data.

    Attributes:
        survey: What is inverted.
        site: Its geometry.
        selection: Which readings are used.
        part: This rank's cells, in the coordinates of ``site.frame``.
        cells: The number of cells on all ranks.
        misfit: The resistances that are used, and their errors.
        geometric_factors: What turns those into apparent resistivities.
        solution: The log conductivities, their predictions, and the course of the iteration.
        resolved: The settings that the run chose for itself.
        corrections: With a baseline, the factors that the misfit's resistances include.
        baseline: The baseline's resistivities, in ohm m.
        appraisal: The appraisal of the final model, if it has one.
        plausible: The resistivities that the data make plausible.
        logs: The samples of borehole logs, as rows of the model's coordinates and ohm m.
        log_residuals: By how many errors the model misses each logged cell.
        estimates: What the data have chosen, if they were asked.
        ip: The inversion of IP, once that has begun.
    """

    survey: Survey
    site: Site
    selection: Selection
    part: MeshPart
    cells: int
    misfit: Misfit
    geometric_factors: Floats
    solution: Solution
    resolved: dict[str, object]
    corrections: Floats | float = 1.0
    baseline: Floats | None = None
    appraisal: Appraisal | None = None
    plausible: PlausibleRange | None = None
    logs: Floats | None = None
    log_residuals: Floats = field(default_factory=lambda: np.zeros(0))
    estimates: Estimates | None = None
    ip: IpInversion | None = None

    @property
    def resistivity(self) -> Floats:
        """The model, in ohm m for each of this rank's cells."""
        return np.exp(-self.solution.model)

    @property
    def outliers(self) -> Flags:
        """Whether each datum misses by so much that a robust misfit would not count it."""
        return inliers(self.misfit.residual(self.solution.predicted)) < 0.5

    @property
    def fields(self) -> dict[str, Floats]:
        """All that is known of each of this rank's cells, by name."""
        ratio = {} if self.baseline is None else {"ratio": self.resistivity / self.baseline}
        appraised = self.appraisal.cells if self.appraisal else {}
        polarisation = self.ip.fields if self.ip else {}
        return {"resistivity": self.resistivity, **ratio, **appraised, **polarisation}

    @property
    def fit(self) -> Fit:
        """The data as they were measured, and their predictions."""
        rows, estimates = np.flatnonzero(self.selection.used), self.estimates
        paired = self.selection.reciprocal_errors[rows]
        return Fit(
            electrodes=self.survey.electrodes,
            rows=rows,
            readings=self.survey.readings[rows],
            observed=self.misfit.observed / self.corrections,
            predicted=self.solution.predicted / self.corrections,
            errors=self.misfit.relative_errors,
            geometric_factors=self.geometric_factors,
            estimated_errors=estimates.errors.ordinary[: len(rows)] if estimates else None,
            weights=estimates.errors.inflation[: len(rows)] ** -2 if estimates else None,
            reciprocal_errors=None if np.isnan(paired).all() else paired,
            ip=_ip_fit(self.ip, rows) if self.ip else None,
        )


def _ip_fit(state: IpInversion, rows: Ints) -> IpFit:
    data, estimates = state.data, state.estimates
    return IpFit(
        quantity=data.quantity,
        rows=rows[data.among],
        observed=data.observed,
        predicted=state.solution.predicted,
        errors=data.errors,
        estimated_errors=estimates.errors.ordinary if estimates else None,
        weights=estimates.errors.inflation**-2 if estimates else None,
    )


@dataclass(frozen=True, kw_only=True)
class SavedProgress:
    """What an earlier run has done.

    Attributes:
        steps: The steps that it took.
        start_chi2: The fit before them.
        estimates: What the data chose in them, but for the looseness of the cells.
        read_model: Gives rank 0 the log conductivities of a range of cells.
        read_looseness: Gives rank 0 the ``Smoothness.looseness`` of a range of cells.
        ip: What it has done of the IP, if it got so far.
    """

    steps: list[Step]
    start_chi2: float
    estimates: Estimates | None
    read_model: Callable[[slice], Floats]
    read_looseness: Callable[[slice], Floats]
    ip: SavedIp | None = None


def invert(
    job: Job,
    comm: MPI.Intracomm,
    *,
    saved: SavedProgress | None = None,
    on_step: Callable[[Inversion], None] = lambda state: None,
    before_phase: Callable[[], None] = lambda: None,
) -> Inversion:
    """Find the model of a survey, or go on finding it. Collective."""
    options = job.options.with_target()
    fit = replace(options.fit, target_chi2=options.fit.target_chi2 or 1.0).keywords()
    given = Settings(**fit, blocky=options.prior.blocky)
    with pose(job, comm, saved is not None, before_phase) as problem:
        asked = settings = job.plan.applied_to(replace(given, tiles=problem.tiles))
        progress, estimates = Progress(problem.start), None
        if saved:
            progress, estimates = _resumed(problem, saved, comm)
        search: Search
        if options.estimates_noise:
            search = search_by_evidence(problem, settings, estimates, before_phase)
        else:
            settings = with_reachable_target(problem, asked)
            posed = problem.fitted, problem.misfit, problem.regulariser
            search = Search(
                *posed, settings, before_phase, problem.layering.trend if problem.layering else None
            )
        for solution in iterate(search, progress):
            if solution.stop_reason == "start_fits" and problem.starts_from_layers:
                solution = replace(solution, stop_reason="target_reached")
            if settings != asked and solution.stop_reason in ("target_reached", "start_fits"):
                solution = replace(solution, stop_reason="repeats_disagree")
            state = _state(problem, solution, search)
            if len(solution.steps) > len(progress.steps):
                on_step(state)
        beta = appraised_beta(problem, solution.steps[-1].beta if solution.steps else settings.beta)
        if not (beta or options.run.no_appraisal):
            _log.info("No step was needed, so there is no beta to appraise the model with")
        if beta and not options.run.no_appraisal:
            before_phase()
            state = replace(state, appraisal=appraise(problem, search, solution.model, beta))
        if job.ip:
            resistivity, is_as_saved = state, len(solution.steps) == len(progress.steps)
            ip = invert_ip(
                *(problem, solution, search.last_regulariser(), asked),
                saved=saved.ip if saved and is_as_saved else None,
                on_state=lambda ip: on_step(replace(resistivity, ip=ip)),
                before_phase=before_phase,
            )
            state = replace(state, ip=ip)
        search.close()
        return state


def _resumed(
    problem: Problem, saved: SavedProgress, comm: MPI.Intracomm
) -> tuple[Progress, Estimates | None]:
    regulariser, mapping, estimates = problem.regulariser, problem.forward.mapping, saved.estimates
    cells = regulariser.mesh.cell_numbers
    model = read_scattered(comm, cells, saved.read_model)
    parameters = np.where(mapping.free, mapping.bounds.to_parameters(model), regulariser.reference)
    if estimates:
        looseness = read_scattered(comm, cells, saved.read_looseness)
        estimates = replace(
            estimates, smoothness=replace(estimates.smoothness, looseness=looseness)
        )
    return Progress(model=parameters, steps=saved.steps, start_chi2=saved.start_chi2), estimates


def _state(problem: Problem, solution: Solution, search: Search) -> Inversion:
    job, misfit, count = problem.job, problem.misfit, len(problem.data.observed)
    model = problem.forward.mapping.to_model(solution.model)
    return Inversion(
        survey=job.survey,
        site=job.site,
        selection=problem.data.selection,
        part=problem.regulariser.mesh,
        cells=job.plan.sizes.cells,
        misfit=Misfit(misfit.observed[:count], misfit.errors[:count], logarithmic=True),
        geometric_factors=problem.data.factors,
        solution=replace(solution, model=model, predicted=solution.predicted[:count]),
        resolved=job.plan.choices | {"cell_size": job.cell_size},
        corrections=problem.corrections,
        baseline=problem.baseline,
        plausible=problem.plausible,
        logs=job.logged.samples if job.logged else None,
        log_residuals=misfit.residual(solution.predicted)[count:],
        estimates=search.estimates if solution.steps else None,
    )
