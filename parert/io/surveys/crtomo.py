"""CRTomo's volt.dat, which names electrodes but does not place them."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.numbering import by_label
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.r2 import HALF_TURN_MRAD, NEGATIVE_MRAD, signed_columns
from parert.io.text.decoding import Text
from parert.io.text.rows import Rows, unread_lines

# A pair of electrodes is one number: this times the first, plus the second.
_SHIFT = 10_000


def is_crtomo(text: Text, hints: Hints) -> bool:
    """Tell whether a count is followed by rows of two pairs and a value, and by no second block."""
    rows = Rows(text)
    rows.skip_title()
    count, has_errors = rows.lone, _declares_errors(rows)
    rows.advance()
    row = rows.leading
    if count is None or len(row) < 3:
        return False
    if not _has_pairs(row):
        # UBC's simple layout has an error where this has a phase, and R2 begins with five numbers.
        is_numbered = len(row) in (6, 7, 8) and all(n.is_integer() and n >= 0 for n in row[:4])
        return is_numbered and (has_errors or row[5] < 0) and not _are_all_whole(rows, 4)
    # Whole coordinates in the unified format look the same, but its readings follow them.
    while rows.fields and rows.lone is None:
        rows.advance()
    rows.advance()
    return not rows.fields


def _declares_errors(rows: Rows) -> bool:
    return [field.strip(".")[:1].upper() for field in rows.fields[1:2]] == ["T"]


def _has_pairs(row: list[float]) -> bool:
    return all(_SHIFT <= pair < _SHIFT**2 and pair.is_integer() for pair in row[:2])


def _are_all_whole(rows: Rows, column: int) -> bool:
    """Tell whether a column has whole numbers in the next few rows."""
    for _ in range(10):
        if not all(number.is_integer() for number in rows.leading[column : column + 1]):
            return False
        rows.advance()
    return True


def read_crtomo(text: Text, hints: Hints) -> Survey:
    """Read a survey. Its resistances are sizes, and a phase near pi is their minus."""
    rows = Rows(text)
    rows.skip_title()
    has_errors = _declares_errors(rows)
    block = rows.counted_block("readings")
    count = len(block.lines)
    first = block.values[0].tolist()
    start = 4 if len(first) > 4 and max(first[:2]) < _SHIFT else 2
    block.require_width(range(start + 1, 9), "the electrodes, a resistance and a phase")
    if len(rows.leading) > 2:
        raise rows.surplus(count)
    numbers = block.values[:, :start]
    if start == 2:
        pairs = block.electrode_numbers(numbers)
        numbers = 1.0 * np.stack(np.divmod(pairs, _SHIFT), axis=-1).reshape(-1, 4)
    size, *rest = block.values[:, start:].T
    columns = {"r": size}
    if len(rest) > has_errors:
        phase = rest.pop(0)
        turned = np.abs(np.abs(phase) - HALF_TURN_MRAD) < HALF_TURN_MRAD / 2
        columns = signed_columns(size, phase, turned)
    # A last row may hold factors on the errors, whose use is not confirmed.
    if has_errors and rest and set(rows.leading) <= {1}:
        with np.errstate(all="ignore"):
            columns["err"] = rest.pop(0) / np.abs(size)
        columns |= {"iperr": rest.pop(0)} if rest and "ip" in columns else {}
        if rows.leading:
            rows.advance()
    notes = [f"Not read: the last {len(rest)} column(s), which may be errors"] if rest else []
    notes += unread_lines(text, [line for line, _ in rows.rest()])
    survey = by_label(hints.electrode_numbers(block, numbers)[..., None], columns)
    return replace(survey, format="crtomo", ip_format=NEGATIVE_MRAD).noting(*notes)
