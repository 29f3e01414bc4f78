"""parert outside its checkout, and what it says of its installation."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from commands import DEMO, ROOT, parert, python, summary, the_message
from mpi4py import MPI
from petsc4py import PETSc


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A new repository of the files that building needs, as they are now."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("parert", "meshes"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Now"]):
        subprocess.run([*git, *words], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(repository, tmp_path, route):
    source = f"git+{repository.as_uri()}"
    if route == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        (source,) = tmp_path.glob("*.whl")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    inside = home / "bin" / "python"
    python("-m", "pip", "--python", inside, "install", "--no-deps", source)
    # The dependencies are borrowed, as a site's would be, but not the checkout.
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    site = sysconfig.get_path("purelib", "venv", {"base": home})
    (home / site / "borrowed.pth").write_text("\n".join(borrowed))
    where = python("-c", "import parert; print(parert.__file__)", executable=inside, cwd=tmp_path)
    assert where.stdout.startswith(str(home))
    assert (home / site / "parert" / "mesh" / "sources" / "checkerboard3d.geo").is_file()
    assert (home / site / "parert" / "py.typed").is_file()
    python("invert", DEMO, "-o", "out", executable=home / "bin" / "parert", ranks=2, cwd=tmp_path)
    assert summary(tmp_path / "out")["stop_reason"] == "target_reached"


def test_the_doctor_reports_once():
    report = parert("doctor", ranks=2).stdout
    facts = {line[:20].strip(): line[20:] for line in report.splitlines()}
    assert report.count("threads per rank") == 1
    assert facts["PETSc"].startswith("{}.{}.".format(*PETSc.Sys.getVersion()))
    assert (facts["MUMPS"] == "yes") == PETSc.Sys.hasExternalPackage("mumps")
    assert facts["MPI of mpi4py"] == facts["MPI of PETSc"] != "None"
    assert (facts["ranks"][:6], facts["threads per rank"]) == ("2 on 1", "1")
    assert "kernel" in facts["BLAS"]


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
