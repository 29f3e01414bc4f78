"""``parert convert``."""

import logging
from argparse import Namespace

from mpi4py import MPI

from parert.api.read import load_survey
from parert.io.atomic import check_writable
from parert.io.surveys.writing import write_survey
from parert.parallel.errors import on_root

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Write all readings of a survey in another format."""
    on_root(comm, lambda: _convert(arguments))


def _convert(arguments: Namespace) -> None:
    path = arguments.output
    check_writable([path], arguments.overwrite)
    survey = load_survey(arguments)
    format_ = arguments.to or ("e4d" if path.suffix.lower() == ".srv" else "unified")
    for note in (*survey.notes, *write_survey(path, survey, format_)):
        _log.info(note)
    _log.info("Wrote %d readings to %s, as %s", len(survey.readings), path, format_)
