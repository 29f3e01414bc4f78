"""Files that the release e7cdb13 wrote still open, plot, export, resume and take more surveys."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from commands import ROOT, model, summary
from commands import parert as command

import parert

FLAGS = {"cell_size": 1, "resume": True, "quiet": True, "no_pictures": True}
RESULTS = ["result", "series/0000-day0", "series/0002-day2"]


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests" / "promises" / "e7cdb13", tmp_path / "released")


def days(released, count):
    return [parert.read_survey(released / f"day{day}.ohm") for day in range(count)]


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(released, name):
    result = parert.read_result(released / name)
    with h5py.File(released / name / "result.h5") as file:
        assert file.attrs["parert_version"] == "0.2.0"
        for group in ("model", "appraisal"):
            for field, values in file[group].items():
                assert np.array_equal(getattr(result, field), values, equal_nan=True)
        for field in ("mesh/points", "mesh/cells", "data/observed", "data/predicted"):
            assert np.array_equal(getattr(result, field.split("/")[1]), file[field])
        assert np.array_equal(result.estimated_errors, file["data/estimated_error"])
        assert np.array_equal(result.weights, file["data/weight"])
    assert result.summary == summary(released / name)


def test_the_ip_of_a_result_opens_whole(released):
    result = parert.read_result(released / "result")
    with h5py.File(released / "result" / "result.h5") as file:
        assert np.array_equal(result.ip_rows + 1, file["ip/data/row"])
        assert np.array_equal(result.ip_observed, file["ip/data/observed"])
        assert np.array_equal(result.ip_predicted, file["ip/data/predicted"])
        assert np.array_equal(result.ip_estimated_errors, file["ip/data/estimated_error"])
        assert np.array_equal(result.ip_weights, file["ip/data/weight"])
        for field in ("coverage", "resolution", "deviation", "support"):
            found = result.sample(result.centres, f"ip_{field}")
            assert np.array_equal(found, file[f"ip/appraisal/{field}"])


@pytest.mark.parametrize(("name", "shown"), [("result", "chargeability"), (RESULTS[2], "ratio")])
def test_a_result_is_drawn_and_exported(released, name, shown):
    result = parert.read_result(released / name)
    result.plot(released / "model.png", show=shown)
    result.plot(released / "report.html")
    result.export(released / "model.csv")
    assert (released / "model.png").read_bytes().startswith(b"\x89PNG")
    page = (released / "report.html").read_text()
    assert ("<h2>Induced polarisation" in page) == (shown == "chargeability")
    table = pd.read_csv(released / "model.csv")
    sampled = result.sample(table[["x", "y", "z"]].to_numpy(), shown)
    assert table[shown].to_numpy() == pytest.approx(sampled, rel=1e-4)


@pytest.mark.parametrize(("stopped", "ranks"), [("stopped", 2), ("stopped-in-ip", 1)])
def test_a_stopped_run_goes_on_to_the_models_of_its_release(released, stopped, ranks):
    words = ["invert", "day0.ohm", "--ip", "--cell-size", 1, "--no-pictures", "-o", stopped]
    log = command(*words, "--resume", cwd=released, ranks=ranks).stdout
    assert ("IP after step 1" if stopped == "stopped-in-ip" else "Resuming after step 1") in log
    ours, theirs = (parert.read_result(released / name) for name in (stopped, "result"))
    assert ours.resistivity == pytest.approx(theirs.resistivity, rel=0.01)
    assert np.std(np.log(ours.chargeability / theirs.chargeability)) < 0.02


def test_a_run_that_was_stopped_on_tiles_goes_on_to_the_model_of_its_release(released):
    (survey,) = days(released, 1)
    for steps in (2, 20):
        parert.invert(
            survey, released / "stopped-on-tiles", solver="tiled", max_steps=steps, **FLAGS
        )
    found = model(released / "stopped-on-tiles")
    assert found == pytest.approx(model(released / "result-on-tiles"), abs=0.01)


def test_a_finished_run_is_left_as_it_is(released):
    before = (released / "result" / "result.h5").read_bytes()
    parert.invert(*days(released, 1), released / "result", ip=True, **FLAGS)
    assert (released / "result" / "result.h5").read_bytes() == before


def test_a_coupled_series_resumes_and_takes_an_appended_survey(released):
    series = released / "series"
    before = model(series / "0002-day2")
    assert len(parert.timelapse(days(released, 3), series, coupled=True, **FLAGS)) == 3
    assert np.array_equal(model(series / "0002-day2"), before)
    parert.timelapse(days(released, 4), series, coupled=True, **FLAGS)
    assert model(series / "0003-day3") == pytest.approx(model(released / "0003-day3"), abs=0.005)
