"""Horizons and bodies, as a user finds them and asks for them."""

import os
import signal
from functools import partial

import numpy as np
import pytest
from commands import HELD, SHORT, finished, held_rank, model, started, summary
from commands import parert as command

import parert
from parert.ert.model.tuning import ErtTuning
from parert.io.checkpoint import Rules

SCHEME = parert.make_scheme("dipole-dipole", 24, dipoles=[1, 2], levels=6)
DIP = 4.0
ROCK = parert.Layer(600, depth=(2.2, np.inf), dip=DIP, x=11.5, chargeability=40)
COVERED = parert.Ground(40, [ROCK], chargeability=5)


def rock_depth(x):
    return 2.2 + np.tan(np.radians(DIP)) * (x - 11.5)


def measured(ground, scheme=SCHEME, **options):
    return parert.simulate(scheme, ground, noise="2%", quiet=True, **options)


def inverted(survey, *folder, **options):
    return parert.invert(survey, *folder, quiet=True, no_pictures=True, **options)


def horizon(result, folder):
    result.export(folder / "horizon.csv", boundary=1)
    return np.genfromtxt(folder / "horizon.csv", delimiter=",", names=True)


def assert_holds_the_rock(result, folder):
    assert [one["kind"] for one in result.summary["boundaries"]] == ["horizon"]
    rows = horizon(result, folder)
    misses = rows["depth"] - rock_depth(rows["x"])
    assert np.sqrt(np.mean(misses**2)) < 1 / 3
    assert np.mean(np.abs(misses) < 2 * rows["deviation"]) > 0.85
    assert np.median(rows["deviation"]) < 0.3


def test_ground_that_needs_every_body_that_is_sought_stays_smooth(monkeypatch):
    """A horizon would otherwise bend up to imitate the bodies for which there is no room."""
    boxes = [parert.Box(rho, x=(x, x + 4), depth=(0.5, 2.5)) for rho, x in ((10, 4), (900, 14))]
    survey = measured(parert.Ground(100, boxes))
    assert len(inverted(survey).summary["boundaries"]) == 2
    monkeypatch.setattr(
        "parert.run.inversion.Rules", partial(Rules, tuning=ErtTuning(most_bodies=2))
    )
    assert not inverted(survey).summary["boundaries"]


@pytest.fixture(scope="module")
def survey():
    return measured(COVERED, ip_noise="2%+0.2")


@pytest.fixture(scope="module")
def data(survey, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "covered.ohm"
    parert.write_survey(survey, path, quiet=True)
    return path


@pytest.fixture(scope="module")
def whole(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    parert.invert(parert.read_survey(data), folder, quiet=True)
    return folder


def test_rock_under_a_cover_is_found_with_a_band_that_holds_it(whole, tmp_path):
    result = parert.read_result(whole)
    assert_holds_the_rock(result, tmp_path)
    (boundary,) = result.summary["boundaries"]
    assert boundary["resistivity_above"] == pytest.approx(40, rel=0.05)
    assert boundary["resistivity_below"] == pytest.approx(600, rel=0.4)
    assert result.summary["units"]["is_convincing"]
    assert "Boundary 1: a horizon" in (whole / "report.html").read_text()


def test_samples_are_sharp_at_the_horizon_and_their_intervals_hold(whole):
    result = parert.read_result(whole)
    x, depth = np.random.default_rng(0).uniform((3, 0), (20, 4), (2000, 2)).T
    points = np.c_[x, 0 * x, -depth]
    misses = np.abs(np.log(result.sample(points) / COVERED.resistivity_at(x, 0, depth)))
    assert misses[np.abs(depth - rock_depth(x)) > 0.5].max() < 0.5
    assert np.mean(misses < 2 * result.sample(points, "deviation")) > 0.9


def test_the_stored_cells_give_the_predicted_readings_by_themselves(survey, whole):
    result = parert.read_result(whole)
    with parert.ErtForwardModel(survey, mesh=result) as forward:
        predicted = forward.predict(-np.log(result.resistivity))[result.rows]
    assert np.std(np.log(predicted / result.predicted)) < 0.005
    assert np.std(np.log(predicted / result.observed)) < 0.025


def test_a_block_is_found_as_a_body():
    result = inverted(measured(parert.Ground(100, [parert.Box(10, x=(9, 14), depth=(1, 2.5))])))
    (body,) = result.summary["boundaries"]
    assert body["kind"] == "body"
    assert body["centre"] == pytest.approx([11.5, 0, -1.75], abs=0.35)
    assert body["resistivity_inside"] == pytest.approx(10, rel=0.4)


def plume(x, y, z):
    return 100 * np.exp(-1.8 * np.exp(-(((x - 11) / 4) ** 2) - ((z + 2) / 1.5) ** 2))


def waves(x, y, z):
    return 100 * np.exp(0.7 * np.sin(x / 2.5 + z) + 0.5 * np.cos(z / 1.2 - x / 7))


@pytest.mark.parametrize("ground", [plume, waves])
def test_smooth_ground_keeps_exactly_the_smooth_model(ground):
    survey = measured(ground)
    free, smooth = inverted(survey), inverted(survey, boundaries=0)
    assert free.summary["boundaries"] == []
    assert free.summary["units"] and smooth.summary["units"] is None
    assert free.resistivity == pytest.approx(smooth.resistivity, rel=1e-9)


def test_a_horizon_that_is_asked_for_is_given_with_the_doubt_of_the_data(capsys):
    result = parert.invert(measured(waves), boundaries=1)
    assert [one["kind"] for one in result.summary["boundaries"]].count("horizon") == 1
    assert "do not favour these units" in capsys.readouterr().out


@pytest.mark.parametrize("flags", [{"error": "2%"}, {"target_chi2": 1}, {"beta": 10}], ids=str)
def test_a_fit_that_is_set_has_no_boundaries_and_refuses_them(survey, flags):
    assert inverted(survey, no_appraisal=True, **flags).summary["units"] is None
    with pytest.raises(parert.InputError, match=r"--boundaries .* does not go with"):
        inverted(survey, boundaries=1, **flags)


def test_a_known_depth_ties_the_horizon_and_narrows_its_band(survey, whole, tmp_path):
    (tmp_path / "hole.csv").write_text(f"x,depth\n21,{rock_depth(21) + 0.2}\n")
    tied = horizon(inverted(survey, boundary_depth=tmp_path / "hole.csv"), tmp_path)
    free = horizon(parert.read_result(whole), tmp_path)
    at = np.argmin(np.abs(tied["x"] - 21))
    assert tied["depth"][at] == pytest.approx(rock_depth(21) + 0.2, abs=0.08)
    assert tied["deviation"][at] < free["deviation"][at] / 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"boundary_depth": [(10, 2.0)]}, "lies above the ground"),
        ({"boundary_depth": [(40, -2.0)]}, "17 m beyond the electrodes"),
        ({"boundary_depth": [(10, -2.0)], "boundaries": 0}, "ties 1 horizon"),
        ({"boundaries": 1, "water_level": 1}, "is for open, dry ground"),
    ],
)
def test_demands_that_cannot_be_met_are_refused(survey, flags, cause):
    with pytest.raises(parert.InputError, match=cause):
        inverted(survey, **flags)


@pytest.mark.parametrize(("ranks", "flags"), [(2, ["--solver", "tiled"]), (3, ["--groups", 1])])
@pytest.mark.slow
def test_other_ranks_and_tiles_find_the_same_horizon(data, whole, tmp_path, ranks, flags):
    command("invert", data, "-o", tmp_path, "--no-pictures", *flags, ranks=ranks)
    ours, alone = (horizon(parert.read_result(one), tmp_path) for one in (tmp_path, whole))
    assert ours["depth"] == pytest.approx(alone["depth"], abs=0.03)


def test_a_run_that_is_stopped_among_the_units_resumes_to_the_same_model(tmp_path):
    inverted(parert.read_survey(SHORT), whole := tmp_path / "whole")
    invert = "invert", SHORT, "-o", tmp_path, "--no-pictures"
    with started(HELD, "Units, step 1", *invert) as job:
        os.kill(held_rank(job), signal.SIGUSR1)
        finished(job, status=75)
    log = command(*invert, "--resume", ranks=2).stdout
    assert "Units, step 2" in log and "Units, step 1:" not in log
    assert np.std(model(tmp_path) - model(whole)) < 0.005
    assert summary(tmp_path)["units"]["steps"] == summary(whole)["units"]["steps"]

    resumed, boundaries = model(tmp_path), summary(tmp_path)["boundaries"]
    (tmp_path / "result.h5").unlink()
    assert "Units, step" not in command(*invert, "--resume").stdout
    assert model(tmp_path) == pytest.approx(resumed, abs=1e-12)
    assert summary(tmp_path)["boundaries"][0]["depth"] == pytest.approx(boundaries[0]["depth"])


def test_ip_and_a_log_go_with_a_horizon_on_a_given_mesh(survey, tmp_path):
    mesh = parert.make_mesh(survey, quiet=True)
    result = inverted(survey, mesh=mesh, ip=True, borehole_log=[(8, -1, 40), (8, -3.5, 600)])
    assert_holds_the_rock(result, tmp_path)
    assert np.array_equal(result.centres, mesh.centres)
    assert result.summary["logs"]["chi2"] < 2
    cover, rock = result.sample([(11, 0, -0.7), (11, 0, -4)], "chargeability")
    assert cover == pytest.approx(5, rel=0.25)
    assert rock > 2 * cover


@pytest.mark.parametrize("coupled", [False, True])
def test_a_series_finds_a_change_in_the_cover_of_its_baseline(survey, tmp_path, coupled):
    wetted = parert.Ground(40, [ROCK, parert.Box(20, x=(8, 14), depth=(0, 1))])
    surveys = survey, measured(wetted, seed=1)
    first, later = parert.timelapse(surveys, coupled=coupled, quiet=True, no_pictures=True)
    assert_holds_the_rock(first, tmp_path)
    ratios = later.sample([(11, 0, -0.4), (3, 0, -0.4), (19, 0, -4)], "ratio")
    assert ratios == pytest.approx([0.5, 1, 1], rel=0.2)
