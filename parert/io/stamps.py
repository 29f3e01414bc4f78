"""Telling cheaply that files, or other values, are as they were."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def checksum(pieces: Iterable[bytes]) -> str:
    """Return a short digest of the pieces, one after the other."""
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:12]


def stamp_of(paths: Iterable[Path], *texts: str) -> str:
    """Return a digest of some files' names, sizes and times of change, and of any texts."""
    states: list[object] = list(texts)
    for path in paths:
        try:
            status = path.stat()
            states.append((path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError:
            states.append(path.name)
    return checksum([ascii(states).encode()])
