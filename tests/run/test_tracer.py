"""A strong tracer: its focus, its sign, its uncertainty, and the files of its series."""

import importlib
import re

import numpy as np
import pytest
import xarray
from browser import in_browser
from commands import ROOT, python
from commands import parert as command

import parert

SCHEME = parert.make_scheme(["dipole-dipole", "wenner"], 20)
CENTRES = [(5, -1.3), (8, -1.5), (11, -1.7), (14, -1.9)]
RADIUS, CONTRAST = 0.8, 50
QUICK = {"cell_size": 0.4, "quiet": True, "no_pictures": True}
X, Z = np.mgrid[1:18:0.2, -3.9:0:0.2].reshape(2, -1)
POINTS = np.c_[X, Z]


def radii(points, number):
    return np.linalg.norm(points - CENTRES[number], axis=1) / RADIUS


def truth(points, number):
    return -np.log(CONTRAST) * (radii(points, number) < 1)


@pytest.fixture(scope="module")
def surveys():
    random = np.random.default_rng(0)
    with parert.ErtForwardModel(SCHEME, cell_size=0.15) as forward:
        changes = [0, *(truth(forward.centres[:, ::2], number) for number in range(len(CENTRES)))]
        exact = np.array([forward.predict(-np.log(100) - change) for change in changes])
    values = exact * np.exp(0.01 * random.standard_normal(exact.shape))
    return [parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=one) for one in values]


@pytest.fixture(scope="module")
def folder(surveys, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracer")
    times = [f"2025-03-0{day} 12:30" for day in range(1, 6)]
    parert.timelapse(surveys, folder, coupled=True, times=times, cell_size=0.4, quiet=True)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return [parert.read_result(one) for one in sorted(folder.glob("0*"))]


def changes(results):
    return np.log([result.sample(POINTS, "ratio") for result in results[1:]])


TRUTHS = np.array([truth(POINTS, number) for number in range(len(CENTRES))])


def test_a_moving_plume_leaves_no_trace_and_beats_one_by_one(surveys, results):
    found, single = changes(results), changes(parert.timelapse(surveys, **QUICK))
    assert np.linalg.norm(found - TRUTHS) < 0.8 * np.linalg.norm(single - TRUTHS)
    is_far = np.array([radii(POINTS, number) > 3.5 for number in range(len(CENTRES))])
    assert max(found.max(), np.abs(found[is_far]).max()) < np.log(1.5)
    assert results[1].summary["series"]["held_back"] == "increase"
    assert not any(one.summary["shifted_electrodes"] for one in results)


@pytest.mark.mpi
def test_many_outliers_are_named_and_do_not_pass_for_large_changes():
    random = np.random.default_rng(0)
    grounds = [100, *(parert.Ground.layered([35, 100], [depth]) for depth in (0.5, 1, 1.5, 2))]
    surveys, spoiled = [], []
    for seed, ground in enumerate(grounds):
        r = parert.simulate(SCHEME, ground, noise="1%", seed=seed, quiet=True).resistances.copy()
        spoiled.append(random.choice(len(r), len(r) // 25, replace=False))
        r[spoiled[-1]] *= 4.0 ** random.choice([-1, 1], len(spoiled[-1]))
        surveys.append(parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=r))
    later = parert.timelapse(surveys, coupled=True, no_appraisal=True, **QUICK)[3]
    assert later.summary["stop_reason"] == "noise_reached"
    assert later.summary["noise"]["level"] < 0.02
    assert set(np.setdiff1d(spoiled[3], spoiled[0]) + 1) <= set(later.summary["noise"]["outliers"])
    assert later.sample([9, -0.7], "ratio") == pytest.approx(0.35, rel=0.1)


def test_an_electrode_that_fails_while_a_plume_moves_is_named():
    random, surveys = np.random.default_rng(0), []
    uses_it = (SCHEME.readings == 15).any(axis=1)
    for number, x in enumerate([None, 5, 6.5, 8]):
        ground = parert.Ground(100, [parert.Sphere(1, (x, 0, 2), 1)] if x else [])
        r = parert.simulate(SCHEME, ground, noise="1%", seed=number, quiet=True).resistances
        r = r * np.exp(uses_it * (number > 1) * random.standard_normal(len(r)))
        surveys.append(parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=r))
    later = parert.timelapse(surveys, coupled=True, no_appraisal=True, **QUICK)[1:]
    assert [one.summary["noise"]["bad_electrodes"] for one in later] == [[], [16], [16]]
    assert later[2].sample([8, -2], "ratio") < 0.2


@pytest.mark.mpi
def test_a_given_sign_holds_in_every_cell(surveys):
    later = parert.timelapse(surveys[:3], coupled=True, change="decrease", **QUICK)[1:]
    assert max(one.ratio.max() for one in later) <= 1 + 1e-9
    assert later[0].sample(CENTRES[0], "ratio") < 0.2


def test_a_sign_that_the_data_contradict_is_kept_and_doubted(surveys):
    later = parert.timelapse(surveys[:2], coupled=True, change="increase", **QUICK)[1]
    assert later.ratio.min() >= 1 - 1e-9
    assert later.summary["warnings"] or later.summary["stop_reason"] != "noise_reached"


def test_a_broad_change_keeps_its_focus_and_so_ends_early():
    grounds = [100, *(parert.Ground.layered([35, 100], [depth]) for depth in (1, 2))]
    surveys = [
        parert.simulate(SCHEME, one, noise="1%", seed=seed, quiet=True)
        for seed, one in enumerate(grounds)
    ]
    later = parert.timelapse(surveys, coupled=True, no_appraisal=True, **QUICK)[2]
    assert later.summary["series"]["is_focused"]
    assert len(later.summary["steps"]) < 5
    assert later.sample([9, -0.7], "ratio") == pytest.approx(0.35, rel=0.1)


@pytest.mark.parametrize("last_step", [2, 5])
def test_a_focused_window_resumes_to_the_same_changes(surveys, tmp_path, last_step):
    flags = QUICK | {"coupled": True, "no_appraisal": True, "change": "any"}
    whole = parert.timelapse(surveys[:3], **flags)

    def stops(step):
        return step.stage == "series" and step.number == last_step

    parert.timelapse(surveys[:3], tmp_path, on_step=stops, **flags)
    resumed = parert.timelapse(surveys[:3], tmp_path, resume=True, **flags)
    assert whole[1].summary["series"]["held_back"] is None
    assert changes(resumed) == pytest.approx(changes(whole), abs=0.02)


def test_two_deviations_hold_the_changes_in_the_plume(results):
    deviations = np.array([one.sample(POINTS, "ratio_deviation") for one in results[1:]])
    misses, is_inside = np.abs(changes(results) - TRUTHS), TRUTHS < 0
    assert np.mean((misses < 2 * deviations)[is_inside]) > 0.85
    assert np.linalg.norm(deviations[is_inside]) < 3 * np.linalg.norm(misses[is_inside])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("holes, sinking", 7), ("holes, vanishing", 2)])
def test_a_plume_between_boreholes_has_no_mirror_image_and_leaves_no_streak(
    tmp_path, monkeypatch, name, seed
):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    known = importlib.import_module("known_series").SERIES[name]
    surveys = [parert.read_survey(path) for path in known.write(tmp_path, seed)]
    later = parert.timelapse(surveys, coupled=True, no_appraisal=True, quiet=True)[1:]
    for number, result in enumerate(later, 1):
        points = known.layout.points
        far = points[known.change.distances(points, number / known.count) > 3]
        assert np.abs(np.log(result.sample(far, "ratio"))).max() < np.log(1.5)


def test_one_by_one_two_deviations_hold_a_plume_that_boreholes_dilute():
    scheme = parert.make_scheme("dipole-dipole", 12, boreholes=[0, 7], levels=5)
    grounds = 100, parert.Ground(100, [parert.Box(1, x=(2.3, 4.7), depth=(5, 7.4))])
    surveys = [
        parert.simulate(scheme, one, noise="1%", seed=seed, quiet=True)
        for seed, one in enumerate(grounds)
    ]
    later = parert.timelapse(surveys, **QUICK)[1]
    inside = np.mgrid[2.4:4.7:0.2, -7.3:-5:0.2].reshape(2, -1).T
    misses = np.abs(np.log(later.sample(inside, "ratio") * 100))
    deviations = later.sample(inside, "ratio_deviation")
    assert np.mean(misses < 2 * deviations) > 0.85
    assert later.sample([3.5, -11], "ratio_deviation") < np.median(deviations) / 2


@pytest.mark.parametrize("coupled", [False, True])
def test_two_deviations_hold_a_ball_of_which_a_section_shows_only_the_top(coupled):
    ball = parert.Sphere(1, (9, 0, 1.9), 1.3)
    surveys = [
        parert.simulate(SCHEME, one, noise="1%", seed=seed, dimension=3, quiet=True)
        for seed, one in enumerate([100, parert.Ground(100, [ball])])
    ]
    later = parert.timelapse(surveys, coupled=coupled, **QUICK)[1]
    inside = POINTS[np.hypot(X - 9, Z + 1.9) < 1.2]
    assert later.sample([9, -2.6], "ratio") > 0.3
    misses = np.abs(np.log(later.sample(inside, "ratio") * 100))
    deviations = later.sample(inside, "ratio_deviation")
    assert np.mean(misses < 2 * deviations) > 0.85
    assert later.sample([(2, -1), (16, -1)], "ratio_deviation").max() < np.median(deviations) / 4


def test_realisations_of_a_ratio_reach_a_thousandfold_change_and_no_farther(results):
    assert results[4].ratio.min() > 1e-3
    assert np.log(results[4].realisations(12, quantity="ratio")).min() == pytest.approx(-6.9)


def test_the_recipe_gives_an_error_bar_that_holds_the_true_mass(folder, tmp_path):
    (tmp_path / "tracer").symlink_to(folder)
    (program,) = re.findall(
        "```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.DOTALL
    )
    mean, deviation = map(float, python("-c", program, cwd=tmp_path).stdout.split()[-2:])
    true = 5000 * 5 * 0.35 * (CONTRAST - 1) / 100 * np.pi * RADIUS**2
    assert abs(mean - true) < 2 * deviation < 10 * true


@pytest.mark.parametrize("coupled", [False, True])
def test_the_resistivity_and_the_change_each_have_their_deviation(surveys, coupled):
    first, same, changed = parert.timelapse([surveys[1], *surveys[1:3]], coupled=coupled, **QUICK)
    assert first.ratio_deviation is None
    for later in (same, changed):
        assert later.ratio_deviation.min() > 0
        assert later.deviation == pytest.approx(np.hypot(first.deviation, later.ratio_deviation))
    with pytest.raises(parert.InputError, match="realisations of resistivity, not of 'ratio'"):
        first.realisations(1, quantity="ratio")


def test_xarray_opens_the_series_with_its_times_and_coordinates(folder, results, tmp_path):
    command("export", folder, "-o", tmp_path / "cells.nc")
    command("export", folder, "-o", tmp_path / "grid.nc", "--spacing", 0.5)
    with xarray.open_dataset(tmp_path / "cells.nc") as series:
        assert series.time.values[2] == np.datetime64("2025-03-03T12:30")
        assert (series.ratio[0] == 1).all()
        for name in ("resistivity", "ratio", "ratio_deviation"):
            expected = results[2].sample(np.c_[series.x, series.z], name)
            assert series[name].values[2] == pytest.approx(expected, rel=1e-6)
        assert series["size"].values.sum() == pytest.approx(
            21 * series.depth.values.max(), rel=0.15
        )
    with xarray.open_dataset(tmp_path / "grid.nc") as series:
        value = series.ratio.sel(time="2025-03-03T12:30", distance=8, z=-1.5).item()
        assert value == pytest.approx(results[2].sample([8, -1.5], "ratio"), rel=1e-6)
    assert (
        "no finished series"
        in command("export", tmp_path, "-o", tmp_path / "x.nc", status=2).stderr
    )


def test_the_slider_shows_one_survey_at_a_time(folder, chromium, tmp_path):
    script = """
        const input = page.querySelector(".slider input");
        const state = () => [
            page.querySelector(".slider output").textContent,
            [...page.querySelectorAll(".frame img")].map(image => image.offsetWidth > 0),
        ];
        const first = state();
        input.value = 1;
        input.dispatchEvent(new Event("input"));
        return [first, state()];
    """
    first, moved = in_browser(chromium, folder / "report.html", tmp_path, script)
    assert first == ["2025-03-05 12:30: survey", [False, False, False, True]]
    assert moved == ["2025-03-03 12:30: survey", [False, True, False, False]]
