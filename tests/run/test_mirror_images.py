"""A plume beside two boreholes, which read nearly the same from its mirror image between them."""

import importlib
import itertools

import numpy as np
import pytest
from commands import ROOT

import parert
from meshes import unit_cube
from parert.ert.series.mirror import UNDECIDED_SIDE, BoreholeMirror
from parert.inverse.series.mirror_images import with_neighbours
from parert.mesh.distribute import distribute

SCHEME = parert.make_scheme("dipole-dipole", 12, boreholes=[0, 7], levels=5)
OUTSIDE, INSIDE = (-2.3, -6), (4.8, -7)
FLAGS = {"coupled": True, "quiet": True, "no_pictures": True, "boundaries": 0, "cell_size": 0.4}


def series_of(centres, noise, scheme=SCHEME):
    random = np.random.default_rng(0)
    with parert.ErtForwardModel(scheme, cell_size=0.25) as forward:
        distances = [np.linalg.norm(forward.centres[:, ::2] - one, axis=1) for one in centres]
        changes = [np.zeros(len(forward.centres)), *(4.0 * (one < 1.4) for one in distances)]
        exact = np.array([forward.predict(change - np.log(100)) for change in changes])
    values = exact * np.exp(noise * random.standard_normal(exact.shape))
    return [parert.make_survey(scheme.electrodes, scheme.readings, r=one) for one in values]


@pytest.fixture(scope="module")
def surveys():
    return series_of([OUTSIDE, INSIDE], 0.005)


def assert_each_is_on_its_side(results):
    _, outside, inside = results
    assert max(outside.sample(OUTSIDE, "ratio"), inside.sample(INSIDE, "ratio")) < 0.2
    assert min(outside.sample([2.3, -6], "ratio"), inside.sample([9.2, -7], "ratio")) > 1 / 1.5


@pytest.mark.mpi
def test_each_plume_is_drawn_on_its_own_side(surveys):
    results = parert.timelapse(surveys, no_appraisal=True, **FLAGS)
    assert_each_is_on_its_side(results)
    assert results[1].summary["stop_reason"] == "noise_reached"
    assert UNDECIDED_SIDE not in results[1].summary["warnings"]


def test_a_window_resumes_from_the_mirror_images(surveys, tmp_path):
    flags = FLAGS | {"no_appraisal": True}
    whole = parert.timelapse(surveys, **flags)
    before_last = len(whole[1].summary["steps"]) - 1

    def stops(step):
        return step.stage == "series" and step.number == before_last

    parert.timelapse(surveys, tmp_path, on_step=stops, **flags)
    resumed = parert.timelapse(surveys, tmp_path, resume=True, **flags)
    assert np.log(resumed[1].ratio) == pytest.approx(np.log(whole[1].ratio), abs=0.02)


@pytest.mark.slow
def test_tiles_find_the_sides_too(surveys, monkeypatch):
    monkeypatch.setattr("parert.ert.inversion.plan.Sizes.needs_tiles", True)
    monkeypatch.setattr("parert.ert.series.setting.tile_size", lambda *_: (60, True))
    assert_each_is_on_its_side(parert.timelapse(surveys, no_appraisal=True, **FLAGS))


def test_a_plume_that_touches_a_borehole_from_outside_is_not_split():
    later = parert.timelapse(series_of([(8.6, -6)], 0.005), no_appraisal=True, **FLAGS)[1]
    assert later.sample([8.6, -6], "ratio") < 0.2
    assert later.sample([5.4, -6], "ratio") > 1 / 1.5


@pytest.mark.slow
def test_a_plume_that_leaves_in_a_later_window_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    known = importlib.import_module("known_series")
    plume = known.Plume(((3, 0, -4), (11, 0, -9)), (1.2, 1.5))
    paths = known.KnownSeries(known.HOLES, plume, 26).write(tmp_path, 1)
    surveys = [parert.read_survey(path) for path in paths]
    results = parert.timelapse(surveys, coupled=True, no_appraisal=True, quiet=True)
    assert not any(one.summary["noise"]["bad_electrodes"] for one in results)
    inside = np.mgrid[0:6.5:0.2, -13:-1:0.2].reshape(2, -1).T
    assert min(one.sample(inside, "ratio").min() for one in results[20:]) > 1 / 1.5
    assert results[22].sample([9.8, -8.2], "ratio") < 0.3


@pytest.mark.mpi
def test_a_line_above_the_boreholes_does_not_bring_back_deep_mirror_images():
    line = parert.make_scheme("dipole-dipole", 20, levels=4)
    electrodes = np.r_[SCHEME.electrodes, line.electrodes - [6.5, 0, 0]]
    readings = np.r_[SCHEME.readings, line.readings + len(SCHEME.electrodes)]
    surveys = series_of([(2.5, -8)], 0.01, parert.make_survey(electrodes, readings))
    later = parert.timelapse(surveys, no_appraisal=True, **FLAGS)[1]
    assert later.sample([2.5, -8], "ratio") < 0.2
    assert later.sample([(-2.5, -8), (-4, -8), (11.5, -8)], "ratio").min() > 1 / 1.5


def test_noisy_data_leave_the_side_in_doubt_and_the_deviation_holds_both():
    later = parert.timelapse(series_of([OUTSIDE], 0.04), **FLAGS)[1]
    assert UNDECIDED_SIDE in later.summary["warnings"]
    sides = [OUTSIDE, (2.3, -6)]
    changes = np.log(later.sample(sides, "ratio"))
    assert np.ptp(changes) > 1.5
    assert np.all(2 * later.sample(sides, "ratio_deviation") > 0.9 * np.ptp(changes))


@pytest.mark.mpi
def test_a_layer_that_changes_at_both_boreholes_goes_on_beside_them():
    grounds = 100, parert.Ground(100, [parert.Layer(30, depth=(5, 7.5))])
    surveys = [
        parert.simulate(SCHEME, one, noise="1%", seed=seed, quiet=True)
        for seed, one in enumerate(grounds)
    ]
    later = parert.timelapse(surveys, no_appraisal=True, **FLAGS)[1]
    assert later.summary["series"]["is_focused"]
    ratios = later.sample([(-2.5, -6.2), (3.5, -6.2), (9.5, -6.2)], "ratio")
    assert np.log(ratios) == pytest.approx(np.log(0.3), abs=0.35)


def test_a_small_plume_that_first_shows_only_faintly_is_focused():
    grounds = 100, parert.Ground(100, [parert.Box(10, x=(2.6, 4.4), depth=(5.2, 7))])
    surveys = [
        parert.simulate(SCHEME, one, noise="0.5%", seed=seed, quiet=True)
        for seed, one in enumerate(grounds)
    ]
    first, later = (
        parert.timelapse(surveys, no_appraisal=True, **FLAGS | limit)[1]
        for limit in ({"max_steps": 1}, {})
    )
    assert first.ratio.min() > 1 / 1.5
    assert later.summary["series"]["is_focused"]
    assert later.sample([3.5, -6.1], "ratio") < 1 / 1.5
    assert later.sample([(-3.5, -6.1), (10.5, -6.1)], "ratio") == pytest.approx(1, abs=0.05)


def test_neighbours_add_what_the_best_choice_of_all_sides_gains():
    prices = np.array([10, 3, 0, 7.0])
    for odds in np.random.default_rng(0).normal(0, 12, (20, 5)):
        sides = np.array(list(itertools.product([0, 1], repeat=len(odds))))
        scores = sides @ odds - np.abs(np.diff(sides)) @ prices
        gains = [scores[one == 1].max() - scores[one == 0].max() for one in sides.T]
        assert with_neighbours(odds, prices) == pytest.approx(gains)


@pytest.mark.mpi
def test_a_volume_is_mirrored_in_the_nearest_side_between_two_boreholes(grid):
    part = distribute(unit_cube(3, 24), grid)
    centres = part.corners.mean(axis=1)
    corners = np.array([[0.2, 0.5, 0], [0.5, 0.2, 0], [0.8, 0.5, 0], [0.5, 0.8, 0]])
    mirror = BoreholeMirror(grid=grid, part=part, electrodes=corners, importance=part.volumes)

    def body(*centre):
        return np.exp(-np.sum((centres - centre) ** 2, axis=1) / 0.15**2)

    inside = np.c_[body(0.42, 0.42, 0.5), body(0.6, 0.4, 0.4)]
    outside = np.c_[body(0.28, 0.28, 0.5), body(0.7, 0.3, 0.4)]
    assert mirror.images(inside, folds=False) == pytest.approx(outside, abs=0.15)
    is_beyond = outside > inside
    is_off_plane = np.abs(np.log(outside / inside)) > 1e-6
    folded = mirror.images(inside + outside / 2, folds=True)
    expected = is_beyond * (outside + inside / 2)
    assert folded[is_off_plane] == pytest.approx(expected[is_off_plane], abs=0.15)
