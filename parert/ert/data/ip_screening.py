"""Quality control of IP: from the value of each reading to data with errors."""

from dataclasses import dataclass

import numpy as np

from parert.ert.data.ip_readings import IpReadings
from parert.ert.data.reciprocals import Merged, error_model, grouped
from parert.ert.data.screening import Data
from parert.ert.data.selection import losses
from parert.ert.survey.ip_format import UNIT_OF
from parert.ert.survey.notes import log_notes
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

# Where nothing states an error, chi2 is counted in this part of the value plus mV/V or mrad.
_DEFAULT_ERROR = (0.03, 1.0)
# There an estimated error stays above this, which stands for what the model leaves out.
_UNSTATED_FLOOR = (0.02, 0.1)
# No error is below this part of its value, nor below this many mV/V or mrad.
_LEAST_PART, _LEAST_ERROR = 0.01, 0.1


@dataclass(frozen=True, kw_only=True)
class IpData:
    """The IP values that are used, in mV/V or mrad, and the fate of the others.

    Attributes:
        quantity: chargeability or phase.
        among: The place of each among the resistances that are used.
        observed: Its value.
        errors: The stated one, or a default.
        least_errors: The lower limit on the error that the data may choose for it.
        is_stated: Whether most errors are stated, by a flag, the file or reciprocals.
        dropped: For each reason, the readings that keep their resistance but lose their IP.
        notes: What was converted and assumed, for the user to see.
    """

    quantity: str
    among: Ints
    observed: Floats
    errors: Floats
    least_errors: Floats
    is_stated: bool
    dropped: dict[str, Ints]
    notes: tuple[str, ...]

    def log(self) -> None:
        """Log the values that are left out, and the notes."""
        for line in losses(self.dropped, "the IP of "):
            _log.warning(line)
        log_notes(self.notes)


def screen_ip(
    ip: IpReadings,
    data: Data,
    readings: Ints,
    asked: tuple[float, float] | None,
    is_missed: Flags | None = None,
) -> IpData:
    """Drop, merge and weigh the IP of the readings whose resistances are used.

    Args:
        ip: The IP of every reading of the survey.
        data: The resistances, whose merging the IP follows.
        readings: The electrodes of every reading.
        asked: The error of --ip-error.
        is_missed: For each resistance, whether the model is too far from it to explain its IP.
    """
    selection, faults = data.selection, dict(ip.faults)
    dropped: dict[str, Ints] = {}
    kept = selection.used[selection.into]
    # For each reading, the place among the used resistances of the one that stands for it.
    places = (np.cumsum(selection.used) - 1)[selection.into]
    if is_missed is not None:
        faults["the resistivity model misses its resistance far"] = is_missed[places]
    for reason, is_faulty in faults.items():
        if (kept & is_faulty).any():
            dropped[reason], kept = np.flatnonzero(kept & is_faulty), kept & ~is_faulty
    if not kept.any():
        reasons = "; ".join(f"{len(rows)} because {reason}" for reason, rows in dropped.items())
        raise InputError(f"no IP value is left to invert. Left out: {reasons}")
    rows = np.flatnonzero(kept)
    among, observed, given, differences = _merged(ip, rows, places[rows], readings[rows])
    unit = UNIT_OF[ip.quantity]
    size = np.abs(observed)
    if asked:
        stated, source = asked[0] * size + (asked[1] or _LEAST_ERROR), "as asked"
        errors = least = stated
    else:
        scatter, source = _scatter(differences, np.abs(data.observed[among]), unit)
        if scatter is not None:
            given = np.fmax(given, scatter)
        elif not np.isnan(given).all():
            source = "from the file"
        floor = np.fmax(np.maximum(_LEAST_PART * size, _LEAST_ERROR), np.abs(differences) / 2)
        stated = np.maximum(given, floor)
        errors, least = (
            np.where(np.isnan(stated), np.maximum(part * size + absolute, floor), stated)
            for part, absolute in (_DEFAULT_ERROR, _UNSTATED_FLOOR)
        )
        if lacking := np.count_nonzero(np.isnan(stated)):
            default = f"{100 * _DEFAULT_ERROR[0]:g}% + {_DEFAULT_ERROR[1]:g} {unit} is assumed"
            source += f"; {lacking} have none, so {default}" if source else f"none, so {default}"
    notes = (
        f"IP: {len(observed)} values are used, of which {np.count_nonzero(observed < 0)} are "
        f"negative; median {np.median(observed):.3g} {unit}",
        f"IP errors: {source}; median {np.median(errors):.2g} {unit}",
    )
    return IpData(
        quantity=ip.quantity,
        among=among,
        observed=observed,
        errors=errors,
        least_errors=least,
        is_stated=bool(np.isfinite(stated).mean() > 0.5),
        dropped=dropped,
        notes=(*ip.notes, *notes),
    )


def _merged(
    ip: IpReadings, rows: Ints, places: Ints, readings: Ints
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return each place once, with its value, its largest error, and normal minus reciprocal."""
    among, which = np.unique(places, return_inverse=True)
    values, errors, differences = np.full((3, len(among)), np.nan)
    values[which] = ip.values[rows]
    np.fmax.at(errors, which, ip.errors[rows])
    if len(among) < len(rows):
        # Unlike a resistance, an IP value keeps its sign when two electrodes change places.
        signs = grouped(readings)[3]
        merged = Merged.of(readings, signs * ip.values[rows])
        values[which[merged.first]] = signs[merged.first] * merged.values
        differences[which[merged.first]] = merged.differences
    return among, values, errors, differences


def _scatter(differences: Floats, resistances: Floats, unit: str) -> tuple[Floats | None, str]:
    """Return the errors that reciprocals show, which grow as the voltage falls, and their law."""
    # Times the resistance, a difference is one of two secondary voltages, and has their law.
    model = error_model(resistances, resistances * differences)
    if model is None:
        return None, ""
    law = f"{model.fraction:.2g} {unit} + {model.ohm:.2g} {unit} ohm / |R|"
    return model.relative(resistances), f"{law}, from {model.pairs} reciprocal pairs"
