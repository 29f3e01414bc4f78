"""The files of a run with IP, and resuming it."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import parert
from parert import InputError
from parert.parallel.errors import StoppedError
from parert.run.signals import StopRequests

GROUND = """background = 100
chargeability = 5
[[body]]
resistivity = 50
chargeability = 80
x = [4, 7]
depth = [0.3, 1.5]
"""
FLAGS = {"quiet": True, "cell_size": 0.5}
QUICK = FLAGS | {"no_appraisal": True, "no_pictures": True}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A survey, and its result, which has a folder."""
    folder = tmp_path_factory.mktemp("ip")
    (folder / "ground.toml").write_text(GROUND)
    scheme, noise = parert.make_scheme("dipole-dipole", 12), {"noise": "1%", "ip_noise": "3%+0.5"}
    survey = parert.simulate(scheme, folder / "ground.toml", **noise, **FLAGS)
    return survey, parert.invert(survey, folder / "out", ip=True, **FLAGS), folder / "out"


def test_the_files_and_python_hold_the_same_model_fit_and_appraisal(whole):
    _, result, folder = whole
    read = parert.read_result(folder)
    with h5py.File(folder / "result.h5") as file:
        assert file["model/chargeability"].attrs["unit"] == "mV/V"
        assert np.array_equal(file["model/chargeability"], result.chargeability)
        misses = (read.ip_predicted - read.ip_observed) / file["ip/data/error"][:]
    assert read.summary["ip"]["chi2"] == pytest.approx(np.mean(misses**2))
    assert "/model/chargeability" in (folder / "model.xdmf").read_text()
    near, far = read.sample([(5.5, -0.7), (5.5, -15)], "ip_deviation")
    assert near < far / 2
    assert 0.5 < read.summary["ip"]["appraisal"]["depth_of_investigation"] < 6
    page = (folder / "report.html").read_text()
    assert (page.count("<img"), page.count("<h2>Induced polarisation")) == (7, 1)
    assert (folder / "ip.png").read_bytes() != (folder / "model.png").read_bytes()
    bar = read.figure(show="chargeability", limits=(0, 90)).axes[-1]
    assert (bar.get_ylabel(), bar.get_ylim()) == ("Chargeability (mV/V)", (0, 90))


def test_ip_is_added_to_a_finished_run_and_resumes_after_any_step(whole, tmp_path, monkeypatch):
    survey, expected, _ = whole
    plain = parert.invert(survey, tmp_path, **QUICK)
    assert "ip" not in plain.summary
    assert any("--ip" in note for note in plain.summary["notes"])

    def stop_after_a_step(requests):
        with h5py.File(tmp_path / "checkpoint.h5") as file:
            if "chi2" in file.attrs["ip_steps"]:
                raise StoppedError

    with monkeypatch.context() as patch:
        patch.setattr(StopRequests, "after_checkpoint", stop_after_a_step)
        for _ in range(2):
            with pytest.raises(StoppedError):
                parert.invert(survey, tmp_path, ip=True, resume=True, **QUICK)
    result = parert.invert(survey, tmp_path, ip=True, resume=True, **QUICK)
    assert result.summary["steps"] == plain.summary["steps"]
    assert np.std(np.log(result.chargeability / expected.chargeability)) < 0.05
    again = parert.invert(survey, tmp_path, ip=True, resume=True, **QUICK)
    assert again.summary == result.summary


def test_changed_ip_is_refused_on_resuming(whole, tmp_path):
    survey, _, folder = whole
    shutil.copytree(folder, tmp_path / "out")
    changed = replace(survey, columns=survey.columns | {"ip": survey.columns["ip"] + 1})
    for data, flags, message in (
        (changed, {"ip": True}, "ip of reading 1 was"),
        (survey, {"ip": True, "ip_error": "5%"}, "--ip-error was not given"),
        (survey, {}, "--ip was True"),
    ):
        with pytest.raises(InputError, match=message):
            parert.invert(data, tmp_path / "out", resume=True, **flags, **QUICK)
