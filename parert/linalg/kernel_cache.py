"""Where compiled kernels are kept. Nothing that goes wrong here can end a run.

Numba's own cache does not suit a cluster. It needs a folder that it can write, even to read
from it; all ranks rewrite one index; and it misses changes outside a kernel's own file. Here a
file's name says what it was compiled from and for, so it is written once and needs no index.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path

COMPILING = "Compiling kernels for this processor as they are needed: some 20 s in all, once"
_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folders() -> list[Path]:
    """Return the folders that are read. The first that can be written gets new files."""
    # Each installation has its own, because it removes the files of other sources.
    own = f"parert-{digest(_PACKAGE)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, own)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    # An account without a home leaves the tilde in place.
    return [_PACKAGE / "__pycache__" / "kernels", *([Path(home, own)] if home[0] == "/" else [])]


def digest(*parts: object) -> str:
    """Return a short name that changes whenever the text of any part does."""
    return hashlib.sha256(repr(list(map(str, parts))).encode()).hexdigest()[:16]


class Entry:
    """One file of the cache.

    Args:
        name: What it holds.
        source: A digest of what that was made from. Entries of other sources are removed.
        variant: A digest of what it was made for. Other variants are kept.
    """

    def __init__(self, name: str, source: str, variant: str) -> None:
        self._name, self._source = name, source
        self._file = f"{name}-{source}-{variant}.kernel"

    def read(self) -> bytes | None:
        """Return the content, if some folder has it whole."""
        for folder in cache_folders():
            with suppress(OSError):
                stored = (folder / self._file).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(content).digest():
                    return content
        return None

    def write(self, content: bytes) -> bool:
        """Keep the content, unless another process was quicker. Tell whether it is kept."""
        if self.read() is not None:
            return True
        for folder in cache_folders():
            draft = folder / f".{uuid.uuid4().hex}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / self._file)
            except OSError:
                with suppress(OSError):
                    draft.unlink()
            else:
                self._remove_outdated(folder)
                return True
        return False

    def _remove_outdated(self, folder: Path) -> None:
        with suppress(OSError):
            for path in folder.glob(f"{self._name}-*.kernel"):
                if not path.name.startswith(f"{self._name}-{self._source}-"):
                    path.unlink()
