"""Runs parert, but holds rank 0 after a line of its log until that rank receives a signal.

Usage: python held.py CUE ARGUMENT...

A job that ran on freely could end before a test's signal reached it. SIGUSR2 has no other effect
than to release it.
"""

import logging
import os
import signal
import sys

from parert.cli.main import main


class Hold(logging.Handler):
    def __init__(self, cue):
        super().__init__()
        self.cue = cue
        # Unlike signal.pause(), a pipe does not miss a signal that comes just before the wait.
        self.signals, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        signal.signal(signal.SIGUSR2, lambda *_: None)

    def emit(self, record):
        # Importing this starts MPI, which must be left to parert.
        from mpi4py import MPI

        if self.cue and self.cue in record.getMessage() and MPI.COMM_WORLD.rank == 0:
            print(f"Held after '{self.cue}' as process {os.getpid()}", flush=True)
            self.cue = None
            os.read(self.signals, 1)


if __name__ == "__main__":
    logging.getLogger().addHandler(Hold(sys.argv.pop(1)))
    sys.exit(main())
