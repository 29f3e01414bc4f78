"""Compiled kernels for multigrid and for dense rows in single precision.

A sparse matrix is the three arrays of its CSR form. A block is (rows, LANES) or (rows, 1): one
pass over the matrix serves all its vectors.
"""

import numba
import numpy as np

from parert.parallel.arrays import Floats, Ints
from parert.parallel.simd import LANES, load, splat, store

Csr = tuple[Ints, Ints, Floats]


@numba.njit(cache=True, fastmath=True, inline="always")
def _row_times_block(matrix: Csr, row: int, block: Floats) -> Floats:
    starts, columns, values = matrix
    result = splat(0.0)
    for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        result = result + splat(values[entry]) * load(block, columns[entry] * LANES)
    return result


@numba.njit(cache=True, fastmath=True, inline="always")
def _row_times_vector(matrix: Csr, row: int, block: Floats) -> float:
    starts, columns, values = matrix
    result = 0.0
    for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        result += values[entry] * block[np.uintp(columns[entry]), 0]
    return result


@numba.njit(cache=True, fastmath=True)
def sweep(matrix: Csr, relaxation: Floats, source: Floats, block: Floats, forward: bool) -> None:
    """Do one Gauss-Seidel sweep on ``block``; ``relaxation`` is the inverse diagonal."""
    rows = len(relaxation)
    for count in range(rows):
        row = count if forward else rows - 1 - count
        if block.shape[1] == 1:
            residual = source[row, 0] - _row_times_vector(matrix, row, block)
            block[row, 0] += relaxation[row] * residual
        else:
            residuals = load(source, row * LANES) - _row_times_block(matrix, row, block)
            store(block, row * LANES, load(block, row * LANES) + splat(relaxation[row]) * residuals)


@numba.njit(cache=True, fastmath=True)
def add_product(matrix: Csr, block: Floats, sign: float, result: Floats) -> None:
    """Add ``sign`` times the product of matrix and block to the first rows of ``result``."""
    for row in range(len(matrix[0]) - 1):
        if block.shape[1] == 1:
            result[row, 0] += sign * _row_times_vector(matrix, row, block)
        else:
            product = splat(sign) * _row_times_block(matrix, row, block)
            store(result, row * LANES, load(result, row * LANES) + product)


@numba.njit(cache=True)
def rows_to_block(rows: Floats, block: Floats) -> None:
    """Copy rows into the first columns of a block."""
    for left in range(0, rows.shape[1], 64):
        for row in range(len(rows)):
            for column in range(np.uintp(left), np.uintp(min(left + 64, rows.shape[1]))):
                block[column, row] = rows[row, column]


@numba.njit(cache=True)
def block_to_rows(block: Floats, rows: Floats) -> None:
    """Copy the first columns of a block into rows."""
    for left in range(0, rows.shape[1], 64):
        for row in range(len(rows)):
            for column in range(np.uintp(left), np.uintp(min(left + 64, rows.shape[1]))):
                rows[row, column] = block[column, row]


@numba.njit(cache=True, fastmath=True)
def singles_times(rows: Floats, vector: Floats) -> Floats:
    """Return rows @ vector, in double precision though the rows are stored in single."""
    count = len(rows)
    result = np.zeros(count)
    # Four rows at a time share the loads of the vector; past the end, the last is repeated.
    for first in range(0, count, 4):
        i, j, k = min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)
        a, b, c, d = rows[first], rows[i], rows[j], rows[k]
        p = q = r = s = 0.0
        for column in range(len(vector)):
            p += a[column] * vector[column]
            q += b[column] * vector[column]
            r += c[column] * vector[column]
            s += d[column] * vector[column]
        result[first], result[i], result[j], result[k] = p, q, r, s
    return result


@numba.njit(cache=True, fastmath=True)
def singles_transposed_times(rows: Floats, weights: Floats) -> Floats:
    """Return weights @ rows, in double precision though the rows are stored in single."""
    result = np.zeros(rows.shape[1])
    whole = len(rows) // 4 * 4
    for first in range(0, whole, 4):
        a, b, c, d = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
        p, q, r, s = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for column in range(len(result)):
            result[column] += p * a[column] + q * b[column] + r * c[column] + s * d[column]
    for row in range(whole, len(rows)):
        for column in range(len(result)):
            result[column] += weights[row] * rows[row, column]
    return result
