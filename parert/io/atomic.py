"""Writing files so that a failure leaves the old ones whole."""

import errno
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parert.parallel.errors import InputError

# How file systems say that they lack a feature. 524 is Linux's inner ENOTSUPP, which Cray's DVS
# lets out.
UNSUPPORTED = (errno.ENOSYS, errno.EOPNOTSUPP, 524)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` if the block succeeds."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _flush_to_disk(draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _flush_to_disk(path: Path) -> None:
    with path.open("rb") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (*UNSUPPORTED, errno.EINVAL):
                raise


def write_text(path: Path, text: str) -> None:
    """Write a text file whole, or not at all."""
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file whole, or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def remove_drafts(folder: Path) -> None:
    """Remove the half-written files of a job that was killed. No other may be writing there."""
    for path in folder.iterdir():
        if re.fullmatch(r"\..+\.\d+\.part\.(h5|json|png|xdmf|md|html)", path.name):
            path.unlink(missing_ok=True)


def check_writable(paths: list[Path], overwrite: bool) -> None:
    """Refuse now, not after the work, outputs that exist already or cannot be written."""
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder, where a file should be written")
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists; choose another output, or add --overwrite")
            tempfile.TemporaryFile(dir=next(p for p in path.parents if p.exists())).close()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
