"""Parallel inversion of electrical resistivity tomography, on PETSc and MPI.

The public interface is the command line and the names in ``__all__``, as docs/api.md and
docs/solver.md describe them. The modules below this package are its internals, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from parert.parallel.errors import InputError, SolveError
from parert.parallel.installation import find_debians_petsc, installation_fault

if TYPE_CHECKING:
    from parert.api.describe import describe
    from parert.api.design import design
    from parert.api.forward import ErtForwardModel
    from parert.api.gauss_newton import gauss_newton
    from parert.api.invert import invert, timelapse
    from parert.api.mesh import make_mesh
    from parert.api.petsc_pc import WoodburyPC
    from parert.api.read import read_result, read_survey
    from parert.api.simulate import simulate
    from parert.api.site import export_folder, site
    from parert.api.sounding import sounding
    from parert.api.survey import Survey, make_scheme, make_survey
    from parert.api.write import write_survey
    from parert.ert.model.bodies import Box, Layer, Polygon, Sphere
    from parert.ert.model.ground import Ground
    from parert.inverse.problem.forward import ForwardModel
    from parert.inverse.problem.misfit import Misfit
    from parert.inverse.problem.regulariser import Regulariser
    from parert.inverse.settings import Settings
    from parert.mesh.distribute import distribute_mesh
    from parert.parallel.grid import ProcessGrid
    from parert.run.result import Result

__version__ = "0.3.0"
__all__ = [
    "Box",
    "ErtForwardModel",
    "ForwardModel",
    "Ground",
    "InputError",
    "Layer",
    "Misfit",
    "Polygon",
    "ProcessGrid",
    "Regulariser",
    "Result",
    "Settings",
    "SolveError",
    "Sphere",
    "Survey",
    "WoodburyPC",
    "__version__",
    "describe",
    "design",
    "distribute_mesh",
    "export_folder",
    "gauss_newton",
    "invert",
    "make_mesh",
    "make_scheme",
    "make_survey",
    "read_result",
    "read_survey",
    "simulate",
    "site",
    "sounding",
    "timelapse",
    "write_survey",
]

# Loaded on first use, so that importing the package starts neither MPI, PETSc nor BLAS.
_NAMES_BY_MODULE = {
    "api.describe": ("describe",),
    "api.design": ("design",),
    "api.site": ("export_folder", "site"),
    "api.forward": ("ErtForwardModel",),
    "api.invert": ("invert", "timelapse"),
    "api.mesh": ("make_mesh",),
    "api.read": ("read_result", "read_survey"),
    "api.simulate": ("simulate",),
    "api.sounding": ("sounding",),
    "api.survey": ("Survey", "make_scheme", "make_survey"),
    "api.write": ("write_survey",),
    "ert.model.bodies": ("Box", "Layer", "Polygon", "Sphere"),
    "ert.model.ground": ("Ground",),
    "api.gauss_newton": ("gauss_newton",),
    "inverse.problem.misfit": ("Misfit",),
    "inverse.problem.regulariser": ("Regulariser",),
    "inverse.problem.forward": ("ForwardModel",),
    "inverse.settings": ("Settings",),
    "api.petsc_pc": ("WoodburyPC",),
    "mesh.distribute": ("distribute_mesh",),
    "parallel.grid": ("ProcessGrid",),
    "run.result": ("Result",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            find_debians_petsc()
            try:
                return getattr(importlib.import_module(f"parert.{module}"), name)
            except (ImportError, OSError, ValueError) as error:
                if fault := installation_fault(error):
                    raise ImportError(str(fault)) from error
                raise
    raise AttributeError(f"module 'parert' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
