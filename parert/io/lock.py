"""One job at a time in a folder. The system lets go of the lock however a job ends."""

import errno
import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from parert.io.atomic import remove_drafts
from parert.parallel.errors import InputError

_log = logging.getLogger(__name__)

_LOCK = ".lock"
# The ranks of a job that was killed outlive its launcher by a moment.
_PATIENCE_SECONDS = 3.0
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or refuse it if another job does. A new one that stays empty goes."""
    is_new = not folder.exists()
    try:
        file = _acquire(folder / _LOCK)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from error
    with file:
        try:
            remove_drafts(folder)
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()
                if is_new:
                    folder.rmdir()


def _acquire(path: Path) -> IO[bytes]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
        if _try_lock(file, path):
            job = os.environ.get("SLURM_JOB_ID")
            holder = (
                f"SLURM job {job}" if job else f"process {os.getpid()} on {socket.gethostname()}"
            )
            # On a full disk the next file will say so.
            with suppress(OSError):
                file.truncate(0)
                file.write(holder.encode())
            return file
        with file:
            if time.monotonic() > deadline:
                file.seek(0)
                holder = file.read(200).decode(errors="replace")
                raise InputError(
                    f"{path.parent} is in use by another job ({holder}); wait for it to end, or "
                    "choose another output"
                )
        time.sleep(0.1)


def _try_lock(file: IO[bytes], path: Path) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file after it was opened here.
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        _log.warning("%s has no file locks: nothing keeps a second job out of it", path.parent)
        return True
