"""Surveys from readings that name their electrodes by position or by label, and from parts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from parert.ert.survey.ip_format import joined_format
from parert.ert.survey.notes import about
from parert.ert.survey.survey import REMOTE, Survey, with_factors_stored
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


def on_x_axis(x: Floats) -> Floats:
    """Return the positions, (..., xyz), of electrodes at these x, with y and z zero."""
    # Adding zero turns -0.0 into 0.0, which a written file would show.
    return x[..., None] * [1, 0, 0] + 0.0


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
    survey = with_factors_stored(survey)
    return replace(
        survey, readings=np.where(np.isin(survey.readings, electrodes), REMOTE, survey.readings)
    )


def with_remote_option(survey: Survey, remote: Sequence[int | str]) -> Survey:
    """Apply ``--remote``: electrodes counted from 1, or the letters b and n."""
    numbers = np.array([one for one in remote if isinstance(one, int)], dtype=int)
    if numbers.max(initial=0) > len(survey.electrodes):
        raise InputError(f"--remote: the survey has only {len(survey.electrodes)} electrodes")
    away = np.isin(survey.readings, numbers - 1) | [role in remote for role in "abmn"]
    readings = np.where(away, REMOTE, survey.readings)
    given, others = (
        survey.electrodes[np.setdiff1d(which, [REMOTE])]
        for which in (survey.readings[away], readings)
    )
    if len(given) and len(others) and survey.measured is None and survey.column("k") is None:
        gap = np.linalg.norm(given - others.mean(axis=0), axis=1).min()
        # A place so near is a placeholder, which no apparent resistivity was computed with.
        if gap < np.linalg.norm(np.ptp(others, axis=0)) and survey.column("rhoa") is not None:
            note = "The apparent resistivities are taken to have the remote electrodes at infinity"
            return replace(survey, readings=readings).noting(note)
    return replace(with_factors_stored(survey), readings=readings)


def in_order(survey: Survey, order: str) -> Survey:
    """Return the survey whose four electrodes were listed in this order, such as amnb."""
    if order == "abmn":
        return survey
    columns = dict(survey.columns)
    if survey.format.startswith(("res", "geotom")):
        # These formats have no k: one that is there was computed by us, for the wrong order.
        columns.pop("k", None)
    readings = survey.readings[:, [order.index(role) for role in "abmn"]]
    return replace(survey, readings=readings, columns=columns)


def join_surveys(surveys: Sequence[Survey]) -> Survey:
    """Return several surveys as one. Electrodes at one position become one."""
    if len(surveys) == 1:
        return surveys[0]
    if any(survey.stations for survey in surveys):
        raise InputError("a file of several soundings cannot be joined with others; give it alone")
    if any(survey.labels for survey in surveys):
        raise InputError("files without positions need an --electrodes table each")
    electrodes, which = _distinct(np.vstack([survey.electrodes for survey in surveys]))
    starts = np.cumsum([0, *(len(survey.electrodes) for survey in surveys)])
    numbers = [np.r_[which[a:b], REMOTE] for a, b in pairwise(starts)]
    buried = None
    if all(survey.buried is not None for survey in surveys):
        flags = np.concatenate([np.asarray(survey.buried) for survey in surveys])
        buried = np.bincount(which, flags) > 0
    depths = None
    if any(survey.depths is not None for survey in surveys):
        depths = np.zeros(len(electrodes))
        for new, one in zip(numbers, surveys, strict=True):
            depths[new[:-1]] = depths[new[:-1]] if one.depths is None else one.depths
    notes = [about(f"File {n}", note) for n, one in enumerate(surveys, 1) for note in one.notes]
    counts = " + ".join(str(len(survey.readings)) for survey in surveys)
    notes.append(f"Joined {counts} readings; {len(which) - len(electrodes)} electrodes are shared")
    systems = {survey.crs for survey in surveys} - {None}
    return Survey(
        electrodes,
        np.vstack([new[one.readings] for new, one in zip(numbers, surveys, strict=True)]),
        _joined_columns(surveys),
        np.vstack([survey.topography for survey in surveys]),
        tuple(notes),
        buried,
        format=", ".join(dict.fromkeys(survey.format for survey in surveys)),
        source=surveys[0].source,
        depths=depths,
        unsettled=tuple(one for survey in surveys for one in survey.unsettled),
        ip_format=joined_format([survey.ip_format for survey in surveys if survey.has_ip]),
        crs=systems.pop() if len(systems) == 1 else None,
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
