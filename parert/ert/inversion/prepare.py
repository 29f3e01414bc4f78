"""Getting a survey ready to invert: checked, meshed and planned."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from parert.ert.data.ip_readings import IpReadings
from parert.ert.data.screening import Data, screen
from parert.ert.forward.sensitivity import electrode_pairs
from parert.ert.geometry.meshing import build_mesh, default_cell_size, mark_regions
from parert.ert.geometry.site import Site
from parert.ert.geometry.standard_order import reading_order
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.inversion.foresight import check_before_meshing
from parert.ert.inversion.plan import Plan, Sizes, choose_plan, field_sizes
from parert.ert.inversion.tiles import tile_size, tiles_of
from parert.ert.model.baseline import Baseline
from parert.ert.model.ground import AnyGround
from parert.ert.model.interfaces import Interface
from parert.ert.model.known import PointTable
from parert.ert.model.logs import LoggedCells
from parert.ert.model.prior import check_prior
from parert.ert.model.shifts import on_baseline_electrodes
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey
from parert.ert.units.demands import Demands
from parert.inverse.settings import Settings
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import Handover, Mesh
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, fail_together
from parert.parallel.log import Log
from parert.parallel.messages import broadcast
from parert.parallel.resources import memory_per_rank

_log = Log(__name__)


@dataclass(frozen=True, kw_only=True)
class GivenModels:
    """The meshes and the models that the options name, as rank 0 has read them.

    Attributes:
        mesh: The user's mesh.
        saved_mesh: The mesh of the run that is resumed.
        models: The start and the reference by name, as grounds or as ohm m for each cell.
        baseline: The earlier survey's result.
        interfaces: The points of each known interface.
        logs: The points of each borehole log.
        boundary_depths: The points of each horizon that boreholes have met.
    """

    mesh: GivenMesh | None = None
    saved_mesh: GivenMesh | None = None
    models: Mapping[str, AnyGround | Floats] = field(default_factory=dict)
    baseline: Baseline | None = None
    interfaces: tuple[PointTable, ...] = ()
    logs: tuple[PointTable, ...] = ()
    boundary_depths: tuple[PointTable, ...] = ()

    def along(self, route: Floats | None) -> "GivenModels":
        """Return them with their tables by chainage, if the survey has been straightened."""
        return replace(
            self,
            interfaces=tuple(one.along(route) for one in self.interfaces),
            logs=tuple(one.along(route) for one in self.logs),
            boundary_depths=tuple(one.along(route) for one in self.boundary_depths),
        )


@dataclass(frozen=True, kw_only=True)
class Job:
    """A survey that is ready to be inverted, once.

    Attributes:
        survey: What is inverted.
        options: How it is inverted.
        site: The survey's geometry.
        data: The readings, screened only as far as that needs no forward solve.
        corrections: With a baseline, the factor of each reading, or NaN.
        baseline_predictions: The magnitude of the baseline's prediction of each reading.
        cell_size: The size of cells at the electrodes in m, if the mesh was built for this job.
        mesh: Rank 0's, until it is distributed.
        models: Ohm m in each cell by name, and a baseline's deviations. Rank 0 has them, until they
            are distributed.
        interfaces: The surfaces across which the model may jump.
        logged: What borehole logs say of some cells.
        demands: What is asked of boundaries, if any are to be sought.
        plan: The solver, the storage and the grid of ranks.
        ip: The readings' IP, if that is to be inverted too.
        tuning: The constants of the method.
    """

    survey: Survey
    options: InvertOptions
    site: Site
    data: Data
    corrections: Floats | None
    baseline_predictions: Floats | None
    cell_size: float | None
    mesh: Handover
    models: dict[str, Floats | None]
    interfaces: tuple[Interface, ...]
    logged: LoggedCells | None
    demands: Demands | None
    plan: Plan
    tuning: ErtTuning
    ip: IpReadings | None = None

    def order_of(self, readings: Ints, values: Floats) -> Ints:
        """Return the order in which the inversion takes some readings with these values."""
        is_sorted = self.tuning.sorts_readings
        return reading_order(self.site, readings, values) if is_sorted else np.arange(len(values))

    def settings_for(self, readings: Ints, part: MeshPart, logged: Ints | None = None) -> Settings:
        """Return how steps are solved for some readings, and then logged cells. Collective."""
        fit = replace(self.options.fit, target_chi2=self.options.fit.target_chi2 or 1.0)
        settings = Settings(**fit.keywords(), blocky=self.options.prior.blocky, tuning=self.tuning)
        size = self.plan.tile
        tiles = tiles_of(self.site, readings, size, part, logged, self.tuning.sorts_readings)
        return self.plan.applied_to(settings, tiles)


def prepare(
    survey: Survey,
    comm: MPI.Intracomm,
    options: InvertOptions,
    given: GivenModels | None = None,
    meanwhile: Callable[[], object] = lambda: None,
    tuning: ErtTuning = ErtTuning(),  # noqa: B008
) -> Job:
    """Do all that is cheap, so that a job that cannot run fails now. Collective.

    Only rank 0's ``given`` is read. The other ranks call ``meanwhile`` while it meshes.
    """
    given, solving = (given or GivenModels()).along(survey.route), options.solving
    mesh = shared = corrections = predictions = logged = demands = None
    models: dict[str, Floats] = {}
    ranks = options.run.plan_ranks or comm.size
    if options.run.plan_ranks:
        # This machine says nothing of the memory of another.
        available = (solving.memory or math.inf) / ranks
    else:
        available = memory_per_rank(comm, solving.memory)
    plan = partial(choose_plan, solver=solving.solver, groups=solving.groups, available=available)
    with fail_together(comm):
        if comm.rank > 0:
            meanwhile()
        else:
            # An earlier run's mesh decides between a section and a volume.
            earlier = given.saved_mesh or (given.baseline.mesh if given.baseline else None)
            if given.baseline:
                electrodes = given.baseline.fit.electrodes
                survey = on_baseline_electrodes(survey, electrodes, options, tuning)
            site = Site.of(survey, options.site, given.mesh or earlier)
            check_prior(options, site)
            interfaces = tuple(Interface.of(table, site) for table in given.interfaces)
            demands = Demands.of(options, site, given.boundary_depths, tuning)
            if given.baseline:
                corrections = given.baseline.corrections(survey, site.spacing)
                predictions = given.baseline.predictions(survey, site.spacing)
            data = screen(survey, site, options.quality, None, corrections)
            tile, tiles_pay = tile_size(site, data.selection.used)
            _, pairs = electrode_pairs(site.readings[data.selection.used], len(site.positions))

            def sizes_of(cells: int) -> Sizes:
                sizes = field_sizes(
                    site,
                    cells=cells,
                    measurements=len(data.observed),
                    ranks=ranks,
                    by_evidence=options.estimates_noise,
                )
                return replace(
                    sizes,
                    tile=tile,
                    tiles_pay=tiles_pay,
                    may_spare_tiles=tuning.spares_small_surveys_tiles,
                    may_thin_steps=tuning.thins_steps,
                    pairs=0 if given.logs else pairs.shape[1],
                )

            is_given = given.mesh or given.baseline
            if not (is_given or given.saved_mesh):
                check_before_meshing(site, options.meshing.cell_size, lambda n: plan(sizes_of(n)))
            site, mesh = _mesh_for(site, options, given)
            models = _on_mesh(given, site, mesh)
            if given.logs:
                logged = LoggedCells.of(given.logs, options.known.log_error, site, mesh)
                site = replace(site, notes=(*site.notes, *logged.notes))
            sizes = sizes_of(len(mesh.cells))
            cell_size = None if is_given else options.meshing.cell_size or default_cell_size(site)
            shared = site, data, corrections, sizes, cell_size, list(models), interfaces, logged
    site, data, corrections, sizes, cell_size, names, interfaces, logged = broadcast(comm, shared)
    if options.prior.baseline is not None:
        survey = broadcast(comm, survey)
    log_notes((*survey.notes, *site.notes))
    _log.info("Mesh: %d cells in %dD", sizes.cells, sizes.dimension)
    chosen = plan(sizes)
    _log.info("Plan: %s", chosen)
    return Job(
        survey=survey,
        options=options,
        site=site,
        data=data,
        corrections=corrections,
        baseline_predictions=broadcast(comm, predictions),
        cell_size=cell_size,
        mesh=Handover(mesh),
        models={name: models.get(name) for name in names},
        interfaces=interfaces,
        logged=logged,
        demands=comm.bcast(demands),
        plan=chosen,
        tuning=tuning,
    )


def _mesh_for(site: Site, options: InvertOptions, given: GivenModels) -> tuple[Site, Mesh]:
    """Return the mesh of the checkpoint, the baseline or the user, or else a new one."""
    saved = given.saved_mesh or (given.baseline and given.baseline.mesh)
    if saved:
        return site, mark_regions(saved.in_frame(site.frame, site.positions), site, options.site)
    return build_mesh(site, options.site, options.meshing.cell_size, given.mesh)


def _on_mesh(given: GivenModels, site: Site, mesh: Mesh) -> dict[str, Floats]:
    """Return the resistivity in each cell for each of the given models."""
    models = {**given.models, **({"baseline": given.baseline.ground} if given.baseline else {})}
    values = {}
    for name, model in models.items():
        try:
            if isinstance(model, AnyGround):
                values[name] = model.sampled(mesh.centroids(), site)
            else:
                _check_cell_values(model, given.mesh, mesh)
                values[name] = model
        except InputError as error:
            raise InputError(f"--{name}: {error}") from error
    return values | (given.baseline.deviations if given.baseline else {})


def _check_cell_values(values: Floats, given: GivenMesh | None, mesh: Mesh) -> None:
    if given and given.boundary is None:
        raise InputError(
            "the cells of a mesh from Gmsh are renumbered, so an array would not match them; "
            "give a function of x, y and z"
        )
    if len(values) != len(mesh.cells):
        raise InputError(
            f"the array has {len(values)} values, but the mesh has {len(mesh.cells)} cells; "
            "make the mesh first with make_mesh, and give it as mesh="
        )
