"""The entry point: threads, MPI, PETSc, then one command."""

import gc
import os
import sys
import time

from parert.run.signals import note_signals

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> int:
    """Run the command in ``sys.argv`` on all ranks, and return its exit status."""
    started = time.perf_counter()
    # BLAS reads these as it loads, which is why the imports wait until here.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if sys.argv[1:2] in (["invert"], ["timelapse"]):
        note_signals()
    from mpi4py import MPI

    from parert.cli.commands import COMMANDS
    from parert.cli.failure import Watchdog
    from parert.cli.parser import parse
    from parert.run.progress import logging_to_terminal

    comm = MPI.COMM_WORLD
    watchdog = Watchdog(comm)
    try:
        if (arguments := parse(sys.argv[1:], comm)) is None:
            return 0
        arguments.started, arguments.words = started, ["parert", *sys.argv[1:]]
        # A study leaves PETSc to its runs, and the doctor must look before it starts it.
        if arguments.command not in ("scaling", "doctor"):
            _start_petsc(arguments.petsc_options)
        from parert.parallel.resources import thread_budget

        with logging_to_terminal(comm), thread_budget(comm):
            COMMANDS[arguments.command](arguments, comm)
    except (Exception, KeyboardInterrupt) as error:
        return watchdog.end_job(error)
    # Python's last collections, over all of numba and Matplotlib, take a tenth of a short run.
    gc.freeze()
    return 0


def _start_petsc(options: list[str]) -> None:
    import petsc4py

    # A mistyped option would otherwise do nothing, in silence.
    petsc4py.init(["parert", *options, *(["-options_left"] if options else [])])
