"""What an inversion without flags finds in clean and in dirty data, and what it says of them."""

from functools import cache

import numpy as np
import pytest
from commands import ROOT
from mpi4py import MPI

import parert
from meshes import TO_TARGET
from parert import Box, Ground

SCHEME = parert.make_scheme("dipole-dipole", 24, spacing=2, dipoles=[1, 2], levels=6)
GROUNDS = {
    "blocks": Ground(
        100, [Box(20, x=(12, 20), depth=(1.5, 5)), Box(400, x=(30, 36), depth=(1, 4))]
    ),
    "layers": Ground.layered([30, 300], [2]),
}
X, DEPTH = (axis.ravel() for axis in np.meshgrid(np.arange(0.3, 46), np.arange(0.1, 8, 0.4)))


@cache
def exact(ground):
    return parert.simulate(SCHEME, GROUNDS[ground], quiet=True).resistances


def noisy(ground, noise, factors=1.0, **columns):
    scatter = np.exp(noise * np.random.default_rng(1).standard_normal(len(SCHEME.readings)))
    r = exact(ground) * scatter * factors
    return parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=r, **columns)


def inverted(survey, **options):
    return parert.invert(survey, quiet=True, **{"no_appraisal": True} | options)


def model_error(result, ground):
    found = result.sample(np.c_[X, -DEPTH])
    return np.sqrt(np.mean(np.log(found / GROUNDS[ground].resistivity_at(X, 0 * X, DEPTH)) ** 2))


@pytest.mark.parametrize(
    ("noise", "stated", "expected"),
    [(0.08, None, 0.08), (0.05, 0.01, 0.05), (0.003, None, 0.015), (0.01, 0.04, 0.04)],
)
def test_the_noise_is_found_but_for_its_lower_limits(noise, stated, expected):
    result = inverted(noisy("blocks", noise, **({"err": stated} if stated else {})))
    assert result.summary["noise"]["level"] == pytest.approx(
        expected, rel=0.25 * (noise == expected)
    )
    assert result.summary["stop_reason"] == ("noise_reached" if noise > 0.04 else "target_reached")
    assert not result.summary["warnings"]
    # chi2 stays in units of the errors that were given.
    misses = np.log(result.predicted / result.observed) / (stated or 0.03)
    assert result.chi2 == pytest.approx(np.mean(misses**2))


def test_outliers_and_a_bad_electrode_are_named_and_leave_the_model_alone():
    factors, bad = np.ones(len(SCHEME.readings)), (SCHEME.readings == 19).any(axis=1)
    factors[bad] = np.exp(0.4 * np.random.default_rng(2).standard_normal(bad.sum()))
    spoilt = np.flatnonzero(~bad)[5::30]
    factors[spoilt] = 2
    survey = noisy("blocks", 0.02, factors)
    result = inverted(survey)
    noise = result.summary["noise"]
    assert noise["bad_electrodes"] == [20]
    assert set(spoilt + 1) <= set(noise["outliers"])
    assert len(set(noise["outliers"]) - {*(spoilt + 1), *(np.flatnonzero(bad) + 1)}) <= 1
    assert result.weights[spoilt].max() < 0.01
    earlier = inverted(survey, max_steps=6, **TO_TARGET)
    assert model_error(result, "blocks") < 0.7 * model_error(earlier, "blocks")


def test_a_uniform_cover_comes_back_uniform_and_layers_sharper_than_before():
    survey = noisy("layers", 0.02, err=0.02)
    result, earlier = inverted(survey, no_appraisal=False), inverted(survey, **TO_TARGET)
    assert np.log(result.sample(np.c_[X, 0 * X - 0.1])).std() < 0.04
    assert model_error(result, "layers") < 0.7 * model_error(earlier, "layers")
    assert earlier.summary["noise"] is None
    assert earlier.chi2 == pytest.approx(1, abs=0.1)
    # Layers that explain everything must not make the depths look certain.
    assert np.median(result.sample(np.c_[X, 0 * X - 12], "deviation")) > 0.15
    # A fixed error selects the earlier rule for beta, but keeps the layered reference.
    fixed = inverted(survey, error="2%")
    assert fixed.summary["noise"] is None
    assert model_error(fixed, "layers") < 0.8 * model_error(earlier, "layers")


def test_the_data_tell_blocks_from_a_smooth_ground():
    def waves(x, y, z):
        return 100 * np.exp(0.6 * np.sin(x / 4) * np.cos(z / 3) + 0.4 * np.cos(x / 7 + z / 4))

    smooth = inverted(parert.simulate(SCHEME, waves, noise="2%", quiet=True))
    assert smooth.summary["smoothness"]["at_edges"] < 0.2
    assert inverted(noisy("blocks", 0.02, err=0.02)).summary["smoothness"]["at_edges"] > 0.4


@cache
def on_one_rank(boundaries=0):
    flags = {"solver": "woodbury", "boundaries": boundaries}
    return inverted(noisy("blocks", 0.04), comm=MPI.COMM_SELF, **flags)


@pytest.mark.mpi
def test_boundaries_move_far_less_than_their_deviations_with_the_ranks_and_the_solver():
    found = inverted(noisy("blocks", 0.04)).summary["boundaries"]
    assert len(found) == 2
    for one, other in zip(found, on_one_rank(None).summary["boundaries"], strict=True):
        assert one["depth"] == pytest.approx(other["depth"], abs=one["deviation"] / 3)
        assert one["resistivity_inside"] == pytest.approx(other["resistivity_inside"], rel=0.05)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["compressed", "woodbury"])
def test_the_model_does_not_depend_on_the_ranks_or_the_solver(groups, solver):
    result = inverted(noisy("blocks", 0.04), groups=groups, solver=solver, boundaries=0)
    assert np.abs(np.log(result.resistivity / on_one_rank().resistivity)).max() < 0.02
    assert result.summary["beta"] == pytest.approx(on_one_rank().summary["beta"], rel=0.02)


@pytest.mark.parametrize("solver", ["direct", "laplace"])
def test_the_slower_solvers_give_the_same_model(solver):
    result = inverted(noisy("blocks", 0.04), solver=solver, boundaries=0)
    assert np.abs(np.log(result.resistivity / on_one_rank().resistivity)).max() < 0.02


@pytest.mark.parametrize("solver", ["woodbury", "auto"])
def test_a_run_that_is_resumed_after_each_step_gives_the_same_model(tmp_path, solver):
    survey, flags = noisy("blocks", 0.04), {"resume": True, "no_pictures": True, "solver": solver}
    whole = on_one_rank(None) if solver == "woodbury" else inverted(survey)
    for steps in (1, 2, 20):
        result = inverted(survey, output=tmp_path, max_steps=steps, **flags)
    assert len(result.summary["steps"]) > 2
    assert result.resistivity == pytest.approx(whole.resistivity, rel=1e-6)
    assert np.array_equal(parert.read_result(tmp_path).weights, result.weights)


def test_grounds_from_the_prior_lie_within_two_deviations():
    random, within = np.random.default_rng(0), []
    mesh = parert.make_mesh(SCHEME, quiet=True)
    with parert.ErtForwardModel(SCHEME, mesh=mesh) as forward:
        fields = parert.Regulariser(forward.mesh, forward.far_boundary).covariance.sample(64)
        truths = -np.log(100) + fields[:, :5] / np.sqrt([3, 4, 6, 8, 12])
        data = [forward.predict(truth) for truth in truths.T]
    x, _, z = mesh.centres.T
    imaged = (x > 0) & (x < 46) & (z > -10)
    for truth, r in zip(truths.T, data, strict=True):
        r = r * np.exp(0.03 * random.standard_normal(len(r)))
        survey = parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=r)
        result = inverted(survey, mesh=mesh, no_appraisal=False)
        within.append((np.abs(np.log(result.resistivity) + truth) < 2 * result.deviation)[imaged])
    assert 0.90 <= np.mean(within) <= 0.98, np.mean(within, axis=1)


@pytest.mark.usefixtures("linear_appraisal")
def test_the_deviation_of_local_means_does_not_depend_on_the_cells():
    survey, points = noisy("blocks", 0.03), np.c_[X, -DEPTH]
    flags = {"beta": 5, "uniform_reference": True, "no_appraisal": False, "max_steps": 3}
    coarse, fine = (inverted(survey, cell_size=size, **flags) for size in (0.4, 0.15))

    def growth(quantity):
        return np.median(fine.sample(points, quantity) / coarse.sample(points, quantity))

    assert growth("deviation") > 1.1
    assert growth("mean_deviation") == pytest.approx(1, abs=0.05)
    assert growth("resolved_size") == pytest.approx(1, abs=0.05)


def test_thirty_percent_of_noise_is_not_imaged_and_a_forced_fit_is_doubted():
    survey = parert.read_survey(ROOT / "tests" / "ert" / "noisy-uniform.ohm")
    result = inverted(survey)
    assert result.resistivity == pytest.approx(20, rel=0.3)
    assert "the fit means little" in result.summary["warnings"][0]
    (warning,) = inverted(survey, error="3%").summary["warnings"]
    assert "far beyond the apparent resistivities" in warning
    assert "--error" in warning


def test_electrodes_on_a_cliff_without_elevations_are_named():
    def survey(x, z):
        return parert.make_survey(np.c_[x, 0 * x, z], SCHEME.readings)

    x = SCHEME.electrodes[:, 0].copy()
    spacing, z = x[1] - x[0], 0 * x
    x[-3:], z[-3:] = x[-4] + 0.2 * spacing * np.arange(1, 4), -spacing * np.arange(1, 4)
    r = parert.simulate(survey(x, z), parert.Ground(50), noise="2%", quiet=True).resistances
    flattened = parert.make_survey(survey(x, 0 * z).electrodes, SCHEME.readings, r=r)
    named = ",".join(map(str, range(len(x) - 3, len(x) + 1)))
    warnings = inverted(flattened, max_steps=3).summary["warnings"]
    assert any(f"Electrodes {named} stand far closer" in line for line in warnings)
    r = parert.simulate(survey(x, 0 * z), parert.Ground(50), noise="2%", quiet=True).resistances
    level = parert.make_survey(flattened.electrodes, SCHEME.readings, r=r)
    assert not inverted(level).summary["warnings"]


def test_the_readings_of_a_test_box_are_named_as_that():
    r = 0.5 * np.sign(exact("layers")) * (1 + 0.01 * np.sin(np.arange(len(SCHEME.readings))))
    result = inverted(parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=r), max_steps=1)
    assert "test box" in result.summary["warnings"][0]


@pytest.mark.parametrize("flags", [{}, {"error": "2%"}], ids=str)
def test_layers_that_fit_by_themselves_are_still_a_result_with_an_appraisal(flags):
    def gentle(x, y, z):
        return 100 * np.exp(-z / 10).clip(max=3)

    survey = parert.simulate(SCHEME, gentle, noise="0.5%", quiet=True)
    survey = parert.make_survey(survey.electrodes, survey.readings, r=survey.resistances)
    result = inverted(survey, no_appraisal=False, **flags)
    assert result.summary["start_chi2"] < 1
    assert result.summary["stop_reason"] == "target_reached"
    assert np.median(result.depth_of_investigation[:, 2]) > 3


@pytest.mark.parametrize("extent", [(23, np.inf), (17, 29)], ids=["contact", "outcrop"])
def test_ground_a_thousand_times_as_resistive_is_not_taken_for_outliers(extent):
    survey = parert.simulate(SCHEME, Ground(10, [Box(1e4, x=extent)]), noise="2%", quiet=True)
    result = inverted(survey)
    assert len(result.summary["noise"]["outliers"]) <= 3
    assert result.sample([(8, -1), (26, -0.5)]) == pytest.approx([10, 1e4], rel=0.5)
