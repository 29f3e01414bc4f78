"""The shipped job scripts, submitted to a real SLURM of two nodes."""

import os
import re
import shlex
import shutil
import signal
import sys

import pytest
from cluster import wait_until
from commands import DEMO, HELD, ROOT, SHORT, model, parert, summary
from mpi4py import MPI

AWKWARD = """it's "a" $HOME `id` 100%j; b"""
IS_MPICH = MPI.get_vendor()[0] == "MPICH"
LAUNCHER = "srun --mpi=pmi2" if IS_MPICH else "srun --mpi=pmix"
BOARD = ["checkerboard", "--dim", 2, "--electrodes"]
BARE = ["--no-pictures", "--no-appraisal", "--target-chi2", 1]
ON_BOTH_NODES = ["--nodes=2", "--ntasks-per-node=1"]
# From 23.02 on, %o is the script without its arguments. Asked for the plain number of an array's
# last task, squeue prints a line for each task.
NEWER_SQUEUE = """#!/bin/bash
[[ $* == *%o* ]] || exec {squeue} "$@"
lines=1
[[ $* != *"--jobs=$SLURM_ARRAY_JOB_ID "* ]] || lines=$SLURM_ARRAY_TASK_COUNT
for _ in $(seq "$lines"); do printf '%s\\n' {script}; done
"""


@pytest.fixture
def home(tmp_path):
    """A folder with a copy of the scripts, whose site has this Python, and of the demo."""
    folder = tmp_path / AWKWARD
    shutil.copytree(ROOT / "jobscripts", folder / "job scripts")
    add_to_site(folder, f"PARERT=({shlex.quote(sys.executable)} -m parert)")
    if IS_MPICH:
        add_to_site(folder, f"LAUNCHER=({LAUNCHER})")
    shutil.copy(DEMO, folder / f"{AWKWARD}.ohm")
    return folder


def add_to_site(home, line):
    with (home / "job scripts" / "site.sh").open("a") as site:
        print(line, file=site)


def write_program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def stand_in(home, code):
    """Let each rank run some lines of shell in the place of parert."""
    add_to_site(home, f"PARERT=(bash -c {shlex.quote(code)} parert) LAUNCHER=(srun)")


def hold_after(home, cue):
    """Let the job's next start wait for a signal, once this text is in its log."""
    add_to_site(home, f"PARERT=({shlex.join([sys.executable, str(HELD), cue])})")


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").touch()
    yield (tmp_path / "log").read_text
    print((tmp_path / "log").read_text())


@pytest.fixture
def submit(slurm, home, tmp_path, log):
    def sbatch(name, *words, flags=(), env=None):
        script = home / "job scripts" / f"{name}.sbatch"
        output = f"--output={tmp_path}/log"
        return slurm("sbatch", "--parsable", output, *flags, script, *words, cwd=home, env=env)

    yield sbatch
    slurm("scancel", "--partition=all")
    slurm.drain()


def outcome(slurm, job):
    """Wait for a job to end or to be requeued; return its state and its number of restarts."""

    def facts():
        return slurm.describe(job, "state"), int(slurm.describe(job, "restartcnt"))

    wait_until(lambda: facts() != ("PENDING", 0) and not facts()[0].endswith(("NING", "TING")))
    return facts()


@pytest.mark.slow
def test_a_job_is_requeued_after_each_signal_and_loses_no_step(slurm, submit, home, log):
    precise = [*BARE, "--tolerance", 1e-7]
    parert("invert", DEMO, "-o", home / "whole", *precise)
    cues = ["Plan:", "After step", "a line that never comes"]
    hold_after(home, cues[0])
    job = submit("invert", f"{AWKWARD}.ohm", "-o", AWKWARD, *precise, flags=ON_BOTH_NODES)
    # The warning before the time limit; then SIGTERM to the ranks, of which the script learns
    # by their status alone.
    for restarts, flags in enumerate([["--batch", "--signal=USR1"], ["--signal=TERM"]]):
        wait_until(lambda cue=cues[restarts]: f"Held after '{cue}'" in log(), 60)
        slurm("scancel", *flags, job)
        assert outcome(slurm, job) == ("PENDING", restarts + 1)
        hold_after(home, cues[restarts + 1])
        # SLURM would hold a requeued job for two minutes; at once, the node would refuse it.
        slurm("scontrol", "update", f"jobid={job}", "starttime=now+3")
    slurm.drain()
    assert slurm.describe(job, "state") == "COMPLETED"
    assert "SIGUSR1 ended the run" in log()
    assert "SIGTERM ended the run" in log()
    assert log().count("Step 1:") == 1
    assert summary(home / AWKWARD)["ranks"] == 2
    assert model(home / AWKWARD) == pytest.approx(model(home / "whole"), abs=1e-5)


def test_eight_ranks_on_two_nodes_in_groups_of_four_find_the_model_of_one(slurm, submit, home):
    words = [SHORT, *BARE, "--cell-size", 1, "--max-steps", 1, "--tolerance", 1e-8]
    flags = ["--nodes=2", "--ntasks-per-node=4"]
    job = submit("invert", *words, "--groups", 2, "-o", "eight", flags=flags)
    parert("invert", *words, "-o", home / "one")
    assert outcome(slurm, job) == ("COMPLETED", 0)
    assert (summary(home / "eight")["ranks"], summary(home / "eight")["settings"]["groups"]) == (
        8,
        2,
    )
    assert model(home / "eight") == pytest.approx(model(home / "one"), abs=1e-6)


def test_a_cancelled_job_stays_cancelled(slurm, submit, home, log):
    stand_in(home, "trap 'exit 75' TERM; echo at work; sleep 100 & wait")
    job = submit("invert")
    wait_until(lambda: "at work" in log(), 60)
    slurm("scancel", job)
    assert outcome(slurm, job) == ("CANCELLED", 0)


def test_a_killed_rank_ends_the_job_though_no_mpi_notices(slurm, submit, home):
    stand_in(home, "((SLURM_PROCID)) && kill -KILL $$; trap '' TERM; sleep 1000")
    assert outcome(slurm, submit("invert", flags=ON_BOTH_NODES)) == ("FAILED", 0)


@pytest.mark.slow
def test_a_killed_rank_of_an_inversion_ends_the_job_and_leaves_its_checkpoint(
    slurm, submit, home, log
):
    hold_after(home, "Step 1:")
    add_to_site(home, """PARERT=(sh -c 'echo $$ >rank$SLURM_PROCID; exec "$@"' - "${PARERT[@]}")""")
    job = submit("invert", DEMO, "-o", "out", *BARE, flags=ON_BOTH_NODES)
    wait_until(lambda: "Held after" in log(), 90)
    os.kill(int((home / "rank1").read_text()), signal.SIGKILL)
    assert outcome(slurm, job) == ("FAILED", 0)
    assert (home / "out" / "checkpoint.h5").exists()


# SLURM looks at time limits only every 30 s. For a quick test, the script gets its SIGTERM.
@pytest.mark.parametrize("cause", ["signal", pytest.param("limit", marks=pytest.mark.slow)])
def test_a_phase_that_outlasts_the_time_limit_is_requeued(slurm, submit, home, log, cause):
    stand_in(home, "trap '' TERM USR1; echo at work; sleep 1000")
    job = submit("invert", flags=["--time=30", *ON_BOTH_NODES])
    wait_until(lambda: log().count("at work") == 2, 60)
    if cause == "limit":
        slurm("scontrol", "update", f"jobid={job}", "endtime=now+1")
    else:
        slurm("scancel", "--batch", "--signal=TERM", job)
    assert outcome(slurm, job) == ("PENDING", 1)
    assert log().count("Requeueing") == 1
    assert ("DUE TO TIME LIMIT" in log()) == (cause == "limit")


def test_ranks_that_each_think_they_are_alone_are_refused(slurm, submit, home, log):
    # Without these variables, Open MPI knows no more of srun than MPICH does without --mpi.
    add_to_site(
        home, "LAUNCHER=(srun --mpi=none env -u SLURM_NODELIST -u SLURM_JOBID -u SLURM_STEP_ID)"
    )
    job = submit("invert", DEMO, "-o", "out", flags=ON_BOTH_NODES)
    assert outcome(slurm, job) == ("FAILED", 0)
    assert "started 2 processes, but each thinks it is alone" in log()
    assert not (home / "out").exists()


def test_an_array_on_a_newer_slurm_inverts_each_survey_and_a_bad_one_fails_alone(
    slurm, submit, home, tmp_path
):
    programs = {"squeue": shutil.which("squeue"), "script": home / "job scripts" / "array.sbatch"}
    quoted = {name: shlex.quote(str(path)) for name, path in programs.items()}
    write_program(tmp_path / "bin" / "squeue", NEWER_SQUEUE.format(**quoted))
    (home / "bad.ohm").write_text("nothing")
    shutil.copy(SHORT, home / "second.ohm")
    names = [f"{AWKWARD}.ohm", "bad.ohm", "second.ohm"]
    words = ["all out", *names, "--", *BARE, "--max-steps", 1]
    env = {"PATH": f"{tmp_path / 'bin'}:{slurm.env['PATH']}"}
    job = submit("array", *words, flags=["--array=1-3"], env=env)
    slurm.drain()
    states = [slurm.describe(f"{job}_{task}", "state") for task in (1, 2, 3)]
    assert states == ["COMPLETED", "FAILED", "COMPLETED"]
    for name in names[::2]:
        assert len(summary(home / "all out" / name)["steps"]) == 1


def test_an_array_refuses_two_surveys_of_one_name(slurm, submit, log):
    submit("array", "all out", DEMO, f"elsewhere/{DEMO.name}", flags=["--array=1"])
    slurm.drain()
    assert "would share" in log()


def test_a_script_with_a_relative_path_runs_in_another_folder(slurm, submit, home, log, tmp_path):
    stand_in(home, 'echo "$1 in $PWD"')
    flags = "--parsable", f"--output={tmp_path}/log", f"--chdir={tmp_path}"
    job = slurm("sbatch", *flags, "./job scripts/invert.sbatch", cwd=home)
    assert outcome(slurm, job) == ("COMPLETED", 0)
    assert f"invert in {tmp_path}\n" in log()


def test_a_copy_of_the_site_finds_the_command_and_reaches_the_ranks(
    slurm, submit, home, log, tmp_path
):
    said = 'echo "$1 with $FROM_SITE on $SLURM_CPUS_PER_TASK cores"'
    write_program(home / ".venv" / "bin" / "parert", f"#!/bin/sh\n{said}\n")
    site = (ROOT / "jobscripts" / "site.sh").read_text() + "export FROM_SITE=modules\n"
    (tmp_path / "site.sh").write_text(site)
    # Such a job inherits only what is named, and a default of squeue's would hide it.
    named = f"PARERT_SITE={tmp_path}/site.sh,SQUEUE_STATES=PENDING,SLURM_CONF,PATH"
    job = submit("invert", flags=[f"--export={named}", "--cpus-per-task=2"])
    assert outcome(slurm, job) == ("COMPLETED", 0)
    assert "invert with modules on 2 cores" in log()


@pytest.mark.slow
def test_a_study_inside_a_job_packs_its_runs_onto_few_nodes(slurm, submit, home, tmp_path):
    write_program(tmp_path / "prolog", '#!/bin/sh\necho "print on $SLURMD_NODENAME"\n')
    add_to_site(home, f"LAUNCHER+=(--task-prolog={tmp_path}/prolog)")
    flags = ["--nodes=2", "--ntasks=3"]
    job = submit("weak", AWKWARD, 17, 9, 9, "--", *BOARD, "{}", flags=flags)
    assert outcome(slurm, job) == ("COMPLETED", 0)
    for ranks, nodes, electrodes in ((1, 1, 17), (2, 1, 9), (3, 2, 9)):
        run = home / AWKWARD / f"ranks-{ranks}"
        assert (summary(run)["ranks"], summary(run)["electrodes"]) == (ranks, electrodes)
        assert len(set(re.findall(r"on node\d", run.with_suffix(".log").read_text()))) == nodes
    assert (home / AWKWARD / "scaling.png").exists()


def test_a_strong_study_doubles_its_ranks_up_to_those_of_the_job(slurm, submit, home, log):
    stand_in(home, 'printf "<%s>" "$@"')
    job = submit("strong", AWKWARD, "invert", "a b", flags=["--nodes=2", "--ntasks-per-node=3"])
    assert outcome(slurm, job) == ("COMPLETED", 0)
    assert f"<--output={AWKWARD}><--ranks><1><2><4><6><--><invert><a b>" in log()


@pytest.mark.parametrize(
    ("name", "ranks"),
    [(AWKWARD, ["1", "2"]), pytest.param("back\\slash", ["1"], marks=pytest.mark.slow)],
    ids=["percent", "backslash"],
)
def test_a_study_submits_its_runs_with_the_sites_launcher(slurm, home, name, ranks):
    flags = ["--ranks", *ranks, "--sbatch", "sbatch --time=5"]
    words = ["invert", f"{AWKWARD}.ohm", *BARE, "--max-steps", 1]
    env = slurm.env | {"PARERT_SITE": str(home / "job scripts" / "site.sh")}
    parert("scaling", "strong", "-o", name, *flags, "--", *words, env=env, cwd=home)
    slurm.drain()
    log = (home / name / f"ranks-{ranks[-1]}.log").read_text()
    assert log.index("compiled for this processor") < log.index("Step 1:")
    rows = (home / name / "table.md").read_text().splitlines()[2:]
    assert [row.split()[1] for row in rows] == ranks
