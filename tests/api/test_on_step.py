"""A program that watches the steps of a run, and stops it."""

from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT
from mpi4py import MPI

import parert

QUICK = {"quiet": True, "no_pictures": True, "no_appraisal": True, "cell_size": 1}
WORLD = MPI.COMM_WORLD


@pytest.fixture(scope="module")
def days():
    folder = ROOT / "tests" / "promises" / "e7cdb13"
    return [parert.read_survey(folder / f"day{day}.ohm") for day in range(4)]


@pytest.fixture(scope="module")
def whole(days):
    reports = []
    # A true value that is not True, as from a file's write(), does not stop the run.
    return parert.invert(
        days[0], ip=True, on_step=lambda one: reports.append(one) or 7, **QUICK
    ), reports


def test_every_step_of_both_stages_is_reported(whole):
    result, reports = whole
    stages = {"resistivity": result.summary, "ip": result.summary["ip"]}
    expected = [
        (stage, number, step["chi2"], step["beta"], range(1))
        for stage, summary in stages.items()
        for number, step in enumerate(summary["steps"], 1)
    ]
    assert [(r.stage, r.number, r.chi2, r.beta, r.surveys) for r in reports] == expected


@pytest.mark.mpi
@pytest.mark.parametrize("stage", ["resistivity", "ip"])
def test_one_rank_stops_the_run_which_gives_a_result_and_resumes(days, whole, stage, tmp_path):
    def stop(step):
        return (step.stage, step.number, WORLD.rank) == (stage, 2, WORLD.size - 1)

    folder = WORLD.bcast(tmp_path)
    stopped = parert.invert(days[0], folder, ip=True, on_step=stop, **QUICK)
    last = stopped.summary.get("ip", stopped.summary)
    assert (last["stop_reason"], len(last["steps"])) == ("stopped", 2)
    assert (stopped.chargeability is None) == (stage == "resistivity")
    resumed = parert.invert(days[0], folder, ip=True, resume=True, **QUICK)
    assert resumed.resistivity == pytest.approx(whole[0].resistivity, rel=0.01)
    # A resumed run of IP starts from a forward solve, where the whole one extrapolates.
    assert np.std(np.log(resumed.chargeability / whole[0].chargeability)) < 0.05


@pytest.mark.mpi
def test_an_exception_on_one_rank_ends_the_call_on_all(days):
    def fail(step):
        if WORLD.rank == 0:
            raise KeyError("mine")

    with pytest.raises((KeyError, RuntimeError), match="mine"):
        parert.invert(days[0], on_step=fail, **QUICK)
    with pytest.raises(parert.InputError, match="on_step takes a function"):
        parert.invert(days[0], on_step=3)


@pytest.mark.parametrize("flags", [{}, {"coupled": True, "window": 2}], ids=["alone", "coupled"])
def test_a_series_is_stopped_with_the_results_so_far_and_resumes(days, flags, tmp_path):
    reports = []

    def stop(step):
        reports.append(replace(step, seconds={}))
        return 2 in step.surveys

    results = parert.timelapse(days, tmp_path, on_step=stop, **flags, **QUICK)
    assert 1 <= len(results) < 4
    assert not (tmp_path / "series.xdmf").exists()
    last = ("series", range(1, 3)) if flags else ("resistivity", range(2, 3))
    assert (reports[0].surveys, (reports[-1].stage, reports[-1].surveys)) == (range(1), last)
    resumed = parert.timelapse(days, tmp_path, resume=True, **flags, **QUICK)
    assert [one.summary["stop_reason"] for one in resumed].count("stopped") == 0
    assert resumed[-1].sample([11, -2], "ratio") < 0.75
    assert (tmp_path / "series.xdmf").exists()
