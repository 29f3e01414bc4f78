"""Runs that once failed, or gave a wrong result in silence."""

import json
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import ROOT, SHORT, environment, model, python, summary

import parert
from parert import InputError
from parert.ert.inversion.plan import Plan
from parert.ert.model.tuning import ErtTuning

FAULTS = Path(__file__).with_name("faults")
RELEASES = ROOT / "tests" / "promises"
QUICK = {"quiet": True, "no_pictures": True, "no_appraisal": True}


def read(name):
    return parert.read_survey(FAULTS / f"{name}.ohm")


def day(number):
    return parert.read_survey(RELEASES / "e7cdb13" / f"day{number}.ohm")


def test_ip_beside_a_log_gives_both_models_and_no_warning(capsys):
    result = parert.invert(read("ip"), ip=True, borehole_log=FAULTS / "log.csv", quiet=True)
    assert not capsys.readouterr().out
    assert result.sample([(14, -2.5), (14, -6)]) == pytest.approx([20, 100], rel=0.15)
    alone = parert.invert(read("ip"), ip=True, **QUICK)
    assert result.summary["ip"]["chi2"] < 1.1
    assert result.sample([14, -2.5], "chargeability") == pytest.approx(
        alone.sample([14, -2.5], "chargeability"), rel=0.3
    )


@pytest.mark.parametrize("has_checkpoint", [True, False], ids=["today", "as-version-0.2-left-it"])
def test_a_run_that_needed_no_step_resumes_and_its_series_takes_more(tmp_path, has_checkpoint):
    uniform, later = read("uniform"), read("later")
    flags = QUICK | {"coupled": True}
    assert not parert.timelapse([uniform, later], tmp_path, **flags)[0].summary["steps"]
    baseline = tmp_path / "0000-uniform"
    if not has_checkpoint:
        (baseline / "checkpoint.h5").unlink()
    before = (baseline / "result.h5").read_bytes()
    assert len(parert.timelapse([uniform, later], tmp_path, resume=True, **flags)) == 2
    assert len(parert.timelapse([uniform, later, later], tmp_path, resume=True, **flags)) == 3
    parert.invert(uniform, baseline, resume=True, **QUICK)
    for survey, more in ((later, {}), (uniform, {"error": "5%"})):
        with pytest.raises(InputError, match="--overwrite"):
            parert.invert(survey, baseline, resume=True, **more, **QUICK)
    assert (baseline / "result.h5").read_bytes() == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    parert.invert(day(0), folder, cell_size=1, quiet=True)
    return folder


@pytest.mark.parametrize(
    ("name", "is_deleted"),
    [
        ("result.h5", True),
        ("result.h5", False),
        ("summary.json", False),
        ("model.xdmf", True),
        ("report.html", False),
        ("model.png", True),
    ],
)
def test_a_file_that_is_lost_or_cut_short_is_written_again(finished, tmp_path, name, is_deleted):
    path = shutil.copytree(finished, tmp_path / "out") / name
    whole = path.read_bytes()
    path.unlink()
    if not is_deleted:
        path.write_bytes(whole[: len(whole) // 2])
    is_drawn = path.suffix in (".png", ".html")
    flags = {"cell_size": 1, "quiet": True, "no_pictures": not is_drawn}
    parert.invert(day(0), path.parent, resume=True, **flags)
    assert path.stat().st_size == pytest.approx(len(whole), rel=0.05)
    assert model(path.parent) == pytest.approx(model(finished), abs=1e-12)
    assert summary(path.parent)["steps"] == summary(finished)["steps"]


def test_a_result_of_a_later_release_is_not_taken_for_a_damaged_one(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "out")
    with h5py.File(folder / "result.h5", "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(InputError, match="needs a newer parert"):
        parert.invert(day(0), folder, cell_size=1, resume=True, **QUICK)


@pytest.mark.parametrize("lost", [1, 3])
def test_a_lost_result_of_a_coupled_series_is_computed_again(tmp_path, lost):
    days, flags = (
        [day(one) for one in range(4)],
        QUICK | {"coupled": True, "window": 2, "cell_size": 1},
    )
    expected = parert.timelapse(days, tmp_path, **flags)[lost].ratio
    (tmp_path / f"000{lost}-day{lost}" / "result.h5").unlink()
    found = parert.timelapse(days, tmp_path, resume=True, **flags)[lost].ratio
    assert np.std(np.log(found / expected)) < 0.01


def test_an_error_floor_of_0_is_none():
    scheme = parert.make_scheme("dipole-dipole", 30)
    noisy = parert.simulate(scheme, parert.Ground.layered([100, 60], [2]), noise="0.3%", quiet=True)
    survey = parert.make_survey(noisy.electrodes, noisy.readings, r=noisy.resistances)
    levels = [
        parert.invert(survey, error_floor=floor, **QUICK).summary["noise"]["level"]
        for floor in (None, 0)
    ]
    assert levels[0] == pytest.approx(0.015, rel=0.01)
    # Below both default floors, and within a factor of two of the truth.
    assert 0.0015 < levels[1] < 0.005


def test_a_vertical_weight_of_1_holds_beside_a_dip():
    def inverted(**flags):
        return parert.invert(day(0), error="2%", cell_size=1, **flags, **QUICK)

    even, plain, dipping = inverted(dip=20, vertical_weight=1), inverted(), inverted(dip=20)
    assert even.resistivity == pytest.approx(inverted(uniform_reference=True).resistivity, rel=1e-6)
    assert dipping.resistivity == pytest.approx(inverted(dip=20, vertical_weight=0.3).resistivity)
    weights = [one.summary["settings"]["vertical_weight"] for one in (even, plain, dipping)]
    assert weights == [1, 1, 0.3]


def test_a_run_of_version_0_2_resumes_with_the_meaning_that_its_flags_had(tmp_path):
    flags = QUICK | {"cell_size": 1, "resume": True}
    models = []
    for name, more in (("left out", {}), ("given", {"vertical_weight": 1, "error_floor": 0})):
        folder = shutil.copytree(RELEASES / "e7cdb13" / "stopped", tmp_path / name)
        with h5py.File(folder / "checkpoint.h5", "r+") as file:
            file.attrs["flags"] = json.dumps(json.loads(file.attrs["flags"]) | more | {"dip": None})
        for steps in (2, 20):
            result = parert.invert(day(0), folder, max_steps=steps, **more, **flags)
        models.append(result.resistivity)
        assert not result.summary["tuning"]["takes_values_as_given"]
    assert np.array_equal(*models)


def test_a_run_resumes_with_the_tuning_that_it_recorded(tmp_path):
    flags = QUICK | {"cell_size": 1, "resume": True}
    first = parert.invert(day(0), tmp_path, max_steps=1, **flags)
    assert first.summary["tuning"] == json.loads(json.dumps(ErtTuning().record()))

    def resumed(**values):
        with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
            file.attrs["tuning"] = json.dumps(json.loads(file.attrs["tuning"]) | values)
        return parert.invert(day(0), tmp_path, **flags).summary

    found = resumed(stated_error_floor=0.07)
    assert found["noise"]["level"] == pytest.approx(0.07)
    with pytest.raises(InputError, match="tuned by from_the_future; it needs a newer parert"):
        resumed(from_the_future=1)


def test_every_solver_gives_a_small_survey_the_same_statistics():
    results = [
        parert.invert(read("order-a"), solver=one, **QUICK) for one in ("auto", "woodbury", "tiled")
    ]
    for other in results[1:]:
        assert other.summary["beta"] == pytest.approx(results[0].summary["beta"], rel=0.02)
        assert other.summary["smoothness"] == pytest.approx(
            results[0].summary["smoothness"], rel=0.02
        )
        assert np.std(np.log(other.resistivity / results[0].resistivity)) < 0.01


@pytest.mark.parametrize(("first", "second"), [("tiled", "compressed"), ("compressed", "tiled")])
def test_a_large_survey_does_not_change_its_statistics_on_resuming(
    tmp_path, monkeypatch, first, second
):
    monkeypatch.setattr(Plan, "evidence_on_tiles", Plan.uses_tiles)
    parert.invert(day(0), tmp_path, solver=first, max_steps=1, **QUICK)
    with pytest.raises(InputError, match=f"Give --solver {first}"):
        parert.invert(day(0), tmp_path, solver=second, resume=True, **QUICK)


THREADS = """
import os
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.pop(name, None)
import sys, numpy, threadpoolctl, parert
from parert.linalg.cholesky import Cholesky

def most():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

survey, seen, factor = parert.read_survey(sys.argv[1]), [], Cholesky.factor
forward = parert.ErtForwardModel(survey, cell_size=1)
Cholesky.factor = lambda *given: seen.append(most()) or factor(*given)
threadpoolctl.threadpool_limits(2)
for call in (
    lambda: parert.invert(survey, cell_size=1, max_steps=1, quiet=True).realisations(1),
    lambda: parert.simulate(survey, 100, quiet=True),
    lambda: parert.describe(survey, exact=True),
    lambda: forward.predict(numpy.zeros(forward.size)),
):
    seen.clear()
    call()
    assert set(seen) == {1} and most() == 2, (seen, most())
"""


def test_a_call_runs_one_thread_although_numpy_came_first_and_then_gives_them_back():
    assert python("-c", THREADS, SHORT).returncode == 0


def test_quiet_leaves_the_callers_own_log_alone(caplog, capsys):
    logger, found = logging.getLogger("parert"), []
    caplog.set_level(logging.INFO, "parert")

    def look(step):
        found.append((logger.level, list(logger.handlers)))

    parert.invert(day(0), cell_size=1, on_step=look, **QUICK)
    assert "Step 1: chi2" in caplog.text
    assert not capsys.readouterr().out
    assert found[0] == (logging.INFO, [])


def test_a_summary_from_python_has_every_released_key():
    ours = parert.invert(day(0), ip=True, cell_size=1, max_steps=1, quiet=True).summary
    for release in ("03ec5bd", "e7cdb13"):
        theirs = summary(RELEASES / release / "result")
        for part in ("settings", "appraisal", "ip", "noise"):
            assert theirs.get(part, {}).keys() <= ours[part].keys(), (release, part)
        assert theirs.keys() <= ours.keys()
        assert theirs["steps"][0].keys() <= ours["steps"][0].keys()


INTERRUPTED = """
import sys, parert
from mpi4py import MPI

def interrupt(step):
    raise KeyboardInterrupt

def next_handles():
    comms = [MPI.COMM_SELF.Dup() for _ in range(30)]
    handles = [comm.py2f() for comm in comms]
    [comm.Free() for comm in comms]
    return handles

survey, handles = parert.read_survey(sys.argv[1]), []
for _ in range(3):
    for call in (parert.invert, lambda one, **flags: parert.timelapse([one, one], **flags)):
        try:
            call(survey, cell_size=1, quiet=True, on_step=interrupt)
        except KeyboardInterrupt:
            pass
    handles.append(sorted(next_handles()))
assert handles[0] == handles[-1], handles
"""


def test_an_interrupted_call_leaves_no_communicator_behind():
    assert python("-c", INTERRUPTED, SHORT).returncode == 0


@pytest.mark.parametrize(
    "words", [["info", SHORT], ["invert", SHORT, "-o", "out", "--no-pictures"], ["-h"]]
)
def test_a_command_whose_reader_has_gone_finishes_quietly(words, tmp_path):
    command = [sys.executable, "-m", "parert", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), **pipes) as job:
        job.stdout.close()
        assert (job.stderr.read(), job.wait(120)) == (b"", 0)
    assert (tmp_path / "out" / "summary.json").exists() == ("invert" in words)
