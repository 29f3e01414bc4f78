"""The compiled kernel for the rows of the Jacobian."""

import numba
import numpy as np

from parert.parallel.arrays import Floats, Ints

# Cells that are treated together: the length of the SIMD loops.
_TILE = 32


@numba.njit(cache=True, fastmath=True)
def add_sensitivities(
    elements: Floats, scales: Floats, dofs: Ints, potentials: Floats, readings: Ints, rows: Floats
) -> None:
    """Subtract scales[c] (u_A - u_B)^T elements[c] (u_M - u_N) from rows[reading, c].

    With an element matrix as L L^T, the features L^T u are computed once per electrode, and
    each reading takes one short inner product of their differences.

    Args:
        elements: Positive semi-definite matrices, (cells, functions, functions).
        scales: Their positive factors.
        dofs: The rows of ``potentials`` that each cell's functions stand for.
        potentials: (dofs, electrodes + 1); the last column is a remote electrode's, all zero.
        readings: A, B, M and N as columns of ``potentials``.
        rows: (readings, cells).
    """
    cells, functions = dofs.shape
    electrodes = potentials.shape[1]
    factor = np.zeros((functions, functions))
    feature = np.empty(electrodes)
    features = np.zeros((electrodes, functions * _TILE))
    products = np.empty(functions * _TILE)
    for first in range(0, cells, _TILE):
        width = min(_TILE, cells - first)
        for lane in range(width):
            cell = first + lane
            _cholesky(elements[cell], factor)
            root = np.sqrt(scales[cell])
            for column in range(functions):
                feature[:] = 0.0
                for function in range(column, functions):
                    entry, dof = root * factor[function, column], np.uintp(dofs[cell, function])
                    for electrode in range(electrodes):
                        feature[electrode] += entry * potentials[dof, electrode]
                slot = np.uintp(column * _TILE + lane)
                for electrode in range(electrodes):
                    features[electrode, slot] = feature[electrode]
        for reading in range(len(readings)):
            a, b = features[readings[reading, 0]], features[readings[reading, 1]]
            m, n = features[readings[reading, 2]], features[readings[reading, 3]]
            for place in range(functions * _TILE):
                products[place] = (a[place] - b[place]) * (m[place] - n[place])
            # Fold the features onto the first, halving their number each time.
            count = functions
            while count > 1:
                half = count // 2
                count -= half
                upper = products[count * _TILE :]
                for place in range(half * _TILE):
                    products[place] += upper[place]
            target = rows[reading, first : first + width]
            for lane in range(width):
                target[lane] -= products[lane]


@numba.njit(cache=True, fastmath=True)
def _cholesky(matrix: Floats, factor: Floats) -> None:
    """Factor a semi-definite matrix; the pivot that belongs to constants gives a zero column."""
    size = len(matrix)
    for column in range(size):
        inverse_root = 0.0
        for row in range(column, size):
            value = matrix[row, column]
            for earlier in range(column):
                value -= factor[row, earlier] * factor[column, earlier]
            if row == column and value > 1e-14 * matrix[row, row]:
                inverse_root = 1 / np.sqrt(value)
            factor[row, column] = value * inverse_root
