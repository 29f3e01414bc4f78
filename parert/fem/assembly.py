"""From element matrices to distributed PETSc matrices."""

import numpy as np
from petsc4py import PETSc

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Floats, Ints
from parert.parallel.halo import Halo
from parert.parallel.limits import check_local_count


class Assembler:
    """The sparsity pattern of one matrix, found once and filled as often as needed.

    Every method is collective.

    Args:
        rows: The local row of each test function of each cell; -1 leaves it out.
        row_layout: The layout of those rows.
        columns: The same for the trial functions.
        column_layout: The layout of those columns.
    """

    def __init__(self, rows: Ints, row_layout: Halo, columns: Ints, column_layout: Halo) -> None:
        check_local_count(row_layout.comm, rows.size * columns.shape[1], "element matrix entries")
        self._layouts = row_layout, column_layout
        self._starts, local_columns, self._slots = _pattern(
            np.ascontiguousarray(rows, dtype=np.int64),
            np.ascontiguousarray(columns, dtype=np.int64),
            row_layout.size,
            column_layout.size,
        )
        self._columns = local_columns.astype(PETSc.IntType, copy=False)

    def assemble(self, elements: Floats) -> PETSc.Mat:
        """Add up element matrices."""
        return self.matrix(self.add_up(elements, np.ones(len(elements))))

    def matrix(self, values: Floats, into: PETSc.Mat | None = None) -> PETSc.Mat:
        """Add up the ranks' entries, in a new matrix or over one made here before."""
        matrix = self._create() if into is None else into
        matrix.zeroEntries()
        starts = self._starts.astype(PETSc.IntType)
        matrix.setValuesLocalCSR(starts, self._columns, values, addv=PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    @property
    def pattern(self) -> tuple[Ints, Ints]:
        """The CSR row starts and local columns of the matrix that this rank's cells make."""
        return self._starts, self._columns

    def add_up(self, elements: Floats, factors: Floats) -> Floats:
        """Return the entries of that matrix. Not collective."""
        values = np.zeros(len(self._columns))
        _add_elements(values, self._slots, np.ascontiguousarray(elements), factors)
        return values

    def contract(self, elements: Floats, values: Floats) -> Floats:
        """Return the adjoint of ``add_up`` with respect to its factors. Not collective."""
        return _contract_elements(values, self._slots, elements)

    def _create(self) -> PETSc.Mat:
        rows, columns = self._layouts
        # Upper bounds on the entries per row: ranks that share a row may name the same entry.
        entries = np.diff(self._starts).astype(float)
        known_own = np.diff(np.r_[0, np.cumsum(self._columns < columns.owned)][self._starts])
        rows.accumulate(entries)
        own = np.minimum(entries, columns.owned)[: rows.owned]
        foreign = np.minimum(entries - known_own, columns.total - columns.owned)[: rows.owned]
        matrix = PETSc.Mat().createAIJ(
            ((rows.owned, rows.total), (columns.owned, columns.total)),
            nnz=(own.astype(PETSc.IntType), foreign.astype(PETSc.IntType)),
            comm=rows.comm,
        )
        # PETSc sets this only on ranks that own rows, and assembly hangs if the ranks differ.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        maps = [
            PETSc.LGMap().create(layout.global_rows.astype(PETSc.IntType), comm=rows.comm)
            for layout in self._layouts
        ]
        matrix.setLGMap(*maps)
        for mapping in maps:
            mapping.destroy()
        return matrix


@kernel()
def _pattern(rows: Ints, columns: Ints, height: int, width: int) -> tuple[Ints, Ints, Ints]:
    """Return CSR row starts and columns, and the CSR slot of each entry of each element."""
    cells, tests = rows.shape
    trials = columns.shape[1]
    # Linked lists of the places, cell * tests + test function, where each row occurs.
    last = np.full(height, -1)
    previous = np.empty(cells * tests, dtype=np.int64)
    for place in range(cells * tests):
        row = rows[place // tests, place % tests]
        if row >= 0:
            previous[place] = last[row]
            last[row] = place
    starts = np.zeros(height + 1, dtype=np.int64)
    indices = np.empty(cells * tests * trials, dtype=np.int32)
    slots = np.full((cells, tests, trials), -1, dtype=np.int32)
    slot_of = np.full(width, -1)
    count = 0
    for row in range(height):
        place = last[row]
        while place >= 0:
            cell, test = place // tests, place % tests
            for trial in range(trials):
                column = columns[cell, trial]
                if column >= 0:
                    if slot_of[column] < starts[row]:
                        slot_of[column] = count
                        indices[count] = column
                        count += 1
                    slots[cell, test, trial] = slot_of[column]
            place = previous[place]
        starts[row + 1] = count
    return starts, indices[:count].copy(), slots


@kernel()
def _add_elements(values: Floats, slots: Ints, elements: Floats, factors: Floats) -> None:
    for cell in range(slots.shape[0]):
        for test in range(slots.shape[1]):
            for trial in range(slots.shape[2]):
                slot = slots[cell, test, trial]
                if slot >= 0:
                    values[np.uintp(slot)] += factors[cell] * elements[cell, test, trial]


@kernel(fastmath=True)
def _contract_elements(values: Floats, slots: Ints, elements: Floats) -> Floats:
    result = np.zeros(len(slots))
    for cell in range(slots.shape[0]):
        total = 0.0
        for test in range(slots.shape[1]):
            for trial in range(slots.shape[2]):
                slot = slots[cell, test, trial]
                if slot >= 0:
                    total += values[np.uintp(slot)] * elements[cell, test, trial]
        result[cell] = total
    return result
