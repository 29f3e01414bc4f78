"""A series that nobody watches: failed electrodes, wrong gains, broken files and growing lists."""

import json
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import parert as command
from mpi4py import MPI

import parert
from parert.io.series_inputs import listed_files
from parert.run.record import Invocation
from parert.run.series import run_series

SCHEME = parert.make_scheme("dipole-dipole", 16, dipoles=[1, 2], levels=6)
MIDDLE = [7.5, -1.2]
QUICK = {"cell_size": 0.5, "quiet": True, "no_pictures": True}
COUNT, SPOILED = 9, 4


@cache
def exact(number):
    box = parert.Box(100 + 4 * number, x=(5, 10), depth=(0.4, 2.5))
    ground = parert.Ground.layered([100, 300], [3], [box])
    return parert.simulate(SCHEME, ground, cell_size=0.5, quiet=True).resistances


def measured(number, factors=1.0, **columns):
    scatter = np.exp(0.005 * np.random.default_rng(number).standard_normal(len(SCHEME.readings)))
    values = exact(number) * scatter * factors
    return parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=values, **columns)


def coupled(spoil=lambda number: 1.0, **flags):
    surveys = [measured(number, spoil(number)) for number in range(COUNT)]
    return parert.timelapse(surveys, coupled=True, **QUICK, **flags)


def course(results):
    return np.array([float(result.sample(MIDDLE, "ratio")) for result in results[1:]])


@pytest.fixture(scope="module")
def sound():
    results = coupled()
    assert not any(one.summary["noise"]["bad_electrodes"] for one in results)
    assert not any(one.summary["warnings"] for one in results)
    assert course(results)[-1] == pytest.approx(1.32, abs=0.08)
    return course(results)


def wild(number):
    return np.exp(np.random.default_rng(100 + number).standard_normal(len(SCHEME.readings)))


@pytest.mark.mpi
def test_an_electrode_that_fails_is_named_from_then_on():
    uses_it = (SCHEME.readings == 6).any(axis=1)
    results = coupled(lambda number: np.where(uses_it & (number >= SPOILED), wild(number), 1))
    named = [one.summary["noise"]["bad_electrodes"] for one in results]
    assert named == [[]] * SPOILED + [[7]] * (COUNT - SPOILED)
    assert course(results) == pytest.approx(1 + 0.04 * np.arange(1, COUNT), rel=0.02)


def test_a_strong_tracer_at_the_electrodes_is_taken_neither_for_their_failure_nor_for_noise():
    ground = parert.Ground.layered([100, 300], [3], [parert.Box(3, x=(5.5, 8.5), depth=(0, 1.5))])
    later = parert.simulate(SCHEME, ground, noise="0.5%", cell_size=0.5, quiet=True)
    result = parert.timelapse(
        [measured(0), measured(1), later, measured(2)], coupled=True, **QUICK
    )[2]
    assert result.summary["noise"]["bad_electrodes"] == []
    assert result.sample([7, -0.5], "ratio") < 0.1


@pytest.mark.slow
def test_a_real_tracer_that_creeps_past_an_electrode_is_no_failure_and_shows_no_rise(real_series):
    numbers = 0, *range(25, 31)
    surveys = [parert.read_survey(real_series / f"alert/{one:02}.dat") for one in numbers]
    later = parert.timelapse(surveys, coupled=True, no_appraisal=True, boundaries=0, quiet=True)[1:]
    assert not any(one.summary["noise"]["bad_electrodes"] for one in later)
    assert max(one.ratio.max() for one in later) < 1.5
    assert max(one.ratio.min() for one in later) < 0.2


def test_a_survey_of_noise_harms_no_other(sound):
    results = coupled(lambda number: wild(number) if number == SPOILED else 1)
    assert [bool(one.summary["warnings"]) for one in results] == [
        n == SPOILED for n in range(COUNT)
    ]
    assert course(results) == pytest.approx(sound, rel=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize(("spoiled", "window"), [([SPOILED], 16), (range(SPOILED, COUNT), 4)])
def test_a_wrong_gain_is_named_and_harms_no_other_survey(sound, spoiled, window):
    gains = np.where(np.isin(range(COUNT), spoiled), 10, 1)
    results = coupled(gains.__getitem__, window=window)
    is_named = ["check the gain" in " ".join(one.summary["warnings"]) for one in results]
    assert is_named == list(gains > 1)
    assert course(results) / gains[1:] == pytest.approx(sound, rel=0.02)


def test_reversed_signs_that_are_kept_are_outliers():
    rows = [3, 20, 41, 60, 77, 90]
    signs = np.where(np.isin(range(len(SCHEME.readings)), rows), -1, 1)
    result = coupled(lambda number: signs if number == SPOILED else 1, negative="keep")[SPOILED]
    assert result.summary["noise"]["outliers"] == [row + 1 for row in rows]
    fit = result._stored.fit
    assert np.array_equal(np.sign(fit.predicted * fit.observed), signs)


def test_errors_that_all_surveys_state_do_not_hide_a_change():
    later = parert.timelapse([measured(number, err=0.05) for number in (0, 3)], **QUICK)[1]
    assert later.sample(MIDDLE, "ratio") == pytest.approx(1.12, abs=0.05)


def written(folder, names):
    paths = [folder / f"{name}.ohm" for name in names]
    for number, path in enumerate(paths):
        parert.write_survey(measured(number), path, quiet=True)
    return paths


def test_broken_files_are_skipped_on_request_and_named(tmp_path):
    paths = written(tmp_path, ["s1", "s2", "s3", "s4"])
    paths[1].write_text(paths[1].read_text()[:900])
    lines = paths[0].read_text().splitlines()
    zeros = [f"{' '.join(map(str, one + 1))} 0" for one in SCHEME.readings]
    paths[2].write_text("\n".join([*lines[:18], str(len(zeros)), "# a b m n r", *zeros, ""]))
    words = "timelapse", *paths, "--coupled", "--cell-size", 0.5, "-o", tmp_path / "out"
    assert "s2.ohm" in command(*words, status=2).stderr
    command(*words, "--skip-unreadable")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["surveys"] == ["0000-s1", "0001-s4"]
    assert [one["file"] for one in summary["skipped"]] == list(map(str, paths[1:3]))
    assert "no measured values" in summary["skipped"][1]["reason"]
    assert parert.read_result(tmp_path / "out/0001-s4").summary["series"]["time"] == 3
    assert "s3.ohm could not be used" in (tmp_path / "out/report.html").read_text()


def test_an_eleventh_survey_is_appended_and_a_shorter_series_replaces_all(tmp_path):
    paths = written(tmp_path, [f"s{number:02}" for number in range(11)])
    surveys, folder = [parert.read_survey(path) for path in paths], tmp_path / "out"
    flags = QUICK | {"no_appraisal": True, "cell_size": 1}
    parert.timelapse(surveys[:10], folder, **flags)
    inverted = set()
    parert.timelapse(
        surveys, folder, resume=True, on_step=lambda step: inverted.update(step.surveys), **flags
    )
    assert inverted == {10}
    (folder / "5-s05/notes.txt").write_text("mine")
    parert.timelapse(surveys[:2], folder, overwrite=True, **flags)
    assert sorted(one.name for one in folder.glob("*-*")) == ["0-s00", "1-s01", "5-s05"]
    assert [one.name for one in (folder / "5-s05").iterdir()] == ["notes.txt"]


def test_overwriting_leaves_another_series_in_a_folder_named_by_its_month(tmp_path):
    surveys, flags = [measured(0), measured(1)], QUICK | {"no_appraisal": True, "cell_size": 1}
    parert.timelapse(surveys, tmp_path / "2025-01", **flags)
    before = sorted((tmp_path / "2025-01").rglob("*"))
    parert.timelapse(surveys, tmp_path, overwrite=True, **flags)
    assert sorted((tmp_path / "2025-01").rglob("*")) == before


def test_the_xdmf_file_opens_whatever_the_surveys_are_called(tmp_path):
    paths = written(tmp_path, ["first", "at 12:30", "bell\a"])
    parert.timelapse([parert.read_survey(path) for path in paths], tmp_path / "out", **QUICK)
    items = ElementTree.parse(tmp_path / "out/series.xdmf").iter("DataItem")
    files = {item.text.split(":")[0] for item in items}
    assert len(files) == 2
    assert all((tmp_path / "out" / file).is_file() for file in files)


def test_appending_reads_only_the_last_window_and_still_sees_a_changed_file(tmp_path):
    paths, opened = written(tmp_path, [f"s{number}" for number in range(COUNT)]), []

    def read(path):
        opened.append(paths.index(path))
        return parert.read_survey(path)

    def run(count):
        listed = listed_files(paths[:count], [{}] * count, read)
        flags = {"coupled": True, "window": 2, "cell_size": 1, "no_pictures": True, "resume": True}
        invocation = Invocation(settings={"command": "timelapse"})
        list(run_series(listed, flags | {"output": tmp_path / "out"}, MPI.COMM_SELF, invocation))

    run(COUNT - 1)
    opened.clear()
    run(COUNT)
    assert sorted(opened) == [0, 7, 8]
    parert.write_survey(measured(2, 1.01), paths[2], overwrite=True, quiet=True)
    with pytest.raises(parert.InputError, match=r"of s2\.ohm have changed"):
        run(COUNT)


@pytest.mark.slow
def test_the_recorded_faults_of_a_station_give_their_right_results(real_surveys):
    def inverted(name):
        paths = sorted((real_surveys.parent / "faults/series" / name).glob("*.ohm"))
        return parert.timelapse(list(map(parert.read_survey, paths)), coupled=True, **QUICK)

    electrode, signs, gain = map(inverted, ("electrode", "signs", "gain"))
    named = [one.summary["noise"]["bad_electrodes"] for one in electrode[1:]]
    assert named == [[]] * 11 + [[7]] * 12
    assert sum(bool(one.summary["warnings"]) for one in signs) == 1
    assert sum("check the gain" in " ".join(one.summary["warnings"]) for one in gain) == 1
    for spoiled in (electrode, signs):
        is_seen = gain[-1].support > 1
        assert np.abs(np.log(spoiled[-1].ratio / gain[-1].ratio)[is_seen]).mean() < 0.01
