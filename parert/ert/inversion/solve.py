"""The inversion of a field survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.data.fit import Fit
from parert.ert.data.reciprocals import scatter_of_repeats
from parert.ert.data.selection import Selection
from parert.ert.geometry.site import Site
from parert.ert.inversion.appraisal import Appraisal, appraise
from parert.ert.inversion.pose import Problem, pose
from parert.ert.inversion.prepare import Job
from parert.ert.survey.survey import Survey
from parert.inverse.gauss_newton import Progress, Solution, iterate
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.reweighting import inliers
from parert.inverse.schedule import REASONS, Step
from parert.inverse.settings import Settings
from parert.mesh.distribute import MeshPart
from parert.options.inversion import InvertOptions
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
            electrodes=self.survey.electrodes,
            rows=rows,
            readings=self.survey.readings[rows],
            observed=self.misfit.observed / self.corrections,
            predicted=self.solution.predicted / self.corrections,
            errors=self.misfit.relative_errors,
            geometric_factors=self.geometric_factors,
        )


@dataclass(frozen=True, kw_only=True)
class SavedProgress:
    """The steps that an earlier run took, and the means for rank 0 to read a range of its model."""

    steps: list[Step]
    start_chi2: float
    read_model: Callable[[slice], Floats]


def invert(
    job: Job,
    comm: MPI.Intracomm,
    *,
    saved: SavedProgress | None = None,
    on_step: Callable[[Inversion], None] = lambda state: None,
    before_phase: Callable[[], None] = lambda: None,
) -> Inversion:
    """Find the smoothest model that fits a survey, or go on finding it. Collective."""
    asked = job.plan.applied_to(_settings(job.options))
    with pose(job, comm, saved is not None, before_phase) as problem:
        settings = _reachable(asked, problem.forward.resistances.readings, problem.misfit)
        progress = _resumed(problem, saved, comm) if saved else Progress(problem.start)
        posed = problem.forward, problem.misfit, problem.regulariser
        for solution in iterate(*posed, settings, progress, before_phase):
            if settings != asked and solution.stop_reason in ("target_reached", "start_fits"):
                solution = replace(solution, stop_reason="repeats_disagree")
            state = _state(problem, solution)
            if len(solution.steps) > len(progress.steps):
                on_step(state)
        if job.options.run.no_appraisal:
            return state
        beta = solution.steps[-1].beta if solution.steps else settings.beta
        if not beta:
            _log.info("No step was needed, so there is no beta to appraise the model with")
            return state
        before_phase()
        # Without stored rows: it makes one pass over J, and keeps a thinned one.
        last = replace(settings, beta=beta, solver="compressed", store_jacobian=False)
        return replace(state, appraisal=appraise(problem, solution.model, last))


def _settings(options: InvertOptions) -> Settings:
    return Settings(**options.fit.keywords(), blocky=options.prior.blocky)


def _resumed(problem: Problem, saved: SavedProgress, comm: MPI.Intracomm) -> Progress:
    regulariser, mapping = problem.regulariser, problem.forward.mapping
    model = read_scattered(comm, regulariser.mesh.cell_numbers, saved.read_model)
    parameters = np.where(mapping.free, mapping.bounds.to_parameters(model), regulariser.reference)
    return Progress(model=parameters, steps=saved.steps, start_chi2=saved.start_chi2)


def _state(problem: Problem, solution: Solution) -> Inversion:
    job = problem.job
    return Inversion(
        survey=job.survey,
        site=job.site,
        selection=problem.data.selection,
        part=problem.regulariser.mesh,
        cells=job.plan.sizes.cells,
        misfit=problem.misfit,
        geometric_factors=problem.data.factors,
        solution=replace(solution, model=problem.forward.mapping.to_model(solution.model)),
        resolved=job.plan.choices | {"cell_size": job.cell_size},
        corrections=problem.corrections,
        baseline=problem.baseline,
    )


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
