"""Cholesky factors in the form in which many solves are cheapest.

Most fronts are small, and calls to BLAS for each cost ten times their arithmetic. Here a front
holds F = [L11^-1; -L21 L11^-1], so that either substitution is one product, in one compiled loop.
"""

import numpy as np
from scipy.linalg import blas, lapack

from parert.linalg.cholesky import Cholesky
from parert.linalg.compiled import kernel
from parert.linalg.simd import LANES, load, splat, store, zero_block
from parert.parallel.arrays import Floats, Ints, chunks

# Where each front's unknowns, its border and its F^T start; and those borders and entries.
_Packed = tuple[Ints, Ints, Ints, Ints, Floats]


def substitution(own: Floats, below: Floats) -> Floats:
    """Return F for a front's blocks of L, in Fortran order."""
    inverse = lapack.dtrtri(own, lower=1)[0]
    rest = blas.dtrmm(-1.0, inverse, below, side=1, lower=1) if len(below) else below
    return np.hstack([inverse.T, rest.T]).T


class PackedFactors:
    """Takes over the factors of a solver, which is left without them."""

    def __init__(self, solver: Cholesky) -> None:
        fronts = self._fronts = solver.fronts
        self._top, sizes = solver.top, np.diff(fronts.starts)[:-1]
        ends, joined = fronts.joined_borders
        borders = np.diff(ends[:-1])
        # The kernels take two rows of F^T at a time.
        offsets = np.r_[0, np.cumsum((sizes + sizes % 2) * (sizes + borders))]
        entries = np.zeros(offsets[-1])
        while solver.factors:
            front, blocks = solver.factors.popitem()
            rows = substitution(*blocks).T
            entries[offsets[front] : offsets[front] + rows.size] = rows.ravel()
        self._tallest = int((sizes + borders).max(initial=0))
        self._packed = fronts.starts, ends[:-1], offsets, joined, entries

    def solve(self, loads: Floats) -> Floats:
        """Overwrite loads, (unknowns, vectors), by the solutions for their sum over the ranks.

        Collective within a group.
        """
        order = self._fronts.order
        work = zero_block(len(order), width=1 if loads.shape[1] == 1 else LANES)
        for some in chunks(loads.shape[1], LANES):
            _gather(loads, order, some.start, work)
            self.substitute(work)
            _scatter(work, order, some.start, loads)
        return loads

    def substitute(self, work: Floats) -> None:
        """Do as ``solve`` does, in the precision of a block whose rows are the fronts' places.

        A block in single precision rounds the factors for good, which halves their memory and the
        time of a solve. They still give a symmetric, positive definite inverse.
        """
        if work.dtype != float:
            self._packed = *self._packed[:-1], self._packed[-1].astype(work.dtype, copy=False)
        inner = self._fronts.starts[-2]
        scratch = zero_block(self._tallest, work.dtype, work.shape[1]).ravel()
        _forwards(self._packed, work, scratch)
        work[inner:] = self._top.solve(work[inner:])
        _backwards(self._packed, work, scratch)


@kernel()
def _gather(loads: Floats, order: Ints, first: int, work: Floats) -> None:
    for place in range(len(order)):
        row = loads[order[place], first : first + LANES]
        for lane in range(len(row)):
            work[place, lane] = row[lane]


@kernel()
def _scatter(work: Floats, order: Ints, first: int, loads: Floats) -> None:
    for place in range(len(order)):
        row = loads[order[place], first : first + LANES]
        for lane in range(len(row)):
            row[lane] = work[place, lane]


@kernel(fastmath=True)
def _forwards(packed: _Packed, work: Floats, scratch: Floats) -> None:
    starts, ends, offsets, borders, entries = packed
    lanes, number = work.shape[1], work.dtype.type
    for front in range(len(ends) - 1):
        start, size = starts[front], starts[front + 1] - starts[front]
        border = borders[ends[front] : ends[front + 1]]
        height = size + len(border)
        scratch[: height * lanes] = 0.0
        for column in range(0, size, 2):
            at, other = offsets[front] + column * height, start + min(column + 1, size - 1)
            one, two = entries[at : at + height], entries[at + height : at + 2 * height]
            if lanes == 1:
                a, b = work[start + column, 0], work[other, 0]
                for row in range(np.uintp(column), np.uintp(height)):
                    scratch[row] += one[row] * a + two[row] * b
                continue
            first, second = load(work, (start + column) * LANES), load(work, other * LANES)
            for index in range(column, height):
                added = load(scratch, index * LANES) + splat(number(one[np.uintp(index)])) * first
                store(scratch, index * LANES, added + splat(number(two[np.uintp(index)])) * second)
        for index in range(height):
            place = start + index if index < size else border[index - size]
            if lanes == 1:
                work[place, 0] = scratch[index] + (0.0 if index < size else work[place, 0])
            elif index < size:
                store(work, place * LANES, load(scratch, index * LANES))
            else:
                store(work, place * LANES, load(work, place * LANES) + load(scratch, index * LANES))


@kernel(fastmath=True)
def _backwards(packed: _Packed, work: Floats, scratch: Floats) -> None:
    starts, ends, offsets, borders, entries = packed
    lanes, number = work.shape[1], work.dtype.type
    for front in range(len(ends) - 2, -1, -1):
        start, size = starts[front], starts[front + 1] - starts[front]
        border = borders[ends[front] : ends[front + 1]]
        height = size + len(border)
        for index in range(height):
            place = start + index if index < size else border[index - size]
            if lanes == 1:
                scratch[index] = work[place, 0]
            else:
                store(scratch, index * LANES, load(work, place * LANES))
        for column in range(0, size, 2):
            at, other = offsets[front] + column * height, start + min(column + 1, size - 1)
            one, two = entries[at : at + height], entries[at + height : at + 2 * height]
            # The second row comes first: past the end it is zero, and the other then replaces it.
            if lanes == 1:
                a, b = 0.0, 0.0
                for row in range(np.uintp(column), np.uintp(height)):
                    a += one[row] * scratch[row]
                    b += two[row] * scratch[row]
                work[other, 0], work[start + column, 0] = b, a
                continue
            first = second = splat(number(0))
            for index in range(column, height):
                values = load(scratch, index * LANES)
                first = first + splat(number(one[np.uintp(index)])) * values
                second = second + splat(number(two[np.uintp(index)])) * values
            store(work, other * LANES, second)
            store(work, (start + column) * LANES, first)
