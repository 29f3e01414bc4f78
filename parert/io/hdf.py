"""HDF5 files: written by rank 0 a piece at a time, whole or not at all, and read with care."""

import io
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from mpi4py import MPI
from numpy.typing import NDArray

from parert import __version__
from parert.io.atomic import replacing
from parert.parallel.errors import InputError, fail_together, on_root
from parert.parallel.scattered import Scattered

# The values of each dataset, and their unit if they have one.
Datasets = Mapping[str, tuple[NDArray[Any] | Scattered, str]]


def write_hdf(
    comm: MPI.Intracomm, path: Path, attributes: Mapping[str, object], datasets: Datasets
) -> None:
    """Write a file; arrays that are not scattered are taken from rank 0. Collective."""
    with ExitStack() as stack:
        file = on_root(comm, lambda: stack.enter_context(_new_file(path)))
        if file is not None:
            file.attrs.update(attributes, parert_version=__version__)
        for name, (values, unit) in datasets.items():
            if file is not None:
                dataset = file.create_dataset(name, values.shape, values.dtype)
                dataset.attrs.update({"unit": unit} if unit else {})
            for rows, piece in (
                values.pieces() if isinstance(values, Scattered) else [(..., values)]
            ):
                if file is not None:
                    dataset[rows] = piece
        with fail_together(comm):
            stack.close()


@contextmanager
def reading(
    path: Path, what: str, newest_version: int, stream: BinaryIO | None = None
) -> Iterator[h5py.File]:
    """Open a file of ours. A damaged or a foreign one is bad input, as is one that is too new.

    With a ``stream`` that is read, and the path only names it.
    """
    try:
        # A lock of HDF5's own would fail on many a cluster's file system.
        with h5py.File(stream) if stream else h5py.File(path, locking=False) as file:
            check_version(path, file.attrs["format_version"], newest_version)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if not path.exists():
            raise InputError(f"{path}: cannot be read: No such file or directory") from error
        raise InputError(f"{path}: not a whole {what} of parert: {error}") from error


@contextmanager
def _new_file(path: Path) -> Iterator[h5py.File]:
    with replacing(path) as draft, _DeferringFile(draft, "w+") as stream:
        with h5py.File(stream, "w") as file:
            yield file
        if stream.failure:
            raise stream.failure


class _DeferringFile(io.FileIO):
    """Keeps a failure to write for later: after one, HDF5 can neither close a file nor exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class NewerFormatError(InputError):
    """A stored file is whole, but needs a later release."""


def check_version(path: Path, version: int, newest_version: int) -> None:
    """Refuse a stored file whose format is newer than this program."""
    if version > newest_version:
        raise NewerFormatError(f"{path}: has format version {version}; it needs a newer parert")
