import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

# Before NumPy loads: ranks that each start a thread per core crawl.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import cluster
import pytest
from commands import DEMO
from mpi4py import MPI

from parert.io.surveys.registry import read_survey
from parert.io.surveys.writing import write_survey
from parert.parallel.grid import ProcessGrid

WORLD = MPI.COMM_WORLD


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """End a parallel run at its first failure: the other ranks would wait for this one."""
    report = yield
    if report.failed and WORLD.size > 1:
        print(f"\nrank {WORLD.rank}: {item.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        WORLD.Abort(1)
    return report


@pytest.fixture(params=sorted({1, WORLD.size}), ids="{}-groups".format)
def groups(request):
    """Both shapes of the grid: the cells divided, and the measurements divided."""
    return request.param


@pytest.fixture
def grid(groups):
    grid = ProcessGrid(WORLD, groups)
    yield grid
    grid.close()


@pytest.fixture
def manual_files(tmp_path):
    """The files that the manual speaks of."""
    for name in ("line.csv", "gps.csv"):
        shutil.copy(DEMO.with_name(name), tmp_path)
    shutil.copy(DEMO, tmp_path / "survey.dat")
    shutil.copy(DEMO.with_suffix(".toml"), tmp_path / "ground.toml")
    survey = read_survey(DEMO)
    later = replace(survey, columns={"r": 0.9 * survey.columns["r"]})
    write_survey(tmp_path / "later.dat", later, "unified")
    return tmp_path


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


@pytest.fixture(scope="session")
def real_surveys():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        missing(folder)
    return folder


@pytest.fixture(scope="module")
def slurm():
    if absent := cluster.absent_programs():
        missing(absent[0])
    with cluster.one_node() as running:
        yield running


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or missing("chromium")
