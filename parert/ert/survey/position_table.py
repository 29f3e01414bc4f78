"""Giving a survey's electrodes the positions of a table."""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.survey.numbering import with_remote
from parert.ert.survey.survey import REMOTE, Survey
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError


@dataclass(frozen=True)
class Electrodes:
    """A table of surveyed positions.

    Attributes:
        positions: x, y and elevation, (rows, 3).
        remote: Which rows stand for an electrode at infinity.
        buried: Which are below the surface, if the table says.
        labels: What each is called, if the table says.
        nominal: Its x in the survey's own file, if the table says.
        notes: What was assumed in reading it.
    """

    positions: Floats
    remote: Flags
    buried: Flags | None = None
    labels: tuple[str, ...] = ()
    nominal: Floats | None = None
    notes: tuple[str, ...] = ()


def place_electrodes(survey: Survey, table: Electrodes) -> Survey:
    """Return the survey with the table's electrodes, in the table's order."""
    rows = _rows_by_label(survey.labels, table) if survey.labels else _rows(survey, table)
    if not survey.labels:
        # Its apparent resistivities keep the factors that they were made with.
        survey = survey.moved_to(survey.electrodes)
    survey = replace(
        survey,
        electrodes=table.positions,
        readings=np.r_[rows, REMOTE][survey.readings],
        buried=_buried(survey, table, rows),
        labels=(),
    ).noting(*table.notes)
    if not table.remote.any():
        return survey
    remote = np.flatnonzero(table.remote)
    listed = ", ".join(map(str, remote + 1))
    return with_remote(survey, remote).noting(f"Electrode {listed} of the table is remote")


def _buried(survey: Survey, table: Electrodes, rows: Ints) -> Flags | None:
    if table.buried is not None or survey.buried is None:
        return table.buried
    return np.bincount(rows, survey.buried, len(table.positions)) > 0


def _rows(survey: Survey, table: Electrodes) -> Ints:
    """Return the table's row for each electrode of a survey that has positions."""
    x, count = survey.electrodes[:, 0], len(table.positions)
    if table.nominal is not None and len(np.unique(x)) == len(x):
        order = np.argsort(table.nominal)
        nominal = table.nominal[order]
        nearest = np.searchsorted((nominal[1:] + nominal[:-1]) / 2, x)
        if np.abs(nominal[nearest] - x).max() < 1e-3:
            return order[nearest]
        worst = x[np.argmax(np.abs(nominal[nearest] - x))]
        raise InputError(f"no row has the nominal position {worst:g}; add it")
    order = np.arange(count)
    if table.labels and all(label.isdecimal() for label in table.labels):
        order = np.argsort([float(label) for label in table.labels], kind="stable")
    for rows in (order, order[~table.remote[order]]):
        if len(rows) == len(x):
            return rows
        # No reading uses some electrodes of a regular line, so its file does not show them.
        if (
            len(x) > 1
            and np.diff(x).min() > 0
            and not np.ptp(survey.electrodes[:, 1:], axis=0).any()
        ):
            slots = (x - x[0]) / np.diff(x).min()
            if np.allclose(slots, np.rint(slots)) and np.rint(slots[-1]) == len(rows) - 1:
                return rows[np.rint(slots).astype(int)]
    raise InputError(
        f"the table has {count} electrodes, but the survey has {len(x)}; give it a row for each, "
        "or a column 'nominal' with the x that each has in the survey's file"
    )


def _rows_by_label(labels: tuple[str, ...], table: Electrodes) -> Ints:
    known = table.labels or tuple(str(row + 1) for row in range(len(table.positions)))
    wanted = labels
    if (" " in labels[0] and " " not in known[0]) or (" " in known[0] and " " not in labels[0]):
        numbers, known = (tuple(label.split(" ")[-1] for label in one) for one in (labels, known))
        if len(set(numbers)) == len(numbers) and len(set(known)) == len(known):
            wanted = numbers
        elif len(labels) == len(known) and not table.labels:
            return np.arange(len(labels))
        else:
            raise InputError(
                "the electrodes are numbered string by string in one file only; give the table "
                f"a column 'label' with entries like {labels[0]!r}"
            )
    row_of = {label: row for row, label in enumerate(known)}
    for label in wanted:
        if label not in row_of:
            raise InputError(f"the readings use electrode {label}, which the table lacks; add it")
    return np.array([row_of[label] for label in wanted])
