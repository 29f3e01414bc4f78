"""The libraries that pip cannot provide: finding them, and saying what to do if they fail."""

import sys
import traceback
from importlib.util import find_spec
from pathlib import Path

from parert.parallel.errors import InputError

_FROM_THE_SYSTEM = (
    "is not installed for this Python. parert does not let pip compile it: take it from "
    "conda-forge, from Debian's python3-{} or from your cluster's modules (see docs/installing.md)"
)
_MISSING = {
    **{name: _FROM_THE_SYSTEM.format(name) for name in ("petsc4py", "slepc4py", "mpi4py")},
    "gmsh": (
        "is not installed. PyPI has none for ARM Linux: take conda-forge's python-gmsh, or give "
        "--mesh a file that parert mesh has made elsewhere"
    ),
}
# What a module says that was compiled for another major version of NumPy.
_NUMPY_SYMPTOMS = ("numpy.dtype size changed", "numpy.core.multiarray", "numpy._core", "_ARRAY_API")


def find_debians_petsc() -> None:
    """Put Debian's petsc4py and slepc4py on the path, if its Python finds no others.

    Without their development packages, it looks for them only where PETSC_DIR and SLEPC_DIR say.
    """
    if sys.base_prefix != "/usr" or find_spec("petsc4py"):
        return
    for name in ("petsc", "slepc"):
        builds = Path(f"/usr/lib/{name}dir").glob("*/*-real/lib/python3/dist-packages")
        # The newest, and one of 64-bit indices only if there is no other.
        sys.path += sorted(map(str, builds), key=lambda path: (f"{name}64" not in path, path))[-1:]


def installation_fault(error: BaseException) -> InputError | None:
    """Return the cause and the cure, if this error comes from a library that cannot be loaded."""
    if isinstance(error, ModuleNotFoundError) and error.name in _MISSING:
        return InputError(f"{error.name} {_MISSING[error.name]}")
    frames = [frame.f_globals for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, OSError) and any(frame.get("__name__") == "gmsh" for frame in frames):
        return InputError(
            f"Gmsh cannot be loaded ({error}). It needs the system's GLU and X11 libraries, even "
            "without a screen; docs/installing.md lists them"
        )
    if isinstance(error, ImportError | ValueError) and any(
        symptom in str(error) for symptom in _NUMPY_SYMPTOMS
    ):
        version = getattr(sys.modules.get("numpy"), "__version__", "2")
        other = "numpy>=2" if version.startswith("1.") else "numpy<2"
        return InputError(
            f"NumPy {version} is not the one that petsc4py, or another library, was compiled for "
            f"({str(error).splitlines()[0]}). Run: {sys.executable} -m pip install '{other}' "
            "scipy numba h5py matplotlib"
        )
    return None
