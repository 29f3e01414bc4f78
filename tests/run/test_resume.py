"""Jobs that are killed, stopped, short of disk, or in each other's way."""

import os
import shutil
import signal
import time
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import (
    HELD,
    SHORT,
    descendants,
    finished,
    held_rank,
    model,
    parert,
    python,
    read_until,
    started,
    summary,
    the_message,
)

from parert.io.surveys.registry import read_survey
from parert.io.surveys.writing import write_survey

KILLS = int(os.environ.get("PARERT_KILLS", 3))
INVERT = ["invert", SHORT, "--tolerance", 1e-8, "--target-chi2", 1, "--no-pictures"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    parert(*INVERT, "-o", folder, ranks=2)
    return folder


@pytest.fixture(scope="module")
def one_step(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    assert "starting afresh" in parert(*INVERT, "-o", folder, "--max-steps", 1, "--resume").stdout
    return folder


@pytest.fixture
def unfinished(one_step, tmp_path):
    shutil.copy(one_step / "checkpoint.h5", tmp_path)
    return tmp_path


def assert_same_run(folder, whole):
    assert model(folder) == pytest.approx(model(whole), abs=1e-6)
    fits = [[step["chi2"] for step in summary(run)["steps"]] for run in (folder, whole)]
    assert fits[0] == pytest.approx(fits[1], rel=1e-6)
    assert {path.name for path in folder.iterdir()} == {path.name for path in whole.iterdir()}


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_job_resumes_to_the_same_model(whole, tmp_path, seed):
    random = np.random.default_rng(seed)
    steps = summary(whole)["steps"]
    # The kill falls between two lines of the log, so every stage is hit on a machine of any speed.
    cues = ["electrodes", "Start:", *(f"Step {n + 1}:" for n in range(len(steps))), "Wrote"]
    earliest, latest = list(pairwise(cues))[(seed + 2) % (len(cues) - 1)]
    before, after = random.integers(1, 4, size=2)
    with started(HELD, latest, *INVERT, "-o", tmp_path, ranks=before) as job:
        read_until(job, earliest)
        time.sleep(
            random.uniform(0, 1.2) * sum(steps[-1]["seconds"][p] for p in ("forward", "solve"))
        )
        for process in (job.pid, *descendants(job.pid)):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        finished(job, status=-signal.SIGKILL)
    log = parert(*INVERT, "-o", tmp_path, "--resume", ranks=after).stdout
    print(before, "to", after, "ranks:", log.splitlines()[:2])
    if earliest.startswith("Step"):
        assert "Step 1:" not in log
    assert_same_run(tmp_path, whole)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1], ids=lambda n: n.name)
def test_a_signal_to_one_rank_stops_all_in_good_order(whole, tmp_path, number):
    with started(HELD, "Plan:", *INVERT, "-o", tmp_path, ranks=2) as job:
        held = held_rank(job)
        (other,) = set(descendants(job.pid)[-2:]) - {held}
        os.kill(other, number)
        os.kill(held, signal.SIGUSR2)
        errors = finished(job, status=75).stderr
    assert errors.count(f"parert: stopped: {number.name} ended the run") == 1
    assert "Traceback" not in errors
    # SIGUSR1 leaves time to finish the step.
    assert (tmp_path / "checkpoint.h5").exists() == (number == signal.SIGUSR1)


def test_no_helper_process_is_there_for_a_schedulers_signal_to_kill(tmp_path):
    # As from Python 3.14 on, where a lock of multiprocessing starts one.
    code = (
        "import multiprocessing; multiprocessing.set_start_method('forkserver')\n"
        f"import runpy; runpy.run_path({str(HELD)!r}, run_name='__main__')"
    )
    with started("-c", code, "Step 1:", *INVERT, "-o", tmp_path, ranks=2) as job:
        held_rank(job)
        running = [Path(f"/proc/{pid}/cmdline").read_text() for pid in descendants(job.pid)]
    assert sum(code in words for words in running) >= 2
    assert not any("resource_tracker" in words for words in running)


@pytest.mark.slow
def test_another_solver_and_grid_may_finish_the_run(whole, unfinished):
    flags = ["--solver", "compressed", "--groups", 1]
    parert(*INVERT, "-o", unfinished, "--resume", *flags, ranks=3)
    assert_same_run(unfinished, whole)


def test_a_full_disk_leaves_the_last_checkpoint_whole(whole, unfinished):
    before = (unfinished / "checkpoint.h5").read_bytes()
    code = (
        "import os, sys; from unittest.mock import patch; import parert.io.lock\n"
        "from parert.cli.main import main\n"
        "def fill(folder):\n"
        "    (folder / f'.checkpoint.{os.getpid()}.part.h5').symlink_to('/dev/full')\n"
        "patch('parert.io.lock.remove_drafts', fill).start()\n"
        "sys.exit(main())"
    )
    result = python("-c", code, *INVERT, "-o", unfinished, "--resume", ranks=2, status=2)
    assert "checkpoint.h5: cannot be written: No space left on device" in the_message(result)
    assert [path.read_bytes() for path in unfinished.iterdir()] == [before]


def test_changes_are_refused_by_name(unfinished):
    survey = read_survey(SHORT)
    survey.columns["r"][6] *= 2
    write_survey(unfinished / "new.ohm", replace(survey, notes=()), "unified")
    flags = ["--tolerance", 1e-8, "--error", "4%", "--resume", "-o", unfinished]
    message = the_message(parert("invert", unfinished / "new.ohm", *flags, status=2))
    assert "--error was not given and is now 0.04" in message
    assert "r of reading 7 was" in message


def test_an_unfinished_run_is_not_replaced_unasked(unfinished):
    assert "go on with --resume" in the_message(parert(*INVERT, "-o", unfinished, status=2))


@pytest.mark.parametrize("fault", ["cut", "newer"])
def test_a_checkpoint_that_cannot_be_read_is_refused(unfinished, fault):
    path = unfinished / "checkpoint.h5"
    if fault == "cut":
        path.write_bytes(path.read_bytes()[:5000])
    else:
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] += 1
    message = the_message(parert(*INVERT, "-o", unfinished, "--resume", status=2))
    assert {"cut": "not a whole checkpoint", "newer": "needs a newer parert"}[fault] in message


def test_resuming_a_finished_run_changes_nothing(whole):
    before = {path: path.read_bytes() for path in whole.iterdir()}
    assert "nothing is left" in parert(*INVERT, "-o", whole, "--resume").stdout
    assert before == {path: path.read_bytes() for path in whole.iterdir()}


def test_two_jobs_cannot_share_a_folder(tmp_path):
    with started(HELD, "electrodes", *INVERT, "-o", tmp_path) as first:
        held = held_rank(first)
        second = parert(*INVERT, "-o", tmp_path, "--overwrite", status=2)
        assert f"in use by another job (process {held} " in the_message(second)
        os.kill(held, signal.SIGUSR2)
        finished(first)


def test_a_mesh_built_ahead_gives_the_same_model(whole, tmp_path):
    parert("mesh", SHORT, "-o", tmp_path / "mesh.h5")
    parert(*INVERT, "-o", tmp_path / "out", "--mesh", tmp_path / "mesh.h5", "--groups", 1, ranks=2)
    assert_same_run(tmp_path / "out", whole)
    survey = read_survey(SHORT)
    survey.electrodes[5, 2] += 0.3
    write_survey(tmp_path / "moved.ohm", survey, "unified")
    flags = ["--mesh", tmp_path / "mesh.h5", "-o", tmp_path / "other"]
    refused = parert("invert", tmp_path / "moved.ohm", *flags, status=2)
    assert "not made for these electrodes" in the_message(refused)
