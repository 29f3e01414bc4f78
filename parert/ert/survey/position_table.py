"""Giving a survey's electrodes the positions of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import with_remote
from parert.ert.survey.survey import REMOTE, Survey, with_factors_stored
from parert.ert.survey.track import Track, heights_on, is_line
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

# A cable on a slope, or one that is slack, changes the spacing by less than this factor.
_OTHER_LENGTH = 1.25
_OWN_HEIGHTS = "The relief is that of the survey's own file"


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
        labels_name_electrodes: Whether the labels are the electrodes', or those of mere points.
        depths: That of each below the surface, if the table places them by it.
        tape: Its distance along the ground, if the table gives that in place of x.
        crs: The coordinate system, if the table gave degrees.
    """

    positions: Floats
    remote: Flags
    buried: Flags | None = None
    labels: tuple[str, ...] = ()
    nominal: Floats | None = None
    notes: tuple[str, ...] = ()
    labels_name_electrodes: bool = True
    depths: Floats | None = None
    tape: Floats | None = None
    crs: str | None = None

    @classmethod
    def at(cls, positions: Floats, **attributes: Any) -> "Electrodes":
        """Return a table of these positions, none of which is remote."""
        return cls(positions, np.zeros(len(positions), dtype=bool), **attributes)

    @property
    def lacks_heights(self) -> bool:
        """Whether it is a plan without elevations."""
        placed = self.positions[~self.remote]
        return bool(placed[:, 1].any() and not placed[:, 2].any())

    @property
    def strings(self) -> list[str]:
        """The strings in rising order, if every label is a string and a number."""
        if not (self.labels and all(re.fullmatch(r"\d+ \d+", label) for label in self.labels)):
            return []
        return sorted({label.split()[0] for label in self.labels}, key=int)

    def of_string(self, string: str) -> "Electrodes":
        """Return the rows of one string, labelled by their numbers alone."""
        rows = [row for row, label in enumerate(self.labels) if label.split()[0] == string]
        arrays: dict[str, Any] = {
            name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(self, labels=tuple(self.labels[row].split()[1] for row in rows), **arrays)


def numbers_in(labels: Sequence[str]) -> Floats | None:
    """Return the numbers of labels such as 17, 2.5 or E17, if they differ in nothing else."""
    if all(re.fullmatch(r"-?\d{1,12}(\.\d+)?", label) for label in labels):
        return np.array(labels, dtype=float) if labels else None
    parts = [re.fullmatch(r"(.*?)(\d{1,12})(\D*)", label) for label in labels]
    if not all(parts) or len({(part[1], part[3]) for part in parts if part}) > 1:
        return None
    return np.array([float(part[2]) for part in parts if part])


def place_electrodes(survey: Survey, table: Electrodes, first: int = 1) -> Survey:
    """Return the survey with the table's electrodes, in the table's order.

    ``first`` is what the survey's file calls the electrode that has the label 1 here.
    """
    notes: list[str] = []
    if survey.labels:
        rows = _rows_by_label(survey.labels, table, first, notes)
    else:
        survey = with_factors_stored(survey)
        found = _rows(survey, table, notes)
        if found is None:
            return _along_track(survey, table)
        rows, is_placed = found, ~table.remote[found]
        old, new = survey.electrodes[is_placed], table.positions[rows[is_placed]]
        notes += _notes_on_length(old, new)
        if table.lacks_heights and is_line(old):
            survey, table = _with_own_heights(survey, old, table, rows[is_placed])
        else:
            survey = _without_old_surface(survey, old, new)
    survey = replace(
        survey,
        electrodes=table.positions,
        readings=np.r_[rows, REMOTE][survey.readings],
        buried=_buried(survey, table, rows),
        labels=(),
        depths=table.depths,
        on_map=None,
        crs=table.crs,
    ).noting(*table.notes, *notes)
    if not table.remote.any():
        return survey
    remote = np.flatnonzero(table.remote)
    listed = ", ".join(map(str, remote + 1))
    return with_remote(survey, remote).noting(f"Electrode {listed} of the table is remote")


def _along_track(survey: Survey, table: Electrodes) -> Survey:
    """Return the survey with its electrodes between the points of a table."""
    line, count = survey.electrodes, len(table.positions)
    x, numbers = line[:, 0], numbers_in(table.labels)
    named = set(numbers) if numbers is not None and table.labels_name_electrodes else set()
    has_others = table.remote.any() or table.buried is not None or table.depths is not None
    can_lay = is_line(line) and count > 1 and not has_others
    # A table with a few rows too many or too few is more likely another line's.
    is_track = not len(x) / 2 < count < 2 * len(x)
    if can_lay and table.nominal is not None:
        along, how = table.nominal, "by their nominal positions"
    elif can_lay and {1, len(x)} <= named <= set(range(1, len(x) + 1)):
        along, how = np.sort(x)[np.asarray(numbers, dtype=int) - 1], "by their labels"
    elif can_lay and is_track:
        along, how = None, "which are taken to lead from the first electrode to the last"
    else:
        raise InputError(
            f"the table has {count} electrodes, but the survey has {len(x)}; give it a row for "
            "each, or a column 'nominal' with the x that each has in the survey's file"
        )
    if along is None:
        track = Track.from_end_to_end(table.positions[_in_order_of_labels(table, [])], line)
    else:
        if len(np.unique(along)) < count:
            raise InputError("two rows have the same nominal position; correct one")
        track = Track(along=np.sort(along), points=table.positions[np.argsort(along)])
        track.check_reaches(x)
    profile = line
    if len(survey.topography) and not line[:, 2].any():
        profile = survey.topography
    placed = track.moved(np.c_[line[:, :2], heights_on(profile, x)], profile)
    notes = [f"The {len(x)} electrodes are laid between the table's {count} points, {how}"]
    notes += [_OWN_HEIGHTS] if np.ptp(profile[:, 2]) else []
    return replace(
        survey,
        electrodes=placed,
        topography=track.moved(survey.topography, profile),
        on_map=None,
        crs=table.crs,
    ).noting(*table.notes, *notes, *_notes_on_length(line, placed))


def _with_own_heights(
    survey: Survey, line: Floats, table: Electrodes, rows: Ints
) -> tuple[Survey, Electrodes]:
    """Give a table without elevations those of the file, and move the file's topography with it."""
    points = survey.topography
    if not (line[:, 2].any() or len(points)) or np.ptp(points[:, 1] if len(points) else 0):
        return _without_old_surface(survey, line, table.positions[rows]), table
    order = np.argsort(line[:, 0])
    track = Track(along=line[order, 0], points=table.positions[rows[order]])
    positions = table.positions.copy()
    positions[rows, 2] = line[:, 2] if line[:, 2].any() else heights_on(points, line[:, 0])
    survey = replace(survey, topography=track.moved(points, line)).noting(_OWN_HEIGHTS)
    return survey, replace(table, positions=positions)


def _notes_on_length(old: Floats, new: Floats) -> list[str]:
    """Return a warning if a table makes a line much longer or shorter than its own file has it."""
    if not is_line(old):
        return []
    order = np.argsort(old[:, 0])
    before, after = (np.linalg.norm(np.diff(one[order], axis=0), axis=1) for one in (old, new))
    ratio = np.median(after / before)
    # A file's line is only a way to number the electrodes of a grid or a ring.
    is_straight = np.linalg.norm(new[order[-1]] - new[order[0]]) > 0.7 * after.sum()
    if not is_straight or 1 / _OTHER_LENGTH < ratio < _OTHER_LENGTH:
        return []
    return [
        warning(
            f"The table of --electrodes makes the line {ratio:.3g} times as long as the file has "
            f"it: a spacing of {np.median(after):.3g} m for {np.median(before):.3g} m. Depths and "
            "resistivities change by that factor, so check that it is this line's table"
        )
    ]


def _without_old_surface(survey: Survey, old: Floats, new: Floats) -> Survey:
    """Leave out the file's topography, if the new positions are in other coordinates."""
    if not len(old):
        return survey
    if np.ptp(old[:, 2]) and not new[:, 2].any() and not len(survey.topography):
        lost = "The table of --electrodes has no elevations, and replaces those of the file"
        return survey.noting(warning(f"{lost}; give them with --topography"))
    shift = np.linalg.norm(new[:, :2] - old[:, :2], axis=1).max()
    if not len(survey.topography) or shift < np.ptp(old[:, :2], axis=0).max() / 2:
        return survey
    if not new[:, 2].any():
        raise InputError(
            "the table has no elevations, and the survey's own topography is in other "
            "coordinates; add a column of elevations"
        )
    note = "The file's topography is in other coordinates than --electrodes: not used"
    return replace(survey, topography=np.empty((0, 3))).noting(note)


def _buried(survey: Survey, table: Electrodes, rows: Ints) -> Flags | None:
    if table.buried is not None or survey.buried is None:
        return table.buried
    return np.bincount(rows, survey.buried, len(table.positions)) > 0


def _rows(survey: Survey, table: Electrodes, notes: list[str]) -> Ints | None:
    """Return the table's row for each electrode of a survey that has positions, if each has one."""
    x = survey.electrodes[:, 0]
    if table.nominal is not None and len(np.unique(x)) == len(x):
        order: Ints = np.argsort(table.nominal)
        nominal = table.nominal[order]
        nearest = np.searchsorted((nominal[1:] + nominal[:-1]) / 2, x)
        return order[nearest] if np.abs(nominal[nearest] - x).max() < 1e-3 else None
    order = _in_order_of_labels(table, notes)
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
    return None


def _in_order_of_labels(table: Electrodes, notes: list[str]) -> Ints:
    numbers = numbers_in(table.labels)
    if numbers is None:
        if table.labels:
            notes.append("The table's labels give no order: its rows are taken as they stand")
        return np.arange(len(table.positions))
    if (np.diff(numbers) < 0).any():
        notes.append("The table's rows are taken in the order of their labels")
    return np.argsort(numbers, kind="stable")


def _known_labels(
    labels: tuple[str, ...], table: Electrodes, first: int, notes: list[str]
) -> tuple[str, ...]:
    """Return what the readings call each row of the table."""
    count, numbers = len(table.positions), numbers_in(table.labels)
    wanted = numbers_in(labels) if " " not in labels[0] else None
    if numbers is not None and wanted is not None:
        numbers = numbers + (first == 0 and (numbers == 0).any())
        fits = np.isin(wanted, numbers).all() and (numbers > 0).all()
        steps = np.diff(np.sort(numbers))
        if fits or table.labels_name_electrodes or not np.allclose(steps, steps[:1]):
            return tuple(f"{number:.12g}" for number in numbers)
        notes.append(
            "The table's points are taken as the electrodes from 1, by their labels' order"
        )
        return tuple(str(rank + 1) for rank in np.argsort(np.argsort(numbers)))
    if table.labels and (table.labels_name_electrodes or set(labels) <= set(table.labels)):
        return table.labels
    if wanted is not None and wanted.min() > count == np.ptp(wanted) + 1:
        notes.append(f"The table's rows are taken as the electrodes {labels[0]} to {labels[-1]}")
        return tuple(f"{wanted.min() + row:.0f}" for row in range(count))
    if table.labels:
        notes.append(
            "The table's labels are not the readings': its rows count from 1 as they stand"
        )
    return tuple(str(row + 1) for row in range(count))


def _rows_by_label(
    labels: tuple[str, ...], table: Electrodes, first: int, notes: list[str]
) -> Ints:
    known = _known_labels(labels, table, first, notes)
    wanted = labels
    if (" " in labels[0] and " " not in known[0]) or (" " in known[0] and " " not in labels[0]):
        numbers, known = (tuple(label.split(" ")[-1] for label in one) for one in (labels, known))
        if len(set(numbers)) == len(numbers) and len(set(known)) == len(known):
            wanted = numbers
        elif len(labels) == len(known) and not (table.labels and table.labels_name_electrodes):
            return _in_order_of_labels(table, notes)
        else:
            raise InputError(
                "the electrodes are numbered string by string in one file only; give the table "
                f"a column 'label' with entries like {labels[0]!r}"
            )
    row_of = {label: row for row, label in enumerate(known)}
    for label in wanted:
        if label not in row_of:
            name = label if first or not label.isdecimal() else int(label) - 1
            raise InputError(
                f"the readings use electrode {name}, which the table lacks; add it, or name the "
                "column that numbers the electrodes with --columns 'HEADING=label'"
            )
    return np.array([row_of[label] for label in wanted])
