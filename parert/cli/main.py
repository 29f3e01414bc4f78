"""The entry point: the arguments, the ranks, MPI, PETSc, then one command."""

import gc
import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from parert.cli.cores import LAUNCHING, ranks_for
from parert.cli.failure import Watchdog, report_alone
from parert.cli.streams import ignore_broken_pipes, outliving_readers
from parert.parallel.errors import InputError, from_root
from parert.parallel.installation import find_debians_petsc, installation_fault
from parert.parallel.startup import (
    THREAD_VARIABLES,
    check_launcher,
    check_scalars,
    is_launched,
    starting_alone,
)
from parert.run.signals import note_signals

if TYPE_CHECKING:
    from mpi4py import MPI


def main() -> int:
    """Run the command in ``sys.argv`` on all ranks, and return its exit status."""
    started = time.perf_counter()
    _prepare_process(is_inverting=bool(set(sys.argv[1:2]) & set(LAUNCHING)))
    if is_launched():
        return _run_rank(lambda comm: from_root(comm, lambda: _arguments(started)))
    try:
        with outliving_readers():
            arguments = _arguments(started)
            status = _run_on_more_ranks(arguments) if arguments else 0
    except (Exception, KeyboardInterrupt) as error:
        return report_alone(installation_fault(error) or error)
    return _run_rank(lambda _: arguments) if status is None else status


def launched_main() -> int:
    """Run one of the ranks that ``main`` has launched."""
    from parert.cli.launch import join_launching_process

    _prepare_process(is_inverting=True)
    return _run_rank(lambda comm: join_launching_process(comm.size))


def _prepare_process(is_inverting: bool) -> None:
    # BLAS reads these as it loads, which is why the imports wait until here.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if is_inverting:
        note_signals()
    find_debians_petsc()
    # The libraries make many lasting objects as they load, and the steps make little garbage.
    gc.set_threshold(50_000, 20, 100)


def _arguments(started: float) -> Namespace | None:
    from parert.cli.parser import parse_words

    if arguments := parse_words(sys.argv[1:]):
        arguments.started, arguments.words = started, ["parert", *sys.argv[1:]]
    return arguments


def _run_on_more_ranks(arguments: Namespace) -> int | None:
    """Return the command's exit status, or None if this process is to run it alone."""
    if (ranks := ranks_for(arguments)) == 1:
        return None
    from parert.cli.launch import LaunchError, run_on_ranks

    try:
        return run_on_ranks(arguments, ranks)
    except LaunchError as error:
        if arguments.ranks:
            raise InputError(f"--ranks {ranks}: {error}") from error
        print(f"Warning: using one core and not {ranks}, because {error}", file=sys.stderr)
        return None


def _run_rank(arguments_on: Callable[["MPI.Intracomm"], Namespace | None]) -> int:
    try:
        comm = _start_mpi()
    except (ImportError, RuntimeError) as error:
        print(f"parert: error: {installation_fault(error) or error}", file=sys.stderr)
        return 2
    watchdog = Watchdog(comm)
    try:
        with outliving_readers():
            if arguments := arguments_on(comm):
                _run(arguments, comm)
    except (Exception, KeyboardInterrupt) as error:
        # Once one rank has ended badly, launchers send this to the rest. Were one to die of it,
        # the job's status would be that of the signal.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return watchdog.end_job(installation_fault(error) or error)
    # Python's last collections, over all of numba and Matplotlib, take a tenth of a short run.
    gc.freeze()
    return 0


def _run(arguments: Namespace, comm: "MPI.Intracomm") -> None:
    from parert.cli.commands import COMMANDS
    from parert.run.progress import log_on_terminal

    # The doctor reports first, and then fails.
    if arguments.command != "doctor":
        check_launcher(comm.size)
    if arguments.command in LAUNCHING and arguments.ranks not in (None, comm.size):
        raise InputError(f"--ranks {arguments.ranks}: the launcher has started {comm.size} rank(s)")
    if _needs_petsc(arguments):
        _start_petsc(arguments.petsc_options)
    from parert.parallel.resources import thread_budget

    with log_on_terminal(comm), thread_budget(comm):
        COMMANDS[arguments.command](arguments, comm)


def _needs_petsc(arguments: Namespace) -> bool:
    if arguments.command == "info":
        return bool(arguments.exact or arguments.petsc_options or "mesh" in arguments.options)
    # A study leaves PETSc to its runs, and the doctor must look before it starts it.
    return arguments.command not in ("scaling", "doctor")


def _start_mpi() -> "MPI.Intracomm":
    import mpi4py

    # Only this thread calls MPI, and asking for more can cost Open MPI its fastest transport.
    # MPI4PY_RC_THREAD_LEVEL overrules this.
    mpi4py.rc.thread_level = "funneled"
    with starting_alone():
        from mpi4py import MPI

    return MPI.COMM_WORLD


def _start_petsc(options: list[str]) -> None:
    import petsc4py

    # A mistyped option would otherwise do nothing, in silence.
    petsc4py.init(["parert", *options, *(["-options_left"] if options else [])])
    ignore_broken_pipes()
    check_scalars()
