"""A sparse Cholesky solver for many point sources, on the matrices of the ranks' own cells.

Each rank eliminates the unknowns that only it has, front by front with dense BLAS. What is left
couples the interface between the ranks, and interface.py factors that. Solutions come out as the
sensitivities want them, a row for each unknown. PETSc spends three times as long on bringing
MUMPS's solutions to their ranks as MUMPS does on finding them.
"""

import numpy as np
from scipy.linalg import blas

from parert.linalg.blas_kernels import eliminate
from parert.linalg.compiled import kernel
from parert.linalg.fronts import Fronts
from parert.linalg.interface import NOT_POSITIVE_DEFINITE, InterfaceFactor
from parert.linalg.separators import Interface
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.halo import Halo


class Cholesky:
    """Factors of the sum of the ranks' matrices. Every method is collective within a group.

    Args:
        pattern: This rank's symmetric matrix in CSR form, over its own and its ghost unknowns.
        layout: Those unknowns.
        priority: Their order of elimination.

    Attributes:
        fronts: The plan of the factorisation. Shallow copies share it, and have their own factors.
        interface: The plan of its last front, which the ranks factor together.
        factors: By front, its own block of L and the block below that.
    """

    def __init__(self, pattern: tuple[Ints, Ints], layout: Halo, priority: Ints) -> None:
        self._pattern = pattern
        self._comm = layout.comm
        self.interface = Interface(layout)
        turns = self.interface.turns
        with fail_together(self._comm):
            self.fronts = Fronts.of(pattern, np.where(turns < 0, priority, turns), turns >= 0)
        self.factors: dict[int, tuple[Floats, Floats]] = {}
        self._top: InterfaceFactor | None = None

    def factor(self, values: Floats, wanted: Ints | None = None) -> None:
        """Factor the matrix with these entries.

        If sources and solutions are ``wanted`` at a few unknowns only, most factors are let go.
        """
        self.release()
        fronts = self.fronts
        kept = np.ones(len(fronts.borders), bool) if wanted is None else fronts.above(wanted)
        with fail_together(self._comm):
            plan = fronts.order, fronts.place, fronts.starts, fronts.parents, *fronts.joined_borders
            blocks, is_factored = _factor_fronts(self._pattern, values, plan, kept)
            if not is_factored:
                raise SolveError(NOT_POSITIVE_DEFINITE)
        # Transposed, they are in Fortran order.
        for number, front in enumerate(np.flatnonzero(kept[:-1]).tolist()):
            self.factors[front] = blocks[2 * number].T, blocks[2 * number + 1].T
        self._top = InterfaceFactor(self.interface, blocks[-1].T)

    @property
    def top(self) -> InterfaceFactor:
        """The factor on the interface."""
        assert self._top
        return self._top

    def solve(self, sources: Ints, wanted: Ints) -> Floats:
        """Return the ``wanted`` rows of the solutions for unit sources.

        A source is the number of an unknown on the one rank that owns it, and -1 on the others.
        """
        fronts = self.fronts
        work = np.zeros((len(fronts.order), len(sources)))
        mine = np.flatnonzero(sources >= 0)
        work[fronts.place[sources[mine]], mine] = 1
        self._forward(work, fronts.holding(sources[mine]), mine)
        self._backward(work)
        return work.take(fronts.place[wanted], axis=0)

    def release(self) -> None:
        """Let go of the factors. Not collective."""
        self.factors, self._top = {}, None

    def _backward(self, work: Floats) -> None:
        """Solve on the interface, and substitute backwards."""
        fronts = self.fronts
        work[fronts.starts[-2] :] = self.top.solve(work[fronts.starts[-2] :])
        for front, (own, below) in reversed(self.factors.items()):
            # Transposed, consecutive rows are a Fortran array, which BLAS changes in place.
            rows = work[fronts.starts[front] : fronts.starts[front + 1]].T
            if len(below):
                border = work.take(fronts.borders[front], axis=0).T
                blas.dgemm(-1.0, border, below, 1.0, rows, overwrite_c=1)
            blas.dtrsm(1.0, own, rows, side=1, lower=1, overwrite_b=1)

    def _forward(self, work: Floats, holders: Ints, columns: Ints) -> None:
        """Substitute forwards. A front deals only with the range of sources that lie below it."""
        fronts = self.fronts
        first, last = (
            np.full(len(fronts.borders), work.shape[1]),
            np.zeros(len(fronts.borders), int),
        )
        np.minimum.at(first, holders, columns)
        np.maximum.at(last, holders, columns + 1)
        for front, (own, below) in self.factors.items():
            if last[front]:
                parent, some = fronts.parents[front], slice(first[front], last[front])
                first[parent] = min(first[parent], some.start)
                last[parent] = max(last[parent], some.stop)
                rows = work[fronts.starts[front] : fronts.starts[front + 1], some]
                solved = blas.dtrsm(1.0, own, rows.T, side=1, lower=1, trans_a=1)
                rows[:] = solved.T
                work[fronts.borders[front], some] -= below @ solved.T


@kernel()
def _factor_fronts(
    pattern: tuple[Ints, Ints], values: Floats, plan: tuple[Ints, ...], kept: Flags
) -> tuple[list[Floats], bool]:
    """Eliminate all fronts but the interface, and tell whether the matrix allowed that.

    The list has the two blocks of L^T of each front that is kept, and then the upper triangle of
    what is left on the interface.
    """
    order, place, starts, parents, border_starts, borders = plan
    positions = np.empty(len(order), np.int64)
    blocks = []
    # The fronts are in depth-first order, so a front's children are the last that wait.
    waiting = [(0, np.empty((0, 0)))][:0]
    for front in range(len(parents) + 1):
        start, stop = starts[front], starts[front + 1]
        size, border = stop - start, borders[border_starts[front] : border_starts[front + 1]]
        own, beside = np.zeros((size, size)), np.zeros((size, len(border)))
        rest = np.empty((len(border), len(border)))
        for index in range(size):
            positions[start + index] = index
        for index in range(len(border)):
            positions[border[index]] = size + index
            rest[index, index:] = 0
        _add_rows(pattern, values, order[start:stop], place, positions, own, beside)
        while len(waiting) and parents[waiting[-1][0]] == front:
            child, update = waiting.pop()
            unknowns = borders[border_starts[child] : border_starts[child + 1]]
            _add_update(update, positions[unknowns], own, beside, rest)
        if front == len(parents):
            blocks.append(own)
        elif not eliminate(own, beside, rest):
            return blocks, False
        else:
            waiting.append((front, rest))
            if kept[front]:
                blocks.append(own)
                blocks.append(beside)
    return blocks, True


@kernel()
def _add_rows(
    pattern: tuple[Ints, Ints],
    values: Floats,
    rows: Ints,
    place: Ints,
    positions: Ints,
    own: Floats,
    beside: Floats,
) -> None:
    starts, columns = pattern
    for index, row in enumerate(rows):
        for entry in range(starts[row], starts[row + 1]):
            if place[columns[entry]] >= place[row]:
                position = positions[place[columns[entry]]]
                if position < len(own):
                    own[index, position] += values[entry]
                else:
                    beside[index, position - len(own)] += values[entry]


@kernel()
def _add_update(update: Floats, positions: Ints, own: Floats, beside: Floats, rest: Floats) -> None:
    split = np.searchsorted(positions, len(own))
    inner, outer = (
        positions[:split].astype(np.uintp),
        (positions[split:] - len(own)).astype(np.uintp),
    )
    for row in range(split):
        _add_at(own[inner[row]], inner[row:], update[row, row:split])
        _add_at(beside[inner[row]], outer, update[row, split:])
    for row in range(len(outer)):
        _add_at(rest[outer[row]], outer[row:], update[split + row, split + row :])


@kernel(inline="always")
def _add_at(target: Floats, positions: Ints, values: Floats) -> None:
    for index in range(len(positions)):
        target[positions[index]] += values[index]
