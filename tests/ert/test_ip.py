"""The response of polarisable ground, and its inversion, against known answers."""

from dataclasses import replace
from functools import cache

import analytic
import numpy as np
import pytest
import surveys
from mpi4py import MPI

import parert
from parert import Box, Ground
from parert.ert.forward.discretise import discretise
from parert.ert.forward.polarisation import Polarised
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.ip_response import IpMap, IpResponse
from parert.ert.model.tuning import ErtTuning
from parert.inverse.problem.regulariser import Regulariser

WORLD = MPI.COMM_WORLD
HILLS = {
    "2.5D": surveys.line(8, height=lambda x: np.sin(x / 2)),
    "3D": surveys.grid(4, 3, height=lambda x, y: 0.2 * x * np.cos(y)),
}
LINE = surveys.line(16, arrays=("dipole-dipole", "pole-dipole"))
BLOCK = Ground(100, [Box(40, x=(6, 9), depth=(0.3, 1.8), chargeability=400)], chargeability=4)
QUICK = {"quiet": True, "cell_size": 0.4, "no_appraisal": True}


@pytest.fixture(params=HILLS)
def rough(request, groups):
    """The IP of a ground whose resistivity is random, and a function that gives random cells."""
    site = Site.of(HILLS[request.param])
    with discretise(WORLD, site, survey_mesh(site, 0.9), groups) as problem:
        part, forward = problem.part, problem.forward

        def random(seed):
            return np.random.default_rng(seed).standard_normal(problem.cells)[part.cell_numbers]

        regulariser, model = Regulariser(part), random(0) / 2
        known = {"resistances": forward, "model": model, "plain": forward.predict(model)}
        yield Polarised(grid=part.grid, quantity="chargeability", **known), regulariser, random
        regulariser.close()


@pytest.mark.mpi
def test_uniform_ground_returns_itself_and_the_taylor_remainder_is_of_second_order(rough):
    polarised, regulariser, random = rough
    for quantity in ("chargeability", "phase"):
        exact = replace(polarised, quantity=quantity)
        mapping = IpMap(quantity=quantity, free=np.ones(regulariser.size, dtype=bool))
        uniform = mapping.parameters(400)
        assert exact.apparent(mapping.shifts(uniform)) == pytest.approx(400, rel=1e-6)
        # From another anchor, only K can lead there.
        response = IpResponse(
            exact, mapping, regulariser, 20, lambda _: 0.0, ErtTuning(), negligible=1e-20
        )
        assert response.predict(uniform) == pytest.approx(400, rel=1e-3)

        parameters, direction = uniform + random(1) / 2, random(2)
        response.anchor(parameters)
        at, slope = response.predict(parameters), response.jacobian(parameters).matvec(direction)
        remainders = [
            np.linalg.norm(
                exact.apparent(mapping.shifts(parameters + h * direction)) - at - h * slope
            )
            for h in (0.2, 0.1, 0.05)
        ]
        assert np.log2(remainders[:-1]) - np.log2(remainders[1:]) == pytest.approx(2, abs=0.15)


@cache
def block_survey():
    noise = {"noise": "1%", "ip_noise": "2%+0.5", "cell_size": 0.25}
    survey = parert.simulate(LINE, BLOCK, quiet=True, **noise)
    assert np.count_nonzero(survey.columns["ip"] < -3 * survey.columns["iperr"]) >= 5
    return survey


@cache
def block_result(alone=False, **flags):
    comm = MPI.COMM_SELF if alone else WORLD
    return parert.invert(block_survey(), ip=True, comm=comm, **QUICK | flags)


def assert_shows_the_block(result):
    inside = result.sample(
        [(x, -depth) for x in (6.7, 7.5, 8.3) for depth in (0.7, 1.1)], "chargeability"
    )
    beside = result.sample(
        [(x, -depth) for x in (2, 4, 11, 13) for depth in (0.3, 1)], "chargeability"
    )
    assert inside.mean() == pytest.approx(400, rel=0.25)
    assert beside.mean() < 8
    assert result.chargeability.min() > 0
    assert result.summary["ip"]["chi2"] < 1.5


@pytest.mark.mpi
def test_a_block_is_recovered_from_data_with_negative_readings():
    # The readings are divided on two ranks, and the cells on three.
    groups = 2 if WORLD.size == 2 else 1
    result, serial = block_result(groups=groups), block_result(alone=WORLD.size > 1, groups=1)
    assert_shows_the_block(result)
    assert len(result.ip_rows) == len(LINE.readings)
    assert (result.ip_predicted[result.ip_observed < -5] < 0).all()
    assert np.std(np.log(result.chargeability / serial.chargeability)) < 0.05


@pytest.mark.parametrize(
    "flags", [{"solver": "tiled", "no_appraisal": False}, {"ip_error": "2%+0.5"}]
)
def test_tiles_and_a_given_error_find_it_too(flags):
    assert_shows_the_block(block_result(**flags))


def test_bad_ip_values_are_outliers_or_left_out_and_keep_their_resistances():
    survey, sound = block_survey(), block_result(groups=1)
    ip = survey.columns["ip"].copy()
    wild, clipped = [20, 61, 150], [7, 99]
    ip[wild], ip[clipped] = ip[wild] + [150, -200, 90], [999.99, np.nan]
    result = parert.invert(replace(survey, columns=survey.columns | {"ip": ip}), ip=True, **QUICK)
    assert result.resistivity == pytest.approx(sound.resistivity, rel=1e-6)
    summary = result.summary["ip"]
    assert sorted(row - 1 for rows in summary["dropped"].values() for row in rows) == clipped
    assert {row + 1 for row in wild} <= set(summary["noise"]["outliers"])
    assert len(summary["noise"]["outliers"]) < 8
    assert result.sample([7.5, -0.9], "chargeability") == pytest.approx(400, rel=0.3)


def test_noise_as_large_as_the_values_does_not_pull_the_model_down():
    survey = block_survey()
    noisy = 3 + 3 * np.random.default_rng(0).standard_normal(len(LINE.readings))
    columns = {"r": 100 / survey.geometric_factors, "ip": noisy}
    result = parert.invert(replace(survey, columns=columns), ip=True, **QUICK)
    assert np.median(result.ip_predicted) == pytest.approx(3, rel=0.2)
    assert np.percentile(result.ip_estimated_errors, [10, 90]) == pytest.approx(3, rel=0.25)


def on_layers(upper, lower):
    """Return the exact impedances of two layers, whose resistivities may be complex."""
    potential = analytic.two_layers(upper, 1.5, lower)
    real = analytic.resistances(LINE, lambda *pair: potential(*pair).real)
    return real + 1j * analytic.resistances(LINE, lambda *pair: potential(*pair).imag)


def test_the_chargeabilities_of_two_layers_are_those_of_the_method_of_images():
    ground = Ground(30, [Box(100, depth=(0, 1.5), chargeability=10)], chargeability=400)
    found = parert.simulate(LINE, ground, quiet=True).columns["ip"]
    exact = 1000 * (1 - on_layers(100 * 0.99, 30 * 0.6) / on_layers(100, 30)).real
    assert np.abs(found - exact).max() < 0.3


def test_the_phases_of_two_layers_are_inverted_and_simulated_again():
    impedances = on_layers(100 * np.exp(-0.02j), 30 * np.exp(-0.2j))
    sizes, phases = np.abs(impedances) * np.sign(impedances.real), np.angle(impedances**2) / 2
    survey = parert.make_survey(LINE.electrodes, LINE.readings, r=sizes, err=0.005, ip=phases)
    result = parert.invert(survey, ip=True, ip_unit="rad", **QUICK)
    assert result.chargeability is None
    assert result.ip_observed == pytest.approx(-1000 * phases)
    assert result.sample([(7.5, -0.4), (7.5, -3)], "phase") == pytest.approx([20, 200], rel=0.2)
    again = parert.simulate(LINE, result, quiet=True).columns["ip"]
    assert np.std(again / result.ip_observed) < 0.03


def test_a_uniform_chargeability_is_inverted_to_itself():
    survey = block_survey()
    columns = {"r": survey.columns["r"], "ip": np.full(len(LINE.readings), 400.0)}
    result = parert.invert(replace(survey, columns=columns), ip=True, max_steps=1, **QUICK)
    assert result.chargeability == pytest.approx(400)
    assert result.summary["ip"]["stop_reason"] == "start_fits"


def test_century_fits_its_errors_and_has_its_body_where_ubc_found_it(real_surveys):
    folder = real_surveys / "ubc"
    survey = parert.read_survey(folder / "century-46800POT.OBS")
    result = parert.invert(
        survey, ip_data=folder / "century-46800IP.OBS", quiet=True, no_appraisal=True
    )
    assert result.summary["ip"]["measurements"] == 151
    assert result.summary["ip"]["chi2"] < 1.1
    x, depth = np.mgrid[26500:28800:25, 12:400:25].reshape(2, -1)
    peak = np.argmax(result.sample(np.c_[x, -depth], "chargeability"))
    assert 26950 < x[peak] < 27250
    assert 80 < depth[peak] < 260
