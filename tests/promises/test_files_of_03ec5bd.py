"""Files that the release 03ec5bd wrote still open, plot and resume."""

import shutil

import h5py
import numpy as np
import pytest
from commands import ROOT, model, summary, the_message
from commands import parert as command

import parert

OPTIONS = "--mesh mesh.h5 --robust --bounds 5, --vertical-weight 0.5 --drop-electrodes 12"
OPTIONS += " --error 3% --reference first.toml --start 80"


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests" / "promises" / "03ec5bd", tmp_path / "released")


@pytest.mark.parametrize("name", ["result", "result-with-options", "series/1-later"])
def test_a_result_opens_whole_and_is_drawn(released, name):
    result = parert.read_result(released / name)
    with h5py.File(released / name / "result.h5") as file:
        assert file.attrs["parert_version"] == "0.1.0"
        for group in ("model", "appraisal"):
            for field, values in file[group].items():
                assert np.array_equal(getattr(result, field), values)
        for field in ("mesh/points", "mesh/cells", "data/observed", "data/predicted"):
            assert np.array_equal(getattr(result, field.split("/")[1]), file[field])
    assert result.summary == summary(released / name)
    result.plot(released / "model.png", show="deviation")
    result.plot(released / "report.html")
    assert (released / "model.png").read_bytes().startswith(b"\x89PNG")
    assert (released / "report.html").read_text().count("<img") == 5 + ("series" in name)


@pytest.mark.parametrize(
    ("suffix", "flags", "ranks"), [("", "--cell-size 1", 2), ("-with-options", OPTIONS, 1)]
)
def test_a_stopped_run_goes_on_to_the_model_of_its_release(released, suffix, flags, ranks):
    words = ["invert", "first.ohm", *flags.split(), "--no-pictures", "-o", f"stopped{suffix}"]
    assert "Resuming after step 1" in command(*words, "--resume", cwd=released, ranks=ranks).stdout
    ours, theirs = released / f"stopped{suffix}", released / f"result{suffix}"
    assert model(ours) == pytest.approx(model(theirs), abs=0.01)
    assert summary(ours)["stop_reason"] == summary(theirs)["stop_reason"]


def test_a_stopped_run_keeps_its_defaults_through_a_second_stop(released):
    survey = parert.read_survey(released / "first.ohm")
    flags = {"cell_size": 1, "resume": True, "quiet": True, "no_pictures": True}
    for steps in (2, 20):
        result = parert.invert(survey, released / "stopped", max_steps=steps, **flags)
    assert result.summary["noise"] is None
    assert np.log(result.resistivity) == pytest.approx(model(released / "result"), abs=0.01)


def test_a_stopped_run_still_refuses_other_options(released):
    words = ["invert", "first.ohm", "--cell-size", 1, "--blocky", "-o", "stopped", "--resume"]
    assert "--blocky was not given" in the_message(command(*words, cwd=released, status=2))


def test_a_mesh_a_result_and_a_baseline_serve_new_runs(released):
    survey, old = (
        parert.read_survey(released / "later.ohm"),
        parert.read_result(released / "result"),
    )
    flags = {"error": "2%", "no_appraisal": True, "quiet": True}
    anew = parert.invert(survey, mesh=released / "mesh.h5", start=released / "result", **flags)
    assert np.array_equal(anew.cells, old.cells)
    ratio = parert.invert(survey, baseline=released / "series" / "0-first", **flags).ratio
    assert ratio == pytest.approx(parert.read_result(released / "series/1-later").ratio, rel=0.01)


def test_a_series_is_resumed_without_redoing_its_finished_surveys(released):
    later = released / "series" / "1-later"
    expected, baseline = model(later), model(released / "series" / "0-first")
    (later / "summary.json").unlink()
    words = ["timelapse", "first.ohm", "later.ohm", "--cell-size", 1, "-o", "series", "--resume"]
    assert command(*words, cwd=released).stdout.count("nothing is left to do") == 1
    assert np.array_equal(model(released / "series" / "0-first"), baseline)
    assert model(later) == pytest.approx(expected)
    assert (released / "series" / "timelapse.png").exists()


def test_a_scaling_study_is_reported_as_it_was(released):
    table = (released / "study" / "table.md").read_text()
    assert table in command("scaling", "report", "-o", released / "study").stdout
    assert (released / "study" / "scaling.png").read_bytes().startswith(b"\x89PNG")
