"""The datasets of an HDF5 file, each read when it is first asked for."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO
from weakref import WeakValueDictionary, finalize

import h5py
from mpi4py import MPI
from numpy.typing import NDArray

from parert.io.hdf import reading
from parert.parallel.errors import InputError, from_root, on_root

# A process may hold only so many files open. Further ones are read at once.
_MOST_OPEN = 64
_open: WeakValueDictionary[int, "LazyArrays"] = WeakValueDictionary()

Arrays = Mapping[str, NDArray[Any]]
Listing = tuple[dict[str, tuple[int, ...]], bytes]


class LazyArrays(Arrays):
    """The datasets of a file by path. Nothing is collective.

    It holds the file open, so that it keeps its content if the file is replaced or deleted. If
    the file is edited in place, what is read later has those edits.

    Args:
        path: The file.
        what: What messages call it.
        newest_version: The latest format that this program reads.
        signature: The path of a small dataset that tells this file from any other.
        listing: The shapes of its datasets and a digest of the signature, from another rank.
    """

    def __init__(
        self,
        path: Path,
        what: str,
        newest_version: int,
        signature: str,
        listing: Listing | None = None,
    ) -> None:
        self._about = path, what, newest_version
        self._read: dict[str, NDArray[Any]] = {}
        try:
            self._stream: BinaryIO = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        self._close = finalize(self, self._stream.close)
        self._signature = signature
        status = os.fstat(self._stream.fileno())
        self.stamp = status.st_size, status.st_mtime_ns
        self.listing = listing or self._listed()
        self.shapes = self.listing[0]
        if len(_open) < _MOST_OPEN:
            _open[id(self)] = self
        else:
            self._read = dict(self)
            self._close()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._read and name in self.shapes:
            with reading(*self._about, stream=self._stream) as file:
                if self._signed(file) != self.listing[1] or file[name].shape != self.shapes[name]:
                    raise InputError(f"{self._about[0]} has been overwritten since it was opened")
                self._read[name] = file[name][()]
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self.shapes

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _signed(self, file: h5py.File) -> bytes:
        return hashlib.sha256(file[self._signature][()].tobytes()).digest()

    def _listed(self) -> Listing:
        shapes = {}

        def note(name: str, item: object) -> None:
            if isinstance(item, h5py.Dataset):
                shapes[name] = item.shape

        with reading(*self._about, stream=self._stream) as file:
            file.visititems(note)
            return shapes, self._signed(file)


def on_all_ranks(
    comm: MPI.Intracomm, path: Path, what: str, newest_version: int, signature: str
) -> Arrays:
    """Return a file's datasets on every rank. Collective.

    They are read on demand, unless some rank does not see the file that rank 0 does.
    """
    own = on_root(comm, lambda: LazyArrays(path, what, newest_version, signature))
    stamp, listing = comm.bcast(None if own is None else (own.stamp, own.listing))
    if own is None:
        with suppress(InputError):
            own = LazyArrays(path, what, newest_version, signature, listing)
    if comm.allreduce(own is not None and own.stamp == stamp, MPI.LAND):
        assert own is not None
        return own
    return from_root(comm, lambda: dict(own or {}))


def shape_of(arrays: Arrays, name: str) -> tuple[int, ...]:
    """Return the shape of a dataset, without reading it."""
    return arrays.shapes[name] if isinstance(arrays, LazyArrays) else arrays[name].shape
