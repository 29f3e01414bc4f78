"""The shipped job scripts, submitted to a real SLURM."""

import shlex
import shutil
import sys

import pytest
from cluster import wait_until
from commands import DEMO, ROOT, model, parert, summary
from mpi4py import MPI

AWKWARD = """it's "a" $HOME `id` 100%j; b"""
IS_MPICH = MPI.get_vendor()[0] == "MPICH"
LAUNCHER = "srun --mpi=pmi2" if IS_MPICH else "srun --mpi=pmix"
BOARD = ["checkerboard", "--dim", 2, "--electrodes"]
# Slow enough that a signal after the first step finds the job at work.
SLOW = ["--cell-size", 0.15, "--tolerance", 1e-7]


@pytest.fixture
def home(tmp_path):
    """A folder with a copy of the scripts, whose site has this Python, and of the demo."""
    folder = tmp_path / AWKWARD
    shutil.copytree(ROOT / "jobscripts", folder / "job scripts")
    with (folder / "job scripts" / "site.sh").open("a") as site:
        site.write(f"PARERT=({shlex.quote(sys.executable)} -m parert)\n")
        if IS_MPICH:
            site.write(f"LAUNCHER=({LAUNCHER})\n")
    shutil.copy(DEMO, folder / f"{AWKWARD}.ohm")
    return folder


@pytest.fixture
def submit(slurm, home, tmp_path):
    def sbatch(name, *words, flags=()):
        script = home / "job scripts" / f"{name}.sbatch"
        log = f"--output={tmp_path}/log"
        return slurm("sbatch", "--parsable", log, *flags, script, *words, cwd=home)

    (tmp_path / "log").touch()
    yield sbatch
    print((tmp_path / "log").read_text())
    slurm("scancel", "--partition=all")
    slurm.drain()


def test_a_job_is_requeued_after_each_signal_and_loses_no_step(slurm, submit, home, tmp_path):
    parert("invert", DEMO, "-o", tmp_path / "whole", *SLOW, ranks=2)
    job, log = submit("invert", f"{AWKWARD}.ohm", "-o", AWKWARD, *SLOW), tmp_path / "log"
    # The warning before the time limit, and then SIGTERM to the ranks.
    rounds = [("Start: chi2", ["--batch", "--signal=USR1"]), ("After step", ["--signal=TERM"])]
    for restarts, (cue, flags) in enumerate(rounds):
        wait_until(lambda cue=cue: cue in log.read_text(), 60)
        slurm("scancel", *flags, job)
        wait_until(lambda: slurm.describe(job, "state") == "PENDING", 60)
        assert slurm.describe(job, "restartcnt") == str(restarts + 1)
        # SLURM would hold a requeued job for two minutes; at once, the node would refuse it.
        slurm("scontrol", "update", f"jobid={job}", "starttime=now+3")
    slurm.drain()
    assert slurm.describe(job, "state") == "COMPLETED"
    text = log.read_text()
    assert "SIGUSR1 ended the run" in text
    assert "SIGTERM ended the run" in text
    assert text.count("Step 1:") == 1
    assert summary(home / AWKWARD)["ranks"] == 2
    assert model(home / AWKWARD) == pytest.approx(model(tmp_path / "whole"), abs=1e-5)


def test_a_cancelled_job_stays_cancelled(slurm, submit, tmp_path):
    job = submit("invert", DEMO, "-o", "out", *SLOW)
    wait_until(lambda: "Start: chi2" in (tmp_path / "log").read_text(), 60)
    slurm("scancel", job)
    wait_until(lambda: slurm.describe(job, "state") in ("CANCELLED", "PENDING"), 60)
    assert slurm.describe(job, "restartcnt") == "0"


def test_an_array_inverts_each_survey_and_a_bad_one_fails_alone(slurm, submit, home, tmp_path):
    (home / "bad.ohm").write_text("nothing")
    shutil.copy(DEMO, home / "second.ohm")
    names = [f"{AWKWARD}.ohm", "bad.ohm", "second.ohm"]
    flags = ["--array=1-3", "--ntasks=1"]
    job = submit("array", "all out", *names, "--", "--max-steps", 1, flags=flags)
    slurm.drain()
    states = [slurm.describe(f"{job}_{task}", "state") for task in (1, 2, 3)]
    assert states == ["COMPLETED", "FAILED", "COMPLETED"]
    for name in names[::2]:
        assert len(summary(home / "all out" / name)["steps"]) == 1
    submit("array", "all out", DEMO, f"elsewhere/{DEMO.name}", flags=["--array=1"])
    slurm.drain()
    assert "would share" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("kind", "words", "electrodes"),
    [("strong", [*BOARD, 17], [17, 17]), ("weak", [9, 17, "--", *BOARD, "{}"], [9, 17])],
)
def test_a_study_runs_inside_a_job(slurm, submit, home, kind, words, electrodes):
    job = submit(kind, AWKWARD, *words)
    slurm.drain()
    assert slurm.describe(job, "state") == "COMPLETED"
    runs = [summary(home / AWKWARD / f"ranks-{ranks}") for ranks in (1, 2)]
    assert [run["ranks"] for run in runs] == [1, 2]
    assert [run["electrodes"] for run in runs] == electrodes
    assert (home / AWKWARD / "scaling.png").exists()


@pytest.mark.parametrize("name", [AWKWARD, "back\\slash"], ids=["percent", "backslash"])
def test_a_study_submits_a_job_for_each_run_and_one_for_the_report(slurm, home, name):
    flags = ["--ranks", 1, 2, "--sbatch", "sbatch --time=5", "--launcher", LAUNCHER]
    words = ["invert", f"{AWKWARD}.ohm", "--max-steps", 1]
    parert("scaling", "strong", "-o", name, *flags, "--", *words, env=slurm.env, cwd=home)
    slurm.drain()
    assert "Step 1:" in (home / name / "ranks-2.log").read_text()
    rows = (home / name / "table.md").read_text().splitlines()[2:]
    assert [row.split()[1] for row in rows] == ["1", "2"]
