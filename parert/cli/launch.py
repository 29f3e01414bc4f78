"""Starting a command's ranks on this machine, so that they behave like one process.

mpiexec only starts them. They connect to this process, which hands them its own output streams
and passes its signals on. mpiexec would put its own words among their output, and would kill them
for a signal that asks them to stop in good order.
"""

import os
import pickle
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from parert.parallel.startup import ON_ONE_MACHINE
from parert.run.signals import received_signals

_ADDRESS, _PATH = "PARERT_LAUNCHED_BY", "PARERT_LAUNCHED_PATH"
# No word of the user's is among those of mpiexec, which would look for its own options in them.
_RANK_PROGRAM = (
    f"import os, sys; sys.path[:] = os.environ['{_PATH}'].split(os.pathsep); "
    "from parert.cli.main import launched_main; sys.exit(launched_main())"
)
# For Open MPI 4 and 5; other MPIs ignore them. The ranks may share the cores with other work, and
# they have no rights that the command did not have.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
# A rank's process id, and the size of its world.
_GREETING = struct.Struct("qq")
_STARTING_SECONDS, _POLLING_SECONDS = 60.0, 0.05


class LaunchError(Exception):
    """The ranks could not be started. None has begun the command."""


def run_on_ranks(arguments: Namespace, count: int) -> int:
    """Run a command on so many new processes, and return its exit status."""
    with ExitStack() as stack:
        try:
            log = stack.enter_context(tempfile.TemporaryFile())
            launcher, ranks = _start(count, log, stack)
        except OSError as error:
            raise LaunchError(str(error)) from error
        _pass_signals_to(list(ranks))
        for connection in ranks.values():
            # The launcher's status tells of a rank that has died since.
            with suppress(OSError):
                socket.send_fds(connection, [b"\0"], [1, 2])
                connection.sendall(pickle.dumps(arguments))
        status = launcher.wait()
        # The ranks have given the reason for any status of their own.
        if status not in (0, 1, 2, 75, 130):
            print(f"parert: error: a rank has died: {_said(log)}", file=sys.stderr)
        return status if status >= 0 else 128 - status


def join_launching_process(ranks: int) -> Namespace:
    """Take over the output of the process that has launched this rank, and return its arguments."""
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(os.environ.pop(_ADDRESS))
    connection.sendall(_GREETING.pack(os.getpid(), ranks))
    for own, given in zip((1, 2), socket.recv_fds(connection, 1, 2)[1], strict=True):
        os.dup2(given, own)
        os.close(given)
    # Otherwise the progress bar would ask mpiexec whether the output is a terminal.
    os.environ.pop("OMPI_COMM_WORLD_SIZE", None)
    with connection.makefile("rb") as stream:
        arguments: Namespace = pickle.load(stream)

    def die_with_it() -> None:
        with suppress(OSError):
            connection.recv(1)
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=die_with_it, daemon=True).start()
    return arguments


def _start(
    count: int, log: IO[bytes], stack: ExitStack
) -> tuple["subprocess.Popen[bytes]", dict[int, socket.socket]]:
    """Return the launcher, and the connection to each rank by its process id."""
    beside_python = str(Path(sys.executable).parent)
    if not (program := shutil.which("mpiexec", path=beside_python) or shutil.which("mpiexec")):
        raise LaunchError("there is no mpiexec on the PATH")
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
        own = {_ADDRESS: f"{folder}/ranks", _PATH: os.pathsep.join(sys.path)}
        server.bind(own[_ADDRESS])
        server.listen(count)
        server.settimeout(_POLLING_SECONDS)
        launcher = subprocess.Popen(
            [program, "-n", str(count), sys.executable, "-c", _RANK_PROGRAM],
            env=_OPEN_MPI | ON_ONE_MACHINE | dict(os.environ) | own,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        stack.callback(launcher.wait)
        stack.callback(launcher.terminate)
        ranks: dict[int, socket.socket] = {}
        deadline = time.monotonic() + _STARTING_SECONDS
        while len(ranks) < count:
            if launcher.poll() is not None or time.monotonic() > deadline:
                raise LaunchError(f"{program} failed: {_said(log)}")
            with suppress(TimeoutError):
                connection = stack.enter_context(server.accept()[0])
                greeting = connection.recv(_GREETING.size, socket.MSG_WAITALL)
                process, size = _GREETING.unpack(greeting.ljust(_GREETING.size, b"\0"))
                if size != count:
                    raise LaunchError(f"{program} does not belong to the MPI of mpi4py")
                ranks[process] = connection
    return launcher, ranks


def _pass_signals_to(processes: list[int]) -> None:
    def send(number: int, _: object = None) -> None:
        for process in processes:
            with suppress(ProcessLookupError):
                os.kill(process, number)

    def suspend(number: int, _: object = None) -> None:
        send(signal.SIGSTOP)
        os.kill(os.getpid(), signal.SIGSTOP)
        send(signal.SIGCONT)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGTSTP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, suspend if number == signal.SIGTSTP else send)
    for early in received_signals():
        send(early)


def _said(log: IO[bytes]) -> str:
    """Return the end of the launcher's output as one line."""
    log.seek(0)
    words = log.read().decode(errors="replace").split()
    return " ".join(word for word in words if word.strip("-"))[-400:] or "it gave no reason"
