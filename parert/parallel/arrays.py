"""Array types, and the few array helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Return where each distinct row first occurs, and which of them every row is.

    This is ``np.unique(axis=0)`` at a tenth of the cost, because it sorts one packed integer
    per row.
    """
    code = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        lowest = int(column.min(initial=0))
        base = int(column.max(initial=0)) - lowest + 1
        if (int(code.max(initial=0)) + 1) * base >= 2**63:
            code = np.unique(code, return_inverse=True)[1]
        code = code * base + column - lowest
    _, first, which = np.unique(code, return_index=True, return_inverse=True)
    return first, which


def chunks(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into consecutive slices of at most ``size``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
