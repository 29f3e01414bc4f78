"""Parallel inversion of electrical resistivity tomography, on PETSc and MPI.

The public interface is the command line and the names in ``__all__``, as docs/api.md and
docs/solver.md describe them. The modules below this package are its internals, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from parert.parallel.errors import InputError, SolveError

if TYPE_CHECKING:
    from parert.cli.python import Result, invert, make_survey, read_result, read_survey
    from parert.inverse.gauss_newton import gauss_newton
    from parert.inverse.problem.misfit import Misfit
    from parert.inverse.problem.regulariser import Regulariser
    from parert.inverse.search import ForwardModel
    from parert.inverse.settings import Settings
    from parert.inverse.step.petsc_pc import WoodburyPC
    from parert.mesh.distribute import distribute_mesh
    from parert.parallel.grid import ProcessGrid

__version__ = "0.2.0"
__all__ = [
    "ForwardModel",
    "InputError",
    "Misfit",
    "ProcessGrid",
    "Regulariser",
    "Result",
    "Settings",
    "SolveError",
    "WoodburyPC",
    "__version__",
    "distribute_mesh",
    "gauss_newton",
    "invert",
    "make_survey",
    "read_result",
    "read_survey",
]

# Loaded on first use, so that importing the package starts neither MPI, PETSc nor BLAS.
_MODULES = {
    **dict.fromkeys(
        ("Result", "invert", "make_survey", "read_result", "read_survey"), "cli.python"
    ),
    "ForwardModel": "inverse.search",
    "Misfit": "inverse.problem.misfit",
    "ProcessGrid": "parallel.grid",
    "Regulariser": "inverse.problem.regulariser",
    "Settings": "inverse.settings",
    "WoodburyPC": "inverse.step.petsc_pc",
    "distribute_mesh": "mesh.distribute",
    "gauss_newton": "inverse.gauss_newton",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parert' has no attribute {name!r}")
    return getattr(importlib.import_module(f"parert.{_MODULES[name]}"), name)
