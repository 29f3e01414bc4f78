"""Posing the inverse problem of a prepared survey on all ranks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parert.ert.data.screening import Data, screen
from parert.ert.forward.discretise import Discretisation, discretise
from parert.ert.inversion.prepare import Job
from parert.ert.model.bounds import Bounds
from parert.ert.model.parameters import MappedForward, ModelMap
from parert.ert.model.prior import as_parameters, build_regulariser, fixed_values
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is minimised. A rank has its part of the cells, and all the data.

    Attributes:
        job: What it was posed from.
        data: The readings, screened on this mesh.
        forward: The resistances of the readings that are used.
        misfit: Their observed values and errors.
        regulariser: The smoothness term, with the reference.
        start: The first parameters.
        corrections: With a baseline, the factors that the misfit's resistances include.
        baseline: That baseline's resistivities, in ohm m.
    """

    job: Job
    data: Data
    forward: MappedForward
    misfit: Misfit
    regulariser: Regulariser
    start: Floats
    corrections: Floats | float
    baseline: Floats | None


@contextmanager
def pose(
    job: Job, comm: MPI.Intracomm, is_resumed: bool, before_phase: Callable[[], None]
) -> Iterator[Problem]:
    """Divide the mesh, screen the data on it, and set up the problem. Collective."""
    site, options = job.site, job.options
    with discretise(comm, site, job.mesh.take(), job.plan.groups) as discrete:
        part = discrete.part
        models = {name: part.scatter(job.models.pop(name)) for name in list(job.models)}
        before_phase()
        data, background = _screened(job, discrete, keep=not (is_resumed or models))
        used = data.selection.used
        discrete.forward.keep_readings(used[site.measurable])
        mapping = ModelMap(
            bounds=Bounds.between(options.prior.bounds), fixed=fixed_values(part, options.site)
        )
        reference, start = _first_models(part, mapping, models, background)
        regulariser = build_regulariser(part, site, options.site, options.prior, reference)
        corrections = 1.0 if job.corrections is None else job.corrections[used]
        yield Problem(
            job=job,
            data=data,
            forward=MappedForward(resistances=discrete.forward, mapping=mapping),
            misfit=Misfit(corrections * data.observed, data.errors, logarithmic=True),
            regulariser=regulariser,
            start=start,
            corrections=corrections,
            baseline=models.get("baseline"),
        )
        regulariser.close()


def _screened(job: Job, discrete: Discretisation, keep: bool) -> tuple[Data, float]:
    """Return the data, and their median apparent resistivity. Collective."""
    # Uniform ground on this very mesh, so that topography and burial explain their signs.
    uniform = np.ones(len(job.site.readings))
    predict = discrete.forward.predict if keep else discrete.forward.predict_once
    uniform[job.site.measurable] = predict(np.zeros(len(discrete.part.corners)))
    data = screen(job.survey, job.site, job.options.quality, uniform, job.corrections)
    data.log()
    return data, float(np.median(data.observed / uniform[data.selection.used]))


def _first_models(
    part: MeshPart, mapping: ModelMap, models: dict[str, Floats], background: float
) -> tuple[Floats, Floats]:
    """Return the parameters of the reference and of the start. Collective."""
    if "baseline" in models:
        reference = mapping.bounds.to_parameters(-np.log(models["baseline"]))
    else:
        if "reference" not in models:
            role = "Reference" if "start" in models else "Start and reference"
            _log.info("%s model: %.4g ohm m", role, background)
        given = models.get("reference", np.full(len(part.corners), background))
        reference = as_parameters(part, given, mapping, "reference")
    if "start" not in models:
        return reference, reference
    return reference, as_parameters(part, models["start"], mapping, "start")
