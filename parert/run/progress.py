"""Progress: a bar on a terminal, plain lines in a batch log."""

import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI
from tqdm import tqdm

from parert.parallel.log import Log, is_printed, printing
from parert.plot.findings import noise_text

if TYPE_CHECKING:
    from parert.inverse.engine.history import Step

_log = Log(__name__)

_TIMED = ("forward", "jacobian", "evidence", "solve")


class _Bar(tqdm):
    """tqdm's own lock may start a helper process, which a scheduler's SIGUSR1 would kill."""


_Bar.set_lock(threading.RLock())


def log_on_terminal(comm: MPI.Intracomm, quiet: bool = False) -> AbstractContextManager[None]:
    """Let rank 0 print the package's log, or its warnings. The others would only repeat it."""

    def write(line: str) -> None:
        if comm.rank == 0:
            _Bar.write(line, file=sys.stdout)
            sys.stdout.flush()

    return printing(logging.WARNING if quiet else logging.INFO, write)


@contextmanager
def step_progress(
    comm: MPI.Intracomm,
    max_steps: int,
    target: float | None,
    taken: Sequence["Step"] = (),
    ip_unit: str = "",
) -> Iterator[Callable[["Step"], None]]:
    """Yield a callback for each step. The bar shows how much of the way to the target is done.

    With an ``ip_unit``, the steps are those of IP, whose noise has that unit.
    """
    history = [step.chi2 for step in taken]
    with _Bar(
        total=1.0,
        file=sys.stdout,
        disable=comm.rank > 0 or not (is_printed(logging.INFO) and _on_terminal()),
        bar_format="Inverting {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}",
        # The terminal that mpiexec lends a rank has no size.
        ncols=79,
        nrows=24,
        leave=False,
    ) as bar:

        def report(step: "Step") -> None:
            history.append(step.chi2)
            done = len(history) / max_steps
            if target is not None and history[0] > target:
                gained = math.log(history[0] / max(step.chi2, target)) + 1
                done = max(done, gained / (math.log(history[0] / target) + 1))
            elif target is None:
                # Steps by evidence have no target to measure against, and mostly number three.
                done = max(done, 1 - 0.5 ** len(history))
            bar.n = done
            bar.set_postfix_str(f"chi2 {step.chi2:.3g}")
            seconds = sum(step.seconds[phase] for phase in _TIMED)
            rows = f" on {step.rows} rows" if step.rows else ""
            noise = f", noise {noise_text(step.noise, ip_unit)}" if step.noise else ""
            _log.info(
                "%s %d: chi2 %.4g, beta %.3g, %d %s iterations%s, %.1f s%s%s",
                "IP step" if ip_unit else "Step",
                *(len(history), step.chi2, step.beta, step.iterations, step.method, rows, seconds),
                *(noise, length_text(step)),
            )

        yield report


def length_text(step: "Step") -> str:
    """Return the end of a step's line in the log: its length, if the step was shortened."""
    return "" if step.length == 1 else f", length {step.length:.2f}"


def _on_terminal() -> bool:
    if not sys.stdout.isatty():
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives every rank a terminal, even if its own output goes to a file: so ask it.
    try:
        return str(Path(f"/proc/{os.getppid()}/fd/1").readlink()).startswith(
            ("/dev/pts", "/dev/tty")
        )
    except OSError:
        return False
