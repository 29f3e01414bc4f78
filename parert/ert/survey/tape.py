"""Lines whose positions are measured with a tape along the ground."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.survey import Survey
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_NOTE = "x is measured along the ground: turned into horizontal distance"


def tape_to_horizontal(survey: Survey) -> Survey:
    """Turn the x of a line with elevations from distance along the ground into horizontal."""
    tape, _, z = survey.electrodes.T
    if not np.ptp(z) or not np.diff(tape).all():
        return survey
    flat = replace(survey, electrodes=np.c_[tape, 0 * z, 0 * z])
    return flat.moved_to(np.c_[horizontal(tape, z), 0 * z, z]).noting(_NOTE)


def drape_on_profile(
    survey: Survey, points: Floats, first: int, electrodes_by_tape: bool, points_by_tape: bool
) -> Survey:
    """Put a line of electrodes on a profile.

    Args:
        survey: Its electrodes are in the order of x.
        points: x and z of the profile.
        first: The point that is said to be at the first electrode.
        electrodes_by_tape: Whether their x is along the ground, and not horizontal.
        points_by_tape: The same for the points.
    """
    given, (x, z), notes = survey.electrodes[:, 0], points.T, []
    if survey.electrodes[:, 2].any():
        survey = tape_to_horizontal(survey) if electrodes_by_tape else survey
        x = horizontal(x, z) if points_by_tape else x
        return replace(survey, topography=np.c_[x, 0 * x, z])
    shift, slack = given[0] - x[first], 1e-3 * np.ptp(given) / len(given)
    if abs(shift) > slack and (given[0] < x[0] - slack or given[-1] > x[-1] + slack):
        x = x + shift
        notes.append(f"The topography is moved by {shift:g} m, to start at the first electrode")
    tape = x[0] + np.r_[0, np.cumsum(np.hypot(np.diff(x), np.diff(z)))]
    is_one_each = points_by_tape and len(x) == len(given)
    if is_one_each and np.abs(tape - given).max() < np.abs(x - given).max() / 2:
        points_by_tape = False
        notes.append("The topography's x fit the cable only if horizontal: taken as that")
    if points_by_tape:
        tape, x = x, horizontal(x, z)
        x = x + given[0] - np.interp(given[0], tape, x) if tape[0] <= given[0] else x
    along = given
    if electrodes_by_tape:
        along = given + np.interp(given, tape, x - tape)
        notes += [_NOTE] if np.ptp(z) else []
    moved = survey.moved_to(np.c_[along, 0 * along, np.interp(along, x, z)])
    return replace(moved, topography=np.c_[x, 0 * x, z]).noting(*notes)


def by_tape(survey: Survey, tape: Floats, x: Floats) -> Survey:
    """Move electrodes whose x is along the ground, by points whose tape and true x are known."""
    given, y, z = survey.electrodes.T
    if z.any() or np.array_equal(tape, x):
        return survey
    return survey.moved_to(np.c_[given + np.interp(given, tape, x - tape), y, z]).noting(_NOTE)


def horizontal(tape: Floats, z: Floats) -> Floats:
    """Return the x of points whose distances along the ground and elevations are given."""
    squares = np.diff(tape) ** 2 - np.diff(z) ** 2
    if (squares <= 0).any():
        raise InputError(
            f"after x = {tape[np.argmax(squares <= 0)]:g} the ground rises by more than the "
            "distance along it; correct the height, or mark x as horizontal (1, not 2)"
        )
    return tape[0] + np.r_[0, np.cumsum(np.sqrt(squares))]
