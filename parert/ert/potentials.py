"""The potentials of unit sources, by PETSc's solvers on blocks of right-hand sides."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.inverse.factor import MUMPS_CHOLESKY, checked_factor
from parert.inverse.sparse import as_vectors
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.options import default_options

_PREFIX = "forward_"
_RESIDUAL_LIMIT = 1e-6


def is_redundant(ranks: int, unknowns: float) -> bool:
    """Tell whether each rank of a group had better factor the whole matrix for itself.

    Spreading MUMPS's solutions over the ranks costs PETSc three times what finding them does.
    With few ranks and a small factor, repeating the factorisation is cheaper.
    """
    return 1 < ranks <= 4 and unknowns <= 150_000


def source_solver(matrix: PETSc.Mat, comm: MPI.Intracomm) -> "PointSourceSolver | RedundantSolver":
    """Return the solver that suits a matrix. Collective."""
    direct = _default_solver()["ksp_type"] == "preonly"
    if direct and is_redundant(comm.size, matrix.getSize()[0]):
        return RedundantSolver(matrix, comm)
    return PointSourceSolver(matrix, comm)


class PointSourceSolver:
    """Solves A u = e_i for many i. Every method is collective within one group.

    The default is a sparse Cholesky factorisation, whose ordering is kept as long as the same
    matrix is refilled. Options with the prefix ``forward_`` choose any other solver.
    """

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Intracomm) -> None:
        self._matrix, self._comm = matrix, comm
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = PETSc.KSP().create(comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(matrix)
        self._defaults = _default_solver()
        if comm.size == 1:
            # One rank, and no pivoting: MUMPS knows its workspace exactly.
            self._defaults.pop("mat_mumps_icntl_14", None)
        with default_options(_PREFIX, self._defaults):
            self._solver.setFromOptions()

    def solve(self, sources: Ints) -> Floats:
        """Return this rank's rows of the solutions for sources in the given global rows."""
        preconditioner = self._solver.getPC()
        with default_options(_PREFIX, self._defaults):
            # Unlike the KSP's own set-up, this notices that the matrix was refilled.
            preconditioner.setUp()
        by_mumps = (
            self._solver.getType() == "preonly"
            and preconditioner.getType() in ("cholesky", "lu")
            and preconditioner.getFactorSolverType() == "mumps"
        )
        solutions = self._all_at_once(sources) if by_mumps else self._one_by_one(sources)
        self._verify(sources, solutions)
        return solutions

    def close(self) -> None:
        """Destroy the solver."""
        self._solver.destroy()

    def _all_at_once(self, sources: Ints) -> Floats:
        """Hand MUMPS sparse right-hand sides, which spare it most of the forward substitution."""
        factor = checked_factor(self._solver.getPC(), "the forward matrix")
        layout = self._matrix.getSizes()[0]
        # It wants them transposed, and with all rows and all columns on the first rank.
        count, width = (len(sources), layout[1]) if self._comm.rank == 0 else (0, 0)
        csr = (np.arange(count + 1), sources[:count])
        rows = PETSc.Mat().createAIJ(
            ((count, len(sources)), (width, layout[1])),
            csr=(*(part.astype(PETSc.IntType) for part in csr), np.ones(count)),
            comm=self._comm,
        )
        columns = PETSc.Mat().createTranspose(rows)
        solutions = np.zeros((layout[0], len(sources)), order="F")
        dense = PETSc.Mat().createDense(
            (layout, (count, len(sources))), array=solutions, comm=self._comm
        )
        factor.matSolve(columns, dense)
        for matrix in (dense, columns, rows):
            matrix.destroy()
        return solutions

    def _one_by_one(self, sources: Ints) -> Floats:
        solutions = np.zeros((self._matrix.getLocalSize()[0], len(sources)), order="F")
        for column, solution in enumerate(solutions.T):
            with as_vectors(self._comm, self._load(sources[column : column + 1]), solution) as pair:
                self._solver.solve(*pair)
        return solutions

    def _load(self, sources: Ints) -> Floats:
        start, stop = self._matrix.getOwnershipRange()
        mine = sources[(sources >= start) & (sources < stop)] - start
        return np.bincount(mine, minlength=stop - start).astype(float)

    def _verify(self, sources: Ints, solutions: Floats) -> None:
        """Check the sum of the solutions: one product shows a failure in any of them."""
        product = np.empty(len(solutions))
        with as_vectors(self._comm, solutions.sum(axis=1), product) as pair:
            self._matrix.mult(*pair)
        squares = self._comm.allreduce(np.sum((product - self._load(sources)) ** 2))
        residual = np.sqrt(squares / len(sources))
        if not residual <= _RESIDUAL_LIMIT:
            raise SolveError(
                f"the forward solver ({self._solver.getType()} with "
                f"{self._solver.getPC().getType()}) left a relative residual of {residual:.2g}"
            )


class RedundantSolver:
    """Every rank factors a copy of the matrix, and solves for a share of the sources."""

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Intracomm) -> None:
        self._matrix, self._comm = matrix, comm
        self._copy = matrix.getRedundantMatrix(comm.size, PETSc.COMM_SELF)
        self._state = matrix.stateGet()
        self._solver = PointSourceSolver(self._copy, MPI.COMM_SELF)

    def solve(self, sources: Ints) -> Floats:
        """Return this rank's rows of the solutions for sources in the given global rows."""
        comm = self._comm
        if self._state != self._matrix.stateGet():
            self._matrix.getRedundantMatrix(comm.size, PETSc.COMM_SELF, out=self._copy)
            self._state = self._matrix.stateGet()
        mine = np.array_split(sources, comm.size)[comm.rank]
        with fail_together(comm):
            whole = self._solver.solve(mine) if len(mine) else np.empty((self._copy.size[0], 0))
        return np.hstack(comm.alltoall(np.split(whole, self._matrix.getOwnershipRanges()[1:-1])))

    def close(self) -> None:
        """Destroy the solver and the copy."""
        self._solver.close()
        self._copy.destroy()


def _default_solver() -> dict[str, object]:
    chosen = PETSc.Options(_PREFIX).getString("pc_type", "cholesky")
    if chosen in ("cholesky", "lu") and PETSc.Sys.hasExternalPackage("mumps"):
        return {"ksp_type": "preonly", **MUMPS_CHOLESKY}
    return {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-11}
