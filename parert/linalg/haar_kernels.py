"""Kernels on sparse rows in a Haar basis, from which blocks of their Gram matrix are made."""

import numpy as np

from parert.linalg.block_kernels import Csr
from parert.linalg.compiled import kernel
from parert.linalg.haar import Merges
from parert.linalg.local_columns import Storage, add_to_row
from parert.linalg.simd import LANES, load, splat, store
from parert.parallel.arrays import Floats, Ints


@kernel(fastmath=True)
def add_noise(matrix: Csr, columns: Ints, noise: Floats, least: float, gram: Floats) -> None:
    """Add the terms of independent noise in the coefficients, for the rows that have a column."""
    starts, positions, values = matrix
    wanted = np.flatnonzero(columns >= 0)
    # For each coefficient, the rows so far in which it is large, and its entries there.
    earlier = np.empty((len(noise), len(wanted)), np.uint32)
    entries = np.empty((len(noise), len(wanted)), np.float32)
    counts = np.zeros(len(noise), np.int64)
    for row in wanted[np.argsort(columns[wanted])]:
        target = gram[columns[row]]
        for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            at = positions[entry]
            value = values[entry] * noise[at]
            if abs(value) > least:
                earlier[at, counts[at]], entries[at, counts[at]] = columns[row], value
                counts[at] += 1
                for other in range(counts[at]):
                    target[earlier[at, other]] += value * entries[at, other]


@kernel(fastmath=True)
def squared_rows(matrix: Csr, norms: Floats) -> Floats:
    """Return the sum of squares of each row, with a factor for each column."""
    starts, positions, values = matrix
    squares = np.zeros(len(starts) - 1)
    for row in range(len(squares)):
        for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            squares[row] += (values[entry] * norms[positions[entry]]) ** 2
    return squares


@kernel(fastmath=True)
def add_loads(
    matrix: Csr,
    columns: Ints,
    merges: Merges,
    corners: Ints,
    weights: Floats,
    targets: Ints,
    work: Storage,
) -> None:
    """Turn the rows that have a column into charges, and add those to the cells' vertices."""
    starts, positions, values = matrix
    first, second, part = merges
    wanted = np.flatnonzero(columns >= 0)
    wanted = wanted[np.argsort(columns[wanted])]
    charges = np.empty((len(corners), LANES), np.float32)
    loads = np.empty((len(targets), LANES), np.float32)
    for start in range(0, len(wanted), LANES):
        some = wanted[start : start + LANES]
        charges[:], loads[:] = 0.0, 0.0
        for lane, row in enumerate(some):
            for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                charges[positions[entry], lane] = values[entry]
        for merge in range(len(part) - 1, -1, -1):
            a, b = first[merge] * LANES, second[merge] * LANES
            total = load(charges, a)
            one = splat(np.float32(part[merge])) * total + load(charges, b)
            store(charges, a, one)
            store(charges, b, total - one)
        for cell in range(len(corners)):
            charge = load(charges, cell * LANES)
            for corner in range(corners.shape[1]):
                at = corners[cell, corner] * LANES
                store(loads, at, load(loads, at) + splat(weights[cell, corner]) * charge)
        to = columns[some]
        for vertex in range(len(targets)):
            add_to_row(work, targets[vertex], to, loads[vertex])
