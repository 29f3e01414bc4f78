"""The package's errors, and the means to raise them on every rank at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class InputError(ValueError):
    """A file, an option or an argument cannot be used. The message names the cause."""


class SolveError(RuntimeError):
    """A solver failed. The message names the solver and how far it came."""


class StoppedError(Exception):
    """A signal asked the job to end, and it has."""


@contextmanager
def fail_together(comm: MPI.Intracomm, kind: type[Exception] = Exception) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective.

    A block that communicates must name a ``kind`` that its ranks raise at the same point.
    Other errors then pass straight through: sharing them would wait for ranks that are still
    waiting inside the block.
    """
    failure = None
    try:
        yield
    except kind as error:
        failure = error
    reports = comm.allgather(None if failure is None else _portable(failure, comm.rank))
    if failure is not None:
        raise failure
    for report in reports:
        if report is not None:
            raise report


def on_root(comm: MPI.Intracomm, action: Callable[[], T]) -> T | None:
    """Run ``action`` on rank 0, which alone gets the result; all share a failure. Collective."""
    with fail_together(comm):
        result = action() if comm.rank == 0 else None
    return result


def from_root(comm: MPI.Intracomm, action: Callable[[], T]) -> T:
    """Run ``action`` on rank 0; every rank gets its result or its failure. Collective."""
    # Imported late: importing the package must not start MPI.
    from parert.parallel.messages import broadcast

    result: T = broadcast(comm, on_root(comm, action))
    return result


def _portable(error: Exception, rank: int) -> Exception:
    """Return a stand-in for ``error`` that is sure to pickle."""
    for kind in (InputError, SolveError):
        if isinstance(error, kind):
            return kind(str(error))
    return RuntimeError(f"rank {rank} failed: {type(error).__name__}: {error}")
