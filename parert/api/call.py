"""What the functions of the Python interface share."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

from mpi4py import MPI

from parert.ert.survey.survey import Survey
from parert.parallel.errors import InputError
from parert.parallel.grid import check_start
from parert.parallel.resources import thread_budget
from parert.run.progress import logging_to_terminal

AnyPath = str | PathLike[str]


@contextmanager
def running(comm: MPI.Intracomm, quiet: bool = False) -> Iterator[None]:
    """Print the log from rank 0, and keep the threads within the cores. Collective."""
    check_start(comm)
    with logging_to_terminal(comm, quiet), thread_budget(comm):
        yield


def check_survey(survey: object, function: str) -> None:
    """Refuse what is no survey, such as a file's name."""
    if not isinstance(survey, Survey):
        raise InputError(f"{function} takes what read_survey, make_survey or make_scheme returns")
