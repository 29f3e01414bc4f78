"""Surveys from readings that name their electrodes by position or by label, and from parts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from parert.ert.survey.survey import REMOTE, Survey
from parert.parallel.arrays import Flags, Floats, Ints, distinct_rows
from parert.parallel.errors import InputError

_DECIMALS = 6
_REMOTE_MARKS = [10.0**digits - 1 for digits in range(3, 9)]


def by_position(positions: Floats, remote: Flags, columns: dict[str, Floats]) -> Survey:
    """Return the survey of readings whose electrodes are at (readings, 4, xyz).

    The electrodes are numbered along x, line after line in y, and down a borehole.
    """
    present = positions[~remote]
    electrodes, which = _distinct(present)
    readings = np.full(remote.shape, REMOTE)
    readings[~remote] = which
    return Survey(electrodes, readings, columns)


def by_label(labels: Ints, columns: dict[str, Floats]) -> Survey:
    """Return a survey without positions, from the numbers, (readings, 4, 1 or 2), of its labels."""
    remote = labels[..., -1] == 0
    present = labels[~remote]
    first, which = distinct_rows(present)
    readings = np.full(remote.shape, REMOTE)
    readings[~remote] = which
    names = tuple(" ".join(map(str, label)) for label in present[first].tolist())
    return Survey(np.full((len(names), 3), np.nan), readings, columns, labels=names)


def marked_remote(positions: Floats) -> Flags:
    """Tell which positions, (..., xyz), are a row of nines that lies far from all the others."""
    marked = np.isin(np.abs(positions), _REMOTE_MARKS)
    for axis in np.flatnonzero(marked.reshape(-1, 3).any(axis=0)):
        values = positions[..., axis]
        others = values[~marked[..., axis]]
        low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
        # 999 m may well be on the line, and all electrodes may stand at that height.
        gap = np.maximum(low - values, values - high) if len(others) else 0 * values
        marked[..., axis] &= (gap > max(high - low, 100)) | (np.abs(values) > 9e4) & (gap > 1e4)
    return marked.any(axis=-1)


def with_remote(survey: Survey, electrodes: Ints) -> Survey:
    """Return the survey with some of its electrodes at infinity."""
    survey = survey.moved_to(survey.electrodes)
    return replace(
        survey, readings=np.where(np.isin(survey.readings, electrodes), REMOTE, survey.readings)
    )


def join_surveys(surveys: Sequence[Survey]) -> Survey:
    """Return several surveys as one. Electrodes at one position become one."""
    if len(surveys) == 1:
        return surveys[0]
    if any(survey.labels for survey in surveys):
        raise InputError("files without positions need an --electrodes table each")
    electrodes, which = _distinct(np.vstack([survey.electrodes for survey in surveys]))
    starts = np.cumsum([0, *(len(survey.electrodes) for survey in surveys)])
    numbers = [np.r_[which[a:b], REMOTE] for a, b in pairwise(starts)]
    buried = None
    if all(survey.buried is not None for survey in surveys):
        flags = np.concatenate([np.asarray(survey.buried) for survey in surveys])
        buried = np.bincount(which, flags) > 0
    notes = [f"File {n}: {note}" for n, one in enumerate(surveys, 1) for note in one.notes]
    counts = " + ".join(str(len(survey.readings)) for survey in surveys)
    notes.append(f"Joined {counts} readings; {len(which) - len(electrodes)} electrodes are shared")
    return Survey(
        electrodes,
        np.vstack([new[one.readings] for new, one in zip(numbers, surveys, strict=True)]),
        _joined_columns(surveys),
        np.vstack([survey.topography for survey in surveys]),
        tuple(notes),
        buried,
        format=", ".join(dict.fromkeys(survey.format for survey in surveys)),
    )


def _joined_columns(surveys: Sequence[Survey]) -> dict[str, Floats]:
    """Return all columns, with NaN where a part lacks one or has only a placeholder."""
    parts = []
    for survey in surveys:
        columns = survey.columns | ({} if survey.measured is None else {"r": survey.measured})
        absent = {name for name in ("rhoa", "k") if survey.column(name) is None}
        absent |= {"r"} if survey.measured is None else set()
        parts.append({name: values for name, values in columns.items() if name not in absent})
    return {
        name: np.concatenate(
            [
                part.get(name, np.full(len(survey.readings), 1.0 if name == "valid" else np.nan))
                for part, survey in zip(parts, surveys, strict=True)
            ]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _distinct(positions: Floats) -> tuple[Floats, Ints]:
    """Return the distinct positions in order, and which of them each is."""
    codes = np.empty(positions.shape, dtype=np.int32)
    for place, (axis, sign) in enumerate(((1, 1), (0, 1), (2, -1))):
        values = np.round(sign * positions[:, axis], _DECIMALS)
        codes[:, place] = np.searchsorted(np.unique(values), values)
    first, which = distinct_rows(codes)
    return positions[first], which
