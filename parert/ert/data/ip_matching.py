"""Giving a survey the IP values of a second file, by the positions of their electrodes."""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.data.reciprocals import grouped
from parert.ert.survey.ip_format import IP_COLUMN, SECONDARY, value_columns
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import REMOTE, SAME_PLACE, Survey
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

# A file holds the resistances again if this part of its values are within that part of them.
_MOSTLY, _SAME_VALUE = 0.8, 0.2


def with_ip_of(survey: Survey, other: Survey) -> tuple[Survey, list[str]]:
    """Return the survey with the other's IP columns, and NaN where that lacks a reading; and notes.

    The two may list their readings, and the electrodes of each pair, in any order.
    """
    if not other.has_ip:
        raise InputError("--ip-data: the file holds no IP values, or only zeros")
    if survey.labels or other.labels:
        which = "the survey" if survey.labels else "the file"
        raise InputError(
            f"--ip-data: readings are matched by their positions, and {which} has none; give "
            "--electrodes"
        )
    count = len(survey.readings)
    _, groups, swapped, signs = grouped(_in_one_numbering(survey, other))
    partners = np.full(count, -1)
    # The same direction first, so that normal and reciprocal readings each keep their own value.
    for keys in (2 * groups + swapped, groups):
        waiting: defaultdict[int, deque[int]] = defaultdict(deque)
        for row in np.setdiff1d(np.arange(len(other.readings)), partners).tolist():
            waiting[int(keys[count + row])].append(row)
        for row in np.flatnonzero(partners < 0).tolist():
            if candidates := waiting[int(keys[row])]:
                partners[row] = candidates.popleft()
    if not (matched := np.count_nonzero(partners >= 0)):
        raise InputError(
            "--ip-data: the file shares no reading with the survey; both need their electrodes "
            "at the same positions"
        )
    own = {name: one for name, one in survey.columns.items() if not IP_COLUMN.fullmatch(name)}
    taken = {
        name: np.r_[values, np.nan][partners]
        for name, values in other.columns.items()
        if IP_COLUMN.fullmatch(name)
    }
    if _are_resistances(taken.get("ip"), survey.measured):
        raise InputError("--ip-data: the file holds no IP values, but the survey's resistances")
    if other.ip_format.unit == SECONDARY:
        # A voltage, unlike a chargeability, turns its sign when two electrodes change places.
        for name in value_columns(taken):
            taken[name] *= signs[:count] * signs[count + partners]
    notes = [f"IP: {matched} of {count} readings have a value in the second file"]
    notes += ["The survey's own IP values are not used"] * survey.has_ip
    if spare := len(other.readings) - matched:
        notes.append(warning(f"Left out {spare} IP value(s): the survey has no such reading"))
    return replace(survey, columns=own | taken, ip_format=other.ip_format), notes


def _are_resistances(values: Floats | None, resistances: Floats | None) -> bool:
    if values is None or resistances is None:
        return False
    is_near = np.isclose(np.abs(values), np.abs(resistances), rtol=_SAME_VALUE, atol=0)
    return bool(is_near.sum() > _MOSTLY * np.isfinite(values).sum())


def _in_one_numbering(survey: Survey, other: Survey) -> Ints:
    """Return the readings of both, numbered by the survey's places. All others get one more."""
    # A file of IP often omits the elevations, which that of the resistances has.
    places = np.unique(survey.electrodes, axis=0)
    has_holes = len(np.unique(places[:, :2], axis=0)) < len(places)
    axes = slice(3 if has_holes else 2)
    tree = cKDTree(places[:, axes])
    reach = SAME_PLACE * np.median(tree.query(tree.data, 2)[0][:, 1])
    readings = []
    for one in (survey, other):
        numbers = tree.query(one.electrodes[:, axes], distance_upper_bound=reach)[1]
        readings.append(np.r_[numbers, REMOTE][one.readings])
    return np.vstack(readings)
