"""series.h5: the checkpoint of a coupled series, from which it resumes or is extended."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.model.tuning import ErtTuning
from parert.ert.series.setting import Setting
from parert.ert.series.windows import SeriesProgress
from parert.inverse.series.window import Offsets
from parert.io.checkpoint import AFRESH
from parert.io.hdf import reading, write_hdf
from parert.parallel.errors import InputError, from_root
from parert.parallel.scattered import Scattered, read_scattered

FORMAT_VERSION = 2
SERIES_CHECKPOINT = "series.h5"
_opened = partial(reading, what="checkpoint of a series", newest_version=FORMAT_VERSION)


@dataclass(frozen=True, kw_only=True)
class SeriesInputs:
    """All that decides the models, and so must be the same when a series resumes.

    Attributes:
        flags: The series' own by name, with a checksum of the baseline's model.
        names: The folder of each survey.
        checksums: Those of each survey's data, time and temperatures.
    """

    flags: dict[str, Any]
    names: list[str]
    checksums: list[str]


def write_series(
    path: Path, setting: Setting, progress: SeriesProgress, inputs: SeriesInputs, is_finished: bool
) -> None:
    """Replace the checkpoint. Collective."""
    world, numbers = setting.grid.world, setting.regulariser.mesh.cell_numbers
    mine = slice(None if setting.grid.across.rank == 0 else 0)
    begun = progress.first - 1 + progress.changes.shape[1]
    attributes = {
        "format_version": FORMAT_VERSION,
        "flags": json.dumps(inputs.flags),
        "tuning": json.dumps(setting.tuning.record()),
        "first": progress.first,
        "steps": progress.steps,
        "finished": is_finished,
    }
    datasets: Any = {
        "changes": (Scattered(world, numbers[mine], progress.changes[mine]), ""),
        "offsets/readings": (progress.readings, ""),
        "offsets/values": (progress.offsets.values, "ln(ohm)"),
        "offsets/counts": (progress.offsets.counts, ""),
        "checksums": (np.array(inputs.checksums[:begun], dtype="S"), ""),
    }
    write_hdf(world, path, attributes, datasets)


def read_series_state(path: Path, inputs: SeriesInputs) -> tuple[int, int, ErtTuning]:
    """Return how far a series has come, and refuse one of other inputs.

    Returns:
        The first survey of its last window; how many surveys it had if it is finished, or else 0;
        and the tuning with which it began.
    """
    with _opened(path) as file:
        flags, checksums = json.loads(file.attrs["flags"]), file["checksums"].asstr()[:]
        is_finished = bool(file.attrs["finished"])
        first = int(file.attrs["first"])
        tuning = ErtTuning.from_record(json.loads(file.attrs.get("tuning", "{}")))
    for name, value in inputs.flags.items():
        if flags.get(name) != value:
            raise InputError(
                f"cannot resume {path}: {name} was {flags.get(name)} and is now {value}. {AFRESH}"
            )
    if len(inputs.checksums) < len(checksums):
        raise InputError(
            f"cannot resume {path}: it has {len(checksums)} surveys, and only "
            f"{len(inputs.checksums)} are given. List them all, with new ones last"
        )
    for name, given, saved in zip(inputs.names, inputs.checksums, checksums, strict=False):
        if given != saved:
            raise InputError(
                f"cannot resume {path}: the name, data, time or temperatures of {name} have "
                f"changed. {AFRESH}"
            )
    return first, len(checksums) * is_finished, tuning


def read_series(path: Path, setting: Setting, comm: MPI.Intracomm) -> SeriesProgress:
    """Return the progress, on any number of ranks. Collective."""

    def shared() -> tuple[int, dict[str, Any]]:
        with _opened(path) as file:
            if len(file["changes"]) != setting.cells:
                raise ValueError("its changes do not match the baseline's mesh")
            return file["changes"].shape[1], {
                "first": int(file.attrs["first"]),
                "steps": int(file.attrs["steps"]),
                "readings": file["offsets/readings"][:],
                "offsets": Offsets(
                    values=file["offsets/values"][:], counts=file["offsets/counts"][:]
                ),
            }

    def column(number: int) -> np.ndarray:
        def read(cells: slice) -> np.ndarray:
            with _opened(path) as file:
                return np.asarray(file["changes"][cells, number])

        return read_scattered(comm, setting.regulariser.mesh.cell_numbers, read)

    count, rest = from_root(comm, shared)
    return SeriesProgress(changes=np.column_stack([column(one) for one in range(count)]), **rest)
