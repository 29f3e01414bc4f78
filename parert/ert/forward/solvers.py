"""The potentials of unit sources, in blocks: by our Cholesky solver, or by one of PETSc's."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.fem.assembly import Assembler
from parert.fem.lagrange import LagrangeSpace
from parert.linalg.cholesky import Cholesky
from parert.linalg.direct import MUMPS_CHOLESKY, checked_factor
from parert.linalg.petsc import as_vectors
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.halo import Halo
from parert.parallel.log import Log
from parert.parallel.options import default_options, has_options

_log = Log(__name__)

_PREFIX = "forward_"
_RESIDUAL_LIMIT = 1e-6
# Conductivities beyond e to this power, either way, are no ground's, and soon overflow.
LARGEST_LOGARITHM = 50.0


def checked_conductivity(grid: ProcessGrid, model: Floats) -> Floats:
    """Return the conductivities for their logarithms, if any ground may have them. Collective."""
    with fail_together(grid.world):
        if not (np.abs(model) < LARGEST_LOGARITHM).all():
            raise SolveError("the model's resistivities left the range of 1e-21 to 1e21 ohm m")
    return np.exp(model)


def is_petsc_chosen() -> bool:
    """Tell whether options choose a solver of PETSc's for the potentials."""
    return has_options(_PREFIX)


def source_solver(space: LagrangeSpace, assembler: Assembler) -> "Cholesky | PetscSolver":
    """Return our solver, unless options choose PETSc's. Collective."""
    if is_petsc_chosen():
        return PetscSolver(assembler, space.layout)
    return Cholesky(assembler.pattern, space.layout, space.elimination_order())


class PetscSolver:
    """A solver of PETSc's in the place of ``Cholesky``. Its methods are collective in a group.

    The default is MUMPS, whose ordering is kept from one matrix to the next. Options with the
    prefix ``forward_`` choose any other solver.
    """

    def __init__(self, assembler: Assembler, layout: Halo) -> None:
        self._assembler, self._layout, self._comm = assembler, layout, layout.comm
        self._matrix = assembler.matrix(np.zeros(len(assembler.pattern[1])))
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = PETSc.KSP().create(self._comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)
        self._defaults = _default_solver()
        with default_options(_PREFIX, self._defaults):
            self._solver.setFromOptions()

    def factor(self, values: Floats, wanted: Ints | None = None) -> None:
        """Set the solver up for the matrix with these entries."""
        self._assembler.matrix(values, into=self._matrix)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        with default_options(_PREFIX, self._defaults):
            # Unlike the KSP's own set-up, this notices that the matrix was refilled.
            self._solver.getPC().setUp()

    def solve(self, sources: Ints, wanted: Ints) -> Floats:
        """Return the ``wanted`` rows, which this rank owns, of the solutions for unit sources."""
        rows = np.full(len(sources), -1)
        rows[sources >= 0] = self._layout.global_rows[sources[sources >= 0]]
        self._comm.Allreduce(MPI.IN_PLACE, rows, MPI.MAX)
        preconditioner = self._solver.getPC()
        by_mumps = (
            self._solver.getType() == "preonly"
            and preconditioner.getType() in ("cholesky", "lu")
            and preconditioner.getFactorSolverType() == "mumps"
        )
        solutions = self._all_at_once(rows) if by_mumps else self._one_by_one(rows)
        self._verify(rows, solutions)
        return solutions[wanted]

    def release(self) -> None:
        """Do nothing: the ordering would go with the factors."""

    def close(self) -> None:
        """Destroy the solver and its matrix."""
        self._solver.destroy()
        self._matrix.destroy()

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


def _default_solver() -> dict[str, object]:
    chosen = PETSc.Options(_PREFIX).getString("pc_type", "cholesky")
    if chosen in ("cholesky", "lu") and PETSc.Sys.hasExternalPackage("mumps"):
        return {"ksp_type": "preonly", **MUMPS_CHOLESKY}
    if chosen == "cholesky":
        _log.warning(
            "This PETSc has no MUMPS: the forward solves use CG and GAMG, which is much slower. "
            "Without the options -forward_* they need neither."
        )
    return {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-11}
