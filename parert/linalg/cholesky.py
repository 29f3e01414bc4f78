"""A sparse Cholesky solver for many point sources, on the matrices of the ranks' own cells.

Each rank eliminates the unknowns that only it has, front by front with dense BLAS. What is left
couples the interface between the ranks, and interface.py factors that. Solutions come out as the
sensitivities want them, a row for each unknown. PETSc spends three times as long on bringing
MUMPS's solutions to their ranks as MUMPS does on finding them.
"""

import numpy as np
from scipy.linalg import blas, lapack

from parert.linalg.compiled import kernel
from parert.linalg.fronts import Fronts
from parert.linalg.interface import NOT_POSITIVE_DEFINITE, InterfaceFactor
from parert.linalg.separators import Interface
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.halo import Halo

# A front's own block, the block below it, and the update of its border, in Fortran order.
_Blocks = tuple[Floats, Floats, Floats]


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
        updates: list[list[tuple[Ints, Floats]]] = [[] for _ in fronts.borders]
        positions = np.empty(len(fronts.order), np.int64)
        with fail_together(self._comm):
            for front, parent in enumerate(fronts.parents):
                own, below, update = self._assemble(front, values, updates[front], positions)
                _factor_in_place(own)
                if len(below):
                    blas.dtrsm(1.0, own, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                    blas.dsyrk(-1.0, below, 1.0, update, lower=1, overwrite_c=1)
                    updates[parent].append((fronts.borders[front], update))
                if kept[front]:
                    self.factors[front] = own, below
            mine = self._assemble(len(fronts.parents), values, updates[-1], positions)[0]
        self._top = InterfaceFactor(self.interface, mine)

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

    def _assemble(
        self, front: int, values: Floats, updates: list[tuple[Ints, Floats]], positions: Ints
    ) -> _Blocks:
        """Return the lower triangle of a front: its rows of the matrix, and its children's part."""
        fronts = self.fronts
        start, stop = fronts.starts[front : front + 2]
        size, border = stop - start, fronts.borders[front]
        # The kernels see them transposed, so that their type does not depend on their shape.
        blocks = np.zeros((size, size)), np.zeros((size, len(border))), np.zeros((len(border),) * 2)
        positions[start:stop], positions[border] = np.arange(size), size + np.arange(len(border))
        rows = fronts.order[start:stop]
        _add_rows(self._pattern, values, rows, fronts.place, positions, *blocks[:2])
        while updates:
            unknowns, update = updates.pop()
            _add_update(update.T, positions[unknowns], *blocks)
        return blocks[0].T, blocks[1].T, blocks[2].T


def _factor_in_place(matrix: Floats) -> None:
    if len(matrix):
        info = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1]
        if info or not np.isfinite(matrix[-1, -1]):
            raise SolveError(NOT_POSITIVE_DEFINITE)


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
