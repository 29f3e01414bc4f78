"""What holds during every call that computes."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from parert.parallel.grid import check_start
from parert.parallel.resources import thread_budget
from parert.run.progress import log_on_terminal


@contextmanager
def running(comm: MPI.Intracomm, quiet: bool = False) -> Iterator[None]:
    """Print the log from rank 0, and keep the threads within the cores. Collective."""
    check_start(comm)
    with log_on_terminal(comm, quiet), thread_budget(comm):
        yield
