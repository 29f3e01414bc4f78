"""series.h5: the checkpoint of a coupled series, from which it resumes or is extended."""

import json
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.model.tuning import ErtTuning
from parert.ert.series.setting import Setting
from parert.ert.series.windows import OpenWindow, SeriesProgress
from parert.inverse.engine.history import History, Step
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import Offsets, SeriesEstimates
from parert.io.checkpoint import AFRESH
from parert.io.hdf import reading, write_hdf
from parert.parallel.errors import InputError, from_root
from parert.parallel.scattered import Scattered, read_scattered

FORMAT_VERSION = 2
SERIES_CHECKPOINT = "series.h5"
_ESTIMATES = "errors", "factors", "distortions", "is_sound"
_SMOOTHNESS = "vertical", "power", "at_edges"
_opened = partial(reading, what="checkpoint of a series", newest_version=FORMAT_VERSION)


@dataclass(frozen=True, kw_only=True)
class SeriesInputs:
    """All that decides the models, and so must be the same when a series resumes.

    Attributes:
        flags: The series' own by name, with a checksum of the baseline's model.
        names: The folder of each survey.
        checksums: Those of each survey's data, time and temperatures.
        stamps: The stamp of each survey's file, and the checksum of its time and temperatures.
    """

    flags: dict[str, Any]
    names: list[str]
    checksums: list[str]
    stamps: list[tuple[str, str]]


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
        "stamps": (np.array(inputs.stamps[:begun], dtype="S"), ""),
    }
    if window := progress.window:
        attributes["window"] = json.dumps(_window_numbers(window))
        datasets |= {f"window/{name}": (one, "") for name, one in _window_arrays(window).items()}
        looseness = Scattered(world, numbers[mine], window.smoothness.looseness[mine])
        datasets["window/looseness"] = looseness, ""
        if window.focused_on is not None:
            focused_on = Scattered(world, numbers[mine], window.focused_on[mine])
            datasets["window/focused_on"] = focused_on, ""
        if window.estimates.image_odds is not None:
            datasets["window/image_odds"] = window.estimates.image_odds, ""
    write_hdf(world, path, attributes, datasets)


def _window_numbers(window: OpenWindow) -> dict[str, Any]:
    found = window.estimates
    return {
        "start_chi2": window.history.start_chi2,
        "steps": [asdict(step) for step in window.history.steps],
        "beta": found.beta,
        "time_weight": found.prior.weight,
        "is_held": found.is_held,
        "peak": found.peak,
        "smoothness": {name: getattr(window.smoothness, name) for name in _SMOOTHNESS},
    }


def _window_arrays(window: OpenWindow) -> dict[str, Any]:
    found = window.estimates
    return {name: getattr(found, name) for name in _ESTIMATES} | {
        "offset_values": found.offsets.values,
        "offset_counts": found.offsets.counts,
        "intervals": found.prior.intervals,
        "jumps": found.prior.jumps,
    }


def _read_window(file: Any) -> OpenWindow | None:
    """Return the state of the present window, but for the values of the cells."""
    if "window" not in file:
        return None
    numbers = json.loads(file.attrs["window"])
    arrays = file["window"]
    estimates = SeriesEstimates(
        **{name: arrays[name][:] for name in _ESTIMATES},
        offsets=Offsets(values=arrays["offset_values"][:], counts=arrays["offset_counts"][:]),
        prior=TimePrior(
            intervals=arrays["intervals"][:],
            weight=numbers["time_weight"],
            jumps=arrays["jumps"][:],
        ),
        beta=numbers["beta"],
        is_held=numbers["is_held"],
        peak=numbers.get("peak", 0.0),
        image_odds=arrays["image_odds"][:] if "image_odds" in arrays else None,
    )
    return OpenWindow(
        history=History(numbers["start_chi2"], tuple(Step(**step) for step in numbers["steps"])),
        estimates=estimates,
        smoothness=Smoothness(**numbers["smoothness"], looseness=np.empty(0)),
        focused_on=np.empty(0) if "focused_on" in arrays else None,
    )


def known_stamps(path: Path) -> dict[str, tuple[str, str]]:
    """Return by the stamp of each file in a checkpoint the checksums of its time and of it all."""
    if not path.exists():
        return {}
    with _opened(path) as file:
        if "stamps" not in file:
            return {}
        rows = zip(file["stamps"].asstr()[:], file["checksums"].asstr()[:], strict=True)
        return {stamp: (of_time, whole) for (stamp, of_time), whole in rows if stamp}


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
                "window": _read_window(file),
                "readings": file["offsets/readings"][:],
                "offsets": Offsets(
                    values=file["offsets/values"][:], counts=file["offsets/counts"][:]
                ),
            }

    def own_cells(dataset: str, *column: int) -> np.ndarray:
        def read(cells: slice) -> np.ndarray:
            with _opened(path) as file:
                return np.asarray(file[dataset][(cells, *column)])

        return read_scattered(comm, setting.regulariser.mesh.cell_numbers, read)

    count, rest = from_root(comm, shared)
    if window := rest["window"]:
        smoothness = replace(window.smoothness, looseness=own_cells("window/looseness"))
        window = replace(window, smoothness=smoothness)
        if window.focused_on is not None:
            columns = [own_cells("window/focused_on", one) for one in range(count - 1)]
            window = replace(window, focused_on=np.column_stack(columns))
        rest["window"] = window
    changes = np.column_stack([own_cells("changes", one) for one in range(count)])
    return SeriesProgress(changes=changes, **rest)
