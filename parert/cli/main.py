"""The entry point: threads, MPI, PETSc, then one command."""

import gc
import os
import signal
import sys
import time
from typing import TYPE_CHECKING

from parert.cli.streams import ignore_broken_pipes, outliving_readers
from parert.parallel.installation import find_debians_petsc, installation_fault
from parert.parallel.startup import THREAD_VARIABLES, check_launcher, check_scalars
from parert.run.signals import note_signals

if TYPE_CHECKING:
    from mpi4py import MPI


def main() -> int:
    """Run the command in ``sys.argv`` on all ranks, and return its exit status."""
    started = time.perf_counter()
    # BLAS reads these as it loads, which is why the imports wait until here.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if sys.argv[1:2] in (["invert"], ["timelapse"]):
        note_signals()
    find_debians_petsc()
    try:
        comm = _start_mpi()
    except (ImportError, RuntimeError) as error:
        print(f"parert: error: {installation_fault(error) or error}", file=sys.stderr)
        return 2
    from parert.cli.failure import Watchdog

    watchdog = Watchdog(comm)
    try:
        with outliving_readers():
            _run(comm, started)
    except (Exception, KeyboardInterrupt) as error:
        # Once one rank has ended badly, launchers send this to the rest. Were one to die of it,
        # the job's status would be that of the signal.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return watchdog.end_job(installation_fault(error) or error)
    # Python's last collections, over all of numba and Matplotlib, take a tenth of a short run.
    gc.freeze()
    return 0


def _run(comm: "MPI.Intracomm", started: float) -> None:
    from parert.cli.commands import COMMANDS
    from parert.cli.parser import parse
    from parert.run.progress import log_on_terminal

    if (arguments := parse(sys.argv[1:], comm)) is None:
        return
    arguments.started, arguments.words = started, ["parert", *sys.argv[1:]]
    # The doctor reports first, and then fails.
    if arguments.command != "doctor":
        check_launcher(comm.size)
    # A study leaves PETSc to its runs, and the doctor must look before it starts it.
    if arguments.command not in ("scaling", "doctor"):
        _start_petsc(arguments.petsc_options)
    from parert.parallel.resources import thread_budget

    with log_on_terminal(comm), thread_budget(comm):
        COMMANDS[arguments.command](arguments, comm)


def _start_mpi() -> "MPI.Intracomm":
    import mpi4py

    # Only this thread calls MPI, and asking for more can cost Open MPI its fastest transport.
    # MPI4PY_RC_THREAD_LEVEL overrules this.
    mpi4py.rc.thread_level = "funneled"
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _start_petsc(options: list[str]) -> None:
    import petsc4py

    # A mistyped option would otherwise do nothing, in silence.
    petsc4py.init(["parert", *options, *(["-options_left"] if options else [])])
    ignore_broken_pipes()
    check_scalars()
