"""Ending a job with one message, whether one rank failed or all."""

import sys
import time
import traceback
from typing import TYPE_CHECKING

from parert.parallel.errors import InputError, SolveError, StoppedError

if TYPE_CHECKING:
    from mpi4py import MPI

# How long a failed rank waits for the others to fail too.
_PATIENCE_SECONDS = 2.0
_FAILED, _INTERRUPTED, _BAD_INPUT = 1, 130, 2
# EX_TEMPFAIL of sysexits.h: try again later.
_STOPPED = 75


class Watchdog:
    """Keeps a communicator on which only failures travel. Creating it is collective."""

    def __init__(self, comm: "MPI.Intracomm") -> None:
        self._comm = comm.Dup()

    def end_job(self, error: BaseException) -> int:
        """Report an error once, and return the exit status or abort. Any rank may call it alone.

        If all ranks arrive soon, rank 0 speaks and all leave in order. Otherwise the others
        are waiting for a message that will never come, so the lowest failed rank aborts.
        """
        comm = self._comm
        status = _status(error)
        everyone = comm.Ibarrier()
        if self._wait(everyone):
            if comm.rank == 0:
                _report(error, "")
            return int(comm.bcast(status))
        for higher in range(comm.rank + 1, comm.size):
            comm.isend(None, higher)
        time.sleep(_PATIENCE_SECONDS / 4)
        # A probe may need a first call to notice what has arrived.
        if any(comm.iprobe() for _ in range(10)):
            time.sleep(2 * _PATIENCE_SECONDS)
        _report(error, f" on rank {comm.rank}")
        comm.Abort(status)

    @staticmethod
    def _wait(request: "MPI.Request") -> bool:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True


def report_alone(error: BaseException) -> int:
    """Report an error of a process that has not started MPI, and return the exit status."""
    _report(error, "")
    return _status(error)


def _status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    if isinstance(error, StoppedError):
        return _STOPPED
    return _BAD_INPUT if isinstance(error, InputError) else _FAILED


def _report(error: BaseException, where: str) -> None:
    message = str(error)
    if isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = f"out of memory ({error}); use more nodes, or a larger --cell-size"
    elif not isinstance(error, InputError | SolveError | StoppedError):
        # Not the user's doing, so whoever mends it needs to know where it happened.
        traceback.print_exception(error)
        message = f"unexpected {type(error).__name__}: {error}"
    sys.stdout.flush()
    kind = "stopped" if isinstance(error, StoppedError) else "error"
    print(f"parert: {kind}{where}: {message}", file=sys.stderr, flush=True)
