"""Boundaries that pass through cells: their shares, their readings and their derivatives."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import surveys
from analytic import resistances, two_layers
from mpi4py import MPI

from meshes import prepared
from parert.ert.inversion.pose import pose
from parert.ert.units import outline
from parert.ert.units.boundaries import Body, Horizon
from parert.ert.units.cut_cells import ALONG, GEOMETRIC, CutCells, ZoneCells, positive_part
from parert.ert.units.units import Units
from parert.ert.units.unknowns import LaminatedMesh, UnitUnknowns
from parert.ert.units.zone import Zone

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
SURVEYS = {2: surveys.line(16), 3: surveys.grid(6, 4, arrays=("wenner", "dipole-dipole"))}


@pytest.mark.parametrize("corners", [3, 4])
def test_the_positive_part_of_a_simplex_is_that_of_random_points_in_it(corners):
    random = np.random.default_rng(0)
    levels = random.standard_normal((60, corners))
    points = random.dirichlet(np.ones(corners), 100_000)
    assert set((levels > 0).sum(axis=1)) == set(range(corners + 1))
    assert positive_part(levels) == pytest.approx((points @ levels.T > 0).mean(axis=0), abs=0.006)


@contextmanager
def laminated(survey, groups, **options):
    """Yield the mesh of a survey, its zone, and the readings in the order of its forward model."""
    measured = replace(survey, columns={"r": resistances(survey, two_layers(100, 1, 100))})
    job = prepared(
        measured, WORLD, groups=groups, uniform_reference=True, keep_repeats=True, **options
    )
    with pose(job, WORLD, False, lambda: None) as posed:
        zone = Zone.of(job.site, posed.readings, 50.0, job.tuning)
        cells = ZoneCells.of(posed.regulariser.mesh, zone)
        mesh = LaminatedMesh(cells=cells, plain=posed.forward, with_logs=posed.with_logs)
        yield mesh, zone, replace(survey, readings=posed.readings[posed.order])


def units_of(zone, resistivities, *boundaries):
    values = -np.log(resistivities)
    return Units(zone=zone, expected=values, values=values, boundaries=boundaries)


def horizon_at(zone, depth):
    return Horizon(zone=zone, coefficients=depth * np.eye(zone.functions_at(depth))[0])


def test_laminates_read_like_two_layers_and_far_better_than_mean_cells(groups):
    with laminated(SURVEYS[2], groups, cell_size=0.1) as (mesh, zone, survey):
        uniform = mesh.plain.predict(np.full(len(mesh.cells.corners), -np.log(100)))
        mesh_error = uniform / resistances(survey, two_layers(100, 1, 100))
        misses = []
        for depth, lower in ((1.3, 2000), (2.1, 5), (0.8, 10)):
            ground = mesh.of(units_of(zone, [100, lower], horizon_at(zone, depth)))
            exact = mesh_error * resistances(survey, two_layers(100, depth, lower))
            ours = ground.forward.predict(ground.cells.mean(ALONG))
            plain = mesh.plain.predict(ground.cells.mean(GEOMETRIC))
            misses.append([np.log(one / exact) for one in (ours, plain)])
    laminates, means = np.sqrt(np.mean(np.square(misses), axis=(0, 2)))
    assert laminates < 0.02
    assert laminates < means / 2


@pytest.mark.parametrize("dimension", SURVEYS)
def test_the_derivatives_of_the_readings_by_the_units_are_their_differences(dimension, groups):
    random = np.random.default_rng(1)
    with laminated(SURVEYS[dimension], groups) as (mesh, zone, _):
        centre = np.r_[zone.covered.mean(axis=0), 0.8]
        body = Body.like_ellipse(zone, centre, np.diag([*[1.5] * (dimension - 1), 0.2]))
        units = units_of(zone, [100, 1000, 10], horizon_at(zone, 1.9), body)
        units = units.at(
            units.unknowns + 0.1 * units.reaches * random.normal(size=len(units.reaches))
        )
        model = CutCells(mesh.cells, units).mean(ALONG)
        further = UnitUnknowns(base=model, deviations=units.reaches, mesh=mesh, units=units)

        def readings(values):
            return further.forward_at(mesh.plain, values).predict(further.reference(values))

        values, data = units.unknowns, readings(units.unknowns)
        of_laminates = further.data_slopes(model, values, data)
        jacobian = further.forward_at(mesh.plain, values).jacobian(model)
        directions = np.zeros((3, len(values)))
        for direction, some in zip(directions, [slice(3), *units.slices], strict=True):
            direction[some] = (units.reaches * random.normal(size=len(values)))[some]
        slopes = [
            jacobian.matvec(further.reference_slopes(values) @ one) + of_laminates @ one
            for one in directions
        ]
        for direction, slope in zip(directions, slopes, strict=True):
            ahead, behind = (readings(values + h * direction) for h in (1e-3, -1e-3))
            difference = (ahead - behind) / 2e-3
            size = np.linalg.norm(difference / data)
            assert np.linalg.norm((slope - difference) / data) < 0.05 * size


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_slopes_of_a_radius_are_its_differences(dimension):
    random = np.random.default_rng(dimension)
    matrix = np.eye(dimension) + 0.3 * random.standard_normal((dimension, dimension))
    body = outline.outline_of(random.standard_normal(dimension), matrix, 3.5)
    points = outline.points_on(body, outline.directions(dimension))
    nudged = [outline.radii_of(one, points) for one in body + 1e-7 * np.eye(len(body))]
    differences = (nudged - outline.radii_of(body, points)) / 1e-7
    assert outline.radius_slopes(body, points) == pytest.approx(differences, abs=1e-4)
