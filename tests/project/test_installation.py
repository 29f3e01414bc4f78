"""parert outside its checkout, and what it says of its installation."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from commands import DEMO, ROOT, SHORT, model, parert, python, summary, the_message
from mpi4py import MPI
from petsc4py import PETSc

from parert.linalg.kernel_cache import COMPILING, cache_folders


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_runs_the_demo(sources, tmp_path, route):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    inside = home / "bin" / "python"
    python("-m", "pip", "--python", inside, "install", "--no-deps", sources[route])
    # The dependencies are borrowed, as a site's would be, but not the checkout.
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    site = sysconfig.get_path("purelib", "venv", {"base": home})
    (home / site / "borrowed.pth").write_text("\n".join(borrowed))
    where = python("-c", "import parert; print(parert.__file__)", executable=inside, cwd=tmp_path)
    assert where.stdout.startswith(str(home))
    assert (home / site / "parert" / "mesh" / "sources" / "checkerboard3d.geo").is_file()
    assert (home / site / "parert" / "py.typed").is_file()
    assert (home / site / "parert" / "jobscripts" / "common.sh").is_file()
    (metadata,) = (home / site).glob("parert-*/METADATA")
    assert not re.search(
        r"^Requires-Dist: (petsc|slepc|mpi4py)", metadata.read_text(), re.MULTILINE
    )
    # The same sources, so the same kernels.
    for folder in filter(Path.is_dir, cache_folders()[:1]):
        shutil.copytree(folder, home / site / "parert" / "__pycache__" / "kernels")
    words = ["invert", SHORT, "-o", "out", "--target-chi2", 1]
    python(*words, executable=home / "bin" / "parert", ranks=2, cwd=tmp_path)
    assert summary(tmp_path / "out")["stop_reason"] == "target_reached"
    assert_meshio_reads(tmp_path / "out")


def assert_meshio_reads(folder):
    mesh = meshio.read(folder / "model.xdmf")
    assert np.array_equal(np.log(mesh.cell_data["resistivity"][0]), model(folder))
    assert ElementTree.parse(folder / "model.xdmf").getroot().get("format_version").isdigit()


def test_every_import_is_declared_for_pip_and_for_conda():
    text = "".join(path.read_text() for path in (ROOT / "parert").rglob("*.py"))
    imported = set(re.findall(r"^ *(?:from (\w+)[\w.]* import |import (\w+))", text, re.MULTILINE))
    names = {a or b for a, b in imported} - {*sys.stdlib_module_names, "parert", "tomllib"}
    declared = (ROOT / "pyproject.toml").read_text()
    for_pip = set(re.findall(r'^    "(?:python-)?(\w+)', declared, re.MULTILINE))
    assert names - for_pip == {"petsc4py", "slepc4py", "mpi4py"}
    for_conda = re.findall(r"- (?:python-)?(\w+)", (ROOT / "environment.yml").read_text())
    assert names - set(for_conda) == {"tomli"}


@pytest.mark.slow
def test_the_sdist_holds_all_that_its_tests_need(tmp_path):
    unbuilt = shutil.ignore_patterns(
        ".venv", ".git", ".*_cache", "build", "out", "*.egg-info", "__pycache__"
    )
    tree = shutil.copytree(ROOT, tmp_path / "tree", symlinks=True, ignore=unbuilt)
    folders = (
        "benchmarks",
        "docs",
        "examples",
        "jobscripts",
        "meshes",
        "parert",
        "scripts",
        "tests",
    )
    needed = {path for name in folders for path in (tree / name).rglob("*") if path.is_file()}
    needed |= {tree / "Makefile", tree / "environment.yml", tree / "parert/jobscripts/site.sh"}
    python("-m", "build", "--sdist", "--outdir", tmp_path, tree)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        assert not needed - {tree / name.partition("/")[2] for name in sdist.getnames()}


@pytest.fixture
def read_only(tmp_path):
    """Return a function that runs a copy of parert that, like the home, cannot be written."""
    site, home = tmp_path / "site", tmp_path / "home"
    shutil.copytree(ROOT / "parert", site / "parert", ignore=shutil.ignore_patterns("__pycache__"))
    home.mkdir()
    unset = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "MPLCONFIGDIR"), "")
    env = {"PYTHONPATH": str(site), "HOME": str(home), **unset}

    def run(*words, sealed=True, **keywords):
        subprocess.run(["chmod", "-R", "a-w" if sealed else "u+w", site, home], check=True)
        before = sorted([*site.rglob("*"), *home.rglob("*")])
        # Without this capability, root too must heed the permissions.
        drop = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else ["env"]
        words = [*drop[1:], sys.executable, "-m", "parert", *words]
        result = python(*words, executable=drop[0], env=env, cwd=tmp_path, **keywords)
        assert not sealed or sorted([*site.rglob("*"), *home.rglob("*")]) == before
        return result

    yield run
    subprocess.run(["chmod", "-R", "u+w", site, home], check=True)


def test_a_read_only_installation_starts(read_only):
    assert "359" in read_only("info", DEMO).stdout


@pytest.mark.installs
def test_a_read_only_installation_inverts_and_uses_the_kernels_that_it_has(read_only, tmp_path):
    words = ["invert", DEMO, "--target-chi2", 1, "-o"]
    errors = read_only(*words, "cold", ranks=2).stderr
    assert errors.count(COMPILING) == errors.count("Set NUMBA_CACHE_DIR") == 1
    assert (tmp_path / "cold" / "report.html").exists()
    read_only("doctor", sealed=False)
    assert "kernels" not in read_only(*words, "warm", ranks=2).stderr
    assert model(tmp_path / "warm") == pytest.approx(model(tmp_path / "cold"), abs=1e-6)


def test_the_doctor_reports_once():
    report = parert("doctor", ranks=2).stdout
    facts = {line[:20].strip(): line[20:] for line in report.splitlines()}
    assert report.count("threads per rank") == 1
    assert facts["PETSc"].startswith("{}.{}.".format(*PETSc.Sys.getVersion()))
    assert (facts["MUMPS"] == "yes") == PETSc.Sys.hasExternalPackage("mumps")
    assert facts["MPI of mpi4py"] == facts["MPI of PETSc"] != "None"
    assert (facts["ranks"][:6], facts["threads per rank"]) == ("2 on 1", "1")
    assert "kernel" in facts["BLAS"]
    assert facts["MPI's threads"] == "funneled"
    assert facts["kernels"] == "compiled for this processor"
    assert Path(facts["job scripts"], "invert.sbatch").is_file()


def test_the_doctor_notices_two_mpis():
    code = (
        "import sys; from unittest.mock import patch; from parert.cli.main import main\n"
        "found = ['libmpich.so.12', 'libmpi.so.40']\n"
        "patch('parert.parallel.linking.mpi_library_of', side_effect=found).start()\n"
        "sys.exit(main())"
    )
    result = python("-c", code, "doctor", status=2)
    assert "does not match PETSc's MPI" in the_message(result)
    assert "libmpich.so.12" in result.stdout


def test_the_doctor_notices_a_foreign_launcher():
    # As MPICH's mpiexec leaves a process of Open MPI, or the other way round.
    variable = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    assert "each thinks it is alone" in the_message(parert("doctor", env={variable: "4"}, status=2))
