"""Writing surveys."""

import logging
from pathlib import Path

from mpi4py import MPI

from parert.api.call import AnyPath, check_survey, running
from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable
from parert.io.surveys import writing
from parert.parallel.errors import on_root

_log = logging.getLogger(__name__)


def write_survey(
    survey: Survey,
    path: AnyPath,
    *,
    to: str | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
) -> None:
    """Write all readings of a survey, and print what the format has no room for. Collective.

    Args:
        survey: What is written.
        path: The file.
        to: unified, res2dinv or e4d. By default e4d for a name in .srv, and else unified.
        overwrite: Replace a file that exists.
        comm: The ranks that make this call.
        quiet: Print only warnings.
    """
    check_survey(survey, "write_survey")
    file = Path(path)
    format_ = to or ("e4d" if file.suffix.lower() == ".srv" else "unified")

    def write() -> None:
        check_writable([file], overwrite)
        for note in (*survey.notes, *writing.write_survey(file, survey, format_)):
            _log.info(note)
        _log.info("Wrote %d readings to %s, as %s", len(survey.readings), file, format_)

    with running(comm, quiet):
        on_root(comm, write)
