"""Compiled kernels for J v and J^T w straight from the potentials U.

With A(v) the stiffness matrix for the coefficient sigma v, J v is made of entries of
-U^T A(v) U. Only the pairs of electrodes that the survey needs are computed. They come as a
sparse matrix: pair p of source a, for starts[a] <= p < starts[a + 1], has receiver ends[p].

U is (dofs, electrodes), padded to whole vectors. The sparse products run along its rows; the
sums over dofs run along the rows of its transpose, a tile at a time.
"""

import numpy as np

from parert.linalg.compiled import kernel
from parert.linalg.simd import LANES, load, splat, store, total
from parert.parallel.arrays import Floats, Ints

Pattern = tuple[Ints, Ints]
_TILE = 2 * LANES


@kernel(fastmath=True)
def pair_products(
    pattern: Pattern, values: Floats, potentials: Floats, pairs: Pattern, first: int, last: int
) -> Floats:
    """Return (U^T A U)[a, m] for each pair, summed over the rows of A from first to last."""
    starts, columns = pattern
    pair_starts, ends = pairs
    electrodes = potentials.shape[1]
    product = np.zeros((_TILE, electrodes))
    left, right = np.zeros((electrodes, _TILE)), np.zeros((electrodes, _TILE))
    result = np.zeros(len(ends))
    for top in range(first, last, _TILE):
        height = min(_TILE, last - top)
        for lane in range(height):
            product[lane] = 0.0
            end, at = starts[top + lane + 1], lane * electrodes
            # Four neighbours at a time, each read from end to end, as prefetching likes it.
            for entry in range(starts[top + lane], end, 4):
                a, b, c, d = _neighbours(columns, entry, end, electrodes)
                p, q = splat(values[entry]), splat(values[entry + 1] if entry + 1 < end else 0.0)
                r = splat(values[entry + 2] if entry + 2 < end else 0.0)
                s = splat(values[entry + 3] if entry + 3 < end else 0.0)
                for k in range(0, electrodes, LANES):
                    row = load(product, at + k) + p * load(potentials, a + k)
                    row = row + q * load(potentials, b + k) + r * load(potentials, c + k)
                    store(product, at + k, row + s * load(potentials, d + k))
        _transpose(potentials[top : top + height], left)
        _transpose(product[:height], right)
        for source in range(len(pair_starts) - 1):
            low, high = load(left, source * _TILE), load(left, source * _TILE + LANES)
            for pair in range(np.uintp(pair_starts[source]), np.uintp(pair_starts[source + 1])):
                at = ends[pair] * _TILE
                result[pair] += total(low * load(right, at) + high * load(right, at + LANES))
    return result


@kernel(fastmath=True)
def entry_products(
    pattern: Pattern, weights: Floats, potentials: Floats, pairs: Pattern, first: int, last: int
) -> Floats:
    """Return (U W U^T)[i, j] on the pattern of A, in those rows: the adjoint of pair_products."""
    starts, columns = pattern
    pair_starts, ends = pairs
    electrodes = potentials.shape[1]
    left, mixed = np.zeros((electrodes, _TILE)), np.zeros((electrodes, _TILE))
    row = np.zeros(electrodes)
    result = np.zeros(len(columns))
    for top in range(first, last, _TILE):
        height = min(_TILE, last - top)
        _transpose(potentials[top : top + height], left)
        for source in range(len(pair_starts) - 1):
            low, high = splat(0.0), splat(0.0)
            for pair in range(np.uintp(pair_starts[source]), np.uintp(pair_starts[source + 1])):
                at, weight = ends[pair] * _TILE, splat(weights[pair])
                low, high = low + weight * load(left, at), high + weight * load(left, at + LANES)
            store(mixed, source * _TILE, low)
            store(mixed, source * _TILE + LANES, high)
        for lane in range(height):
            for electrode in range(electrodes):
                row[electrode] = mixed[electrode, lane]
            for entry in range(np.uintp(starts[top + lane]), np.uintp(starts[top + lane + 1])):
                at, products = columns[entry] * electrodes, splat(0.0)
                for start in range(0, electrodes, LANES):
                    products = products + load(row, start) * load(potentials, at + start)
                result[entry] = total(products)
    return result


@kernel(inline="always")
def _neighbours(columns: Ints, entry: int, end: int, width: int) -> tuple[int, int, int, int]:
    """Return where the rows of four entries start; past the end, the last is repeated."""
    return (
        columns[entry] * width,
        columns[min(entry + 1, end - 1)] * width,
        columns[min(entry + 2, end - 1)] * width,
        columns[min(entry + 3, end - 1)] * width,
    )


@kernel()
def _transpose(rows: Floats, tile: Floats) -> None:
    if len(rows) < _TILE:
        tile[:] = 0.0
    for left in range(0, rows.shape[1], 8):
        for lane in range(len(rows)):
            for offset in range(8):
                tile[np.uintp(left + offset), lane] = rows[lane, np.uintp(left + offset)]
