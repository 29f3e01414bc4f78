"""Grounds of bodies and of functions: their meshes, and their readings."""

import numpy as np
import pytest

import parert
from parert import Box, Ground, Layer, Polygon, Sphere
from parert.ert.geometry.meshing import default_cell_size, mesh_radius, survey_mesh
from parert.ert.geometry.site import Site
from parert.io.model import read_ground
from parert.mesh.simplices import signed_volumes

TRIANGLE = [(1, -1), (5, -1), (3, 3)]
BODIES = [
    Layer(20, depth=(4, 5), dip=15, x=3),
    Polygon(500, TRIANGLE, y=(-1, 2)),
    Sphere(5, centre=(7, 0.6, 2), radius=1),
]


@pytest.mark.parametrize(
    ("electrodes", "slope"),
    [(10, 0), (10, 0.2), ((10, 2), 0), pytest.param((10, 2), 0.2, marks=pytest.mark.slow)],
    ids=str,
)
def test_the_mesh_follows_every_shape(electrodes, slope):
    flat = parert.make_scheme("wenner", electrodes)
    x, y, _ = flat.electrodes.T
    site = Site.of(parert.make_survey(np.c_[x, y, slope * np.abs(x - 4)], flat.readings))
    ground = Ground(100, BODIES)
    solids = ground.solids(site.frame, 2 * mesh_radius(site))
    mesh = survey_mesh(site, 3 * default_cell_size(site), solids)
    volumes = np.abs(signed_volumes(mesh.points[mesh.cells]))
    # The triangle's part below the surface, and the sphere or the circle in which the line cuts it.
    expected = [4.5, np.pi * 0.8**2] if mesh.dimension == 2 else [3 * 4.5, 4 / 3 * np.pi]
    assert np.bincount(mesh.regions, volumes)[2:] == pytest.approx(expected, rel=0.02)
    near = np.linalg.norm(mesh.centroids(), axis=1) < 8
    agree = ground.on_mesh(mesh, site) == ground.sampled(mesh.centroids(), site)
    assert np.average(agree[near], weights=volumes[near]) > 0.99


def test_a_contact_at_45_degrees_matches_its_images():
    # An insulator beyond the contact leaves a wedge, in which a source has four images.
    scheme = parert.make_scheme("dipole-dipole", 10)
    wedge = Ground(100, [Layer(1e9, depth=(0, np.inf), dip=45, x=-3)])
    a, b, m, n = 3 + scheme.electrodes[scheme.readings, 0].T

    def potential(r, s):
        return 100 / (2 * np.pi) * (1 / abs(r - s) + 2 / np.hypot(r, s) + 1 / (r + s))

    expected = potential(a, m) - potential(a, n) - potential(b, m) + potential(b, n)
    assert parert.simulate(scheme, wedge).resistances == pytest.approx(expected, rel=0.01)


def test_a_function_gives_what_thin_layers_give():
    scheme, edges = parert.make_scheme("wenner", 12), np.arange(0, 8.1, 0.25)

    def smooth(x, y, z):
        return 100 - 80 * np.exp(z / 1.5)

    layers = Ground.layered([*smooth(0, 0, -edges[1:] + 0.125), 100], np.diff(edges))
    expected = parert.simulate(scheme, layers).resistances
    assert parert.simulate(scheme, smooth).resistances == pytest.approx(expected, rel=0.02)


def test_toml_holds_every_shape(tmp_path):
    (tmp_path / "ground.toml").write_text(
        "background = 100\n"
        "[[body]]\nshape = 'layer'\nresistivity = 20\ndepth = [4, 5]\ndip = 15\nx = 3\n"
        "[[body]]\nshape = 'polygon'\nresistivity = 500\ny = [-1, 2]\n"
        "corners = [[1, -1], [5, -1], [3, 3], [1, -1]]\n"
        "[[body]]\nshape = 'sphere'\nresistivity = 5\ncentre = [7, 0.6, 2]\nradius = 1\n"
        "[[body]]\nresistivity = 1\nx = [20, inf]\n"
    )
    read = read_ground(tmp_path / "ground.toml")
    places = np.mgrid[0:25:0.3, -2:3:1, 0:9:0.3]
    expected = Ground(100, [*BODIES, Box(1, x=(20, np.inf))]).resistivity_at(*places)
    assert np.array_equal(read.resistivity_at(*places), expected)
    assert set(expected.ravel()) == {1, 5, 20, 100, 500}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Polygon(1, [(0, 0), (2, 2), (2, 0), (0, 2)]), "must not cross"),
        (lambda: Sphere(1, (0, 0, -5), 1), "above the ground"),
        (lambda: Layer(1, (0, 1), dip=90), "between"),
        (lambda: Ground(1, [5]), "each body"),
        (lambda: Ground(1, [Sphere(2, (2, 9, 1), 1)]), "has no effect"),
        (lambda: lambda x, y, z: 10 + z, "must be positive"),
        (lambda: lambda x, y, z: x[:2], "for each point"),
        (lambda: np.ones(4), "takes a resistivity"),
    ],
)
def test_a_bad_ground_is_refused(make, message):
    with pytest.raises(parert.InputError, match=message):
        parert.simulate(parert.make_scheme("wenner", 5), make())
