"""Surveys of our own making."""

import numpy as np

from parert.ert.survey.survey import REMOTE, Survey

ARRAYS = ("wenner", "dipole-dipole", "pole-dipole")


def scheme(count, arrays=ARRAYS):
    """Return every reading of the named arrays on a line of electrodes."""
    patterns = {
        "wenner": [(0, 3 * a, a, 2 * a) for a in range(1, count)],
        "dipole-dipole": [(1, 0, n + 1, n + 2) for n in range(1, 9)],
        "pole-dipole": [(0, None, n, n + 1) for n in range(1, 9)]
        + [(n + 1, None, 1, 0) for n in range(1, 9)],
        "pole-pole": [(0, None, n, None) for n in range(1, 9)],
    }
    return np.array(
        [
            [REMOTE if offset is None else start + offset for offset in pattern]
            for name in arrays
            for pattern in patterns[name]
            for start in range(count - max(offset or 0 for offset in pattern))
        ]
    )


def line(count, spacing=1.0, arrays=ARRAYS, height=np.zeros_like):
    x = spacing * np.arange(count)
    return Survey(np.c_[x, 0 * x, height(x)], scheme(count, arrays))


def grid(nx, ny, spacing=1.0, arrays=ARRAYS, height=lambda x, y: 0 * x):
    """Return a grid with the arrays on each of its rows and columns."""
    numbers = np.arange(nx * ny).reshape(ny, nx)
    x, y = spacing * (numbers.ravel() % nx), spacing * (numbers.ravel() // nx)
    lines = [row for row in (*numbers, *numbers.T) if len(row) > 3]
    readings = [np.r_[row, REMOTE][scheme(len(row), arrays)] for row in lines]
    return Survey(np.c_[x, y, height(x, y)], np.vstack(readings))
