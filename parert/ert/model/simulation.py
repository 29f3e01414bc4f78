"""Synthetic readings."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parert.ert.forward.discretise import discretise
from parert.ert.forward.polarisation import Polarised, shifts_of
from parert.ert.forward.rods import rod_factors
from parert.ert.geometry.meshing import mesh_radius, standard_cell_size, survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.ground import AnyGround
from parert.ert.survey.ip_format import UNIT_OF, IpFormat
from parert.ert.survey.notes import log_notes, naming
from parert.ert.survey.survey import Survey
from parert.mesh.simplices import Handover, Mesh
from parert.options.site import SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, fail_together, from_root
from parert.parallel.log import Log

_log = Log(__name__)

_REFINEMENT = 0.6


def simulate(
    survey: Survey,
    ground: AnyGround | None,
    comm: MPI.Intracomm,
    *,
    site_options: SiteOptions | None = None,
    noise: float = 0.0,
    ip_noise: tuple[float, float] | None = None,
    seed: int = 0,
    cell_size: float | None = None,
    groups: int | None = None,
) -> Survey:
    """Return the survey with the columns r, k and rhoa that the model gives. Collective.

    Only rank 0's ground is read. ``noise`` is the relative standard deviation of Gaussian noise,
    and becomes the column err. A polarisable ground gives ip too, and with ``ip_noise``, which is
    a fraction and an absolute part, iperr.
    """
    site_options = site_options or SiteOptions()
    if site_options.water_level is not None and not site_options.water_resistivity:
        raise InputError("to simulate water, give --water-resistivity too")
    site = from_root(comm, lambda: Site.of(survey, site_options))
    log_notes((*survey.notes, *site.notes))
    check_measurable(site)
    # Finer than an inversion's mesh: there is one solve to pay for, and contrasts are sharp.
    cell_size = cell_size or _REFINEMENT * standard_cell_size(site)
    mesh, resistivity, polarisation = Handover(None), None, None
    with fail_together(comm):
        if comm.rank == 0:
            assert ground
            mesh, resistivity, polarisation = _model(site, site_options, ground, cell_size)
    quantity, ip = comm.bcast(polarisation and polarisation[0]), {}
    if ip_noise and not quantity:
        raise InputError("--ip-noise needs a ground that has a chargeability")
    with discretise(comm, site, mesh.take(), groups, cuts_rows=True, solves_once=True) as problem:
        _log.info("Mesh: %d cells in %dD", problem.cells, site.frame.dimension)
        resistivity = problem.part.scatter(resistivity)
        resistance = problem.forward.predict_once(-np.log(resistivity))
        if quantity:
            polarised = Polarised(
                grid=problem.part.grid,
                resistances=problem.forward,
                model=-np.log(resistivity),
                plain=resistance,
                quantity=quantity,
            )
            values = problem.part.scatter(polarisation[1] if polarisation else None)
            ip = {"ip": polarised.apparent(shifts_of(values, quantity))}
        factors = site.geometric_factors
        length = site_options.electrode_length
        if site.shape or length:
            uniform = problem.forward.predict_once(0 * resistivity)
            resistance *= (of_rods := rod_factors(site, uniform, length))
            factors = 1 / (of_rods * uniform) if site.shape else factors
    random = np.random.default_rng(seed)
    resistance *= 1 + noise * random.standard_normal(len(resistance))
    columns = {"r": resistance, "k": factors, "rhoa": factors * resistance}
    if noise:
        columns["err"] = np.full(len(resistance), noise)
    if ip_noise:
        errors = ip_noise[0] * np.abs(ip["ip"]) + ip_noise[1]
        ip = {"ip": ip["ip"] + errors * random.standard_normal(len(errors)), "iperr": errors}
    ip_format = IpFormat(unit=UNIT_OF[quantity], sign=1) if quantity else IpFormat()
    return replace(survey, columns=columns | ip, notes=(), unsettled=(), ip_format=ip_format)


def check_measurable(site: Site) -> None:
    """Refuse a survey with a reading that no ground could give."""
    if not site.measurable.all():
        with naming(site.source):
            raise InputError(
                f"reading {np.argmin(site.measurable) + 1} uses an electrode twice, or has no "
                "current or no potential electrode, or a remote one in a closed body"
            )


def on_uniform_ground(comm: MPI.Intracomm, site: Site, mesh: Mesh | None) -> Floats:
    """Return each measurable reading for 1 ohm m in rank 0's mesh, and 1 for others. Collective."""
    uniform = np.ones(len(site.readings))
    with discretise(comm, site, mesh, None, cuts_rows=True, solves_once=True) as problem:
        uniform[site.measurable] = problem.forward.predict_once(np.zeros(len(problem.part.corners)))
    return uniform


def _model(
    site: Site, site_options: SiteOptions, ground: AnyGround, cell_size: float
) -> tuple[Handover, Floats, tuple[str, Floats] | None]:
    solids = [] if site.shape else ground.solids(site.frame, 2 * mesh_radius(site))
    mesh = survey_mesh(site, cell_size, solids)
    resistivity, polarisation = ground.on_mesh(mesh, site), ground.polarisation_on(mesh, site)
    if site.water:
        is_water = site.water.holds(mesh.centroids())
        resistivity[is_water] = site_options.water_resistivity
        if polarisation:
            polarisation[1][is_water] = 0
    return Handover(mesh), resistivity, polarisation
