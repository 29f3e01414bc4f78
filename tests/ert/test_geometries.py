"""Boreholes, water, closed bodies and other coordinates, against exact answers."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import analytic
import numpy as np
import pytest
import surveys
from mpi4py import MPI
from scipy.spatial import cKDTree

from meshes import TO_TARGET, inverted
from parert import Box, Ground, InputError
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.simulation import on_uniform_ground, simulate
from parert.ert.survey.survey import Survey
from parert.mesh.simplices import signed_volumes
from parert.options.site import WATER, SiteOptions
from parert.parallel.errors import on_root

WORLD = MPI.COMM_WORLD


def on_the_inversions_mesh(survey, site_options=None):
    site_options = site_options or SiteOptions()
    site = Site.of(survey, site_options)
    return on_uniform_ground(
        WORLD, site, on_root(WORLD, lambda: build_mesh(site, site_options, None)[1])
    )


def boreholes(plan, count=6):
    """Return readings down each hole, and across to the next one."""
    positions = np.array([[x, y, -1.0 - depth] for x, y in plan for depth in range(count)])
    holes = np.arange(len(positions)).reshape(-1, count)
    readings = [hole[surveys.scheme(count, ["wenner", "dipole-dipole"])] for hole in holes]
    for left, right in pairwise(holes):
        readings += [np.c_[left[:-1], right[:-1], left[1:], right[1:]]]
        readings += [np.c_[left[:-1], left[1:], right[:-1], right[1:]]]
    return Survey(positions, np.vstack(readings))


def rings(heights, count=12, radius=0.1):
    """Return dipole-dipole readings round each ring, and readings from one ring to the next."""
    angles = 2 * np.pi * np.arange(count) / count + 0.1
    positions = [[radius * np.cos(a), radius * np.sin(a), z] for z in heights for a in angles]
    offsets = np.array([[0, 1, n, n + 1] for n in range(2, count // 2 + 1)])
    around = np.vstack([(start + offsets) % count for start in range(count)])
    readings = [around + count * ring for ring in range(len(heights))]
    readings += [around[:, [0, 0, 2, 2]] + [0, count, 0, count]] if len(heights) > 1 else []
    return Survey(np.array(positions), np.vstack(readings))


@pytest.mark.mpi
@pytest.mark.parametrize("plan", [[(0, 0), (3, 0)], [(0, 0), (3, 0), (1, 3)]], ids=["2.5D", "3D"])
def test_boreholes_in_a_half_space(plan):
    survey = boreholes(plan)
    exact = analytic.resistances(survey, analytic.buried_in_half_space(1))
    assert on_the_inversions_mesh(survey) == pytest.approx(exact, rel=0.02)


def test_marks_tell_boreholes_from_the_surface_at_any_height():
    holes = boreholes([(0, 0), (3, 0)])
    lifted = holes.electrodes + np.array([0, 0, 501])
    with pytest.raises(InputError, match="--topography or --surface"):
        Site.of(replace(holes, electrodes=lifted))
    site = Site.of(replace(holes, electrodes=lifted, buried=lifted[:, 2] < 500))
    assert site.topography.depth(site.positions) == pytest.approx([0, 1, 2, 3, 4, 5] * 2)


@pytest.mark.mpi
def test_a_closed_cylinder():
    survey = rings([0.1, 0.16])
    exact = analytic.resistances(survey, analytic.closed_cylinder(0.1, 0.25))
    ours = on_the_inversions_mesh(survey, SiteOptions(closed=["cylinder", 0, 0.25]))
    assert ours == pytest.approx(exact, rel=0.02)


@pytest.mark.mpi
def test_a_trunk_is_a_long_cylinder():
    survey = rings([0.6], count=16)
    exact = analytic.resistances(survey, analytic.closed_cylinder(0.1, 1.2, blur=0.008))
    assert on_the_inversions_mesh(survey, SiteOptions(closed=["outline"])) == pytest.approx(
        exact, rel=0.01
    )


def test_a_long_box_is_a_resistor():
    x = np.array([0.05, 0.4, 0.6, 0.95])
    survey = Survey(np.c_[x, 0 * x, 0 * x], np.array([[0, 3, 1, 2]]))
    site_options = SiteOptions(closed=["box", 0, 1, -0.05, 0.05, -0.08, 0])
    assert on_the_inversions_mesh(survey, site_options) == pytest.approx(
        [0.2 / (0.1 * 0.08)], rel=1e-3
    )
    with pytest.raises(InputError, match=r"\(0.95, 0, 0\) lies 0.45 m outside the box"):
        Site.of(survey, SiteOptions(closed=["box", 0, 0.5, -0.05, 0.05, -0.08, 0]))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("closed", "heights", "cell_size"),
    [(["outline"], [0], None), (["cylinder", -0.05, 0.1], [0, 0.05], 0.015)],
)
def test_a_core_is_found_in_a_closed_body(groups, closed, heights, cell_size):
    site_options, ground = (
        SiteOptions(closed=closed),
        Ground(100, (Box(10, (0.01, 0.07), (-0.03, 0.03)),)),
    )
    flags = {"cell_size": cell_size, "groups": groups}
    survey = simulate(rings(heights), ground, WORLD, noise=0.02, site_options=site_options, **flags)
    result = inverted(survey, closed=closed, **flags)
    x, y, _ = result.site.frame.to_user(result.centres).T
    assert result.solution.stop_reason == "target_reached"
    assert np.median(result.resistivity[np.hypot(x - 0.04, y) < 0.02]) < 40
    assert np.median(result.resistivity[x < -0.05]) == pytest.approx(100, rel=0.15)


def test_a_column_without_its_flag_is_pointed_out():
    assert "give --closed" in Site.of(rings([-0.1, -0.2])).notes[-1]


@pytest.mark.parametrize(
    ("survey", "limit"), [(surveys.line(10), 0.01), (surveys.grid(5, 4), 0.05)]
)
def test_electrodes_that_float_see_two_layers(survey, limit):
    survey = replace(survey, topography=np.array([[0, 0, -1.5]]))
    water = SiteOptions(water_level=0, water_resistivity=20)
    ours = simulate(survey, Ground(100), WORLD, site_options=water).columns["r"]
    exact = analytic.resistances(survey, analytic.two_layers(20, 1.5, 100))
    assert ours == pytest.approx(exact, rel=limit)


def test_electrodes_on_the_bed_of_deep_water_see_both_half_spaces():
    survey = surveys.line(10, arrays=["dipole-dipole"], height=lambda x: 0 * x - 60)
    water = SiteOptions(water_level=0, water_resistivity=20)
    ours = simulate(survey, Ground(100), WORLD, site_options=water).columns["r"]
    parallel = 1 / (1 / 20 + 1 / 100)
    assert ours == pytest.approx(parallel / Site.of(survey).geometric_factors, rel=0.01)


LAKE = surveys.line(16, height=lambda x: 10 + 0.3 * np.abs(x - 7))


def test_a_section_follows_the_bed_and_the_shores():
    site_options = SiteOptions(water_level=11)
    mesh = build_mesh(Site.of(LAKE, site_options), site_options, None)[1]
    areas = np.abs(signed_volumes(mesh.points[mesh.cells]))
    assert areas[mesh.regions == WATER].sum() == pytest.approx(1 / 0.3)
    with pytest.raises(InputError, match="no ground lies below --water-level"):
        Site.of(LAKE, SiteOptions(water_level=0))


@pytest.mark.mpi
@pytest.mark.parametrize("known", [20, None])
def test_the_ground_under_a_lake_is_recovered(groups, known):
    water = SiteOptions(water_level=11, water_resistivity=20)
    survey = simulate(LAKE, Ground(200), WORLD, site_options=water, noise=0.02)
    result = inverted(survey, water_level=11, water_resistivity=known, groups=groups)
    wet = result.site.water.holds(result.centres)
    near = np.linalg.norm(result.centres, axis=1) < 4
    assert result.solution.stop_reason == "target_reached"
    assert result.resistivity[wet] == pytest.approx(20, rel=1e-12 if known else 0.1)
    assert np.median(result.resistivity[near & ~wet]) == pytest.approx(200, rel=0.15)


def sampled(result, points):
    centres = result.site.frame.to_user(result.centres)
    return np.log(result.resistivity[cKDTree(centres).query(points, k=3)[1]]).mean(axis=1)


@pytest.mark.parametrize(
    ("layout", "cell_size"), [(surveys.line(14), 0.2), (surveys.grid(6, 5), 0.2)]
)
def test_other_coordinates_change_the_model_no_more_than_remeshing(layout, cell_size):
    ground = Ground(100, (Box(10, (2, 4), (-1, 3), (0.4, 1.6)),))
    survey = simulate(layout, ground, WORLD, noise=0.03, cell_size=cell_size)
    points = np.random.default_rng(0).uniform(
        [0, 0, -2], [*layout.electrodes.max(axis=0)], (500, 3)
    )
    fitted = partial(inverted, **TO_TARGET)
    model = sampled(fitted(survey, cell_size=cell_size), points)
    others = [fitted(survey, cell_size=factor * cell_size) for factor in (0.9, 0.95, 1.05, 1.1)]
    remeshing = max(np.std(sampled(other, points) - model) for other in others)
    for angle in (0, 2.1):
        turn = np.array(
            [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
        )
        shift = np.array([612_345.6, 5_432_109.8, 312])
        moved = replace(survey, electrodes=survey.electrodes @ turn + shift)
        other = sampled(fitted(moved, cell_size=cell_size), points @ turn + shift)
        if layout.electrodes[:, 1].any():
            assert np.std(other - model) <= remeshing < 0.3 * np.std(model)
            continue
        # A section gets the same mesh, or its mirror image if it runs against x.
        signs = [np.sign(np.cos(angle)), 1, 1]
        alike = fitted(replace(survey, electrodes=survey.electrodes * signs), cell_size=cell_size)
        assert other == pytest.approx(sampled(alike, points * signs), abs=1e-6)
        assert max(np.std(other - model), remeshing) < 0.3 * np.std(model)


def test_topography_in_other_coordinates_is_refused():
    topography = np.array([[6e5, 0, 1], [6e5 + 20, 0, 2]])
    with pytest.raises(InputError, match="in the same coordinates"):
        Site.of(replace(surveys.line(8), topography=topography))


def test_a_crooked_line_is_a_volume_unless_told():
    line = surveys.line(12, arrays=["wenner"])
    x = line.electrodes[:, 0]
    crooked = replace(line, electrodes=np.c_[x, 0.4 * np.abs(x - 5), 0 * x])
    exact = analytic.resistances(crooked, analytic.buried_in_half_space(1))
    assert on_the_inversions_mesh(crooked) == pytest.approx(exact, rel=0.01)
    section = Site.of(crooked, SiteOptions(dimension=2))
    assert section.frame.dimension == 2
    assert "shortens distances by up to" in section.notes[0]
    with pytest.raises(InputError, match="100% too short"):
        Site.of(surveys.grid(6, 4), SiteOptions(dimension=2))


@pytest.mark.parametrize("gap", [1e-7, 0.009, 0.011, 0.05])
def test_lines_that_cross_at_nearly_one_electrode(gap):
    line = surveys.line(7, arrays=["wenner"])
    across = line.electrodes[:, [1, 0, 2]] + np.array([3 + gap, -3, gap / 2])
    survey = Survey(
        np.vstack([line.electrodes, across]), np.vstack([line.readings, line.readings + 7])
    )
    assert len(Site.of(survey).positions) == 13 + (gap > 0.01)
    exact = np.tile(1 / Site.of(line).geometric_factors, 2)
    assert on_the_inversions_mesh(survey) == pytest.approx(exact, rel=0.01 + gap)
