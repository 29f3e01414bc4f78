"""Reading surveys and results."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.api.call import AnyPath
from parert.api.survey import Survey, public_survey
from parert.io.surveys.loading import load_survey
from parert.options import kinds
from parert.options.fields import takes
from parert.options.reading import ReadOptions
from parert.options.verbs import INVERT, READ
from parert.parallel.errors import InputError, from_root

if TYPE_CHECKING:
    from parert.run.result import Result


@takes(READ | {"closed": INVERT["closed"]})
def read_survey(*paths: AnyPath, comm: MPI.Intracomm = MPI.COMM_WORLD, **options: Any) -> Survey:
    """Read a survey from one file, or join several. Collective.

    Args:
        *paths: The files, in any format that parert reads.
        comm: The ranks that make this call.
        **options: Those of the command, which ``help`` lists.
    """
    if not paths:
        raise InputError("read_survey needs the name of a file")
    files, reading = kinds.paths(paths), ReadOptions.from_keywords(options)
    survey = from_root(comm, lambda: load_survey(files, reading, bool(options.get("closed"))))
    return public_survey(replace(survey, read_with=options))


def read_result(folder: AnyPath, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> "Result":
    """Read the folder of a finished inversion. Collective."""
    # Imported late: reading a survey needs neither PETSc nor HDF5.
    from parert.io.result import RESULT
    from parert.run.result import load_result

    return load_result(Path(folder) / RESULT, comm)
