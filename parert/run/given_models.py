"""The models that ``--start``, ``--reference`` and ``--baseline`` name."""

from argparse import Namespace
from pathlib import Path

from parert.ert.inversion.baseline import Baseline
from parert.ert.inversion.prepare import GivenModels
from parert.ert.model.ground import Ground, SampledGround
from parert.io.model import read_ground
from parert.io.result import RESULT, read_result
from parert.io.summary import read_summary
from parert.mesh.simplices import centroids
from parert.parallel.errors import InputError

# The baseline's model holds only for the geometry and the bounds that it was found with.
_SHARED_WITH_BASELINE = ("closed", "water_level", "dimension", "bounds")


def model_file(path: Path) -> Path:
    """Return the result in a folder, or else the path itself."""
    return path / RESULT if path.is_dir() else path


def read_known(arguments: Namespace) -> GivenModels:
    """Read them."""
    earths = {
        name: read_ground(model_file(value)) if isinstance(value, Path) else Ground(value)
        for name in ("start", "reference")
        if (value := getattr(arguments, name))
    }
    return GivenModels(earths, _read_baseline(arguments) if arguments.baseline else None)


def _read_baseline(arguments: Namespace) -> Baseline:
    for name in ("reference", "cell_size"):
        if getattr(arguments, name):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"--baseline brings the mesh and the reference; leave out {flag}")
    path = model_file(arguments.baseline)
    result, settings = read_result(path), read_summary(path.parent)["settings"]
    if path.parent.resolve() == arguments.output.resolve():
        raise InputError("the output would replace the baseline; choose another folder")
    if "ratio" in result.fields:
        raise InputError(f"{path} is itself a ratio; give its baseline, {settings['baseline']}")
    for name in _SHARED_WITH_BASELINE:
        if settings.get(name) != getattr(arguments, name):
            was = "not given" if settings.get(name) is None else settings[name]
            raise InputError(f"--{name.replace('_', '-')} must be as for the baseline: {was}")
    earth = SampledGround(centroids(result.points, result.cells), result.fields["resistivity"])
    return Baseline(earth, result.fit)
