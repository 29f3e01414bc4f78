"""The factors of the interface between the ranks: a dense front for each of its separators.

The ranks of a branch deal out its front in panels of columns. They keep F = [L11^-1; -L21 L11^-1]
and not L, so that a substitution is one product, on which all of them work at once.
"""

import numpy as np
from mpi4py import MPI
from scipy.linalg import blas, lapack

from parert.linalg.fronts import Fronts
from parert.linalg.separators import Interface, Separator
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import SolveError
from parert.parallel.grid import broadcast_in_place, sum_in_place
from parert.parallel.messages import exchange

NOT_POSITIVE_DEFINITE = "the stiffness matrix is not positive definite in double precision"
# Wide panels suit BLAS. Narrow ones give every rank a share, and keep it waiting less.
_PANEL_WIDTHS = 48, 192

# Some columns of a lower triangle, from the diagonal down, by the number of the first column.
_Panels = dict[int, Floats]


class InterfaceFactor:
    """The factors of a sum of the ranks' matrices. Creating it and every method are collective.

    Args:
        interface: The plan.
        matrix: This rank's part of the sum, on the unknowns that it holds. Its lower triangle is
            read.

    Attributes:
        fronts: That of each of this rank's separators.
    """

    def __init__(self, interface: Interface, matrix: Floats) -> None:
        self.interface = interface
        self.fronts = [SharedFront(separator) for separator in interface.separators]
        places = interface.held
        update = {0: matrix}
        for front in self.fronts:
            front.assemble(places, update)
            update = front.eliminate()
            places = front.separator.border
        if not interface.comm.allreduce(all(one.is_definite for one in self.fronts), MPI.LAND):
            raise SolveError(NOT_POSITIVE_DEFINITE)

    def solve(self, loads: Floats) -> Floats:
        """Return the solutions at this rank's unknowns, for the sum of the ranks' loads there."""
        work = np.zeros((len(self.interface.numbers), loads.shape[1]))
        work[self.interface.held] = loads
        for front in self.fronts:
            front.substitute_forwards(work)
        for front in reversed(self.fronts):
            front.substitute_backwards(work)
        return work[self.interface.held]

    def whole(self) -> tuple[Fronts, dict[int, Floats]]:
        """Return the fronts of all branches, and the F of each in single precision."""
        numbers = self.interface.numbers
        mine = [
            (numbers[front.separator.places], front.separator.size, front.rounded_panels())
            for front in self.fronts
            if front.panels
        ]
        found: dict[int, tuple[Ints, Floats]] = {}
        for parts in exchange(self.interface.comm, [mine] * self.interface.comm.size):
            for rows, size, panels in parts:
                if rows[0] not in found:
                    found[rows[0]] = rows[size:], np.zeros((len(rows), size), np.float32)
                for start, panel in panels.items():
                    found[rows[0]][1][start:, start : start + panel.shape[1]] = panel
        ordered = [found[first] for first in sorted(found)]
        fronts = Fronts.in_order(
            [factor.shape[1] for _, factor in ordered], [border for border, _ in ordered]
        )
        return fronts, {front: factor for front, (_, factor) in enumerate(ordered)}


class SharedFront:
    """The dense matrix of one separator. All methods but the last are collective in its branch.

    Attributes:
        separator: Its unknowns.
        panels: This rank's columns of the matrix, and then of F.
        is_definite: Whether this rank has found all its pivots positive.
    """

    def __init__(self, separator: Separator) -> None:
        self.separator = separator
        self._comm = separator.comm
        self._height = separator.size + len(separator.border)
        width = int(np.clip(self._height // (3 * self._comm.size), *_PANEL_WIDTHS))
        size = separator.size
        beyond = chunks(len(separator.border), width)
        self._columns = chunks(size, width)
        self._columns += [slice(size + some.start, size + some.stop) for some in beyond]
        self.panels: _Panels = {}
        self.is_definite = True

    def assemble(self, places: Ints, update: _Panels) -> None:
        """Add up the ranks' panels of matrices, which each has on some places of its own."""
        rows = self.separator.places.searchsorted(places)
        # One panel for each rank at a time, so that the messages need little memory.
        for turn in chunks(len(self._columns), self._comm.size):
            columns = self._columns[turn]
            outgoing = [_pieces_in(some, rows, update) for some in columns]
            outgoing += [[]] * (self._comm.size - len(columns))
            incoming = exchange(self._comm, outgoing)
            for some in columns[self._comm.rank : self._comm.rank + 1]:
                panel = np.zeros((self._height - some.start, some.stop - some.start))
                for below, piece in (one for pieces in incoming for one in pieces):
                    panel[below[:, None], below[: piece.shape[1]]] += piece
                self.panels[some.start] = panel

    def eliminate(self) -> _Panels:
        """Turn the own columns into F, and return what is left of the matrix on the border."""
        size = self.separator.size
        for number, columns in enumerate(self._columns):
            if columns.start < size:
                self._eliminate_panel(columns, owner=number % self._comm.size)
        left = [start for start in self.panels if start >= size]
        return {start - size: self.panels.pop(start) for start in left}

    def substitute_forwards(self, work: Floats) -> None:
        """Give every rank L11^-1 times the sum of their loads, and add terms to the border's."""
        own = sum_in_place(self._comm, work[self.separator.own])
        product = np.zeros((self._height, work.shape[1]))
        for start, panel in self.panels.items():
            product[start:] += panel @ own[start : start + panel.shape[1]]
        own[:] = sum_in_place(self._comm, product[: len(own)])
        work[self.separator.border] += product[len(own) :]

    def substitute_backwards(self, work: Floats) -> None:
        """Give every rank the solution on the own unknowns. Each has that on the border."""
        known = work[self.separator.places]
        own = work[self.separator.own]
        own[:] = 0
        for start, panel in self.panels.items():
            own[start : start + panel.shape[1]] = panel.T @ known[start:]
        sum_in_place(self._comm, own)

    def rounded_panels(self) -> _Panels:
        """Return this rank's columns in single precision."""
        return {start: panel.astype(np.float32) for start, panel in self.panels.items()}

    def _eliminate_panel(self, columns: slice, owner: int) -> None:
        """Update the later panels by one, and take the earlier ones one step nearer to F."""
        width = columns.stop - columns.start
        if owner == self._comm.rank:
            pivots = self.panels[columns.start]
            self._factor(pivots)
        else:
            pivots = np.empty((self._height - columns.start, width))
        inverse, below = np.split(broadcast_in_place(self._comm, pivots, owner), [width])
        # Transposed, consecutive rows are a Fortran array, which BLAS changes in place.
        for start, panel in self.panels.items():
            if start > columns.start:
                rows = pivots[start - columns.start :]
                top = rows[: panel.shape[1]]
                blas.dgemm(-1.0, top.T, rows.T, 1.0, panel.T, trans_a=1, overwrite_c=1)
            elif start < columns.start:
                beside, rest = np.split(panel[columns.start - start :], [width])
                beside[:] = inverse @ beside
                if len(rest):
                    blas.dgemm(-1.0, beside.T, below.T, 1.0, rest.T, overwrite_c=1)
        if owner == self._comm.rank and len(below):
            blas.dtrmm(-1.0, inverse.T, below.T, overwrite_b=1)

    def _factor(self, panel: Floats) -> None:
        """Overwrite a panel by the inverse of its block of L, and the block of L below that."""
        own, below = np.split(panel, [panel.shape[1]])
        if lapack.dpotrf(own.T, overwrite_a=1)[1] or not np.isfinite(own[-1, -1]):
            # The other ranks go on to the end, where all hear of it.
            self.is_definite = False
            panel[:] = 0
            return
        lapack.dtrtri(own.T, overwrite_c=1)
        if len(below):
            blas.dtrmm(1.0, own.T, below.T, trans_a=1, overwrite_b=1)


def _pieces_in(columns: slice, rows: Ints, update: _Panels) -> list[tuple[Ints, Floats]]:
    """Return the parts of an update that fall into a panel, each with its rows in that panel."""
    first, last = rows.searchsorted([columns.start, columns.stop])
    pieces = []
    for start, panel in update.items():
        low = max(first, start)
        high = min(last, start + panel.shape[1])
        if low < high:
            piece = np.ascontiguousarray(panel[low - start :, low - start : high - start])
            pieces.append((rows[low:] - columns.start, piece))
    return pieces
