"""From a file's IP columns to one value for each reading, in mV/V or mrad."""

import re
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.data.decays import FEWEST_GATES, Decays
from parert.ert.survey.ip_format import (
    CHARGEABILITY,
    PHASE,
    SECONDARY,
    TO_MRAD,
    TO_MS,
    TO_MV_PER_V,
    UNIT_OF,
    gate_columns,
)
from parert.ert.survey.notes import naming, warning
from parert.ert.survey.survey import Survey
from parert.options.ip import IP_UNITS, IpOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

# What instruments and programs write for a value that is out of their range, or missing.
_MARKS = (-299.99, -99.99, -99.9, -99.0)
# No apparent chargeability or phase is this large, in mV/V or mrad, and rows of nines begin here.
_IMPOSSIBLE = 999.0
# By default a gate is used if the instrument marks this part of its values as sound.
_MOSTLY_SOUND = 0.9
# Above the first part of negative values the sign is doubted, and above the second refused.
_MANY_NEGATIVE, _MOST_NEGATIVE = 0.4, 0.75
# Above the first part of curves that do not decay the survey is doubted. Above the second, too few
# would be left to invert.
_MOSTLY, _NEARLY_ALL = 0.5, 0.95


@dataclass(frozen=True, kw_only=True)
class IpReadings:
    """The IP of every reading of a survey, positive for polarisable ground.

    Attributes:
        quantity: chargeability or phase.
        values: In mV/V or mrad.
        errors: The file's in that unit, or NaN.
        faults: For each reason, whether it makes each value useless.
        notes: How they were converted, for the user to see.
        decays: Their curves, if the file has enough gates.
    """

    quantity: str
    values: Floats
    errors: Floats
    faults: dict[str, Flags]
    notes: tuple[str, ...]
    decays: Decays | None = None

    def with_decays_checked(self) -> "IpReadings":
        """Return them with a further fault for each curve that does not decay."""
        if not self.decays or not (fails := self.decays.fails_to_decay & self.is_sound).any():
            return self
        share = fails.sum() / self.is_sound.sum()
        doubt = (
            f"{share:.0%} of the IP curves do not decay, so the IP values may be mostly noise. "
            "Look at them with parert plot; --ip-window can choose better gates"
        )
        if share > _NEARLY_ALL:
            return replace(self, notes=(*self.notes, warning(f"{doubt}. All are kept")))
        return replace(
            self,
            faults=self.faults | {"its curve does not decay": fails},
            notes=(*self.notes, *[warning(doubt)] * bool(share > _MOSTLY)),
        )

    @property
    def is_sound(self) -> Flags:
        """Whether each value has none of the faults."""
        return np.asarray(~np.any(list(self.faults.values()), axis=0))


def ip_hint(survey: Survey) -> list[str]:
    """Return a note that names --ip, if the survey has IP values."""
    return ["The survey has IP values too: invert --ip inverts them"] if survey.has_ip else []


def ip_readings(survey: Survey, options: IpOptions) -> IpReadings:
    """Return each reading's IP in mV/V or mrad, from the file's total or from its gates."""
    with naming(options.ip_data or survey.source), np.errstate(all="ignore"):
        return _converted(survey, options)


def _converted(survey: Survey, options: IpOptions) -> IpReadings:
    if not survey.has_ip:
        raise InputError(
            "the survey has no IP values, or only zeros. --ip-data takes them from a second "
            "file, and --columns 'HEADING=ip' from a column of another name"
        )
    if conflict := survey.ip_format.conflict:
        raise InputError(conflict)
    notes = _notes_on_stray_gates(survey)
    window = _Window.of(survey, options.ip_window, options.ip_unit or survey.ip_format.unit)
    raw: Floats = window.weights @ window.columns
    typical = raw[np.isfinite(raw) & (raw != 0) & window.is_sound]
    unit = options.ip_unit or survey.ip_format.unit or _guessed_unit(typical, survey, notes)
    quantity = PHASE if unit in TO_MRAD else CHARGEABILITY
    scale = _scale(unit, survey, window)
    values = scale * raw
    errors = np.abs(scale) * survey.columns.get("iperr", np.nan * values)
    in_unit = window.columns * (1 if unit in (*TO_MS, SECONDARY) else scale)
    is_clipped = np.isin(window.columns.round(4), _MARKS).any(axis=0)
    is_clipped |= (np.abs(np.vstack([in_unit, values])) >= _IMPOSSIBLE).any(axis=0)
    faults = {
        "the IP value is missing": np.isnan(values),
        "the instrument marks a gate of the window as not in use": ~window.is_sound,
        "the IP value is clipped, or a dummy": is_clipped,
        "the IP value is exactly zero, and so a dummy": (values == 0) & ~(errors > 0),
    }
    sound = values[~np.any(list(faults.values()), axis=0)]
    sign = _sign(sound, survey, options.ip_sign, quantity, notes)
    if len(sound) > 1 and not np.ptp(sound):
        notes.append(warning("All IP values are the same: they may be dummies"))
    converted = f", turned into {UNIT_OF[quantity]}" * (unit != UNIT_OF[quantity])
    source = "secondary voltages" if unit == SECONDARY else f"in {unit}"
    told = (
        f"IP: {quantity} from {window.name}, {source}{' as asked' * bool(options.ip_unit)}"
        f"{converted}; the sign is {'kept' if sign > 0 else 'turned, so that ground is positive'}"
    )
    return IpReadings(
        quantity=quantity,
        values=sign * values,
        errors=np.where(np.isfinite(errors) & (errors > 0), errors, np.nan),
        faults=faults,
        notes=(told, *notes),
        decays=_decays(survey, options, unit, sign) if quantity == CHARGEABILITY else None,
    )


def _decays(survey: Survey, options: IpOptions, unit: str, sign: int) -> Decays | None:
    """Return the curves of the gates in the window, if there are enough."""
    without_total = {name: one for name, one in survey.columns.items() if name != "ip"}
    try:
        window = _Window.of(replace(survey, columns=without_total), options.ip_window, unit)
    except InputError:
        return None
    if len(window.numbers) < FEWEST_GATES:
        return None
    times, curves = (
        window.numbers.astype(float),
        sign * _scale(unit, survey, window) * window.columns,
    )
    if window.duration:
        edges = np.array(survey.ip_format.edges)
        starts, ends = edges[window.numbers - 1], edges[window.numbers]
        times = (starts + ends) / 2
        if unit in TO_MS:
            curves *= (window.duration / (ends - starts))[:, None]
    return Decays(times=times, is_timed=bool(window.duration), curves=curves)


def _notes_on_stray_gates(survey: Survey) -> list[str]:
    """Warn of columns that are named like gates, and are none: ip0, or ip01 beside ip1."""
    gates = gate_columns(survey.columns).values()
    stray = [name for name in survey.columns if re.fullmatch(r"ip\d+", name) and name not in gates]
    note = f"Not used: the column(s) {', '.join(stray)}. Gates count from 1, each in one column"
    return [warning(note)] if stray else []


@dataclass(frozen=True, kw_only=True)
class _Window:
    """The columns that make up each value.

    Attributes:
        name: What they are, for the log.
        numbers: Those of its gates; none for the total.
        columns: Their values, (columns, readings).
        weights: The factor of each in a reading's value, which is their sum.
        duration: The time in ms that they cover, if it is known.
        is_sound: Whether the instrument vouches for all of them, for each reading.
    """

    name: str
    numbers: Ints
    columns: Floats
    weights: Floats
    duration: float | None
    is_sound: Flags

    @classmethod
    def of(cls, survey: Survey, asked: tuple[float, float, str] | None, unit: str) -> "_Window":
        """Return the window that is asked for; by default the file's total, or else its gates."""
        names = gate_columns(survey.columns)
        gates = [number for number, name in names.items() if survey.column(name) is not None]
        edges, total = np.array(survey.ip_format.edges), survey.column("ip")
        is_timed = bool(asked and asked[2] == "ms")
        if total is not None and (not asked or (is_timed and not gates and unit in TO_MS)):
            times = asked[:2] if asked else edges
            return cls(
                name="the file's total" if gates else "the file's values",
                numbers=np.zeros(0, dtype=int),
                columns=total[None],
                weights=np.ones(1),
                duration=float(np.ptp(times)) if len(times) else None,
                is_sound=np.ones(len(total), dtype=bool),
            )
        if not gates:
            raise InputError("--ip-window needs gates, and the survey has only one IP value each")
        numbers, has_times = np.array(gates), len(edges) > gates[-1]
        always = np.ones(len(survey.readings))
        flags = np.array([survey.columns.get(f"ipvalid{n}", always) != 0 for n in gates])
        starts, ends = (edges[numbers - 1], edges[numbers]) if has_times else (numbers - 1, numbers)
        if unit in TO_MS and not has_times:
            raise InputError(
                f"the gates are in {unit}, but the file does not say over what times they are "
                "integrated; export their times too, or the values in mV/V"
            )
        if is_timed and not has_times:
            raise InputError("the file gives no times for its gates: give --ip-window as in 3-10")
        if asked:
            spans = _spans(asked, numbers, starts, ends)
        else:
            shares = flags.mean(axis=1)
            spans = (ends - starts) * (shares >= _MOSTLY_SOUND * shares.max())
        used, chosen = spans > 0, numbers[spans > 0]
        name = f"gate {chosen[0]}" if len(chosen) == 1 else f"gates {chosen[0]} to {chosen[-1]}"
        first, last = asked[:2] if asked and is_timed else (starts[used][0], ends[used][-1])
        if has_times:
            name += f" ({first:g} to {last:g} ms)"
        elif len(chosen) > 1:
            name += " (taken as equally wide: the file gives no times)"
        # Gates hold either the mean of the decay, or its integral.
        weights = spans / (ends - starts if unit in TO_MS else spans.sum())
        return cls(
            name=name,
            numbers=chosen,
            columns=np.array([survey.columns[names[n]] for n in chosen]),
            weights=weights[used],
            duration=float(spans.sum()) if has_times else None,
            is_sound=flags[used].all(axis=0),
        )


def _spans(
    asked: tuple[float, float, str], numbers: Floats, starts: Floats, ends: Floats
) -> Floats:
    """Return how much of each gate lies in the window."""
    first, last, unit = asked
    low, high = (starts[0], ends[-1]) if unit == "ms" else (numbers[0], numbers[-1])
    spans = (ends - starts) * ((numbers >= first) & (numbers <= last))
    if unit == "ms":
        spans = np.maximum(np.minimum(ends, last) - np.maximum(starts, first), 0)
    if first < low - 1e-3 or last > high + 1e-3 or not spans.any():
        raise InputError(
            f"--ip-window reaches beyond the gates that hold values: {low:g} to {high:g}"
            + " ms" * (unit == "ms")
        )
    return spans


def _guessed_unit(values: Floats, survey: Survey, notes: list[str]) -> str:
    """Return the likeliest unit of values that come without one."""
    unit, reason = "mV/V", ""
    if not survey.ip_format.sign and len(values) and np.median(values) < 0:
        unit, reason = "mrad", ", because they are mostly negative"
    elif len(values) and np.percentile(np.abs(values), 99) < 1:
        unit, reason = "V/V", ", because they are below 1"
    other = "mrad" if unit == "mV/V" else "mV/V"
    notes.append(
        warning(
            f"The file names no unit for its IP values: they are taken as {unit}{reason}. "
            f"--ip-unit confirms that, or gives another, such as {other}"
        )
    )
    return unit


def _scale(unit: str, survey: Survey, window: _Window) -> Floats | float:
    """Return the factor that gives mV/V or mrad."""
    if unit in TO_MS:
        if not window.duration:
            raise InputError(
                f"the IP values are in {unit}, but the file does not say over what time they are "
                "integrated; give that, as in --ip-window 100-900ms"
            )
        return 1000 * TO_MS[unit] / window.duration
    if unit == SECONDARY:
        if survey.measured is None:
            raise InputError("secondary voltages need a survey that holds V / I")
        return 1000 / survey.measured
    if unit not in TO_MRAD | TO_MV_PER_V:
        raise InputError(
            f"the IP values are in {unit!r}, which parert does not convert. If that is one of "
            f"{', '.join(IP_UNITS)}, say so with --ip-unit"
        )
    return (TO_MRAD | TO_MV_PER_V)[unit]


def _sign(
    values: Floats, survey: Survey, asked: str | None, quantity: str, notes: list[str]
) -> int:
    """Return the sign of polarisable ground in the file."""
    sign = {"positive": 1, "negative": -1}.get(asked or "", survey.ip_format.sign)
    if not len(values):
        return sign or 1
    # Programs disagree on the sign of a phase, and on no other.
    sign = sign or (-1 if quantity == PHASE and np.median(values) < 0 else 1)
    share, other = np.mean(sign * values < 0), "negative" if sign > 0 else "positive"
    doubt = f"{100 * share:.0f}% of the IP values are {other}"
    if share > _MOST_NEGATIVE:
        cure = "check --ip-sign" if asked else f"give --ip-sign {other}"
        raise InputError(
            f"{doubt}, which no ground gives. If that is this file's sign for polarisable ground, "
            f"{cure}"
        )
    if share > _MANY_NEGATIVE:
        notes.append(warning(f"{doubt}: they may be mostly noise, or need --ip-sign {other}"))
    return sign
