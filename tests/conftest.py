import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

# Before NumPy loads: ranks that each start a thread per core crawl.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import cluster
import pytest
from commands import DEMO, ROOT, SHORT, missing, python
from mpi4py import MPI

from parert.ert.posterior.appraisal import appraise_resistivity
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


# Other tests divide the measurements on 2 ranks, and the cells on more.
ON_BOTH_GRIDS = ("linalg", "mesh", "parallel", "test_forward")


def pytest_generate_tests(metafunc):
    """Give the shapes of the grid: one group that divides the cells, and a group for each rank."""
    if "groups" in metafunc.fixturenames:
        path = metafunc.definition.path
        shapes = sorted({1, WORLD.size})
        if not (
            os.environ.get("PARERT_BOTH_GRIDS") or {path.parent.name, path.stem} & {*ON_BOTH_GRIDS}
        ):
            shapes = [2 if WORLD.size == 2 else 1]
        metafunc.parametrize("groups", shapes, ids="{}-groups".format)


@pytest.fixture
def grid(groups):
    grid = ProcessGrid(WORLD, groups)
    yield grid
    grid.close()


@pytest.fixture
def linear_appraisal(monkeypatch):
    """Leave the appraisal as the linearised posterior gives it, without edges and felt depths."""
    module = "parert.ert.inversion.resistivity"
    monkeypatch.setattr(f"{module}.with_felt_depths", lambda appraisal, *_: appraisal)
    monkeypatch.setattr(
        f"{module}.appraise_resistivity", lambda *given: appraise_resistivity(*given[:-1], 0.0)
    )


@pytest.fixture
def manual_files(tmp_path):
    """The files that the manual speaks of."""
    for name in ("line.csv", "gps.csv", "log.csv", "pit.toml", "ves.csv"):
        shutil.copy(DEMO.with_name(name), tmp_path)
    shutil.copy(SHORT, tmp_path / "survey.dat")
    shutil.copy(DEMO.with_suffix(".toml"), tmp_path / "ground.toml")
    survey = read_survey(SHORT)
    later = replace(survey, columns={"r": 0.9 * survey.columns["r"]})
    write_survey(tmp_path / "later.dat", later, "unified")
    return tmp_path


@pytest.fixture(scope="session")
def sources(tmp_path_factory):
    """The URLs of a new repository and of a wheel, of the files as they are now."""
    folder = tmp_path_factory.mktemp("sources")
    repository = folder / "repository"
    for name in ("parert", "meshes", "jobscripts"):
        shutil.copytree(ROOT / name, repository / name, True, shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Now"]):
        subprocess.run([*git, *words], cwd=repository, check=True, capture_output=True)
    python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, repository)
    return {"wheel": next(folder.glob("*.whl")).as_uri(), "git": f"git+{repository.as_uri()}"}


@pytest.fixture(scope="session")
def real_surveys():
    return shared_folder("data")


@pytest.fixture(scope="session")
def real_series():
    return shared_folder("series")


def shared_folder(name):
    folder = Path(__file__).parents[2] / "shared" / name
    if not folder.is_dir():
        missing(folder)
    return folder


@pytest.fixture(scope="module")
def slurm():
    if absent := cluster.absent_programs():
        missing(absent[0])
    with cluster.two_nodes() as running:
        yield running


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or missing("chromium")
