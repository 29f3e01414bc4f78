"""Sparse direct solves by MUMPS."""

import numpy as np
from petsc4py import PETSc

from parert.inverse.sparse import SparseMatrix
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, SolveError, fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.options import default_options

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
    """The LDL^T factors of a symmetric matrix, which it owns. Every method is collective."""

    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, name: str) -> None:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError("exact solves need MUMPS, and this PETSc was built without it")
        self._matrix, self._grid, self._name = SparseMatrix(matrix), grid, name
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
        """Return the solution for each row of a (vectors, unknowns) array, within this group."""
        comm = self._grid.within
        solutions = np.zeros(rows.shape)
        sizes = ((rows.shape[1], PETSc.DECIDE), (PETSc.DECIDE, len(rows)))
        # Rows in C order are the columns of PETSc's dense matrices.
        dense = [
            PETSc.Mat().createDense(sizes, array=array.T, comm=comm)
            for array in (np.array(rows), solutions)
        ]
        self._factor.matSolve(*dense)
        for matrix in dense:
            matrix.destroy()
        source = rows.sum(axis=0)
        error = self._matrix.times(solutions.sum(axis=0)) - source
        if not comm.allreduce(error @ error) <= _RESIDUAL_LIMIT**2 * comm.allreduce(
            source @ source
        ):
            raise SolveError(f"MUMPS did not solve with {self._name} accurately")
        return solutions

    def close(self) -> None:
        """Destroy the factors and the matrix."""
        self._preconditioner.destroy()
        self._matrix.close()
