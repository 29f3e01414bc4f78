"""Scaling studies under mpiexec."""

import shutil

import pytest
from commands import ROOT, parert, python, summary, the_message
from matplotlib.image import imread
from mpi4py import MPI

from parert import InputError
from parert.cli import scaling
from parert.cli.parser import parse_words
from parert.linalg.kernel_cache import COMPILING
from parert.studies.scaling.launch import with_ranks
from parert.studies.scaling.study import figures

BOARD = ["checkerboard", "--dim", 2, "--electrodes"]
# numba asks the cache only for code that this process has not used yet.
AFTER_THE_TRIAL = """
import sys
from parert.cli import main, trial
from parert.linalg.compiled import _Cache

trial._invert_tiny_surveys()

def refuse(cache, signature, context):
    raise AssertionError(f"the trial lacks {cache._function.__name__}{signature}")

_Cache.load_overload = refuse
sys.exit(main.main())
"""


def test_a_study_grows_by_the_runs_that_it_lacks(tmp_path):
    study = ["scaling", "strong", "-o", tmp_path, "--ranks"]
    parert(*study, 1, "--", *BOARD, 17, "-step_ksp_monitor")
    assert "KSP Residual" in (tmp_path / "ranks-1.log").read_text()
    assert "compiled for this processor" in (tmp_path / "warm-up.log").read_text()
    first = summary(tmp_path / "ranks-1")
    log = parert(*study, 2, "--", *BOARD, 17, "-step_ksp_monitor").stdout
    assert summary(tmp_path / "ranks-1") == first
    table = (tmp_path / "table.md").read_text()
    assert table in log
    speed_up = first["seconds"] / summary(tmp_path / "ranks-2")["seconds"]
    assert table.splitlines()[3].split("|")[5].strip() == f"{speed_up:.2f}"
    assert imread(tmp_path / "scaling.png")[..., :3].std() > 0.05
    assert "another study" in the_message(parert(*study, 3, "--", *BOARD, 33, status=2))


@pytest.mark.slow
def test_the_warm_up_of_a_study_compiles_every_kernel_of_a_real_run(tmp_path, real_surveys):
    words = ["invert", real_surveys / "unified" / "gimli-gallery3d.dat", "--max-steps", 1]
    words += ["--cell-size", 1, "--solver", "compressed", "-o", tmp_path]
    python("-c", AFTER_THE_TRIAL, *words, ranks=2)


def test_a_report_warns_of_a_time_that_includes_compiling(tmp_path, caplog):
    study = shutil.copytree(ROOT / "tests" / "promises" / "03ec5bd" / "study", tmp_path / "study")
    (study / "ranks-1.log").write_text(COMPILING)
    scaling.run(parse_words(["scaling", "report", "-o", str(study)]), MPI.COMM_SELF)
    assert caplog.text.count("includes compiling") == 1


@pytest.mark.parametrize(
    ("launcher", "ranks", "added"),
    [
        ("srun", 4, ["--nodes=1"]),
        ("srun --mpi=pmix", 9, ["--nodes=3"]),
        ("srun -N2", 4, []),
        ("mpiexec", 4, []),
    ],
)
def test_srun_gets_as_few_nodes_as_hold_the_ranks(monkeypatch, launcher, ranks, added):
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", "4(x2),3")
    assert with_ranks(launcher.split(), ranks) == [*launcher.split(), "-n", str(ranks), *added]


def test_a_failed_run_is_named_with_its_cause(tmp_path):
    result = parert("scaling", "strong", "-o", tmp_path, "--ranks", 1, "--", *BOARD, 18, status=2)
    assert "ranks-1.log" in the_message(result)
    assert "not 18" in the_message(result)


def test_weak_efficiency_allows_for_the_work_that_was_added():
    def run(ranks, cells, seconds):
        sizes = {"ranks": ranks, "cells": cells, "electrodes": 10, "measurements": 5}
        return sizes | {"seconds": seconds, "steps": [], "peak_memory_mib_by_rank": [1, 3]}

    _, even, more = figures([run(2, 100, 10), run(4, 200, 12.5), run(8, 800, 20)])
    assert (even.speed_up, even.efficiency, more.efficiency) == pytest.approx((1.6, 0.8, 1))
    assert even.memory_per_rank == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("strong --ranks 1 1 -- invert x", "twice"),
        ("strong --ranks 1 -- info x", "invert or checkerboard"),
        ("strong --ranks 1 -- invert x -o y", "takes no -o"),
        ("strong --ranks 1 -- invert x --beta 0", "positive"),
        ("strong --ranks 1 --launcher absent-launcher -- invert x", "cannot be started"),
        ("weak --ranks 1 2 --each a -- invert {}", "as many values"),
        ("weak --ranks 1 --each a -- invert x", "where they go"),
        ("report", "no scaling study"),
    ],
)
def test_a_bad_study_is_refused(tmp_path, words, message):
    kind, *flags = words.split()
    arguments = parse_words(["scaling", kind, "-o", str(tmp_path), *flags])
    with pytest.raises(InputError, match=message):
        scaling.run(arguments, MPI.COMM_SELF)
