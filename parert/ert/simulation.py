"""Synthetic readings."""

import logging
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parert.ert.discretise import discretise
from parert.ert.earth import BodyEarth, SampledEarth
from parert.ert.meshing import default_cell_size, survey_mesh
from parert.ert.site import Site
from parert.ert.survey import Survey
from parert.mesh.simplices import Handover
from parert.parallel.errors import InputError, from_root, on_root

_log = logging.getLogger(__name__)

_REFINEMENT = 0.6


def simulate(
    survey: Survey,
    earth: BodyEarth | SampledEarth,
    comm: MPI.Intracomm,
    *,
    noise: float = 0.0,
    seed: int = 0,
    cell_size: float | None = None,
    groups: int | None = None,
) -> Survey:
    """Return the survey with the columns r, k and rhoa that the model gives. Collective.

    ``noise`` is the relative standard deviation of Gaussian noise, and becomes the column err.
    """
    site = from_root(comm, lambda: Site.of(survey))
    for note in (*survey.notes, *site.notes):
        _log.info(note)
    if not site.measurable.all():
        raise InputError(
            f"reading {np.argmin(site.measurable) + 1} uses an electrode twice, or has no "
            "current or no potential electrode"
        )
    # Finer than an inversion's mesh: there is one solve to pay for, and contrasts are sharp.
    cell_size = cell_size or _REFINEMENT * default_cell_size(site)
    whole = on_root(comm, lambda: survey_mesh(site, cell_size, earth.boxes(site.frame)))
    resistivity = on_root(comm, lambda: earth.resistivity(whole, site.frame) if whole else None)
    mesh, whole = Handover(whole), None
    with discretise(comm, site, mesh.take(), groups) as problem:
        _log.info("Mesh: %d cells in %dD", problem.cells, site.frame.dimension)
        resistivity = problem.part.scatter(resistivity)
        resistance = problem.forward.predict_once(-np.log(resistivity))
    resistance *= 1 + noise * np.random.default_rng(seed).standard_normal(len(resistance))
    factors = site.geometric_factors
    columns = {"r": resistance, "k": factors, "rhoa": factors * resistance}
    if noise:
        columns["err"] = np.full(len(resistance), noise)
    return replace(survey, columns=columns, notes=())
