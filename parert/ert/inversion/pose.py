"""Posing the inverse problem of a prepared survey on all ranks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.ert.data.screening import Data, screen
from parert.ert.forward.discretise import Discretisation, discretise
from parert.ert.forward.dragged import DraggedMesh
from parert.ert.forward.mesh_factors import reading_factors
from parert.ert.inversion.prepare import Job
from parert.ert.model.baseline import DEVIATIONS
from parert.ert.model.bounds import Bounds
from parert.ert.model.layers import Layering, fit_layers
from parert.ert.model.logs import LoggedForward
from parert.ert.model.noise import least_errors
from parert.ert.model.parameters import MappedForward, ModelMap
from parert.ert.model.plausibility import PlausibleRange
from parert.ert.model.prior import as_parameters, build_regulariser, fixed_values
from parert.ert.model.shifts import ShiftModel, Shifts, may_seek_shifts
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import from_root
from parert.parallel.log import Log

_log = Log(__name__)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A survey on its mesh. A rank has its part of the cells, and all the data.

    Attributes:
        job: What it was posed from.
        data: The readings, screened on this mesh.
        order: That in which the inversion takes them.
        plausible: The resistivities that those make plausible.
        forward: The resistances of the readings that are used, in that order.
        regulariser: The smoothness term.
        further: The reference, and the unknowns that its layers are.
        start: The first parameters.
        layering: The layers of that reference, if it is layered.
        lasting_corrections: The factors on the observed resistances, for a baseline and for the
            mesh's error.
        shift_model: What shifts of the electrodes do to the readings.
        shifts: The present ones.
        baseline: The baseline's resistivities, in ohm m.
        baseline_deviations: Their standard deviations, by the names of those fields.
    """

    job: Job
    data: Data
    order: Ints
    plausible: PlausibleRange
    forward: MappedForward
    further: FurtherUnknowns
    regulariser: Regulariser
    start: Floats
    layering: Layering | None
    lasting_corrections: Floats | float
    shift_model: ShiftModel
    shifts: Shifts
    baseline: Floats | None
    baseline_deviations: dict[str, Floats]

    @cached_property
    def corrections(self) -> Floats:
        """The factors on the observed resistances, with those for the shifts."""
        effects = np.zeros(len(self.order))
        effects[self.order] = self.shifts.effects
        return self.lasting_corrections / np.exp(effects)

    @property
    def seeks_shifts(self) -> bool:
        """Whether the evidence may change the shifts."""
        job = self.job
        is_open = job.options.estimates_noise and self.shifts.rounds < job.tuning.most_shift_rounds
        return is_open and may_seek_shifts(job.site, job.options, job.tuning)

    @property
    def readings(self) -> Ints:
        """A, B, M and N of the readings that are used, as numbers of the site's electrodes."""
        return self.job.site.readings[self.data.selection.used]

    def ground(self, parameters: Floats) -> DraggedMesh:
        """Return a model on which the effects of shifts can be computed."""
        forward = self.forward
        return DraggedMesh(forward.resistances, self.job.site, forward.mapping.to_model(parameters))

    def with_logs(self, readings: MappedForward) -> ForwardModel:
        """Return the forward model of some readings, and after them of any logged cells."""
        logged = self.job.logged
        return LoggedForward(readings, self.regulariser.mesh, logged.cells) if logged else readings

    @property
    def start_further(self) -> Floats:
        """The first values of the further unknowns."""
        return self.layering.fitted if self.layering else np.zeros(0)

    @property
    def starts_from_layers(self) -> bool:
        """Whether the start is itself a fit to the data, and not one that was given."""
        return self.layering is not None and self.job.options.prior.start is None


@contextmanager
def pose(
    job: Job, comm: MPI.Intracomm, is_resumed: bool, before_phase: Callable[[], None]
) -> Iterator[Problem]:
    """Divide the mesh, screen the data on it, and set up the problem. Collective."""
    site = job.site
    options = job.options
    with discretise(
        comm, site, job.mesh.take(), job.plan.groups, cuts_rows=job.plan.cuts_rows
    ) as discrete:
        part = discrete.part
        models = {name: part.scatter(job.models.pop(name)) for name in list(job.models)}
        before_phase()
        is_layered = _wants_layers(job, models)
        keep = not (is_resumed or models or is_layered)
        data, apparent, mesh_factors = _screened(job, discrete, keep)
        used = data.selection.used
        order = job.order_of(site.readings[used], data.observed)
        resistances = discrete.forward.with_readings(site.readings[used][order])
        mapping = ModelMap(
            bounds=Bounds.between(options.prior.bounds), fixed=fixed_values(part, options.site)
        )
        background = float(np.median(np.abs(apparent)))
        layering = None
        if is_layered and not from_root(
            comm, lambda: _is_uniform(job, data, apparent / background)
        ):
            layers = from_root(
                comm, lambda: fit_layers(site, resistances.readings, apparent[order], job.tuning)
            )
            layering = Layering.of(layers, background, part, site, mapping, job.tuning)
        reference, start = _first_models(part, mapping, models, background, layering)
        regulariser = build_regulariser(
            part, site, options, job.interfaces, job.tuning, by_evidence=options.estimates_noise
        )
        corrections = 1.0 if job.corrections is None else job.corrections[used]
        may_be_shifted = job.tuning.follows_electrodes
        if job.baseline_predictions is not None and (mesh_factors is not None or may_be_shifted):
            # Ratios need the baseline's own factors: of its mesh, its rods and its shifts.
            on_mesh = resistances.predict(-np.log(models["baseline"]))[np.argsort(order)]
            mesh_factors = job.baseline_predictions[used] / np.abs(on_mesh)
        if mesh_factors is not None:
            # In a logarithmic misfit, dividing the data is multiplying the predictions.
            corrections = corrections / mesh_factors
        shift_model = ShiftModel(
            site=site,
            readings=resistances.readings,
            apparent=apparent[order],
            is_ratio="baseline" in models,
            tuning=job.tuning,
        )
        surveyed = shift_model.with_effects(
            Shifts.of(job.survey, site), DraggedMesh(resistances, site, mapping.to_model(reference))
        )
        yield Problem(
            job=job,
            data=data,
            order=order,
            plausible=PlausibleRange.of(part, site, mapping.free, apparent, job.tuning),
            forward=MappedForward(resistances=resistances, mapping=mapping),
            further=layering.further if layering else FurtherUnknowns(base=reference),
            regulariser=regulariser,
            start=start,
            layering=layering,
            lasting_corrections=corrections,
            shift_model=shift_model,
            shifts=surveyed,
            baseline=models.get("baseline"),
            baseline_deviations={name: models[name] for name in DEVIATIONS if name in models},
        )
        regulariser.close()


def _wants_layers(job: Job, models: dict[str, Floats]) -> bool:
    """Tell whether the ground is open, and nothing is given that level layers would contradict."""
    site, prior, known = job.options.site, job.options.prior, job.options.known
    has_structure = site.fixed or site.separate or known.interface or known.dip
    has_reference = prior.uniform_reference or models.keys() & {"reference", "baseline"}
    return not (job.site.shape or job.site.water or has_structure or has_reference)


def _is_uniform(job: Job, data: Data, ratios: Floats) -> bool:
    """Tell whether apparent resistivities over their median are 1, within the lowest errors."""
    errors = data.errors
    if job.options.estimates_noise:
        errors = np.minimum(errors, least_errors(data, job.options.quality.error_floor, job.tuning))
    return bool(np.mean((np.log(np.abs(ratios)) / errors) ** 2) <= 1)


def _screened(job: Job, discrete: Discretisation, keep: bool) -> tuple[Data, Floats, Floats | None]:
    """Return the data, their apparent resistivities, and the mesh's factors if any. Collective."""
    # Uniform ground on this very mesh, so that topography and burial explain their signs.
    uniform = np.ones(len(job.site.readings))
    predict = discrete.forward.predict if keep else discrete.forward.predict_once
    uniform[job.site.measurable] = predict(np.zeros(len(discrete.part.corners)))
    measurable, length = job.site.measurable, job.options.site.electrode_length
    own = reading_factors(discrete.part, job.site, lambda: uniform[measurable], length)
    factors = None
    if own is not None:
        factors = np.ones(len(uniform))
        factors[measurable] = own
        uniform *= factors
    data = screen(job.survey, job.site, job.options.quality, uniform, job.corrections)
    data.log()
    used = data.selection.used
    return data, data.observed / uniform[used], None if factors is None else factors[used]


def _first_models(
    part: MeshPart,
    mapping: ModelMap,
    models: dict[str, Floats],
    background: float,
    layering: Layering | None,
) -> tuple[Floats, Floats]:
    """Return the parameters of the reference and of the start. Collective."""
    role = "Reference" if "start" in models else "Start and reference"
    if "baseline" in models:
        reference = mapping.bounds.to_parameters(-np.log(models["baseline"]))
    elif layering:
        _log.info("%s model: layers of %s", role, layering.layers)
        reference = layering.further.reference(layering.fitted)
    else:
        if "reference" not in models:
            _log.info("%s model: %.4g ohm m", role, background)
        given = models.get("reference", np.full(len(part.corners), background))
        reference = as_parameters(part, given, mapping, "reference")
    if "start" not in models:
        return reference, reference
    return reference, as_parameters(part, models["start"], mapping, "start")
