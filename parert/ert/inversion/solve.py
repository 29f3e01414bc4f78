"""The inversion of a field survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.data.fit import Fit
from parert.ert.data.reciprocals import scatter_of_repeats
from parert.ert.data.screening import Data, screen
from parert.ert.data.selection import Selection
from parert.ert.forward.discretise import discretise
from parert.ert.forward.resistance import ResistanceModel
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.appraisal import Appraisal, appraise
from parert.ert.inversion.prepare import Job
from parert.ert.model.bounds import BoundedModel
from parert.ert.model.prior import as_parameters, fixed_values, smoothness
from parert.ert.survey.survey import Survey
from parert.inverse.gauss_newton import Progress, Solution, iterate
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.reweighting import inliers
from parert.inverse.schedule import REASONS, Step
from parert.inverse.settings import Settings
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.scattered import read_scattered

_log = logging.getLogger(__name__)

STOP_REASONS = REASONS | {
    "repeats_disagree": "the model fits the means of repeated readings, which disagree"
}


@dataclass(frozen=True)
class Inversion:
    """The state of an inversion. A rank has its part of the mesh and the model, and all the data.

    Attributes:
        survey: What is inverted.
        site: Its geometry.
        selection: Which readings are used.
        part: This rank's cells, in the coordinates of ``site.frame``.
        cells: How many there are in all.
        misfit: The resistances that are used, and their errors.
        geometric_factors: What turns those into apparent resistivities.
        solution: The log conductivities, their predictions, and the course of the iteration.
        resolved: The settings that the run chose for itself.
        corrections: With a baseline, the factors that the misfit's resistances include.
        baseline: Its resistivities.
        appraisal: That of the final model, if it has one.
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
        return {"resistivity": self.resistivity, **ratio, **appraised}

    @property
    def fit(self) -> Fit:
        """The data as they were measured, and their predictions."""
        rows = np.flatnonzero(self.selection.used)
        return Fit(
            self.survey.electrodes,
            rows,
            self.survey.readings[rows],
            self.misfit.observed / self.corrections,
            self.solution.predicted / self.corrections,
            self.misfit.relative_errors,
            self.geometric_factors,
        )


@dataclass(frozen=True)
class SavedProgress:
    """The steps that an earlier run took, and the means for rank 0 to read a range of its model."""

    steps: list[Step]
    start_chi2: float
    read_model: Callable[[slice], Floats]


def invert(
    job: Job,
    comm: MPI.Intracomm,
    settings: Settings,
    *,
    earlier: SavedProgress | None = None,
    appraised: bool = False,
    on_step: Callable[[Inversion], None] = lambda state: None,
    before_phase: Callable[[], None] = lambda: None,
) -> Inversion:
    """Find the smoothest model that fits a survey, or go on finding it. Collective."""
    site, plan, bounds = job.site, job.plan, job.assumptions.limits
    settings = plan.applied_to(settings)
    with discretise(comm, site, job.mesh.take(), plan.groups) as problem:
        part, forward = problem.part, problem.forward
        models = {name: part.scatter(job.models.pop(name)) for name in list(job.models)}
        before_phase()
        data, background = _screened(job, forward, keep=not (earlier or models))
        used = data.selection.used
        corrections = 1.0 if job.corrections is None else job.corrections[used]
        misfit = Misfit(corrections * data.observed, data.errors, logarithmic=True)
        forward.readings, forward.fixed = site.readings[used], fixed_values(part, job.setting)
        reference, start = _first_models(job, part, models, background, forward.fixed)
        regulariser = smoothness(part, site, job.setting, job.assumptions, reference)
        reachable = _reachable(settings, forward.readings, misfit)
        progress = Progress(start)
        if earlier:
            model = read_scattered(comm, part.cell_numbers, earlier.read_model)
            parameters = np.where(np.isnan(forward.fixed), bounds.to_parameters(model), reference)
            progress = Progress(parameters, earlier.steps, earlier.start_chi2)
        known = job.survey, site, data.selection, part, problem.cells, misfit, data.factors
        more = plan.choices | {"cell_size": job.cell_size}, corrections, models.get("baseline")
        posed = BoundedModel(forward, bounds), misfit, regulariser
        for found in iterate(*posed, reachable, progress, before_phase):
            solution = replace(found, model=forward.with_fixed(bounds.to_model(found.model)))
            if reachable != settings and solution.stop_reason in ("target_reached", "start_fits"):
                solution = replace(solution, stop_reason="repeats_disagree")
            state = Inversion(*known, solution, *more)
            if len(solution.steps) > len(progress.steps):
                on_step(state)
        beta = found.steps[-1].beta if found.steps else settings.beta
        if appraised and beta:
            before_phase()
            # Without stored rows: it makes one pass over J, and keeps a thinned one.
            last = replace(reachable, beta=beta, solver="compressed", store_jacobian=False)
            state = replace(
                state, appraisal=appraise(*posed, SiteSummary.of(site), found.model, last)
            )
        elif appraised:
            _log.info("No step was needed, so there is no beta to appraise the model with")
        regulariser.close()
    return state


def _screened(job: Job, forward: ResistanceModel, keep: bool) -> tuple[Data, float]:
    """Return the data, and their median apparent resistivity. Collective."""
    # Uniform ground on this very mesh, so that topography and burial explain their signs.
    uniform = np.ones(len(job.site.readings))
    predict = forward.predict if keep else forward.predict_once
    uniform[job.site.measurable] = predict(np.zeros(len(forward.fixed)))
    data = screen(job.survey, job.site, job.control, uniform, job.corrections)
    data.log()
    return data, float(np.median(data.observed / uniform[data.selection.used]))


def _first_models(
    job: Job, part: MeshPart, models: dict[str, Floats], background: float, fixed: Floats
) -> tuple[Floats, Floats]:
    """Return the parameters of the reference and of the start. Collective."""
    bounds = job.assumptions.limits
    if "baseline" in models:
        reference = bounds.to_parameters(-np.log(models["baseline"]))
    else:
        if "reference" not in models:
            role = "Reference" if "start" in models else "Start and reference"
            _log.info("%s model: %.4g ohm m", role, background)
        given = models.get("reference", np.full(len(fixed), background))
        reference = as_parameters(part, given, fixed, bounds, "reference")
    if "start" not in models:
        return reference, reference
    return reference, as_parameters(part, models["start"], fixed, bounds, "start")


def _reachable(settings: Settings, readings: Ints, misfit: Misfit) -> Settings:
    """Raise a target that no model can meet; chasing it would only add artefacts."""
    least = scatter_of_repeats(readings, misfit.observed, misfit.errors)
    if settings.target_chi2 is None or least < settings.target_chi2:
        return settings
    target = least + settings.target_chi2
    _log.warning(
        "Repeated and reciprocal readings disagree: no model can have a chi2 below %.3g. "
        "Aiming at %.3g, which fits their means.",
        least,
        target,
    )
    return replace(settings, target_chi2=target)
