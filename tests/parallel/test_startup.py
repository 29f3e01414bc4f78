"""What is refused before any work, and what a signal does before the first step."""

import sys

import numpy as np
import pytest
from commands import DEMO, python, the_message
from mpi4py import MPI

import parert
from parert import InputError
from parert.parallel.installation import installation_fault
from parert.parallel.startup import check_launcher

MAIN = "\nimport sys; from parert.cli.main import main; sys.exit(main())"
VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_PTY_PORT")


@pytest.fixture
def launched(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    return monkeypatch.setenv


@pytest.mark.parametrize("variable", VARIABLES[:3])
def test_a_foreign_launcher_is_refused_unless_the_program_works_alone(launched, variable):
    scheme = parert.make_scheme("wenner", 4)
    launched(variable, "4")
    for start in (parert.make_mesh, parert.ErtForwardModel):
        with pytest.raises(InputError, match=f"started 4 processes.*unset {variable}"):
            start(scheme)
    assert len(parert.make_mesh(scheme, comm=MPI.COMM_SELF).cells)


@pytest.mark.parametrize(("variable", "value"), [("SLURM_PTY_PORT", "4711"), ("PMI_SIZE", "1")])
def test_one_rank_may_run_inside_a_larger_step(launched, variable, value):
    launched("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(InputError):
        check_launcher(1)
    launched(variable, value)
    check_launcher(1)


@pytest.mark.parametrize("words", [["doctor"], ["invert", DEMO, "-o", "out"]], ids=lambda w: w[0])
def test_a_complex_petsc_is_refused(words, tmp_path):
    complex_build = (
        "import numpy, petsc4py.lib; petsc4py.lib.ImportPETSc().ScalarType = numpy.complex128"
    )
    result = python("-c", complex_build + MAIN, *words, cwd=tmp_path, status=2)
    assert "computes with complex128" in the_message(result)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "fault", "cure"),
    [
        ("mpi4py", "ModuleNotFoundError(name='mpi4py')", "Debian's python3-mpi4py"),
        ("petsc4py", "ModuleNotFoundError(name='petsc4py')", "does not let pip compile it"),
        ("petsc4py", "ValueError('numpy.dtype size changed')", "-m pip install 'numpy"),
        ("gmsh", "ModuleNotFoundError(name='gmsh')", "ARM Linux"),
        ("gmsh", "OSError('libGLU.so.1: cannot open')", "GLU and X11"),
    ],
)
def test_a_library_that_cannot_be_loaded_is_named_with_the_cure(tmp_path, module, fault, cure):
    (tmp_path / f"{module}.py").write_text(f"raise {fault}")
    result = python("-m", "parert", "mesh", DEMO, "-o", "mesh.h5", cwd=tmp_path, status=2)
    assert cure in the_message(result)
    assert "Traceback" not in result.stderr


def test_a_program_is_told_the_cure_too(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    errors = python("-c", "from parert import invert", cwd=tmp_path, status=1).stderr
    assert f"ImportError: NumPy {np.__version__} is not the one" in errors
    assert f"{sys.executable} -m pip install" in errors
    assert installation_fault(ValueError("another fault")) is None


@pytest.mark.parametrize(
    ("number", "status", "said"), [(15, 75, "SIGTERM ended the run"), (2, 130, "interrupted")]
)
def test_a_signal_while_meshing_ends_the_run_in_good_order(tmp_path, number, status, said):
    signal_in_gmsh = (
        "import gmsh, os, signal; generate = gmsh.model.mesh.generate\n"
        # A shell makes its background jobs ignore SIGINT.
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"gmsh.model.mesh.generate = lambda n: (os.kill(os.getpid(), {number}), generate(n))"
    )
    result = python("-c", signal_in_gmsh + MAIN, "invert", DEMO, "-o", tmp_path, status=status)
    assert said in result.stderr
