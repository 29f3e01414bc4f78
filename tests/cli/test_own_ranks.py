"""A command that starts its own ranks behaves like one process."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from commands import (
    DEMO,
    SHORT,
    descendants,
    finished,
    model,
    parert,
    python,
    read_until,
    started,
    summary,
    the_message,
)

from parert.cli import cores
from parert.cli.parser import parse_words

QUICK = "--no-pictures", "--no-appraisal", "--boundaries", 0
# Its steps go on for long enough that a signal finds it at work.
LONG = "invert", DEMO, "--ranks", 2, "--target-chi2", 1e-3, "--cell-size", 0.1, "--max-steps", 99


@pytest.fixture
def ranks_of(tmp_path, monkeypatch):
    """Return the ranks that a file of so many lines gets on 16 cores with 64 GiB."""
    monkeypatch.setattr(cores, "usable_cores", lambda: 16)
    monkeypatch.setattr(cores, "usable_memory", lambda: 64 * 2**30)

    def ranks(lines, *flags):
        (tmp_path / "a.ohm").write_text("1 2 3 4 5\n" * lines)
        words = ["invert", str(tmp_path / "a.ohm"), "-o", "out", *map(str, flags)]
        arguments = parse_words(words)
        arguments.words = words
        return cores.ranks_for(arguments)

    return ranks


def test_larger_surveys_get_more_ranks_within_the_machine(ranks_of, monkeypatch):
    assert [ranks_of(lines) for lines in (50, 399, 400, 3000, 10**5)] == [1, 1, 2, 5, 16]
    assert (ranks_of(50, "--ranks", 20), ranks_of(3000, "--ranks", 1)) == (20, 1)
    monkeypatch.setattr(cores, "usable_memory", lambda: 7 * 2**30)
    assert ranks_of(10**5) == 3


@pytest.mark.parametrize(
    "flags", [("--groups", 1), ("--memory", "1G"), ("-log_view",), ("--electrodes", "/dev/fd/63")]
)
def test_flags_that_may_not_suit_other_ranks_keep_one(ranks_of, flags):
    assert ranks_of(3000, *flags) == 1


@pytest.mark.parametrize("name", ["SLURM_JOB_ID", "PBS_JOBID", "OMP_NUM_THREADS"])
def test_so_do_a_scheduler_and_threads(ranks_of, monkeypatch, name):
    monkeypatch.setenv(name, "4")
    assert ranks_of(3000) == 1


def test_own_ranks_give_the_model_and_the_log_of_mpiexec(tmp_path):
    # mpiexec would take a colon for the start of another program.
    own = parert("invert", SHORT, "-o", ":", "--ranks", 2, *QUICK, cwd=tmp_path)
    given = parert("invert", SHORT, "-o", "given", *QUICK, ranks=2, cwd=tmp_path)
    assert summary(tmp_path / ":")["ranks"] == 2
    assert model(tmp_path / ":") == pytest.approx(model(tmp_path / "given"), abs=1e-9)
    assert (len(own.stdout.splitlines()), own.stderr) == (len(given.stdout.splitlines()), "")


def test_bad_input_gives_one_line_and_its_status(tmp_path):
    result = parert("invert", tmp_path / "none.ohm", "-o", tmp_path, "--ranks", 2, status=2)
    assert result.stderr.splitlines() == [the_message(result)]
    assert "none.ohm" in result.stderr


def test_the_flag_is_refused_where_others_decide(tmp_path):
    words = "invert", SHORT, "-o", tmp_path, "--ranks", 3
    assert "has started 2 rank(s)" in the_message(parert(*words, ranks=2, status=2))
    assert "scheduler" in the_message(parert(*words, env={"PBS_JOBID": "1"}, status=2))


def is_alive(process):
    stat = Path(f"/proc/{process}/stat")
    return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.parametrize(
    ("number", "status", "said"),
    [
        (signal.SIGTERM, 75, "SIGTERM ended the run"),
        (signal.SIGUSR1, 75, "SIGUSR1 ended the run"),
        (signal.SIGINT, 130, "interrupted"),
        (signal.SIGKILL, -9, ""),
    ],
)
def test_a_signal_acts_as_on_one_process_and_leaves_none_behind(tmp_path, number, status, said):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started("-m", "parert", *LONG, "-o", tmp_path, preexec_fn=as_in_a_terminal) as job:
        read_until(job, "Start: chi2")
        others = descendants(job.pid)
        job.send_signal(number)
        errors = finished(job, timeout=60, status=status).stderr
    assert len(others) >= 3
    assert said in errors and len(errors.splitlines()) == bool(said)
    deadline = time.monotonic() + 20
    while any(map(is_alive, others)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_alive, others))


def test_a_rank_that_is_killed_ends_the_command_with_a_reason(tmp_path):
    with started("-m", "parert", *LONG, "-o", tmp_path) as job:
        read_until(job, "Start: chi2")
        os.kill(descendants(job.pid)[-1], signal.SIGKILL)
        _, errors = job.communicate(timeout=60)
    assert job.returncode not in (0, 75)
    assert "a rank has died" in errors


@pytest.mark.skipif(
    Path(sys.executable).with_name("mpiexec").exists(), reason="conda's comes first"
)
@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo no slots; exit 1", "no slots"), ('shift 2; exec "$@"', "does not belong to the MPI")],
)
def test_a_useless_mpiexec_leaves_one_core_and_says_so(tmp_path, script, reason):
    (tmp_path / "mpiexec").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "mpiexec").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    code = "import sys, parert.cli.main as m; m.ranks_for = lambda _: 2; sys.exit(m.main())"
    words = "invert", SHORT, "-o", tmp_path / "out", "--dry-run"
    result = python("-c", code, *words, env=env)
    assert "using one core and not 2" in result.stderr and reason in result.stderr
    assert "of 1 rank(s)" in result.stdout
    assert reason in the_message(parert(*words, "--ranks", 2, env=env, status=2))


@pytest.mark.parametrize(
    ("words", "unneeded"),
    [
        (["--help"], {"mpi4py", "scipy"}),
        (["info", SHORT], {"petsc4py", "numba", "h5py", "gmsh", "matplotlib", "scipy.optimize"}),
    ],
)
def test_quick_commands_import_no_large_library_that_they_do_not_need(words, unneeded):
    code = "import sys; from parert.cli.main import main; main(); print(*sys.modules)"
    modules = set(python("-c", code, *words).stdout.splitlines()[-1].split())
    assert "numpy" in modules and not unneeded & modules
