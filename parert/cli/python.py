"""Reading, inverting and plotting from Python. Keywords are the flags of the commands."""

import time
from argparse import Namespace
from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parert.api.invert import invert_survey
from parert.api.plot import write_plot
from parert.api.read import load_survey
from parert.cli.parser import parse
from parert.ert.survey.from_arrays import survey_of_arrays
from parert.ert.survey.survey import Survey
from parert.io import result as stored
from parert.io.summary import read_summary
from parert.mesh.simplices import centroids
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.resources import thread_budget
from parert.plot.figures import picture_figure, stored_picture
from parert.plot.picture import Shown
from parert.run.progress import logging_to_terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Path = str | PathLike[str]
_READING = ("format", "electrodes", "topography", "surface", "remote")


class Result:
    """A finished inversion, whole on every rank. docs/api.md lists its attributes."""

    def __init__(self, folder: Path, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._stored, self.summary = from_root(
            comm, lambda: (stored.read_result(folder / stored.RESULT), read_summary(folder))
        )
        result, fields = self._stored, self._stored.fields
        self.chi2: float = self.summary["chi2"]
        self.points, self.cells = result.points, result.cells
        self.centres = centroids(result.points, result.cells)
        self.resistivity, self.ratio = fields["resistivity"], fields.get("ratio")
        self.coverage, self.resolution = fields.get("coverage"), fields.get("resolution")
        self.deviation, self.support = fields.get("deviation"), fields.get("support")
        self.depth_of_investigation = result.investigated
        self.rows = result.fit.rows
        self.observed, self.predicted = result.fit.observed, result.fit.predicted

    def __repr__(self) -> str:
        return f"<Result: {len(self.cells)} cells, chi2 {self.chi2:.3g}>"

    def figure(self, **flags: Any) -> "Figure":
        """Return the model as a Matplotlib figure, which a notebook shows. Not collective."""
        return picture_figure(stored_picture(self._stored, _shown(flags)), self.summary)

    def plot(self, path: _Path, **flags: Any) -> None:
        """Write a picture, or for a name in .html the report. Collective."""
        shown = _shown(flags)
        on_root(self._comm, lambda: write_plot(Path(path), self._stored, self.summary, shown))


def read_survey(*paths: _Path, comm: MPI.Intracomm = MPI.COMM_WORLD, **flags: Any) -> Survey:
    """Read one file, or join several. Collective."""
    _check_keywords(flags, (*_READING, "closed"))
    arguments = _parsed(["info", *_words(flags), "--", *map(str, paths)])
    return from_root(comm, lambda: load_survey(arguments))


def make_survey(electrodes: ArrayLike, readings: ArrayLike, **columns: ArrayLike) -> Survey:
    """Return the survey of positions, of A, B, M and N from 0, and of r or rhoa, err and k."""
    return survey_of_arrays(electrodes, readings, columns)


def read_result(folder: _Path, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result:
    """Read the folder of a finished inversion. Collective."""
    return Result(Path(folder), comm)


def invert(
    survey: Survey,
    output: _Path | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **flags: Any,
) -> Result:
    """Do what ``parert invert`` does. Without an output folder, no file is kept. Collective."""
    if not isinstance(survey, Survey):
        raise InputError("invert takes what read_survey or make_survey returns")
    allowed = vars(_parsed(["invert", "data", "-o", "out"])).keys()
    _check_keywords(flags, allowed - {*_READING, "command", "data", "more_data", "dry_run"})
    with ExitStack() as stack:
        if output is None:
            output = from_root(comm, lambda: stack.enter_context(TemporaryDirectory()))
            flags = flags | {"no_pictures": True}
        name = survey.source or "arrays"
        arguments = _parsed(["invert", *_words(flags | {"output": output}), "--", name])
        # The survey may have been changed since it was read, so no command repeats the run.
        arguments.started, arguments.words = time.perf_counter(), []
        stack.enter_context(logging_to_terminal(comm, quiet))
        stack.enter_context(thread_budget(comm))
        invert_survey(arguments, survey, comm)
        return Result(arguments.output, comm)


def _shown(flags: Mapping[str, Any]) -> Shown:
    _check_keywords(flags, ("show", "limits", "depths", "no_fade"))
    parsed = _parsed(["plot", "folder", *_words(flags)])
    return Shown(parsed.show, parsed.limits, parsed.depths, not parsed.no_fade)


def _check_keywords(flags: Mapping[str, Any], known: Any) -> None:
    if unknown := flags.keys() - set(known):
        raise InputError(f"no keyword {min(unknown)!r}; there are {', '.join(sorted(known))}")


def _parsed(words: list[str]) -> Namespace:
    arguments = parse(words, MPI.COMM_SELF)
    assert arguments
    return arguments


def _words(flags: Mapping[str, Any]) -> list[str]:
    """Write keywords as flags, so that both are checked by the same rules."""
    words = []
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool | np.bool_) or value is None:
            words += [flag] if value else []
        elif name == "electrodes" and isinstance(value, list | tuple):
            words += [f"{flag}={path}" for path in value]
        elif isinstance(value, Mapping):
            words.append(f"{flag}={','.join(f'{key}:{entry}' for key, entry in value.items())}")
        elif isinstance(value, list | tuple | range | np.ndarray):
            if name in ("start", "reference", "topography", "electrodes", "mesh"):
                raise InputError(f"{name} takes a file's name, not an array")
            words.append(f"{flag}={','.join('' if one is None else str(one) for one in value)}")
        else:
            words.append(f"{flag}={value}")
    return words
