"""One job at a time in a folder. The system lets go of the lock however a job ends."""

import errno
import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from parert.io.atomic import UNSUPPORTED, remove_drafts
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_LOCK = ".lock"
# The ranks of a job that was killed outlive its launcher by a moment.
_PATIENCE_SECONDS = 3.0
# Another job holds the lock; or its last holder has just removed the file, which NFS calls stale.
_TRY_AGAIN = (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE)

# A POSIX lock does not keep out its own process, and ends when that closes the file anywhere.
_held_here: dict[Path, object] = {}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or refuse it if another job does. A new one that stays empty goes."""
    with ExitStack() as stack:
        place, claim = Path(os.path.realpath(folder)), object()
        if _held_here.setdefault(place, claim) is not claim:
            raise _in_use(folder, "this very process")
        stack.callback(_held_here.pop, place)
        try:
            is_new = not folder.exists()
            file = _acquire(folder / _LOCK)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from error
        stack.callback(_release, file, folder, is_new)
        remove_drafts(folder)
        yield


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
                # Or NFS would not show it to other nodes while the file is open.
                os.fsync(file.fileno())
            return file
        with file:
            if time.monotonic() > deadline:
                file.seek(0)
                raise _in_use(path.parent, file.read(200).decode(errors="replace"))
        time.sleep(0.1)


def _try_lock(file: IO[bytes], path: Path) -> bool:
    try:
        # Not flock, which on GPFS holds within one node only.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file after it was opened here.
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except OSError as error:
        if error.errno in _TRY_AGAIN:
            return False
        if error.errno not in (*UNSUPPORTED, errno.ENOLCK):
            file.close()
            raise
        _log.warning("%s has no file locks: nothing keeps a second job out of it", path.parent)
        return True


def _release(file: IO[bytes], folder: Path, is_new: bool) -> None:
    with suppress(OSError):
        with file:
            (folder / _LOCK).unlink()
        # Only now: NFS keeps a removed file in its folder, under another name, while it is open.
        if is_new:
            folder.rmdir()


def _in_use(folder: Path, holder: str) -> InputError:
    return InputError(
        f"{folder} is in use by another job ({holder}); wait for it to end, or choose another "
        "output"
    )
