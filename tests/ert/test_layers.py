"""The response of level layers, and their fit to a survey."""

import analytic
import numpy as np
import pytest
import surveys

import parert
from parert.ert.forward.layered import LayeredResponse
from parert.ert.geometry.site import Site
from parert.ert.model.layers import fit_layers
from parert.ert.model.tuning import ErtTuning

LINE = surveys.line(24, arrays=(*surveys.ARRAYS, "pole-pole"))


def apparent(survey, potential):
    return analytic.resistances(survey, potential) * Site.of(survey).geometric_factors


@pytest.mark.parametrize("lower", [5.0, 400.0])
def test_two_layers_give_the_series_of_images(lower):
    response = LayeredResponse(LINE.electrodes[:, :1], np.zeros(24), LINE.readings, np.array([2.0]))
    expected = apparent(LINE, analytic.two_layers(50, 2, lower))
    assert response(np.array([[50, lower]]))[0] == pytest.approx(expected, rel=1e-3)


def test_buried_electrodes_give_what_the_finite_elements_do():
    scheme = parert.make_scheme("dipole-dipole", 8, spacing=2, boreholes=[0, 6])
    ground = parert.Ground.layered([20, 300, 50], [3, 6])
    expected = parert.simulate(scheme, ground, quiet=True).apparent_resistivities
    x, _, z = scheme.electrodes.T
    response = LayeredResponse(x[:, None], -z, scheme.readings, np.array([3.0, 9.0]))
    assert response(np.array([[20.0, 300, 50]]))[0] == pytest.approx(expected, rel=0.01)


def test_the_fit_finds_both_layers_despite_outliers_and_negative_readings():
    observed = apparent(LINE, analytic.two_layers(30, 2, 300))
    observed[::25] *= 5
    observed[3::40] *= -1
    layers = fit_layers(Site.of(LINE), LINE.readings, observed, ErtTuning())
    cover, bedrock = layers.resistivities[np.searchsorted(layers.boundaries, [0.5, 6])]
    assert (cover, bedrock) == pytest.approx((30, 300), rel=0.2)
    assert layers.explained > 0.9
