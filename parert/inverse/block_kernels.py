"""Compiled sparse kernels on row-major blocks of vectors, (rows, vectors).

One pass over a matrix serves the whole block, and the inner loops run in SIMD registers.
A matrix is the three arrays of its CSR form.
"""

import numba
import numpy as np

from parert.parallel.arrays import Floats, Ints

Csr = tuple[Ints, Ints, Floats]


@numba.njit(cache=True, fastmath=True, inline="always")
def _add_row_product(matrix: Csr, row: int, block: Floats, sign: float, total: Floats) -> None:
    starts, columns, values = matrix
    width = block.shape[1]
    entry, end = starts[row], starts[row + 1]
    # Four entries at a time: the loads and stores of the total would otherwise set the pace.
    while entry + 4 <= end:
        a, b = np.uintp(columns[entry]), np.uintp(columns[entry + 1])
        c, d = np.uintp(columns[entry + 2]), np.uintp(columns[entry + 3])
        p, q = sign * values[entry], sign * values[entry + 1]
        r, s = sign * values[entry + 2], sign * values[entry + 3]
        for k in range(width):
            total[k] += p * block[a, k] + q * block[b, k] + r * block[c, k] + s * block[d, k]
        entry += 4
    for rest in range(entry, end):
        a, p = np.uintp(columns[rest]), sign * values[rest]
        for k in range(width):
            total[k] += p * block[a, k]


@numba.njit(cache=True, fastmath=True, inline="always")
def _row_product(matrix: Csr, row: int, block: Floats) -> float:
    starts, columns, values = matrix
    total = 0.0
    for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        total += values[entry] * block[np.uintp(columns[entry]), 0]
    return total


@numba.njit(cache=True, fastmath=True)
def sweep(matrix: Csr, relaxation: Floats, source: Floats, block: Floats, forward: bool) -> None:
    """Do one Gauss-Seidel sweep on ``block``; ``relaxation`` is the inverse diagonal."""
    rows, width = len(relaxation), block.shape[1]
    residual = np.empty(width)
    for count in range(rows):
        row = count if forward else rows - 1 - count
        factor = relaxation[row]
        if width == 1:
            block[row, 0] += factor * (source[row, 0] - _row_product(matrix, row, block))
            continue
        for k in range(width):
            residual[k] = source[row, k]
        _add_row_product(matrix, row, block, -1.0, residual)
        for k in range(width):
            block[row, k] += factor * residual[k]


@numba.njit(cache=True, fastmath=True)
def add_product(matrix: Csr, block: Floats, sign: float, result: Floats) -> None:
    """Add ``sign`` times the product of matrix and block to the first rows of ``result``."""
    for row in range(len(matrix[0]) - 1):
        if block.shape[1] == 1:
            result[row, 0] += sign * _row_product(matrix, row, block)
        else:
            _add_row_product(matrix, row, block, sign, result[row])


@numba.njit(cache=True)
def transpose_into(source: Floats, target: Floats) -> None:
    """Copy ``source.T`` to ``target``, in tiles that stay in the cache."""
    rows, columns = source.shape
    for top in range(0, rows, 32):
        for left in range(0, columns, 32):
            for row in range(np.uintp(top), np.uintp(min(top + 32, rows))):
                for column in range(np.uintp(left), np.uintp(min(left + 32, columns))):
                    target[column, row] = source[row, column]
