"""Sparse direct solves: by MUMPS, or by SciPy where PETSc has none."""

import numpy as np
import scipy.sparse.linalg
from petsc4py import PETSc

from parert.linalg.petsc import SparseMatrix
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.log import Log
from parert.parallel.options import default_options

_log = Log(__name__)

_PREFIX = "direct_"
_RESIDUAL_LIMIT = 1e-6

MUMPS_CHOLESKY = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    # Per cent of spare workspace. In parallel the default of 20 is often too little.
    "mat_mumps_icntl_14": 100,
}


def checked_factor(preconditioner: PETSc.PC, name: str) -> PETSc.Mat:
    """Return the factor of a preconditioner that is set up, or say why MUMPS has none."""
    factor = preconditioner.getFactorMatrix()
    if (code := factor.getMumpsInfog(1)) < 0:
        hint = {-9: "workspace: raise mat_mumps_icntl_14", -10: "singular", -13: "out of memory"}
        raise SolveError(
            f"MUMPS could not factor {name}: error {code}, {hint.get(code, 'see its manual')}"
        )
    return factor


class DirectSolver:
    """The factors of a symmetric matrix, which it owns. Every method is collective."""

    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, name: str) -> None:
        self._matrix, self._comm, self._name = SparseMatrix(matrix), grid.within, name
        kind = _MumpsFactors if PETSc.Sys.hasExternalPackage("mumps") else _GatheredFactors
        self._factors = kind(matrix, grid, name)

    def solve(self, rows: Floats) -> Floats:
        """Return the solution for each row of a (vectors, unknowns) array, within this group."""
        solutions = self._factors.solve(rows)
        source = rows.sum(axis=0)
        error = self._matrix.times(solutions.sum(axis=0)) - source
        squares = self._comm.allreduce(np.array([error @ error, source @ source]))
        if not squares[0] <= _RESIDUAL_LIMIT**2 * squares[1]:
            raise SolveError(f"the direct solve with {self._name} is not accurate")
        return solutions

    def close(self) -> None:
        """Destroy the factors and the matrix."""
        self._factors.close()
        self._matrix.close()


class _MumpsFactors:
    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, name: str) -> None:
        self._comm = grid.within
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._preconditioner = PETSc.PC().create(grid.within)
        self._preconditioner.setOptionsPrefix(_PREFIX)
        self._preconditioner.setOperators(matrix)
        with default_options(_PREFIX, MUMPS_CHOLESKY):
            self._preconditioner.setFromOptions()
            self._preconditioner.setUp()
        with fail_together(grid.world):
            self._factor = checked_factor(self._preconditioner, name)

    def solve(self, rows: Floats) -> Floats:
        solutions = np.zeros(rows.shape)
        sizes = ((rows.shape[1], PETSc.DECIDE), (PETSc.DECIDE, len(rows)))
        # Rows in C order are the columns of PETSc's dense matrices.
        dense = [
            PETSc.Mat().createDense(sizes, array=array.T, comm=self._comm)
            for array in (np.array(rows), solutions)
        ]
        self._factor.matSolve(*dense)
        for matrix in dense:
            matrix.destroy()
        return solutions

    def close(self) -> None:
        self._preconditioner.destroy()


class _GatheredFactors:
    """SuperLU on a group's first rank. PETSc's own factors cannot pivot, as saddle points need."""

    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, name: str) -> None:
        _log.warning("This PETSc has no MUMPS: one rank factors %s, which is slower", name)
        self._comm = grid.within
        starts, columns, values = matrix.getValuesCSR()
        shape = len(starts) - 1, matrix.getSize()[1]
        blocks = self._comm.gather(scipy.sparse.csr_matrix((values, columns, starts), shape))
        with fail_together(grid.world):
            if blocks:
                self._splits = np.cumsum([block.shape[0] for block in blocks])[:-1]
                try:
                    self._factor = scipy.sparse.linalg.splu(scipy.sparse.vstack(blocks).tocsc())
                except RuntimeError as error:
                    raise SolveError(f"SuperLU could not factor {name}: {error}") from error

    def solve(self, rows: Floats) -> Floats:
        if parts := self._comm.gather(rows.T):
            parts = np.split(self._factor.solve(np.vstack(parts)), self._splits)
        return np.ascontiguousarray(self._comm.scatter(parts or []).T)

    def close(self) -> None:
        vars(self).pop("_factor", None)
