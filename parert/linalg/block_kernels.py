"""Compiled kernels for sparse matrices on blocks of vectors.

A sparse matrix is the three arrays of its CSR form. A block is (rows, LANES) or (rows, 1): one
pass over the matrix serves all its vectors.
"""

import numpy as np

from parert.linalg.compiled import kernel
from parert.linalg.simd import LANES, load, splat, store
from parert.parallel.arrays import Floats, Ints

Csr = tuple[Ints, Ints, Floats]


@kernel(fastmath=True, inline="always")
def _row_times_block(matrix: Csr, row: int, block: Floats) -> Floats:
    starts, columns, values = matrix
    result = splat(0.0)
    for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        result = result + splat(np.float64(values[entry])) * load(block, columns[entry] * LANES)
    return result


@kernel(fastmath=True, inline="always")
def _long_row_times_block(matrix: Csr, row: int, block: Floats) -> Floats:
    """Keep two sums, so that neither waits for the other, in the precision of the block."""
    starts, columns, values = matrix
    number, first, last = block.dtype.type, starts[row], starts[row + 1]
    even = odd = splat(number(0))
    if (last - first) % 2:
        odd = splat(number(values[first])) * load(block, columns[first] * LANES)
    for entry in range(first + (last - first) % 2, last, 2):
        one, two = np.uintp(entry), np.uintp(entry + 1)
        even = even + splat(number(values[one])) * load(block, columns[one] * LANES)
        odd = odd + splat(number(values[two])) * load(block, columns[two] * LANES)
    return even + odd


@kernel(fastmath=True, inline="always")
def _row_times_vector(matrix: Csr, row: int, block: Floats) -> float:
    starts, columns, values = matrix
    result = 0.0
    for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        result += values[entry] * block[np.uintp(columns[entry]), 0]
    return result


@kernel(fastmath=True)
def sweep_forwards(
    lower: Csr, upper: Csr, relaxation: Floats, source: Floats, block: Floats, is_zero: bool
) -> Floats:
    """Do one Gauss-Seidel sweep on ``block``; ``relaxation`` is the inverse diagonal.

    ``upper`` includes the diagonal. Returns the source less the lower part's product, which the
    backward sweep would otherwise compute again.
    """
    rest = np.empty_like(source)
    for row in range(len(relaxation)):
        if block.shape[1] == 1:
            rest[row, 0] = residual = source[row, 0] - _row_times_vector(lower, row, block)
            if not is_zero:
                residual -= _row_times_vector(upper, row, block)
            block[row, 0] += relaxation[row] * residual
        else:
            residuals = load(source, row * LANES) - _row_times_block(lower, row, block)
            store(rest, row * LANES, residuals)
            if not is_zero:
                residuals = residuals - _row_times_block(upper, row, block)
            store(block, row * LANES, load(block, row * LANES) + splat(relaxation[row]) * residuals)
    return rest


@kernel(fastmath=True)
def sweep_backwards(upper: Csr, relaxation: Floats, rest: Floats, block: Floats) -> None:
    """Do the sweep that follows a forward one."""
    for row in range(len(relaxation) - 1, -1, -1):
        if block.shape[1] == 1:
            block[row, 0] += relaxation[row] * (rest[row, 0] - _row_times_vector(upper, row, block))
        else:
            residuals = load(rest, row * LANES) - _row_times_block(upper, row, block)
            store(block, row * LANES, load(block, row * LANES) + splat(relaxation[row]) * residuals)


@kernel(fastmath=True)
def add_product(matrix: Csr, block: Floats, sign: float, result: Floats) -> None:
    """Add ``sign`` times the product of matrix and block to the first rows of ``result``."""
    for row in range(len(matrix[0]) - 1):
        if block.shape[1] == 1:
            result[row, 0] += sign * _row_times_vector(matrix, row, block)
        else:
            product = splat(sign) * _row_times_block(matrix, row, block)
            store(result, row * LANES, load(result, row * LANES) + product)


@kernel(fastmath=True)
def add_product_to_rows(
    matrix: Csr, rows: Ints, offset: int, block: Floats, result: Floats
) -> None:
    """Add the product of a block and a matrix that has only some ``rows``, ascending.

    ``result`` holds a range of all rows, from ``offset``. The others are left out.
    """
    for index in range(np.searchsorted(rows, offset), np.searchsorted(rows, offset + len(result))):
        row = rows[index] - offset
        if block.shape[1] == 1:
            result[row, 0] += _row_times_vector(matrix, index, block)
        else:
            product = _long_row_times_block(matrix, index, block)
            store(result, row * LANES, load(result, row * LANES) + product)


@kernel(fastmath=True)
def add_transposed_product(
    matrix: Csr, rows: Ints, offset: int, block: Floats, result: Floats
) -> None:
    """Add the transpose of a matrix that has only some ``rows``, ascending, times a block.

    The block holds a range of all rows, from ``offset``. The others count as zero.
    """
    starts, columns, values = matrix
    for index in range(np.searchsorted(rows, offset), np.searchsorted(rows, offset + len(block))):
        first, last, row = (
            np.uintp(starts[index]),
            np.uintp(starts[index + 1]),
            rows[index] - offset,
        )
        if block.shape[1] == 1:
            weight = block[row, 0]
            for entry in range(first, last):
                result[np.uintp(columns[entry]), 0] += values[entry] * weight
        else:
            weights = load(block, row * LANES)
            for entry in range(first, last):
                at = columns[entry] * LANES
                value = splat(block.dtype.type(values[entry]))
                store(result, at, load(result, at) + value * weights)


@kernel()
def rows_to_block(rows: Floats, block: Floats) -> None:
    """Copy rows into the first columns of a block."""
    for left in range(0, rows.shape[1], 64):
        for row in range(len(rows)):
            for column in range(np.uintp(left), np.uintp(min(left + 64, rows.shape[1]))):
                block[column, row] = rows[row, column]


@kernel()
def block_to_rows(block: Floats, rows: Floats) -> None:
    """Copy the first columns of a block into rows."""
    for left in range(0, rows.shape[1], 64):
        for row in range(len(rows)):
            for column in range(np.uintp(left), np.uintp(min(left + 64, rows.shape[1]))):
                rows[row, column] = block[column, row]
