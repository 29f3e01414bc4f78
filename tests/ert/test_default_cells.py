"""The cells that an inversion chooses, and the accuracy that it has on them."""

from dataclasses import replace
from functools import cache

import analytic
import numpy as np
import pytest
import surveys
from mpi4py import MPI

import parert
from parert import Box, Ground
from parert.ert.forward import mesh_factors
from parert.ert.forward.discretise import discretise
from parert.ert.forward.mesh_factors import half_space_corrections, needs_factors
from parert.ert.geometry.meshing import mesh_radius, standard_cell_size, survey_mesh
from parert.ert.geometry.site import Site
from parert.mesh.simplices import Mesh

GRID = surveys.grid(6, 4)
CONTACT = analytic.vertical_contact(100, 2.5, 30)
QUICK = {"quiet": True, "no_appraisal": True, "no_pictures": True}


def measured(layout, potential):
    return replace(layout, columns={"r": analytic.resistances(layout, potential)})


def worst_error(survey, ground):
    """Compare on a mesh with an inversion's sizes and factors, which follows the ground."""
    site = Site.of(survey)
    mesh = survey_mesh(site, None, ground.solids(site.frame, 2 * mesh_radius(site)))
    with discretise(MPI.COMM_SELF, site, mesh, None) as problem:
        model = -np.log(problem.part.scatter(ground.on_mesh(mesh, site)))
        computed = problem.forward.predict_once(model)
        if needs_factors(problem.part, site):
            computed *= half_space_corrections(site, problem.forward.predict_once(0 * model))
    return np.abs(computed / survey.measured - 1).max()


def is_corrected(site, mesh):
    with discretise(MPI.COMM_SELF, site, mesh, None) as problem:
        return needs_factors(problem.part, site)


@pytest.mark.parametrize(
    ("layout", "cover", "thickness"),
    [
        *((surveys.line(32), 100, thickness) for thickness in (0.15, 0.2, 0.25, 0.5)),
        (GRID, 100, 0.25),
        (GRID, 15, 0.5),
        (GRID, 1, 0.5),
    ],
)
def test_covers_are_within_a_percent(layout, cover, thickness):
    survey = measured(layout, analytic.two_layers(cover, thickness, 10))
    assert worst_error(survey, Ground.layered([cover, 10], [thickness])) < 0.01


def test_the_factors_of_uniform_ground_serve_across_a_contact():
    survey = measured(GRID, analytic.vertical_contact(10, 2.5, 100))
    assert worst_error(survey, Ground(10, [Box(100, x=(2.5, np.inf))])) < 0.01


def test_even_ground_gets_fewer_cells_and_more_of_them_at_depth():
    site = Site.of(measured(surveys.grid(10, 8), analytic.buried_in_half_space(50)))

    def counts(size):
        centres = survey_mesh(site, size).centroids()
        under = (np.abs(centres[:, :2]) < np.ptp(site.positions[:, :2], axis=0) / 2).all(axis=1)
        return len(centres), np.sum(under & (np.abs(site.topography.depth(centres) - 2) < 1))

    cells, deep = np.divide(counts(None), counts(standard_cell_size(site)))
    assert cells < 0.7
    assert deep > 1.2


def test_only_large_cells_in_a_half_space_are_corrected():
    site = Site.of(measured(GRID, CONTACT))
    mesh = survey_mesh(site, 0.25)
    assert is_corrected(site, mesh)
    assert not is_corrected(site, survey_mesh(site, standard_cell_size(site)))
    solid = np.linalg.norm(mesh.centroids() - [0, 0, -3], axis=1) > 1
    used, cells = np.unique(mesh.cells[solid], return_inverse=True)

    def is_far(facets):
        return np.abs(facets.mean(axis=1)).max(axis=1) > 0.999 * mesh_radius(site)

    cave = Mesh.from_cells(mesh.points[used], cells.reshape(-1, 4), mesh.regions[solid], is_far)
    assert not is_corrected(site, cave)


def test_a_reading_that_the_mesh_misses_by_far_is_left_alone():
    site = Site.of(GRID)
    uniform = 1.02 / site.geometric_factors
    uniform[:3] *= [-1, 0, 3]
    factors = half_space_corrections(site, uniform)
    assert factors[:3].tolist() == [1, 1, 1]
    assert factors[3:] == pytest.approx(1 / 1.02)


def test_a_survey_without_values_gets_the_standard_cells():
    expected = parert.make_mesh(GRID, cell_size=0.1, quiet=True)
    assert np.array_equal(parert.make_mesh(GRID, quiet=True).points, expected.points)


@pytest.mark.mpi
def test_uniform_ground_is_predicted_exactly_and_the_data_stay_as_measured(groups):
    survey = measured(GRID, analytic.buried_in_half_space(50))
    result = parert.invert(survey, keep_repeats=True, groups=groups, **QUICK)
    assert result.observed == pytest.approx(survey.measured, rel=1e-14)
    assert result.predicted == pytest.approx(survey.measured, rel=1e-6)
    assert result.resistivity == pytest.approx(50, rel=1e-6)


@cache
def contact():
    survey = measured(surveys.grid(6, 4, arrays=["dipole-dipole"]), CONTACT)
    return survey, parert.invert(survey, **QUICK)


def test_the_forward_model_on_a_results_mesh_predicts_as_the_inversion_did():
    survey, result = contact()
    with parert.ErtForwardModel(survey, mesh=result) as forward:
        model = -np.log(result.resistivity)
        assert forward.predict(model) == pytest.approx(result.predicted, rel=1e-6)
        # Scaling all conductivities divides every reading.
        jacobian, ones = forward.jacobian(model), np.ones(forward.size)
        for rows in (jacobian, jacobian.stored().block, jacobian.patch(np.arange(forward.size))):
            assert rows @ ones == pytest.approx(-result.predicted, rel=1e-4)
        assert (jacobian.T @ result.observed).sum() == pytest.approx(
            -result.observed @ result.predicted
        )


_UNSTABLE = pytest.mark.xfail(
    reason="no units suit a vertical contact, and on some processors rounding decides among them",
    raises=AssertionError,
    strict=False,
)


@pytest.mark.parametrize("boundaries", [0, pytest.param(None, marks=_UNSTABLE)])
def test_a_resumed_run_and_a_given_mesh_lead_to_the_same_model(tmp_path, boundaries):
    survey, flags = contact()[0], QUICK | {"boundaries": boundaries}
    expected = parert.invert(survey, **flags)
    mesh = parert.make_mesh(survey, quiet=True)
    for steps in (1, 20):
        result = parert.invert(survey, tmp_path, mesh=mesh, max_steps=steps, resume=True, **flags)
    assert len(result.summary["steps"]) > 1
    assert result.resistivity == pytest.approx(expected.resistivity, rel=1e-4)


@pytest.mark.parametrize("was_corrected", [True, False])
def test_unchanged_data_show_no_change_from_a_baseline(was_corrected, monkeypatch):
    survey, baseline = contact()
    if not was_corrected:
        with monkeypatch.context() as patch:
            patch.setattr(mesh_factors, "needs_factors", lambda part, site: False)
            baseline = parert.invert(survey, max_steps=1, **QUICK)
    later = parert.invert(survey, baseline=baseline, error="0.1%", **QUICK)
    assert later.summary["start_chi2"] < 1e-6
    assert later.ratio == pytest.approx(1, abs=1e-6)
