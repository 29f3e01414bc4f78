"""Tell install.sh how to build a virtual environment around this interpreter's PETSc."""

import importlib.util
import sys
from pathlib import Path

PROVIDED = ("petsc4py", "slepc4py", "mpi4py", "numpy")


def folders() -> list[str]:
    """Return where the provided packages are, so that they import with no variable set."""
    # Debian puts them where Python looks only if PETSC_DIR and SLEPC_DIR are set.
    for name in ("petsc", "slepc"):
        builds = Path(f"/usr/lib/{name}dir").glob(f"{name}[0-9]*/*-real/lib/python3/dist-packages")
        # The newest first, and those of 64-bit indices last.
        sys.path += sorted(map(str, builds), key=lambda at: (f"{name}64" not in at, at))[::-1]
    for module in ("mpi4py.MPI", "petsc4py.PETSc"):
        importlib.import_module(module)
    specs = filter(None, map(importlib.util.find_spec, PROVIDED))
    return list(dict.fromkeys(str(Path(spec.origin).parents[1]) for spec in specs))


def constraints() -> list[str]:
    """Keep NumPy at the major version that petsc4py was compiled for."""
    return [f"numpy=={importlib.import_module('numpy').__version__.split('.')[0]}.*"]


if __name__ == "__main__":
    questions = {answer.__name__: answer for answer in (folders, constraints)}
    print("\n".join(questions[sys.argv[1]]()))
