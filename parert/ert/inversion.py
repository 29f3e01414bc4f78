"""The inversion of a field survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.discretise import discretise
from parert.ert.meshing import default_cell_size, survey_mesh
from parert.ert.physics import site_rule
from parert.ert.plan import Plan, Sizes, choose_plan
from parert.ert.selection import Selection, relative_errors, scatter_of_repeats
from parert.ert.site import Site
from parert.ert.survey import Survey
from parert.inverse.gauss_newton import Settings, Solution, gauss_newton
from parert.inverse.misfit import Misfit
from parert.inverse.regulariser import Regulariser
from parert.inverse.schedule import REASONS, Step
from parert.mesh.simplices import FAR, Mesh
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import from_root, on_root
from parert.parallel.resources import memory_per_rank

_log = logging.getLogger(__name__)

STOP_REASONS = REASONS | {
    "repeats_disagree": "the model fits the means of repeated readings, which disagree"
}


@dataclass(frozen=True)
class Inversion:
    """A finished inversion, whole.

    Attributes:
        survey: What was inverted.
        site: Its geometry.
        selection: Which readings were used.
        mesh: The mesh, in the coordinates of ``site.frame``.
        resistivity: The model, in ohm m for each cell.
        misfit: The resistances that were used, and their errors.
        geometric_factors: What turns those into apparent resistivities.
        solution: Their predictions, and the course of the iteration.
        resolved: The settings that the run chose for itself.
    """

    survey: Survey
    site: Site
    selection: Selection
    mesh: Mesh
    resistivity: Floats
    misfit: Misfit
    geometric_factors: Floats
    solution: Solution
    resolved: dict[str, object]


@dataclass(frozen=True)
class Job:
    """A survey that is checked, meshed and planned. Only rank 0 has the mesh."""

    survey: Survey
    site: Site
    selection: Selection
    observed: Floats
    errors: Floats
    cell_size: float
    mesh: Mesh | None
    plan: Plan


def prepare(
    survey: Survey,
    comm: MPI.Intracomm,
    *,
    solver: str = "auto",
    error: float | None = None,
    cell_size: float | None = None,
    groups: int | None = None,
    memory: float | None = None,
) -> Job:
    """Do all that is cheap, so that a job that cannot run fails now. Collective."""
    site = from_root(comm, lambda: Site.of(survey))
    for note in (*survey.notes, *site.notes):
        _log.info(note)
    observed = survey.resistances(site.geometric_factors)
    errors = relative_errors(survey, error)
    selection = Selection(len(observed))
    selection.drop(survey.columns.get("valid", selection.used) == 0, "marked as not valid")
    selection.drop(~site.measurable, "an electrode is used twice, or a pair is missing")
    selection.drop(~np.isfinite(observed) | (observed == 0), "the value is zero or not a number")

    size = cell_size or default_cell_size(site)
    mesh = on_root(comm, lambda: survey_mesh(site, size))

    def measure() -> Sizes:
        assert mesh is not None
        equations = len(site_rule(site)[0]) if mesh.dimension == 2 else 1
        counts = len(mesh.cells), len(site.positions), int(selection.used.sum())
        return Sizes(mesh.dimension, 2, equations, *counts, comm.size)

    sizes = from_root(comm, measure)
    _log.info("Mesh: %d cells in %dD", sizes.cells, sizes.dimension)
    plan = choose_plan(sizes, solver, groups, memory_per_rank(comm, memory))
    _log.info("Plan: %s", plan)
    return Job(survey, site, selection, observed, errors, size, mesh, plan)


def invert(
    job: Job, comm: MPI.Intracomm, settings: Settings, on_step: Callable[[Step], None] | None = None
) -> Inversion | None:
    """Find the smoothest model that fits a survey. Collective; rank 0 gets the result."""
    site, selection, plan = job.site, job.selection, job.plan
    settings = plan.applied_to(settings)
    with discretise(comm, site, job.mesh, plan.groups) as problem:
        part, forward = problem.part, problem.forward
        # Uniform ground on this very mesh, so that topography and burial explain their signs.
        uniform = np.ones(len(job.observed))
        uniform[site.measurable] = forward.predict(np.zeros(len(part.corners)))
        with np.errstate(divide="ignore", invalid="ignore"):
            apparent = job.observed / uniform
        selection.drop(~(apparent > 0), "the apparent resistivity is negative")
        used = selection.used
        background = float(np.median(apparent[used]))
        _log.info("Start and reference model: %.4g ohm m", background)

        forward.readings = site.readings[used]
        misfit = Misfit(job.observed[used], job.errors[used], logarithmic=True)
        regulariser = Regulariser(part, part.boundary == FAR, -np.log(background))
        reachable = _reachable(settings, forward.readings, misfit)
        solution = gauss_newton(forward, misfit, regulariser, reachable, on_step=on_step)
        if reachable != settings and solution.stop_reason in ("target_reached", "start_fits"):
            solution = replace(solution, stop_reason="repeats_disagree")
        resistivity = part.gather(np.exp(-solution.model))
        regulariser.close()
    if job.mesh is None or resistivity is None:
        return None
    factors, resolved = site.geometric_factors[used], plan.choices | {"cell_size": job.cell_size}
    return Inversion(
        job.survey, site, selection, job.mesh, resistivity, misfit, factors, solution, resolved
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
