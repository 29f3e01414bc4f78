"""Ending a job in good order when a scheduler asks for it."""

import signal
from typing import TYPE_CHECKING

from parert.parallel.errors import StoppedError

if TYPE_CHECKING:
    from mpi4py import MPI

_received: set[int] = set()


def note_signals() -> None:
    """Keep the two signals from ending this process. It can come before MPI starts."""
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _: _received.add(number))


def received_signals() -> set[int]:
    """Return those of the two that have come since ``note_signals``."""
    return set(_received)


class StopRequests:
    """Acts on SIGTERM and SIGUSR1, which may reach the ranks at different times, or only some.

    Attributes:
        steps_kept: How many steps the checkpoint holds.
    """

    def __init__(self, comm: "MPI.Intracomm", steps_kept: int) -> None:
        self._comm = comm
        self.steps_kept = steps_kept

    def before_phase(self) -> None:
        """Stop for SIGTERM, which a kill soon follows. Collective."""
        self._stop_for(signal.SIGTERM)

    def after_checkpoint(self) -> None:
        """Stop for SIGUSR1 too, which leaves time to finish a step. Collective."""
        self._stop_for(signal.SIGTERM)
        self._stop_for(signal.SIGUSR1)

    def _stop_for(self, number: signal.Signals) -> None:
        if self._comm.allreduce(number in _received):
            sequel = f"goes on after step {self.steps_kept}" if self.steps_kept else "starts afresh"
            raise StoppedError(f"{number.name} ended the run; with --resume it {sequel}")
