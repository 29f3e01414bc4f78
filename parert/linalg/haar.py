"""A Haar basis on a rank's parameters, in which the rows of a Jacobian are nearly sparse.

A row of J holds integrals over cells, like charges. Two neighbouring clusters of cells merge
into their total charge and a detail: what the first has beyond its part by volume. Where the
density is smooth, which is everywhere but near a reading's sensors, details are small.
"""

from itertools import pairwise

import numpy as np

from parert.linalg.block_kernels import Csr
from parert.linalg.compiled import kernel
from parert.linalg.simd import LANES, load, splat, store, total, zero_block
from parert.parallel.arrays import Floats, Ints

# A merge leaves the total at the first position of the first cluster, and the detail at that of
# the second. Its arrays: those two positions, and the first cluster's part of the volume.
Merges = tuple[Ints, Ints, Floats]
_LARGEST_PATCH = 512


class HaarBasis:
    """Binary trees of clusters, packed into patches of parameters. Nothing is collective.

    Args:
        centres: Where each parameter lies, (parameters, axis).
        volumes: How much space it stands for.

    Attributes:
        order: The parameters in the order of the trees' leaves, which is that of coefficients.
        roots: The positions that hold a whole tree's charge. All others hold details.
        patches: Ranges of positions that cover whole trees.
    """

    def __init__(self, centres: Floats, volumes: Floats) -> None:
        self.order, self.roots, self._merges = _grow_trees(np.ascontiguousarray(centres), volumes)
        self.patches: list[slice] = []
        for start, stop in pairwise([*self.roots, len(volumes)]):
            if self.patches and stop - self.patches[-1].start <= _LARGEST_PATCH:
                start = self.patches.pop().start
            self.patches.append(slice(start, stop))

    def merges(self, patch: slice) -> Merges:
        """Return the merges of one patch, with positions counted from its start."""
        ends = np.array([patch.start, patch.stop])
        # A tree has one merge fewer than leaves.
        some = slice(*ends - np.searchsorted(self.roots, ends))
        first, second, part = self._merges
        return first[some] - patch.start, second[some] - patch.start, part[some]

    def charges(self, coefficients: Floats) -> Floats:
        """Return the rows of J, as columns, that have these coefficients; they are used up."""
        return _split(self._merges, self.order, coefficients)

    def charges_in(self, patch: slice, coefficients: Floats) -> Floats:
        """Return the ``charges`` of one patch, with its parameters in the order of the leaves."""
        return _split(self.merges(patch), np.arange(len(coefficients)), coefficients)

    def responses(self, parameters: Floats) -> Floats:
        """Return the transpose of ``charges``, applied to each column of parameters."""
        values = zero_block(len(parameters), parameters.dtype, parameters.shape[1])
        _average(self._merges, self.order, np.ascontiguousarray(parameters), values)
        return values

    def variances(self, variances: Floats) -> Floats:
        """Return the variance of each response, given those of independent parameters."""
        return _propagate(self._merges, variances[self.order])


@kernel()
def _propagate(merges: Merges, variances: Floats) -> Floats:
    first, second, part = merges
    for merge in range(len(part)):
        a, b = variances[first[merge]], variances[second[merge]]
        variances[first[merge]] = part[merge] ** 2 * a + (1 - part[merge]) ** 2 * b
        variances[second[merge]] = a + b
    return variances


@kernel()
def _grow_trees(centres: Floats, volumes: Floats) -> tuple[Ints, Ints, Merges]:
    """Return the order, the roots, and the merges with children before their parents.

    Clusters are cut in the middle of their longest side. Cut at the median instead, those of a
    graded mesh would reach from the finest cells to the coarsest, and their errors would add up.
    """
    count = len(volumes)
    order = np.arange(count)
    first, second = np.empty(count, np.int32), np.empty(count, np.int32)
    part = np.empty(count)
    roots, made = np.empty(count, np.int64), 0
    trees = 0
    pending = [(0, count, False)]
    while pending and count:
        low, high, in_tree = pending.pop()
        if not in_tree and high - low <= _LARGEST_PATCH:
            roots[trees], trees, in_tree = low, trees + 1, True
        if high - low == 1:
            continue
        members = order[low:high]
        longest, axis, cut = -1.0, 0, 0.0
        for candidate in range(centres.shape[1]):
            least, most = np.inf, -np.inf
            for member in members:
                least = min(least, centres[member, candidate])
                most = max(most, centres[member, candidate])
            if most - least > longest:
                longest, axis, cut = most - least, candidate, (most + least) / 2
        middle = low
        for position in range(low, high):
            if centres[order[position], axis] < cut:
                order[middle], order[position] = order[position], order[middle]
                middle += 1
        # Parameters at one spot are divided anyhow.
        middle = max(middle, low + 1)
        if in_tree:
            first[made], second[made] = low, middle
            part[made] = volumes[order[low:middle]].sum() / volumes[members].sum()
            made += 1
        pending.append((low, middle, in_tree))
        pending.append((middle, high, in_tree))
    merges = first[:made][::-1].copy(), second[:made][::-1].copy(), part[:made][::-1].copy()
    return order, roots[:trees][::-1].copy(), merges


# Without fastmath, so that a value that is no number is kept, and noticed.
@kernel()
def large_coefficients(rows: Floats, merges: Merges, limits: Floats) -> Csr:
    """Return those coefficients of a patch's rows that exceed their column's limit."""
    first, second, part = merges
    starts = np.zeros(len(rows) + 1, np.int32)
    columns, values = np.empty(rows.size + 1, np.uint16), np.empty(rows.size + 1, np.float32)
    work, count = np.zeros((rows.shape[1], LANES)), 0
    candidates = np.empty(rows.shape[1], np.uint32)
    for top in range(0, len(rows), LANES):
        height = min(LANES, len(rows) - top)
        for column in range(len(work)):
            for lane in range(LANES):
                work[column, lane] = rows[np.uintp(top + min(lane, height - 1)), column]
        for merge in range(len(part)):
            a, b = first[merge] * LANES, second[merge] * LANES
            both = load(work, a) + load(work, b)
            store(work, b, load(work, a) - splat(part[merge]) * both)
            store(work, a, both)
        # Far from their sensors, most columns are negligible in all of these rows.
        found = 0
        for column in range(len(work)):
            entries, candidates[found] = load(work, column * LANES), column
            found += not total(entries * entries) <= limits[column] ** 2
        for lane in range(height):
            for column in candidates[:found]:
                columns[np.uintp(count)], values[np.uintp(count)] = column, work[column, lane]
                count += not abs(work[column, lane]) <= limits[column]
            starts[top + lane + 1] = count
    return starts, columns[:count].copy(), values[:count].copy()


@kernel()
def large_entries(matrix: Csr, limits: Floats) -> Csr:
    """Return those entries of a sparse patch that exceed their column's limit."""
    starts, columns, values = matrix[0].copy(), matrix[1].copy(), matrix[2].copy()
    count = 0
    for row in range(len(starts) - 1):
        for entry in range(np.uintp(matrix[0][row]), np.uintp(matrix[0][row + 1])):
            column, value = columns[entry], values[entry]
            columns[np.uintp(count)], values[np.uintp(count)] = column, value
            count += not abs(value) <= limits[column]
        starts[row + 1] = count
    return starts, columns[:count].copy(), values[:count].copy()


@kernel(fastmath=True)
def _split(merges: Merges, order: Ints, values: Floats) -> Floats:
    first, second, part = merges
    result = np.empty_like(values)
    if values.shape[1] == LANES:
        for merge in range(len(part) - 1, -1, -1):
            one, two = first[merge] * LANES, second[merge] * LANES
            charge = load(values, one)
            share = splat(values.dtype.type(part[merge])) * charge + load(values, two)
            store(values, one, share)
            store(values, two, charge - share)
        for position in range(len(order)):
            store(result, order[position] * LANES, load(values, position * LANES))
        return result
    for merge in range(len(part) - 1, -1, -1):
        a, b = np.uintp(first[merge]), np.uintp(second[merge])
        for lane in range(values.shape[1]):
            both = values[a, lane]
            values[a, lane] = part[merge] * both + values[b, lane]
            values[b, lane] = both - values[a, lane]
    for position in range(len(order)):
        for lane in range(values.shape[1]):
            result[np.uintp(order[position]), lane] = values[position, lane]
    return result


@kernel(fastmath=True)
def _average(merges: Merges, order: Ints, parameters: Floats, values: Floats) -> None:
    first, second, part = merges
    if values.shape[1] == LANES:
        for position in range(len(order)):
            store(values, position * LANES, load(parameters, order[position] * LANES))
        for merge in range(len(part)):
            one, two = first[merge] * LANES, second[merge] * LANES
            detail = load(values, one) - load(values, two)
            store(values, one, load(values, two) + splat(values.dtype.type(part[merge])) * detail)
            store(values, two, detail)
        return
    for position in range(len(order)):
        for lane in range(values.shape[1]):
            values[position, lane] = parameters[np.uintp(order[position]), lane]
    for merge in range(len(part)):
        a, b = np.uintp(first[merge]), np.uintp(second[merge])
        for lane in range(values.shape[1]):
            difference = values[a, lane] - values[b, lane]
            values[a, lane] = values[b, lane] + part[merge] * difference
            values[b, lane] = difference
