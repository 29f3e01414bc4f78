"""The compiled kernel for the entries of the Jacobian."""

import numpy as np

from parert.linalg.compiled import kernel
from parert.linalg.simd import LANES, load, splat, store
from parert.parallel.arrays import Floats, Ints


@kernel(fastmath=True)
def subtract_sensitivities(
    elements: Floats, scales: Floats, dofs: Ints, potentials: Floats, readings: Ints, rows: Floats
) -> None:
    """Subtract scales[c] (u_A - u_B)^T elements[c] (u_M - u_N) from rows[reading, c].

    With an element matrix as L L^T, the features L^T u are computed once per electrode, and
    each reading takes one short inner product of their differences, for LANES cells at once.
    Features are made in double precision, and combined in that of ``rows``.

    Args:
        elements: Positive semi-definite matrices, (cells, functions, functions).
        scales: Their positive factors.
        dofs: The rows of ``potentials`` that each cell's functions stand for.
        potentials: (dofs, electrodes), padded to whole vectors by columns of zeros.
        readings: A, B, M and N as columns of ``potentials``; none is negative.
        rows: (readings, cells).
    """
    cells, functions = dofs.shape
    electrodes = potentials.shape[1]
    factor = np.zeros((functions, functions))
    by_cell = np.zeros((functions, LANES, electrodes), rows.dtype)
    by_electrode = np.zeros((electrodes, functions, LANES), rows.dtype)
    scratch = np.zeros(LANES, rows.dtype)
    zero, stride = load(scratch, 0), functions * LANES
    for first in range(0, cells, LANES):
        width, rank = min(LANES, cells - first), 0
        for lane in range(width):
            cell = first + lane
            rank = max(rank, _cholesky(elements[cell], scales[cell], factor))
            for start in range(0, electrodes, LANES):
                for column in range(functions):
                    feature = splat(0.0)
                    for function in range(column, functions):
                        values = load(potentials, dofs[cell, function] * electrodes + start)
                        feature = feature + splat(factor[function, column]) * values
                    store(by_cell, (column * LANES + lane) * electrodes + start, feature)
        for column in range(rank):
            for electrode in range(electrodes):
                for lane in range(LANES):
                    by_electrode[electrode, column, lane] = by_cell[column, lane, electrode]
        for reading in range(len(readings)):
            a, b = readings[reading, 0] * stride, readings[reading, 1] * stride
            m, n = readings[reading, 2] * stride, readings[reading, 3] * stride
            result = zero
            for at in range(0, rank * LANES, LANES):
                source = load(by_electrode, a + at) - load(by_electrode, b + at)
                receiver = load(by_electrode, m + at) - load(by_electrode, n + at)
                result = result + source * receiver
            if width == LANES:
                store(rows, reading * cells + first, load(rows, reading * cells + first) - result)
            else:
                store(scratch, 0, result)
                for lane in range(width):
                    rows[reading, first + lane] -= scratch[lane]


@kernel(fastmath=True)
def _cholesky(matrix: Floats, scale: float, factor: Floats) -> int:
    """Factor a scaled semi-definite matrix, and return how many columns that took.

    The pivot that belongs to constant functions gives a column of zeros.
    """
    size, rank = len(matrix), 0
    for column in range(size):
        inverse_root = 0.0
        for row in range(column, size):
            value = scale * matrix[row, column]
            for earlier in range(column):
                value -= factor[row, earlier] * factor[column, earlier]
            if row == column and value > 1e-14 * scale * matrix[row, row]:
                inverse_root, rank = 1 / np.sqrt(value), column + 1
            factor[row, column] = value * inverse_root
    return rank
