"""Turning what the options name, by path or as Python objects, into meshes and models."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.inversion.prepare import GivenModels
from parert.ert.model.baseline import DEVIATIONS, Baseline
from parert.ert.model.ground import AnyGround, FunctionGround, Ground, SampledGround
from parert.io.known import read_boundary_depths, read_interface, read_log
from parert.io.mesh import read_mesh
from parert.io.model import read_ground
from parert.io.result import RESULT
from parert.options.fields import plain
from parert.options.inversion import InvertOptions
from parert.options.verbs import INVERT
from parert.parallel.errors import InputError
from parert.run.result import Result, load_result

# The baseline's model holds only for the geometry and the bounds that it was found with.
_SHARED_WITH_BASELINE = ("closed", "water_level", "dimension", "bounds")


def model_file(path: Path) -> Path:
    """Return the result in a folder, or else the path itself."""
    return path / RESULT if path.is_dir() else path


def read_given(options: InvertOptions, checkpoint: Path | None) -> GivenModels:
    """Read the meshes, models and tables that the options name, and a resumed run's mesh."""
    named = {"start": options.prior.start, "reference": options.prior.reference}
    return GivenModels(
        mesh=as_mesh(options.meshing.mesh),
        saved_mesh=read_mesh(checkpoint) if checkpoint else None,
        models={
            name: value if isinstance(value, np.ndarray) else as_ground(value, f"--{name}")
            for name, value in named.items()
            if value is not None
        },
        interfaces=tuple(map(read_interface, options.known.interface)),
        boundary_depths=tuple(map(read_boundary_depths, options.known.boundary_depth)),
        logs=tuple(map(read_log, options.known.borehole_log)),
        baseline=None if options.prior.baseline is None else _baseline(options),
    )


def as_mesh(value: Any) -> GivenMesh | None:
    """Return the mesh of a path, of a Result or of make_mesh; or None for None."""
    if isinstance(value, Path):
        return read_mesh(model_file(value))
    if isinstance(value, Result):
        if not value._stored.mesh:
            raise InputError("this result has no /mesh/boundary, so its mesh cannot be used")
        return value._stored.mesh
    if not (value is None or isinstance(value, GivenMesh)):
        raise InputError(
            f"--mesh takes a file's name, what make_mesh returns, or a Result, not {plain(value)}"
        )
    return value


def as_ground(value: Any, role: str) -> AnyGround:
    """Return the ground of a resistivity, a path, a Result, a Ground or a function."""
    if isinstance(value, float):
        return Ground(value)
    if isinstance(value, Path):
        return read_ground(model_file(value))
    if isinstance(value, Result):
        fields, ip = value._stored.fields, value._stored.ip_fit
        polarisation = (ip.quantity, fields[ip.quantity]) if ip else None
        return SampledGround(value.centres, value.resistivity, polarisation)
    if isinstance(value, AnyGround):
        return value
    if callable(value):
        return FunctionGround(value)
    raise InputError(
        f"{role} takes a resistivity, a file's name, a Result, a Ground or a function of x, y "
        f"and z, not {plain(value)}"
    )


def _baseline(options: InvertOptions) -> Baseline:
    result, name = options.prior.baseline, "the baseline"
    if isinstance(result, Path):
        path = model_file(result)
        result, name = load_result(path, MPI.COMM_SELF), str(path)
    if not isinstance(result, Result):
        raise InputError(f"--baseline takes a result's folder or a Result, not {plain(result)}")
    output, settings = options.run.output, result.summary["settings"]
    if output and result._folder == output.resolve():
        raise InputError("the output would replace the baseline; choose another folder")
    if result.ratio is not None:
        raise InputError(f"{name} is itself a ratio; give its baseline, {settings['baseline']}")
    given = options.keywords()
    for shared in _SHARED_WITH_BASELINE:
        if settings.get(shared) != plain(given[shared]):
            was = "not given" if settings.get(shared) is None else settings[shared]
            raise InputError(f"{INVERT[shared].flag} must be as for the baseline: {was}")
    mesh = as_mesh(result)
    assert mesh
    ground = SampledGround(points=result.centres, values=result.resistivity)
    fields = result._stored.fields
    deviations = {name: fields[name] for name in DEVIATIONS if name in fields}
    return Baseline(ground=ground, mesh=mesh, fit=result._stored.fit, deviations=deviations)
