"""Series whose surveys are inverted together."""

import signal
import xml.etree.ElementTree as ET

import h5py
import numpy as np
import pytest
from commands import HELD, finished, held_rank, model, started, summary, the_message
from commands import parert as command
from mpi4py import MPI

import parert

DAYS, NOISE = np.array([0, 1, 3, 4, 5, 8, 9]), 0.01
SCHEME = parert.make_scheme(["wenner", "dipole-dipole"], 16)
X, DEPTH = np.mgrid[2:13:0.25, 0.1:2.5:0.1].reshape(2, -1)
POINTS = np.c_[X, 0 * X, -DEPTH]
QUICK = {"quiet": True, "no_appraisal": True}


def plume(points, day):
    distances = ((points[:, 0] - 5 - 0.5 * day) / 1.8) ** 2 + ((points[:, 2] + 1) / 0.7) ** 2
    return -0.3 * min(day / 3, 1) * np.exp(-distances / 2)


def measured(change, days=DAYS, noise=NOISE):
    """Surveys that share errors of 3%. Each lacks some readings, and has some as reciprocals."""
    random, surveys = np.random.default_rng(0), []
    shared = 0.03 * random.standard_normal(len(SCHEME.readings))
    with parert.ErtForwardModel(SCHEME, cell_size=0.15, comm=MPI.COMM_SELF) as forward:
        for day in days:
            ground = np.log(np.where(forward.centres[:, 2] < -2, 200, 100))
            r = forward.predict(-ground - change(forward.centres, day))
            r *= np.exp(shared + noise * random.standard_normal(len(r)))
            readings, turned = SCHEME.readings.copy(), random.random(len(r)) < 0.3
            readings[turned], r[turned] = readings[turned][:, [3, 2, 0, 1]], -r[turned]
            kept = random.permutation(len(r))[len(r) // 10 :]
            surveys.append(parert.make_survey(SCHEME.electrodes, readings[kept], r=r[kept]))
    return surveys


def error(results, days=DAYS):
    truths = np.array([plume(POINTS, day) for day in days[1:]])
    found = np.log([result.sample(POINTS, "ratio") for result in results[1:]])
    return np.linalg.norm(found - truths) / np.linalg.norm(truths)


@pytest.fixture(scope="module")
def surveys():
    return measured(plume)


@pytest.fixture(scope="module")
def files(surveys, tmp_path_factory):
    folder = tmp_path_factory.mktemp("coupled")
    paths = [folder / f"<a&b> 2024-05-{1 + day:02}.ohm" for day in DAYS]
    for survey, path in zip(surveys, paths, strict=True):
        parert.write_survey(survey, path, quiet=True)
    return paths


@pytest.fixture(scope="module")
def windowed(files):
    folder = files[0].parent / "out"
    command(
        "timelapse", *files, "--coupled", "--window", 4, "--track", "7,-1", "-o", folder, ranks=2
    )
    return folder


def frames(folder):
    return sorted(folder.glob("0*"))


def test_coupling_finds_a_plume_better_than_ratios_one_by_one(surveys, windowed):
    coupled = parert.timelapse(surveys, coupled=True, times=DAYS, **QUICK)
    single = [parert.invert(one, baseline=coupled[0], **QUICK) for one in surveys[1:]]
    assert error(coupled) < error([None, *single])
    assert error([parert.read_result(one) for one in frames(windowed)]) < 1.1 * error(coupled)
    for survey, result in zip(surveys[1:], coupled[1:], strict=True):
        # Also the readings that the baseline lacks.
        assert np.array_equal(result.observed, survey.resistances)
        assert result.summary["noise"]["level"] == pytest.approx(NOISE, rel=0.3)
        assert np.std(np.log(result.predicted / result.observed)) < 1.2 * NOISE
        assert result.resistivity == pytest.approx(result.ratio * coupled[0].resistivity)


def test_paraview_gets_the_times_and_the_report_keeps_names_as_text(windowed):
    grids = ET.parse(windowed / "series.xdmf").findall(
        "Domain/Grid[@CollectionType='Temporal']/Grid"
    )
    assert [float(grid.find("Time").get("Value")) for grid in grids] == DAYS[1:].tolist()
    for grid, folder in zip(grids, frames(windowed)[1:], strict=True):
        name, dataset = grid.find("Attribute[@Name='ratio']/DataItem").text.split(":")
        with h5py.File(windowed / name) as file:
            ratio = file[dataset][:]
        assert np.array_equal(ratio, parert.read_result(folder).ratio)
    page = (windowed / "report.html").read_text()
    assert "7 surveys, from 2024-05-01 to 2024-05-10" in page
    assert "&lt;a&amp;b&gt;" in page
    assert "<a&b>" not in page


@pytest.mark.slow
def test_a_killed_run_resumes_and_is_extended_without_redoing_its_start(files, windowed, tmp_path):
    flags = ["--coupled", "--window", 4, "--no-pictures", "-o", tmp_path, "--resume"]
    with started(HELD, "Surveys 4 to 5", "timelapse", *files[:-1], *flags, "--ranks", 1) as job:
        held_rank(job)
        job.send_signal(signal.SIGKILL)
        finished(job, status=-signal.SIGKILL)
    early = {
        path: path.stat().st_mtime_ns for one in frames(tmp_path)[:4] for path in one.iterdir()
    }
    assert "Resuming with <a&b> 2024-05-06" in command("timelapse", *files[:-1], *flags).stdout
    log = command("timelapse", *files, *flags, "--groups", 1, ranks=3).stdout
    assert "Surveys 4 to 6" in log
    assert "Surveys 1" not in log
    assert {path: path.stat().st_mtime_ns for path in early} == early
    for ours, theirs in zip(frames(tmp_path), frames(windowed), strict=True):
        assert model(ours) == pytest.approx(model(theirs), abs=0.02)
    assert summary(frames(tmp_path)[-1])["series"]["window"] == [4, 6]


@pytest.mark.parametrize(
    ("count", "flags", "message"),
    [
        (7, {"window": 5}, "--window was 4 and is now 5"),
        (6, {}, "it has 7 surveys, and only 6 are given"),
        (7, {"times": np.arange(7)}, "time or temperatures of <a&b> 2024-05-04.ohm have changed"),
        (7, {"track": (7, 3)}, "--track 7,3 lies outside the ground"),
        (7, {"coupled": False}, "--window needs --coupled"),
    ],
)
def test_what_does_not_match_a_stored_series_is_refused(files, windowed, count, flags, message):
    surveys, before = list(map(parert.read_survey, files[:count])), model(frames(windowed)[-1])
    with pytest.raises(parert.InputError, match=message):
        parert.timelapse(surveys, windowed, resume=True, **{"coupled": True, "window": 4} | flags)
    assert np.array_equal(model(frames(windowed)[-1]), before)


def test_a_survey_on_other_electrodes_is_refused_by_name(files, surveys, tmp_path):
    between = SCHEME.electrodes + (SCHEME.electrodes[1] - SCHEME.electrodes[0]) / 2
    moved = parert.make_survey(between, surveys[1].readings, **surveys[1].columns)
    parert.write_survey(moved, tmp_path / "moved.ohm", quiet=True)
    words = [
        *files[:2],
        tmp_path / "moved.ohm",
        "--coupled",
        "--no-pictures",
        "-o",
        tmp_path / "out",
    ]
    message = the_message(command("timelapse", *words, ranks=2, status=2))
    assert "moved.ohm: no reading has its electrodes where the baseline's are" in message


@pytest.mark.parametrize(
    "electrodes",
    [pytest.param(8, marks=pytest.mark.mpi), pytest.param((5, 4), marks=pytest.mark.slow)],
)
def test_a_wetting_cover_is_found_on_any_groups(electrodes, groups):
    scheme = parert.make_scheme(["wenner", "dipole-dipole"], electrodes)
    wet = [parert.Ground.layered([top, 100], [1]) for top in (100, 90, 80)]
    series = [parert.simulate(scheme, one, cell_size=0.4, quiet=True) for one in wet]
    last = parert.timelapse(series, coupled=True, cell_size=0.4, groups=groups, quiet=True)[-1]
    assert last.sample([(2, 1.5, -0.3)], "ratio") == pytest.approx(0.8, abs=0.03)
    assert last.sample([(2, 1.5, -0.3)], "support") > 0.5


def test_no_change_and_a_tenfold_one_are_both_returned(surveys):
    first = surveys[0]
    later = [
        parert.make_survey(first.electrodes, first.readings, r=factor * first.resistances)
        for factor in (1, 10)
    ]
    for survey, factor in zip(later, (1, 10), strict=True):
        result = parert.timelapse([first, survey], coupled=True, abrupt=True, **QUICK)[1]
        assert result.sample(POINTS, "ratio") == pytest.approx(factor, rel=0.1)
        assert result.summary["stop_reason"] == "noise_reached"
        # A factor on all readings alike may also be a wrong gain.
        assert ["check the gain" in one for one in result.summary["warnings"]] == [True] * (
            factor > 1
        )


def test_temperature_is_kept_out_of_the_ratios(tmp_path):
    def warming(points, day):
        celsius = np.interp(-points[:, 2], [0, 2], [5 + 5 * day, 8])
        first = np.interp(-points[:, 2], [0, 2], [5, 8])
        return np.log((1 + 0.02 * (first - 25)) / (1 + 0.02 * (celsius - 25)))

    (tmp_path / "t.csv").write_text("day,0,2\n0,5,8\n2,15,8\n")
    surveys, given = measured(warming, range(3), 0.002), tmp_path / "t.csv"
    first, _, last = parert.timelapse(
        surveys, coupled=True, times=range(3), temperatures=given, **QUICK
    )
    assert last.sample(POINTS, "ratio") == pytest.approx(1, abs=0.01)
    near = (np.abs(last.centres[:, 0] - 7.5) < 6) & (last.centres[:, 2] > -2.5)
    in_situ = np.log(last.resistivity / first.resistivity)[near]
    assert in_situ == pytest.approx(warming(last.centres[near], 2), abs=0.01)


def test_a_small_change_is_shown_as_deep_as_the_series_resolves_it():
    def wetting(points, day):
        return np.log(0.95) * min(day, 1) * (points[:, 2] > -1.5) * (np.abs(points[:, 0] - 7) < 3)

    last = parert.timelapse(measured(wetting, range(4), 0.003), coupled=True, quiet=True)[-1]
    assert last.sample([(7, -0.8)], "ratio") == pytest.approx(0.95, abs=0.01)
    assert 1.2 < last.summary["appraisal"]["depth_of_investigation"] < 6


def test_the_changes_after_a_blocky_baseline_may_still_have_edges(surveys, monkeypatch):
    def stop(rule, prior, *_):
        raise InterruptedError(prior.flexibility.may_sharpen)

    monkeypatch.setattr("parert.ert.series.windows.window_inversion", stop)
    with pytest.raises(InterruptedError, match="True"):
        parert.timelapse(surveys[:2], coupled=True, blocky=True, max_steps=1, cell_size=1, **QUICK)
