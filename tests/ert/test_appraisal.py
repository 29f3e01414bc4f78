"""Coverage, resolution and uncertainty, against dense matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
import surveys
from mpi4py import MPI

from meshes import TO_TARGET, dense_rt0, prepared, unit_cube, whole
from parert import Box, Ground
from parert.ert.inversion.resistivity import ResistivityProblem
from parert.ert.inversion.solve import invert
from parert.ert.model.simulation import simulate
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.inverse.covariance.lanczos_inverse import LanczosInverse
from parert.inverse.covariance.posterior import Posterior
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.jacobian import StoredRows, Summing
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.mesh.distribute import distribute
from parert.mesh.simplices import FAR, signed_volumes
from parert.parallel.random import random_signs

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def dense_appraisal(j, s, beta):
    covariance = np.linalg.inv(j.T @ j + beta * s)
    return np.einsum("ij,ij->i", covariance @ j.T, j.T), np.sqrt(covariance.diagonal())


def test_random_signs_are_balanced_and_uncorrelated():
    signs = np.hstack([random_signs(np.arange(40_000), draw) for draw in range(2)]).astype(float)
    both = np.c_[signs[1:], signs[:-1]]
    assert np.abs(both.T @ both / len(both) - np.eye(256)).max() < 5 / 200
    assert np.abs(signs.mean(axis=0)).max() < 5 / 200


@pytest.mark.parametrize("shape", [(2, 1), (2, 9), (3, 4)], ids=str)
def test_the_covariance_is_the_inverse_of_s(grid, shape):
    mesh = unit_cube(*shape)
    part = distribute(mesh, grid)
    covariance = Regulariser(part, part.boundary == FAR, mass=3.0).covariance
    volumes = np.abs(signed_volumes(mesh.points[mesh.cells]))
    inverse = np.linalg.inv(dense_rt0(mesh, [FAR]) + np.diag(3 * volumes))
    block = np.random.default_rng(0).standard_normal((len(inverse), 5))
    found = covariance.times(block[part.cell_numbers])
    assert found == pytest.approx((inverse @ block)[part.cell_numbers], rel=1e-9)
    samples = whole(part, covariance.sample(2560))
    scale = np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    assert np.abs((samples @ samples.T / 2560 - inverse) / scale).max() < 6 / 2560**0.5


def test_the_covariance_follows_weights_and_cuts(grid):
    mesh = unit_cube(3, 4)
    mesh.regions[mesh.centroids()[:, 0] < 0.5] = 1
    part = distribute(mesh.cut_around([1]), grid)
    weights = np.exp(2 * np.sin(part.cell_numbers[:, None] * [1, 2, 3]))
    regulariser = Regulariser(part, False, weights=weights, mass=0.1)
    field = np.cos(part.cell_numbers)
    found = regulariser.solve(regulariser.times(field)[:, None])
    assert found[:, 0] == pytest.approx(field, abs=1e-6)


@pytest.mark.parametrize("count", [1, 50, 150])
def test_with_every_direction_the_resolution_is_exact(grid, count, monkeypatch):
    monkeypatch.setattr("parert.inverse.covariance.lanczos_inverse._LEFT_OVER", -1)
    mesh = unit_cube(2, 10)
    part = distribute(mesh, grid)
    regulariser = Regulariser(part, part.boundary == FAR)
    j = np.random.default_rng(1).standard_normal((count, len(mesh.cells)))
    j *= np.geomspace(100, 0.01, count)[:, None]
    rows = StoredRows(grid, j[grid.share(count)][:, part.cell_numbers], count)
    summing = Summing(rows, np.ones(count))
    gram = Gram(Thinned(summing, regulariser, 1e-30), regulariser)
    inverse, sums = LanczosInverse(gram, 2.0, np.zeros((count, 0))), summing.sums
    shapes = np.zeros((regulariser.size, 0))
    found = Posterior(inverse=inverse, shapes=shapes, coverage=sums).uncertainty(100)
    resolution, deviation = dense_appraisal(j, dense_rt0(mesh, [FAR]), 2.0)
    assert whole(part, sums) == pytest.approx(np.abs(j).sum(axis=0), rel=1e-5)
    assert whole(part, found.resolution) == pytest.approx(resolution, abs=1e-5)
    assert whole(part, found.deviation()) == pytest.approx(deviation, rel=4.5 / 12_800**0.5)


def appraised(dimension, groups, monkeypatch, **keywords):
    """Invert a survey, and return its appraisal with the dense J and S behind it."""
    layout = surveys.line(20) if dimension == 2 else surveys.grid(7, 5)
    ground = Ground(100, (Box(20, x=(2, 4), depth=(0.5, 2)),))
    survey = simulate(layout, ground, WORLD, noise=0.03, cell_size=0.25)
    size = {2: 0.3, 3: 1.2}[dimension]
    job = prepared(
        survey,
        WORLD,
        groups=groups,
        cell_size=size,
        max_steps=4,
        **TO_TARGET,
        no_appraisal=False,
        **keywords,
    )
    mesh, dense = WORLD.bcast(job.mesh._mesh), SimpleNamespace()

    appraise = ResistivityProblem.appraise

    def spy(problem, found, coverage, parameters, errors):
        part, model = problem.prior.given.mesh, problem.forward.mapping.to_model(parameters)
        scale = 1 / (problem.forward.resistances.predict(model) * problem.misfit.errors)
        rows = problem.forward.resistances.jacobian(model).stored().block
        dense.j = scale[:, None] * whole(part, np.vstack(part.grid.across.allgather(rows)).T).T
        return appraise(problem, found, coverage, parameters, errors)

    monkeypatch.setattr(ResistivityProblem, "appraise", spy)
    result = invert(job, WORLD)
    dense.s, dense.beta = dense_rt0(mesh, [FAR]), result.dc.solution.steps[-1].beta
    dense.centres = mesh.centroids()
    dense.volumes = np.abs(signed_volumes(mesh.points[mesh.cells]))
    fields = {name: whole(result.part, values) for name, values in result.fields.items()}
    return result, SimpleNamespace(**fields), dense


def spread(found, expected):
    return np.sqrt(np.mean(np.log(found / expected) ** 2))


@pytest.mark.usefixtures("linear_appraisal")
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_survey_is_appraised_as_dense_matrices_would(groups, dimension, monkeypatch):
    result, found, dense = appraised(dimension, groups, monkeypatch)
    resolution, deviation = dense_appraisal(dense.j, dense.s, dense.beta)
    assert found.coverage == pytest.approx(np.abs(dense.j).sum(axis=0) / dense.volumes, rel=1e-3)
    assert np.linalg.norm(found.resolution - resolution) < 0.02 * np.linalg.norm(resolution)
    assert result.dc.appraisal.resolved_parameters == pytest.approx(resolution.sum(), rel=0.01)
    # 128 samples leave 6%.
    assert spread(found.deviation, deviation) < 0.08

    electrodes = result.site.positions
    gaps = np.linalg.norm(dense.centres[:, None] - electrodes, axis=2).min(axis=1)
    support = resolution * (gaps + 1) ** dimension / dense.volumes
    shown = support > LEAST_SUPPORT / 10
    assert spread(found.support[shown], support[shown]) < 0.05
    depths = np.arange(0.02, 20, 0.02)
    expected = []
    for electrode in electrodes:
        probes = electrode - np.outer(depths, np.eye(dimension)[-1])
        cells = np.linalg.norm(probes[:, None] - dense.centres, axis=2).argmin(axis=1)
        expected.append(0.02 * np.count_nonzero(support[cells] >= LEAST_SUPPORT))
    misses = np.abs(np.log(result.dc.appraisal.investigated[:, 2] / expected))
    assert np.median(misses) < 0.06


@pytest.mark.usefixtures("linear_appraisal")
def test_within_bounds_the_appraisal_is_of_log_resistivity(groups, monkeypatch):
    _, found, dense = appraised(2, groups, monkeypatch, bounds=[15, 150])
    rho = found.resistivity
    slope = 1 / (rho / (rho - 15) + rho / (150 - rho))
    resolution, deviation = dense_appraisal(dense.j * slope, dense.s, dense.beta)
    assert found.coverage == pytest.approx(np.abs(dense.j).sum(axis=0) / dense.volumes, rel=1e-3)
    assert np.linalg.norm(found.resolution - resolution) < 0.02 * np.linalg.norm(resolution)
    assert spread(found.deviation, slope * deviation) < 0.08
