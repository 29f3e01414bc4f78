"""The robust misfit, blocky models, bounds and known models, on ground that we know."""

from functools import cache

import numpy as np
import pytest
import surveys
from mpi4py import MPI
from scipy.spatial import cKDTree

import parert
from meshes import TO_TARGET
from parert import Box, Ground
from parert.ert.model.bounds import Bounds
from parert.ert.model.simulation import simulate

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
LAYOUT = surveys.line(20)
LEFT, RIGHT, TOP, BOTTOM = 7, 12, 0.8, 3


@cache
def resistances():
    ground = Ground(100, (Box(10, x=(LEFT, RIGHT), depth=(TOP, BOTTOM)),))
    return simulate(LAYOUT, ground, WORLD, noise=0.02).columns["r"]


@cache
def inverted(spoilt=False, alone=False, **flags):
    r = resistances().copy()
    if spoilt:
        random = np.random.default_rng(0)
        r[::20] *= random.uniform(2, 10, len(r[::20])) ** random.choice([-1, 1], len(r[::20]))
    survey = parert.make_survey(LAYOUT.electrodes, LAYOUT.readings, r=r, err=0.02)
    comm = MPI.COMM_SELF if alone else WORLD
    return parert.invert(survey, comm=comm, quiet=True, no_appraisal=True, **TO_TARGET | flags)


def along(result, x, depth):
    """Return log resistivities at some points."""
    points = np.transpose(np.broadcast_arrays(x, 0.0, -np.asarray(depth)))
    return np.log(result.resistivity[cKDTree(result.centres).query(points)[1]])


def error(result):
    """Return the mean error of log resistivity under the middle of the line."""
    x, depth = np.mgrid[3:16:0.25, 0.05:3.5:0.2].reshape(2, -1)
    inside = (x > LEFT) & (x < RIGHT) & (depth > TOP) & (depth < BOTTOM)
    return np.abs(along(result, x, depth) - np.log(np.where(inside, 10, 100))).mean()


def test_a_robust_misfit_recovers_the_ground_despite_one_outlier_in_twenty(groups):
    clean, fooled = inverted(), inverted(spoilt=True)
    robust = inverted(spoilt=True, robust=True, groups=groups)
    assert error(fooled) > 2 * error(clean)
    assert error(robust) < 1.1 * error(clean)
    assert robust.summary["stop_reason"] == "target_reached"
    missed = np.abs(np.log(robust.predicted / robust.observed)) > 0.2
    assert robust.rows[missed].tolist() == list(range(0, len(LAYOUT.readings), 20))
    assert robust.summary["outliers"] == pytest.approx(missed.sum(), abs=2)
    # The search for beta ends, where a plain secant would swing.
    assert max(step["iterations"] for step in robust.summary["steps"]) < 100


@pytest.mark.parametrize("solver", ["woodbury", "compressed"])
def test_a_blocky_model_has_the_sharper_edge(groups, solver):
    smooth, blocky = inverted(), inverted(blocky=True, groups=groups, solver=solver)
    assert blocky.chi2 == pytest.approx(1, abs=0.1)
    assert error(blocky) < 0.8 * error(smooth)

    def jump(result):
        x = np.linspace(LEFT + 1, RIGHT - 1, 20)
        return np.mean(along(result, x, TOP - 0.25) - along(result, x, TOP + 0.25))

    assert abs(jump(blocky) - np.log(10)) < 0.8 * abs(jump(smooth) - np.log(10))
    most = [max(step["iterations"] for step in run.summary["steps"]) for run in (smooth, blocky)]
    assert most[1] < 2 * most[0]


@pytest.mark.parametrize("bounds", [(9, 105), (None, 102), (9.5, None)], ids=str)
def test_true_bounds_hold_and_let_the_data_be_fitted(groups, bounds):
    low, high = bounds[0] or 0, bounds[1] or np.inf
    free, bounded = inverted().resistivity, inverted(bounds=bounds, groups=groups)
    assert free.min() < low or free.max() > high
    assert low < bounded.resistivity.min() < bounded.resistivity.max() < high
    assert bounded.summary["stop_reason"] == "target_reached"


def test_false_bounds_hold_too_and_the_run_says_that_it_did_not_fit():
    result = inverted(bounds=(40, 90), robust=True, blocky=True, max_steps=5)
    assert 40 <= result.resistivity.min() < result.resistivity.max() <= 90
    assert result.summary["stop_reason"] != "target_reached"


@pytest.mark.parametrize("bounds", [Bounds(5, 50), Bounds(low=5), Bounds(high=50)], ids=str)
def test_the_slope_of_the_bounded_parameter_is_its_derivative(bounds):
    parameters = np.linspace(-9, 4, 50)
    change = bounds.to_model(parameters + 1e-5) - bounds.to_model(parameters - 1e-5)
    assert bounds.slope(parameters) == pytest.approx(change / 2e-5, rel=1e-6)
    assert bounds.to_parameters(bounds.to_model(parameters)) == pytest.approx(parameters)


def test_a_low_vertical_weight_favours_layers(groups):
    def steepness(result):
        x, depth = np.mgrid[2:17:0.5, 0.25:5:0.5]
        image = along(result, x.ravel(), depth.ravel()).reshape(x.shape)
        return np.sum(np.diff(image, axis=1) ** 2) / np.sum(np.diff(image, axis=0) ** 2)

    layered = inverted(vertical_weight=0.3, groups=groups)
    assert layered.chi2 == pytest.approx(1, abs=0.1)
    assert steepness(layered) > 1.2 * steepness(inverted())


def test_the_reference_rules_far_from_the_data_and_the_start_nowhere():
    far = np.argmin(inverted().centres[:, 2])
    assert inverted(reference=400).resistivity[far] == pytest.approx(400, rel=0.05)
    fixed = {"beta": 10, "target_chi2": 1e-3, "max_steps": 8}
    started = inverted(start=25, **fixed)
    assert started.summary["start_chi2"] > 2 * inverted(**fixed).summary["start_chi2"]
    assert started.resistivity == pytest.approx(inverted(**fixed).resistivity, rel=0.02)


def test_all_options_together_give_the_same_model_on_any_ranks(groups):
    flags = {"robust": True, "blocky": True, "bounds": (8, 200), "vertical_weight": 0.5}
    flags |= {"spoilt": True, "tolerance": 1e-7, "max_steps": 3}
    alone = inverted(alone=True, **flags)
    together = inverted(groups=groups, solver="compressed", **flags)
    assert together.resistivity == pytest.approx(alone.resistivity, rel=1e-4)
