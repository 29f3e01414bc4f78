"""checkpoint.h5: all that an inversion needs to go on, on any number of ranks."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.data.ip_readings import IpReadings
from parert.ert.inversion.state import Inversion, SavedProgress, SavedStage, SavedUnits, Stage
from parert.ert.model.shifts import Shifts
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import Survey
from parert.inverse.engine.history import History, Step
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.rules.evidence import Estimates
from parert.io.hdf import Datasets, reading, write_hdf
from parert.io.mesh import CHECKPOINT_VERSION, mesh_datasets
from parert.mesh.distribute import MeshPart
from parert.options.fields import plain
from parert.options.inversion import InvertOptions
from parert.options.verbs import INVERT, IP
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

CHECKPOINT = "checkpoint.h5"
# What a user can do about inputs that have changed since a checkpoint.
AFRESH = "Undo that, choose another output, or start afresh with --overwrite in place of --resume"
# By the prefix of a stage, the dataset of its model and the unit.
_MODELS = {"": ("model/log_conductivity", "ln(S/m)"), "ip/": ("ip/parameters", "")}
_UNITS = "units/"
# What a resumed run must share with the first, and what one row of each is called.
_ROWS = {
    "electrodes": "the position of electrode",
    "topography": "topography point",
    "abmn": "the electrodes of reading",
}
_opened = partial(reading, what="checkpoint", newest_version=CHECKPOINT_VERSION)


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What decides a model besides the data and the flags. A run keeps them when it resumes.

    Attributes:
        has_earlier_defaults: Whether it began under the defaults of format version 1.
        tuning: The constants of the method.
        evidence_on_tiles: Whether its evidence comes from tiles; None while that is open.
    """

    has_earlier_defaults: bool = False
    tuning: ErtTuning = field(default_factory=ErtTuning)
    evidence_on_tiles: bool | None = None

    def applied_to(self, options: InvertOptions) -> InvertOptions:
        """Return the options as they were read when the run began."""
        options = options.with_earlier_defaults() if self.has_earlier_defaults else options
        is_meant = options.known.dip and self.tuning.takes_values_as_given
        return options if is_meant else options.without_unit_weight()


@dataclass(frozen=True)
class Inputs:
    """All that decides the model, and so must be the same when a run resumes.

    Attributes:
        survey: As it was read.
        flags: Their values by name.
        rules: Those with which the run began.
        ip: The readings' IP, if that is inverted.
    """

    survey: Survey
    flags: Mapping[str, object]
    rules: Rules = field(default_factory=Rules)
    ip: IpReadings | None = None

    @property
    def arrays(self) -> dict[str, Floats]:
        """The survey's numbers by name."""
        survey = self.survey
        columns = ("r", "rhoa", "k", "u", "i", "err", "dev", "valid")
        return {
            "electrodes": survey.electrodes,
            "topography": survey.topography,
            "abmn": survey.readings + 1.0,
            **({} if survey.buried is None else {"buried": 1.0 * survey.buried}),
            **{name: survey.columns[name] for name in columns if name in survey.columns},
        }

    @property
    def ip_arrays(self) -> dict[str, Floats]:
        """The IP values and their errors by name, in mV/V or mrad; NaN for useless ones."""
        if not self.ip:
            return {}
        return {"ip": np.where(self.ip.is_sound, self.ip.values, np.nan), "iperr": self.ip.errors}


def write_checkpoint(comm: MPI.Intracomm, folder: Path, state: Inversion, inputs: Inputs) -> None:
    """Replace the folder's checkpoint. Collective."""
    attributes = {
        "format_version": CHECKPOINT_VERSION,
        "flags": json.dumps(inputs.flags),
        "earlier_defaults": inputs.rules.has_earlier_defaults,
        "tuning": json.dumps(inputs.rules.tuning.record()),
    }
    if inputs.rules.evidence_on_tiles is not None:
        attributes["evidence_on_tiles"] = inputs.rules.evidence_on_tiles
    arrays = inputs.arrays | (inputs.ip_arrays if state.ip else {})
    datasets = {
        **mesh_datasets(state.part, state.site.frame),
        **{f"inputs/{name}": (values, "") for name, values in arrays.items()},
    }
    if state.shifts and state.shifts.rounds:
        attributes["shift_rounds"] = state.shifts.rounds
        datasets["shifts/surveyed"] = state.shifts.surveyed, "m"
        datasets["shifts/found"] = state.shifts.found, "m"
        datasets["shifts/effects"] = np.atleast_1d(state.shifts.effects), ""
    if search := state.search:
        datasets |= {_UNITS + name: (one, "") for name, one in search.arrays().items()}
        datasets[_UNITS + "model"] = state.part.by_cell(search.model), "ln(S/m)"
    if state.units:
        datasets[_UNITS + "plain_model"] = state.part.by_cell(state.dc.solution.model), "ln(S/m)"
    for prefix, stage in (state.stages | ({"": state.units.smooth} if state.units else {})).items():
        steps = [asdict(step) for step in stage.solution.steps]
        attributes[_attribute(prefix, "start_chi2")] = stage.solution.start_chi2
        attributes[_attribute(prefix, "steps")] = json.dumps(steps)
        datasets |= _stage_datasets(prefix, stage, state.part)
    if state.ip and state.ip_data:
        datasets["ip/among"] = state.ip_data.among, ""
    write_hdf(comm, folder / CHECKPOINT, attributes, datasets)


def _attribute(prefix: str, name: str) -> str:
    return prefix.replace("/", "_") + name


def _stage_datasets(prefix: str, stage: Stage, part: MeshPart) -> Datasets:
    dataset, unit = _MODELS[prefix]
    datasets = {dataset: (part.by_cell(stage.solution.model), unit)}
    if not (stage.estimates and stage.smoothness):
        return datasets
    estimates, smoothness = stage.estimates, stage.smoothness
    arrays: dict[str, Any] = {
        "errors": estimates.errors.ordinary,
        "inflation": estimates.errors.inflation,
        "faulty": estimates.errors.faulty,
        "multiples": stage.solution.further,
        "deviations": estimates.deviations,
        "least_beta": np.array([estimates.least_beta]),
        "was_tamed": np.array([estimates.was_implausible]),
        "smoothness": np.array([smoothness.vertical, smoothness.power, smoothness.at_edges]),
    }
    # IP keeps the smoothness of the resistivity.
    if not prefix:
        arrays["looseness"] = part.by_cell(smoothness.looseness)
    return datasets | {f"{prefix}estimates/{name}": (one, "") for name, one in arrays.items()}


def read_rules(folder: Path) -> Rules:
    """Return the rules with which the run in a folder began; today's if it has no checkpoint."""
    if not (folder / CHECKPOINT).exists():
        return Rules()
    with _opened(folder / CHECKPOINT) as file:
        attributes = file.attrs
        on_tiles = attributes.get("evidence_on_tiles")
        return Rules(
            has_earlier_defaults=bool(
                attributes["format_version"] == 1 or attributes["earlier_defaults"]
            ),
            tuning=ErtTuning.from_record(json.loads(attributes.get("tuning", "{}"))),
            evidence_on_tiles=None if on_tiles is None else bool(on_tiles),
        )


def read_checkpoint(folder: Path, inputs: Inputs) -> SavedProgress | None:
    """Return the folder's progress, if it has any; refuse that of other inputs."""
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    with _opened(path) as file:
        saved = {name: dataset[:] for name, dataset in file["inputs"].items()}
        flags = json.loads(file.attrs["flags"])
        if file.attrs["format_version"] == 1:
            flags |= {"target_chi2": flags.get("target_chi2") or 1.0, "uniform_reference": True}
        if file.attrs["format_version"] < 3 and flags.get("vertical_weight") == 1:
            flags["vertical_weight"] = None
        # Until the inversion of IP has begun, nothing depends on its flags or its values.
        ip = _read_stage(file, path, "ip/") if "ip" in file else None
        guarded = {name: value for name, value in inputs.flags.items() if ip or name not in IP}
        changes = [
            *_changed_flags(flags, guarded),
            *_changed_arrays(saved, inputs.arrays | (inputs.ip_arrays if ip else {})),
        ]
        progress = SavedProgress(
            dc=_read_stage(file, path, ""),
            ip=ip,
            units=_read_units(file, path),
            shifts=_read_shifts(file),
        )
    if changes:
        raise InputError(f"cannot resume {path}: {'; '.join(changes)}. {AFRESH}")
    return progress


def _read_stage(file: Any, path: Path, prefix: str) -> SavedStage:
    steps = tuple(Step(**step) for step in json.loads(file.attrs[_attribute(prefix, "steps")]))
    further = estimates = smoothness = None
    if group := file.get(f"{prefix}estimates"):
        further = group["multiples"][:]
        errors = Errors(
            ordinary=group["errors"][:], inflation=group["inflation"][:], faulty=group["faulty"][:]
        )
        estimates = Estimates(
            errors=errors,
            deviations=group["deviations"][:],
            least_beta=float(group["least_beta"][0]),
            was_implausible=bool(group["was_tamed"][0]),
        )
        vertical, power, at_edges = group["smoothness"][:].tolist()
        smoothness = Smoothness(
            vertical=vertical, power=power, at_edges=at_edges, looseness=np.empty(0)
        )
    return SavedStage(
        history=History(float(file.attrs[_attribute(prefix, "start_chi2")]), steps),
        further=further,
        estimates=estimates,
        smoothness=smoothness,
        read_cells=partial(_read_cells, path, prefix),
        among=file["ip/among"][:] if prefix else None,
    )


def _read_shifts(file: Any) -> Shifts | None:
    if not (group := file.get("shifts")):
        return None
    rounds = int(file.attrs["shift_rounds"])
    return Shifts(rounds=rounds, **{name: values[:] for name, values in group.items()})


def _read_units(file: Any, path: Path) -> SavedUnits | None:
    if _UNITS not in file:
        return None
    group = file[_UNITS]
    readers = {
        name: partial(_read_dataset, path, _UNITS + name)
        for name in ("model", "plain_model")
        if name in group
    }
    return SavedUnits(
        arrays={name: one[:] for name, one in group.items() if name not in readers},
        read_model=readers["model"],
        read_plain_model=readers.get("plain_model"),
    )


def _read_cells(path: Path, prefix: str, name: str, cells: slice) -> Floats:
    dataset = _MODELS[prefix][0] if name == "model" else f"{prefix}estimates/{name}"
    return _read_dataset(path, dataset, cells)


def _read_dataset(path: Path, dataset: str, cells: slice) -> Floats:
    with _opened(path) as file:
        values: Floats = file[dataset][cells]
    if len(values) != cells.stop - cells.start or not np.isfinite(values).all():
        raise InputError(f"{path}: not a whole checkpoint of parert: its model is damaged")
    return values


def _changed_flags(saved: Mapping[str, object], given: Mapping[str, object]) -> Iterator[str]:
    """Name the differences. An option that is null or missing in a checkpoint had its default."""
    for name, value in given.items():
        defined = INVERT[name]
        default = plain(defined.default)
        earlier = default if saved.get(name) is None else saved[name]
        if earlier != value:
            was, now = ("not given" if one == default else one for one in (earlier, value))
            yield f"{defined.flag} was {was} and is now {now}"


def _changed_arrays(saved: Mapping[str, Floats], given: Mapping[str, Floats]) -> Iterator[str]:
    for name, what in zip(_ROWS, ("electrodes", "topography points", "readings"), strict=True):
        if len(saved[name]) != len(given[name]):
            yield f"the data had {len(saved[name])} {what} and now have {len(given[name])}"
            return
    for name in sorted(saved.keys() | given.keys()):
        if (name in saved) != (name in given):
            yield f"the data have {'lost' if name in saved else 'gained'} the column {name}"
            continue
        # Not to the last bit: another machine or release may convert units differently.
        same = np.isclose(saved[name], given[name], rtol=1e-13, atol=0, equal_nan=True)
        rows = np.unique(np.nonzero(~same)[0])
        if len(rows):
            was, now = (np.round(arrays[name][rows[0]], 12).tolist() for arrays in (saved, given))
            more = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
            what = _ROWS.get(name, f"{name} of {'electrode' if name == 'buried' else 'reading'}")
            yield f"the data have changed: {what} {rows[0] + 1} was {was} and is now {now}{more}"
