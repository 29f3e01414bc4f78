"""Random resistivity models from the posterior that a result has stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.forward.discretise import discretise
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.inversion.plan import Plan, choose_plan, field_sizes
from parert.ert.inversion.tiles import tile_size, tiles_of
from parert.ert.model.bounds import Bounds
from parert.ert.model.layers import layer_shapes
from parert.ert.model.logs import LoggedForward
from parert.ert.model.parameters import MappedForward, ModelMap
from parert.ert.model.tuning import ErtTuning
from parert.ert.posterior.realisations import fitting_samples
from parert.ert.posterior.record import BY_CELL
from parert.inverse.covariance.planner import planned_covariance
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.settings import Settings
from parert.io.stored import StoredResult
from parert.mesh.distribute import MeshPart
from parert.mesh.shapes import Cuboid
from parert.mesh.simplices import FAR, Mesh
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import from_root, on_root
from parert.parallel.resources import memory_per_rank
from parert.parallel.timing import Stopwatch

# The field whose spread the realisations get. Without the first, the second is that of the change.
_DEVIATIONS = {
    "resistivity": ("deviation", "ratio_deviation"),
    "ratio": ("ratio_deviation", "deviation"),
}


def realisations(
    comm: MPI.Intracomm, result: StoredResult, count: int, seed: int, quantity: str
) -> Floats:
    """Return a quantity in some random models, (count, cells), on every rank. Collective.

    Args:
        comm: The ranks.
        result: A result that has a posterior. Only rank 0 reads the arrays of its cells.
        count: The number of models.
        seed: That of their random numbers.
        quantity: resistivity or ratio.
    """
    record = from_root(
        comm,
        lambda: {name: result.posterior[name] for name in result.posterior if name not in BY_CELL},
    )
    site = from_root(comm, lambda: _site_of(result.site, record["readings"]))
    plan = _plan(comm, site, result.cell_count)
    mesh = on_root(comm, lambda: _cut_mesh(result.mesh, site, record["separate"]))
    with discretise(comm, site, mesh, plan.groups, cuts_rows=plan.cuts_rows) as discrete:
        part = discrete.part
        model = -np.log(_own_cells(part, result.fields, "resistivity"))
        fixed = np.where(_own_cells(part, result.posterior, "free"), np.nan, model)
        mapping = ModelMap(bounds=Bounds(*record["bounds"].tolist()), fixed=fixed)
        parameters = mapping.bounds.to_parameters(model)
        readings = MappedForward(resistances=discrete.forward, mapping=mapping)
        forward = LoggedForward(readings, part, record["logged_cells"])
        # Only changes of the data count, so the model's own predictions stand for the observed.
        misfit = Misfit(forward.predict(parameters), record["errors"], logarithmic=True)
        regulariser = _regulariser(part, result.posterior, float(record["mass"][0]))
        further = _layers(part, site, record)
        expansion = Expansion(
            point=Point(parameters, np.zeros(len(further.deviations)), misfit.observed),
            forward=forward,
            further=further,
            deviation=np.zeros(len(parameters)),
            prior=regulariser,
            quadratic=regulariser,
            watch=Stopwatch(),
        )
        tiles = tiles_of(site, site.readings, plan.tile, part, record["logged_cells"])
        covariance_of = planned_covariance(plan.applied_to(Settings(), tiles), by_evidence=True)
        posterior = covariance_of(expansion, misfit, for_steps=False).posterior(
            float(record["beta"][0]), further.deviations, discrete.forward.release
        )
        deviations = None
        if name := next((one for one in _DEVIATIONS[quantity] if one in result.fields), None):
            deviations = _own_cells(part, result.fields, name)
            deviations /= mapping.bounds.slope(parameters)
        limits = _limits(part, result, mapping.bounds, model, quantity)

        def changed_by(change: Floats) -> Floats:
            return np.clip(parameters + change, *limits)

        changes = fitting_samples(
            posterior,
            lambda change: misfit.residual(forward.predict(changed_by(change))),
            deviations,
            count,
            seed,
        )
        models = [part.gather(np.exp(-mapping.to_model(changed_by(one)))) for one in changes]
        regulariser.close()
    fields = result.fields
    return from_root(comm, lambda: np.array(models) * (fields[quantity] / fields["resistivity"]))


def _limits(
    part: MeshPart, result: StoredResult, bounds: Bounds, model: Floats, quantity: str
) -> tuple[Floats | float, Floats | float]:
    """Return the least and the greatest parameters of a realisation. Collective.

    The data set no limit to a strong change, so a few absurd cells would decide every sum.
    """
    if quantity != "ratio":
        return -np.inf, np.inf
    change = -np.log(_own_cells(part, result.fields, "ratio"))
    largest = np.maximum(np.abs(change), ErtTuning().largest_change)
    baseline = model - change
    return bounds.to_parameters(baseline - largest), bounds.to_parameters(baseline + largest)


def _regulariser(part: MeshPart, record: Mapping[str, Any], mass: float) -> Regulariser:
    return Regulariser(
        part,
        part.boundary == FAR,
        weights=_own_cells(part, record, "weights").astype(float),
        gaps=_own_cells(part, record, "gaps") if "gaps" in record else None,
        mass=mass,
    )


def _site_of(summary: SiteSummary, readings: Ints) -> Site:
    """Return as much of a site as its forward model needs."""
    return Site(
        frame=summary.frame,
        positions=summary.positions,
        readings=readings,
        excluded=np.zeros(len(readings), dtype=bool),
        topography=summary.topography,
        notes=(),
        shape=None if summary.body is None else Cuboid(summary.body),
    )


def _cut_mesh(mesh: GivenMesh | None, site: Site, separate: Ints) -> Mesh:
    assert mesh
    return mesh.in_frame(site.frame, site.positions).cut_around(separate.tolist())


def _plan(comm: MPI.Intracomm, site: Site, cells: int) -> Plan:
    count = len(site.readings)
    sizes = field_sizes(site, cells=cells, measurements=count, ranks=comm.size, by_evidence=True)
    tile, tiles_pay = tile_size(site, site.measurable)
    return choose_plan(
        replace(sizes, tile=tile, tiles_pay=tiles_pay), "auto", None, memory_per_rank(comm)
    )


def _own_cells(part: MeshPart, record: Mapping[str, Any], name: str) -> Any:
    return part.scatter(on_root(part.grid.world, lambda: record[name]))


def _layers(part: MeshPart, site: Site, record: Mapping[str, Any]) -> FurtherUnknowns:
    shapes = None
    if "layer_depths" in record:
        shapes = layer_shapes(
            part, site.topography, record["layer_depths"], record["layer_changes"]
        )
    base = np.zeros(len(part.corners))
    return FurtherUnknowns(base=base, shapes=shapes, deviations=record["layer_deviations"])
