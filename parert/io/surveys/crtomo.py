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
    count = rows.lone
    rows.advance()
    pairs = rows.leading[:2]
    if count is None or len(rows.leading) < 3:
        return False
    if not all(_SHIFT <= pair < _SHIFT**2 and pair.is_integer() for pair in pairs):
        return False
    # Whole coordinates in the unified format look the same, but its readings follow them.
    while rows.fields and rows.lone is None:
        rows.advance()
    rows.advance()
    return not rows.fields


def read_crtomo(text: Text, hints: Hints) -> Survey:
    """Read a survey. Its resistances are sizes, and a phase near pi is their minus."""
    rows = Rows(text)
    rows.skip_title()
    has_errors = [field.strip(".")[:1].upper() for field in rows.fields[1:2]] == ["T"]
    block = rows.counted_block("readings")
    count = len(block.lines)
    block.require_width(range(3, 9), "two pairs of electrodes, a resistance and a phase")
    if len(rows.leading) > 2:
        raise rows.surplus(count)
    pairs = block.electrode_numbers(block.values[:, :2])
    numbers = np.stack(np.divmod(pairs, _SHIFT), axis=-1).reshape(-1, 4)
    size, *rest = block.values[:, 2:].T
    columns = {"r": size}
    if len(rest) > has_errors:
        phase = rest.pop(0)
        turned = np.abs(np.abs(phase) - HALF_TURN_MRAD) < HALF_TURN_MRAD / 2
        columns = signed_columns(size, phase, turned)
    notes = [f"Not read: the last {len(rest)} column(s), which may be errors"] if rest else []
    notes += unread_lines(text, [line for line, _ in rows.rest()])
    survey = by_label(hints.electrode_numbers(block, 1.0 * numbers)[..., None], columns)
    return replace(survey, format="crtomo", ip_format=NEGATIVE_MRAD).noting(*notes)
