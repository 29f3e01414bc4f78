"""Readings at default settings against analytic values."""

import analytic
import numpy as np
import pytest
import surveys
from mpi4py import MPI

from parert import Box, Ground, InputError
from parert.ert.model.simulation import simulate
from parert.ert.survey.survey import Survey

WORLD = MPI.COMM_WORLD
SURVEYS = {2: surveys.line(24, 2.0), 3: surveys.grid(10, 3, 2.0)}
LIMITS = {2: 0.01, 3: 0.02}
both_contrasts = pytest.mark.parametrize(("first", "second"), [(100, 10), (10, 100)])


def worst_error(survey, ground, potential, **keywords):
    computed = simulate(survey, ground, WORLD, **keywords).columns["r"]
    return np.abs(computed / analytic.resistances(survey, potential) - 1).max()


@both_contrasts
@pytest.mark.parametrize(("dimension", "thickness"), [(2, 0.5), (2, 2), (2, 10), (3, 1), (3, 4)])
def test_two_layers(dimension, thickness, first, second):
    ground = Ground.layered([first, second], [thickness])
    exact = analytic.two_layers(first, thickness, second)
    assert worst_error(SURVEYS[dimension], ground, exact) < LIMITS[dimension]


@both_contrasts
@pytest.mark.parametrize(("dimension", "x"), [(2, 23), (2, 22), (2, 22.1), (3, 9)])
def test_vertical_contact(dimension, x, first, second):
    ground = Ground(first, (Box(second, x=(x, np.inf)),))
    exact = analytic.vertical_contact(first, x, second)
    assert worst_error(SURVEYS[dimension], ground, exact) < LIMITS[dimension]


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_pole_pole_on_every_grid(groups, dimension):
    arrays = ["pole-pole"]
    survey = surveys.line(12, 2.0, arrays) if dimension == 2 else surveys.grid(4, 2, 2.0, arrays)
    ground, exact = Ground.layered([10, 100], [2]), analytic.two_layers(10, 2, 100)
    assert worst_error(survey, ground, exact, groups=groups) < LIMITS[dimension]


@pytest.mark.parametrize("holes", [[(0, 0), (4, 0)], [(0, 0), (4, 0), (1, 3)]], ids=["2D", "3D"])
def test_boreholes_in_a_half_space(holes):
    electrodes = np.array([(x, y, -depth) for x, y in holes for depth in range(5)], dtype=float)
    count = len(electrodes)
    readings = np.array([(i, -1, (i + 5) % count, -1) for i in range(count)] + [(0, 3, 1, 2)])
    survey = Survey(electrodes, readings)
    assert worst_error(survey, Ground(50), analytic.buried_in_half_space(50)) < 0.01
    assert simulate(survey, Ground(50), WORLD).columns["rhoa"] == pytest.approx(50, rel=0.01)


def test_a_right_angled_ridge_matches_its_images():
    # Two mirrors at a right angle: a source on one face has the images of a quarter-space.
    x = np.r_[-6:7] / np.sqrt(2)
    flanks = np.array([[-200.0, 0, -200], [0, 0, 0], [200, 0, -200]])
    survey = Survey(np.c_[x, 0 * x, -abs(x)], surveys.scheme(13, ["wenner"]), topography=flanks)

    def potential(source, receiver):
        distances = [np.linalg.norm(sign * source - receiver, axis=1) for sign in (1, -1)]
        # The image in the other face is the source turned about the crest.
        return 100 / (2 * np.pi) * (1 / distances[0] + 1 / distances[1])

    assert worst_error(survey, Ground(100), potential) < 0.01


def test_a_body_that_misses_the_line_is_refused():
    with pytest.raises(InputError, match="has no effect"):
        simulate(surveys.line(6), Ground(10, (Box(1, y=(5, 6)),)), WORLD)
