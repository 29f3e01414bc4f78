"""The inversion of a field survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.discretise import discretise
from parert.ert.given_mesh import GivenMesh
from parert.ert.meshing import default_cell_size, meshed, zoned
from parert.ert.physics import site_rule
from parert.ert.plan import Plan, Sizes, choose_plan
from parert.ert.prior import prior
from parert.ert.quality import Control, Data, screen
from parert.ert.repeats import scatter_of_repeats
from parert.ert.selection import Selection
from parert.ert.setting import Setting
from parert.ert.site import Site
from parert.ert.survey import Survey
from parert.inverse.gauss_newton import Progress, Settings, Solution, iterate
from parert.inverse.misfit import Misfit
from parert.inverse.schedule import REASONS, Step
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import Handover
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import fail_together
from parert.parallel.messages import broadcast
from parert.parallel.resources import memory_per_rank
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

    @property
    def resistivity(self) -> Floats:
        """The model, in ohm m for each of this rank's cells."""
        return np.exp(-self.solution.model)


@dataclass(frozen=True)
class Job:
    """A survey that is checked, meshed and planned. It can be inverted once.

    Its ``data`` are screened only as far as that needs no forward solve.
    """

    survey: Survey
    site: Site
    setting: Setting
    control: Control
    data: Data
    cell_size: float | None
    mesh: Handover
    plan: Plan


@dataclass(frozen=True)
class Earlier:
    """The steps that an earlier run took, and the means for rank 0 to read a range of its model."""

    steps: list[Step]
    start_chi2: float
    read_model: Callable[[slice], Floats]


def prepare(
    survey: Survey,
    comm: MPI.Intracomm,
    *,
    solver: str = "auto",
    setting: Setting | None = None,
    control: Control | None = None,
    cell_size: float | None = None,
    read_mesh: Callable[[], GivenMesh] | None = None,
    read_saved_mesh: Callable[[], GivenMesh] | None = None,
    groups: int | None = None,
    memory: float | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Job:
    """Do all that is cheap, so that a job that cannot run fails now. Collective.

    The other ranks call ``meanwhile`` while rank 0 builds or reads the mesh. A saved mesh is that
    of an earlier run with these inputs.
    """
    setting, control = setting or Setting(), control or Control()
    mesh = known = None
    with fail_together(comm):
        if comm.rank > 0:
            meanwhile()
        else:
            given = read_mesh() if read_mesh else None
            site = Site.of(survey, setting, given)
            data = screen(survey, site, control, None)
            if read_saved_mesh:
                mesh = read_saved_mesh().in_frame(site.frame, site.positions)
                mesh = zoned(mesh, site, setting)
            else:
                site, mesh = meshed(site, setting, cell_size, given)
            equations = len(site_rule(site)[0]) if mesh.dimension == 2 else 1
            counts = len(mesh.cells), len(site.positions), len(data.observed)
            known = site, data, Sizes(mesh.dimension, 2, equations, *counts, comm.size)
    site, data, sizes = broadcast(comm, known)
    for note in (*survey.notes, *site.notes):
        _log.info(note)
    _log.info("Mesh: %d cells in %dD", sizes.cells, sizes.dimension)
    plan = choose_plan(sizes, solver, groups, memory_per_rank(comm, memory))
    _log.info("Plan: %s", plan)
    cell_size = None if read_mesh else cell_size or default_cell_size(site)
    return Job(survey, site, setting, control, data, cell_size, Handover(mesh), plan)


def invert(
    job: Job,
    comm: MPI.Intracomm,
    settings: Settings,
    *,
    earlier: Earlier | None = None,
    on_step: Callable[[Inversion], None] = lambda state: None,
    before_phase: Callable[[], None] = lambda: None,
) -> Inversion:
    """Find the smoothest model that fits a survey, or go on finding it. Collective."""
    site, plan = job.site, job.plan
    settings = plan.applied_to(settings)
    with discretise(comm, site, job.mesh.take(), plan.groups) as problem:
        part, forward = problem.part, problem.forward
        before_phase()
        # Uniform ground on this very mesh, so that topography and burial explain their signs.
        uniform = np.ones(len(site.readings))
        predict = forward.predict_once if earlier else forward.predict
        uniform[site.measurable] = predict(np.zeros(len(part.corners)))
        data = screen(job.survey, site, job.control, uniform)
        data.log()
        used = data.selection.used
        background = float(np.median(data.observed / uniform[used]))
        _log.info("Start and reference model: %.4g ohm m", background)

        forward.readings = site.readings[used]
        misfit = Misfit(data.observed, data.errors, logarithmic=True)
        regulariser, forward.fixed = prior(part, site, job.setting, background)
        reachable = _reachable(settings, forward.readings, misfit)
        progress = Progress(regulariser.reference)
        if earlier:
            model = read_scattered(comm, part.cell_numbers, earlier.read_model)
            progress = Progress(model, earlier.steps, earlier.start_chi2)
        known = job.survey, site, data.selection, part, problem.cells, misfit
        resolved = plan.choices | {"cell_size": job.cell_size}
        for solution in iterate(forward, misfit, regulariser, reachable, progress, before_phase):
            if reachable != settings and solution.stop_reason in ("target_reached", "start_fits"):
                solution = replace(solution, stop_reason="repeats_disagree")
            solution = replace(solution, model=forward.with_fixed(solution.model))
            state = Inversion(*known, data.factors, solution, resolved)
            if len(solution.steps) > len(progress.steps):
                on_step(state)
        regulariser.close()
    return state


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
