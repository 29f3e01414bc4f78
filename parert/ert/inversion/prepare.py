"""Getting a survey ready to invert: checked, meshed and planned."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from parert.ert.data.screening import Data, QualityOptions, screen
from parert.ert.forward.equations import site_rule
from parert.ert.geometry.meshing import build_mesh, default_cell_size, mark_regions
from parert.ert.geometry.site import Site
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.inversion.baseline import Baseline
from parert.ert.inversion.plan import Plan, Sizes, choose_plan
from parert.ert.model.ground import Ground, SampledGround
from parert.ert.model.prior import PriorOptions
from parert.ert.survey.survey import Survey
from parert.mesh.simplices import Handover, Mesh
from parert.options.site import SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, fail_together
from parert.parallel.messages import broadcast
from parert.parallel.resources import memory_per_rank

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GivenModels:
    """What is known beforehand: the models named start and reference, or a baseline."""

    earths: Mapping[str, Ground | SampledGround] = field(default_factory=dict)
    baseline: Baseline | None = None

    def sampled(self, site: Site, mesh: Mesh) -> dict[str, Floats]:
        """Return the resistivities of each model on a mesh."""
        earths = {**self.earths, **({"baseline": self.baseline.earth} if self.baseline else {})}
        values = {}
        for name, earth in earths.items():
            try:
                values[name] = earth.sampled(mesh.centroids(), site)
            except InputError as error:
                raise InputError(f"--{name}: {error}") from error
        return values


@dataclass(frozen=True)
class Job:
    """It can be inverted once.

    Attributes:
        survey: What is inverted.
        site: Its geometry.
        setting: What was said of that.
        control: The errors and the filters.
        assumptions: What is assumed of the model.
        data: The readings, screened only as far as that needs no forward solve.
        corrections: With a baseline, the factor of each reading, or NaN.
        cell_size: That at the electrodes, if the mesh was built for this job.
        mesh: Rank 0's, until it is distributed.
        models: The known resistivities by name. Rank 0 has them, until they are distributed.
        plan: How it will run.
    """

    survey: Survey
    site: Site
    setting: SiteOptions
    control: QualityOptions
    assumptions: PriorOptions
    data: Data
    corrections: Floats | None
    cell_size: float | None
    mesh: Handover
    models: dict[str, Floats | None]
    plan: Plan


def prepare(
    survey: Survey,
    comm: MPI.Intracomm,
    *,
    solver: str = "auto",
    setting: SiteOptions | None = None,
    control: QualityOptions | None = None,
    assumptions: PriorOptions | None = None,
    cell_size: float | None = None,
    read_mesh: Callable[[], GivenMesh] | None = None,
    read_saved_mesh: Callable[[], GivenMesh] | None = None,
    read_known: Callable[[], GivenModels] = GivenModels,
    groups: int | None = None,
    memory: float | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Job:
    """Do all that is cheap, so that a job that cannot run fails now. Collective.

    The other ranks call ``meanwhile`` while rank 0 builds or reads the mesh. A saved mesh is that
    of an earlier run at this site.
    """
    setting, control = setting or SiteOptions(), control or QualityOptions()
    assumptions = assumptions or PriorOptions()
    mesh = shared = corrections = None
    models: dict[str, Floats] = {}
    with fail_together(comm):
        if comm.rank > 0:
            meanwhile()
        else:
            given, known = read_mesh() if read_mesh else None, read_known()
            site = Site.of(survey, setting, given)
            assumptions.check(site)
            if known.baseline:
                corrections = known.baseline.corrections(survey, float(np.median(site.spacings)))
            data = screen(survey, site, control, None, corrections)
            if read_saved_mesh:
                mesh = read_saved_mesh().in_frame(site.frame, site.positions)
                mesh = mark_regions(mesh, site, setting)
            else:
                site, mesh = build_mesh(site, setting, cell_size, given)
            models = known.sampled(site, mesh)
            equations = len(site_rule(site)[0]) if mesh.dimension == 2 else 1
            counts = len(mesh.cells), len(site.positions), len(data.observed)
            sizes = Sizes(mesh.dimension, 2, equations, *counts, comm.size)
            shared = site, data, corrections, sizes, list(models)
    site, data, corrections, sizes, names = broadcast(comm, shared)
    for note in (*survey.notes, *site.notes):
        _log.info(note)
    _log.info("Mesh: %d cells in %dD", sizes.cells, sizes.dimension)
    plan = choose_plan(sizes, solver, groups, memory_per_rank(comm, memory))
    _log.info("Plan: %s", plan)
    is_given = read_mesh or corrections is not None
    cell_size = None if is_given else cell_size or default_cell_size(site)
    inputs = survey, site, setting, control, assumptions, data, corrections, cell_size
    return Job(*inputs, Handover(mesh), {name: models.get(name) for name in names}, plan)
