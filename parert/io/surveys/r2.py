"""The protocol.dat of R2 and R3t, which names electrodes but does not place them."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import IpFormat
from parert.ert.survey.numbering import by_label
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import Rows, row_below_count
from parert.parallel.arrays import Flags, Floats

HALF_TURN_MRAD = 1000 * np.pi
NEGATIVE_MRAD = IpFormat(unit="mrad", sign=-1)


def is_r2(text: Text, hints: Hints) -> bool:
    """Tell whether a count is followed by a reading's number, four electrodes and a value."""
    row = row_below_count(text)
    return len(row) > 5 and all(number.is_integer() for number in row[:5])


def read_r2(text: Text, hints: Hints) -> Survey:
    """Read the first set of readings."""
    rows = Rows(text)
    rows.skip_title()
    block = rows.counted_block("readings")
    count = len(block.lines)
    block.require_width(range(6, 14), "a number, four electrodes and a resistance")
    if len(rows.fields) > 5 and rows.lone is None:
        raise rows.surplus(count)
    parts = 2 if block.values.shape[1] >= 10 else 1
    labels = block.values[:, 1 : 1 + 4 * parts].reshape(-1, 4, parts).copy()
    labels[..., -1] = hints.electrode_numbers(block, labels[..., -1])
    numbers = block.electrode_numbers(labels.reshape(count, -1)).reshape(labels.shape)
    with np.errstate(all="ignore"):
        columns, notes = _columns(*block.values[:, 1 + 4 * parts :].T)
    if rows.fields:
        notes.append(f"Another set of readings begins on line {rows.line}: not read")
    # The potential pair comes first.
    survey = by_label(numbers[:, [2, 3, 0, 1]], columns)
    return replace(survey, format="r2", ip_format=NEGATIVE_MRAD).noting(*notes)


def signed_columns(size: Floats, phase: Floats, is_negative: Flags) -> dict[str, Floats]:
    """Return r and ip, where the phase of a negative resistance includes half a turn, in mrad."""
    half_turns = np.where(is_negative, np.copysign(HALF_TURN_MRAD, phase), 0)
    return {"r": np.where(is_negative, -size, size), "ip": phase - half_turns}


def _columns(value: Floats, *rest: Floats) -> tuple[dict[str, Floats], list[str]]:
    """Name the columns after the value by what they hold: their number does not tell."""
    columns, notes, left = {"r": value}, [], list(rest)
    reversed_ = np.abs(np.abs(left[0]) - HALF_TURN_MRAD) < 500 if left else np.zeros(1, bool)
    near_zero = np.abs(left[0]) < 500 if left else reversed_
    is_phase = left and (value >= 0).all() and (reversed_ | near_zero).mean() > 0.95
    if is_phase and (reversed_.any() or len(left) == 3 or np.median(left[0]) < 0):
        columns = signed_columns(value, left.pop(0), reversed_)
        notes.append("The column after the value is taken as a phase in mrad, which has the sign")
    elif len(left) == 3 or (near_zero.mean() > 0.95 and np.median(left[0]) < 0):
        columns["ip"] = left.pop(0)
    if len(left) == 2 and "ip" in columns:
        columns["iperr"] = left.pop()
    if left and (left[-1] >= 0).all() and np.median(np.nan_to_num(left[-1] / np.abs(value))) < 0.5:
        columns["err"] = left.pop() / np.abs(value)
        notes.append("A column after the value is taken as its error in ohm; --error replaces it")
    if left:
        columns |= {f"extra{place}": values for place, values in enumerate(left, 1)}
        notes.append(f"{len(left)} column(s) after the value are no error or phase: not used")
    return columns, notes
