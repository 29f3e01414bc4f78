from dataclasses import replace

import numpy as np
import pytest
import surveys

from parert import Box, Ground, InputError, Layer
from parert.ert.geometry.meshing import default_cell_size, survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import Survey
from parert.mesh.simplices import SURFACE, facet_vertices, signed_volumes
from parert.mesh.strips import strip_edges

HILLS = {
    2: surveys.line(12, 2.0, height=lambda x: 300 + 2 * np.sin(x / 4)),
    3: surveys.grid(6, 4, 2.0, height=lambda x, y: 300 + 2 * np.sin(x / 4) + 0.3 * y),
}


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_mesh_follows_topography_and_is_graded(dimension):
    survey = HILLS[dimension]
    site = Site.of(survey)
    mesh = survey_mesh(site, default_cell_size(site))
    at_electrodes = mesh.nearest_vertices(site.positions)
    assert mesh.dimension == dimension
    assert np.allclose(site.frame.to_user(mesh.points[at_electrodes]), survey.electrodes, atol=1e-9)
    surface = np.unique(facet_vertices(mesh.cells)[mesh.boundary == SURFACE])
    assert np.abs(site.topography.depth(mesh.points[surface])).max() < 1e-9
    assert set(at_electrodes) <= set(surface)
    sizes = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1)
    assert sizes[np.isin(mesh.cells, at_electrodes).any(axis=1)].max() < 1.0
    assert np.ptp(mesh.points, axis=0).min() > 10 * site.extent < 5 * sizes.max()


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_smaller_cell_size_refines(dimension):
    site = Site.of(HILLS[dimension])
    counts = [len(survey_mesh(site, size).cells) for size in (1.0, 0.66, 0.4, 0.17)]
    assert counts == sorted(set(counts))
    with pytest.raises(InputError, match="does not suit"):
        survey_mesh(site, 1e-6)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_mesh_follows_overlapping_bodies(dimension):
    site = Site.of(surveys.line(8) if dimension == 2 else surveys.grid(5, 4))
    bodies = (Box(1, (1, 4), (-1, 1), (1, 2)), Box(2, (3, 6), (-1, 1), (0, 2)))
    mesh = survey_mesh(site, 0.4, Ground(10, bodies).solids(site.frame, 1e3))
    volumes = np.bincount(mesh.regions, np.abs(signed_volumes(mesh.points[mesh.cells])))
    assert volumes[1:] == pytest.approx(np.array([2, 6]) * (dimension - 1))


def test_an_oblique_line_far_from_the_origin_is_a_section():
    line = HILLS[2]
    x, _, z = line.electrodes.T
    turned = replace(line, electrodes=np.c_[4e5 + 0.6 * x, 5.5e6 - 0.8 * x, z])
    site = Site.of(turned)
    assert site.positions[:, 0] - site.positions[0, 0] == pytest.approx(x, abs=1e-6)
    assert np.allclose(site.geometric_factors, Site.of(line).geometric_factors, rtol=1e-6)
    assert np.allclose(site.frame.to_user(site.positions), turned.electrodes, rtol=0, atol=1e-6)


def test_two_close_parallel_lines_are_a_volume():
    assert Site.of(surveys.grid(60, 2)).frame.dimension == 3


def test_coincident_electrodes_are_merged_with_a_note():
    line = surveys.line(6, arrays=["wenner"])
    twice = Survey(np.vstack([line.electrodes] * 2), np.vstack([line.readings, line.readings + 6]))
    site = Site.of(twice)
    assert len(site.positions) == 6
    assert site.notes == ("6 electrodes coincide with others: merged",)


def test_electrodes_without_heights_take_them_from_the_topography():
    survey = replace(surveys.line(8), topography=np.array([[-10.0, 0, 90], [20, 0, 105]]))
    site = Site.of(survey)
    assert site.frame.to_user(site.positions)[:, 2] == pytest.approx(95 + np.arange(8) / 2)
    assert "taken from the topography" in site.notes[0]


def test_a_ring_of_electrodes_is_not_taken_for_a_hill():
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.c_[np.cos(angles), 0 * angles, np.sin(angles)]
    with pytest.raises(InputError, match="above one another"):
        Site.of(Survey(ring, surveys.scheme(16)))


def placed(y, x=None, spacing=1.0):
    line = surveys.line(len(y), spacing, arrays=["wenner"])
    x = line.electrodes[:, 0] if x is None else x
    return replace(line, electrodes=np.c_[x, y, 0 * y])


@pytest.mark.parametrize("spacing", [1, 2, 5])
@pytest.mark.parametrize("seed", range(5))
def test_a_line_with_gps_scatter_is_a_section(seed, spacing):
    x, y = np.random.default_rng(seed).normal(0, 0.15, (2, 64))
    assert Site.of(placed(y, x + spacing * np.arange(64))).frame.dimension == 2


@pytest.mark.parametrize(("degrees", "dimension"), [(10, 2), (25, 2), (45, 3), (90, 3), (180, 3)])
def test_a_gentle_bend_is_a_section_and_a_sharp_one_says_that_it_is_not(degrees, dimension):
    headings = np.radians(np.linspace(0, degrees, 48))
    site = Site.of(placed(np.cumsum(np.sin(headings)), np.cumsum(np.cos(headings))))
    assert site.frame.dimension == dimension
    assert ("too crooked" if dimension == 3 else "section neglects") in site.notes[0]


def test_lines_side_by_side_are_a_volume_without_a_note():
    assert not Site.of(surveys.grid(20, 2)).notes
    staggered = Site.of(placed(np.arange(40) % 2 * 1.0, spacing=0.5))
    assert staggered.frame.dimension == 3


def test_a_section_takes_its_cut_of_an_areas_topography():
    x, y = (axis.ravel() for axis in np.mgrid[-10:20:3, -11:12:3])
    site = Site.of(replace(surveys.line(8), topography=np.c_[x, y, 50 + 0.1 * x + 0.5 * y]))
    assert site.frame.to_user(site.positions)[:, 2] == pytest.approx(50 + 0.1 * np.arange(8))


@pytest.mark.parametrize(
    ("ground", "volumes"),
    [
        (Ground(10, [Box(5, x=(-9, 7), y=(-9, 15), depth=(0, 0.03))]), [16 * 24 * 0.03]),
        (Ground.layered([1, 2], [0.02], [Box(5, x=(3, 7), y=(1, 5), depth=(0, 2))]), [32]),
    ],
)
def test_thin_bodies_under_topography_keep_their_volume(ground, volumes):
    site = Site.of(HILLS[3])
    mesh = survey_mesh(site, 2 * default_cell_size(site), ground.solids(site.frame, 1e3))
    found = np.bincount(mesh.regions, np.abs(signed_volumes(mesh.points[mesh.cells])))
    assert found[-1:] == pytest.approx(volumes, rel=0.02)


def test_a_failure_to_mesh_names_its_cause():
    site = Site.of(HILLS[3])
    solids = Ground(10, [Layer(5, depth=(1, 1.01), dip=5)]).solids(site.frame, 1e3)
    with pytest.raises(InputError, match=r"too thin.*--cell-size"):
        survey_mesh(site, 2 * default_cell_size(site), solids)


def test_the_strips_under_a_long_line_leave_the_ground_and_its_bodies_whole():
    site = Site.of(surveys.line(520, arrays=["dipole-dipole"], height=lambda x: 3 * np.sin(x / 20)))
    sides = strip_edges(site.positions, site.topography)[:, 0, 0]
    ground = Ground(10, [Box(1, x=(100.5, 300.5), depth=(1, 3))])
    mesh = survey_mesh(site, 0.5, ground.solids(site.frame, 1e5))
    assert len(np.unique(sides)) == 5
    volumes = np.abs(signed_volumes(mesh.points[mesh.cells]))
    assert volumes[mesh.regions == 1].sum() == pytest.approx(400)
    assert mesh.points[mesh.nearest_vertices(site.positions)] == pytest.approx(site.positions)
    # A side that the strips did not share would be a part of the surface.
    surface = np.unique(facet_vertices(mesh.cells)[mesh.boundary == SURFACE])
    assert np.abs(site.topography.depth(mesh.points[surface])).max() < 1e-9
