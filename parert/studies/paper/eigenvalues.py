"""Eigenvalues of the preconditioned operator P^-1 A, by SLEPc."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.step.mixed import MixedSystem
from parert.inverse.step.preconditioners import Woodbury, flux_block
from parert.linalg.direct import DirectSolver
from parert.linalg.petsc import Map, shell_matrix
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.timing import Stopwatch

GOLDEN_RATIO = (1 + 5**0.5) / 2
# With exact blocks, the spectrum lies in these intervals for every mesh, J and beta.
BOUNDS = ((-1.0, -1 / GOLDEN_RATIO), (1.0, GOLDEN_RATIO))

_PREFIX = "spectrum_"
# Up to this many unknowns, all eigenvalues are computed.
_DENSE_LIMIT = 4500
_EDGE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class PreconditionedSpectrum:
    """Ascending eigenvalues: all, or only the least, the greatest and the nearest to zero."""

    eigenvalues: Floats
    complete: bool


def preconditioned_spectrum(
    problem: Linearisation, beta: float, exact: bool, dense_limit: int = _DENSE_LIMIT
) -> PreconditionedSpectrum:
    """Return the spectrum with exact blocks, or with diag(Q) and multigrid. Collective.

    The grid must be a single group.
    """
    system = MixedSystem(problem)
    regulariser = system.regulariser
    grid = regulariser.grid
    inverse = regulariser.exact_inverse if exact else regulariser.cycle
    woodbury = Woodbury(inverse, problem.jacobian.stored(), Stopwatch())
    woodbury.factor(beta)
    flux_solver = DirectSolver(regulariser.flux_mass.petsc.copy(), grid, "Q") if exact else None
    diagonal = flux_block(regulariser, sweeps=1)

    def precondition(vector: Floats) -> Floats:
        flux, parameters = system.split(vector)
        first = flux_solver.solve(flux[None])[0] if flux_solver else diagonal(flux)
        return np.r_[first, woodbury(parameters)]

    def operator(vector: Floats) -> Floats:
        return system.times(vector, beta)

    eigenproblem = _Eigenproblem(regulariser, operator, precondition)
    complete = eigenproblem.total <= dense_limit
    eigenvalues = eigenproblem.all_values() if complete else eigenproblem.edges()
    if flux_solver:
        flux_solver.close()
    return PreconditionedSpectrum(np.sort(eigenvalues), complete)


class _Eigenproblem:
    def __init__(self, regulariser: Regulariser, operator: Map, precondition: Map) -> None:
        self._grid = regulariser.grid
        self._operator, self._precondition = operator, precondition
        self._size = regulariser.flux_size + regulariser.size
        self.total = self._grid.within.allreduce(self._size)

    def all_values(self) -> Floats:
        """Solve the symmetric problem L^T A L, for P^-1 = L L^T; each rank does so alone."""
        inverse = self._dense(self._precondition)
        factor = np.linalg.cholesky((inverse + inverse.T) / 2)
        symmetric = np.asfortranarray(factor.T @ self._dense(self._operator) @ factor)
        matrix = PETSc.Mat().createDense(symmetric.shape, array=symmetric, comm=PETSc.COMM_SELF)
        solver = SLEPc.EPS().create(PETSc.COMM_SELF)
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setType(SLEPc.EPS.Type.LAPACK)
        solver.solve()
        values = np.array([solver.getEigenvalue(i).real for i in range(solver.getConverged())])
        solver.destroy()
        matrix.destroy()
        return values

    def edges(self) -> Floats:
        """Find the extremes of T = P^-1 A, and from T^2 the eigenvalue nearest to zero."""

        def once(vector: Floats) -> Floats:
            return self._precondition(self._operator(vector))

        which = SLEPc.EPS.Which
        lowest, _ = self._extreme(once, which.SMALLEST_REAL)
        highest, _ = self._extreme(once, which.LARGEST_REAL)
        square, vector = self._extreme(lambda v: once(once(v)), which.SMALLEST_REAL)
        sign = np.sign(self._grid.dot(vector, self._operator(vector)))
        return np.array([lowest, sign * np.sqrt(square), highest])

    def _extreme(self, action: Map, which: int) -> tuple[float, Floats]:
        matrix = shell_matrix(self._grid.within, self._size, action)
        solver = SLEPc.EPS().create(self._grid.within)
        solver.setOptionsPrefix(_PREFIX)
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setWhichEigenpairs(which)
        solver.setDimensions(nev=1, ncv=40)
        solver.setTolerances(_EDGE_TOLERANCE, 200)
        solver.setFromOptions()
        solver.solve()
        if not solver.getConverged():
            raise SolveError(f"SLEPc found no eigenvalue in {solver.getIterationNumber()} restarts")
        vector = matrix.createVecRight()
        value, values = solver.getEigenpair(0, vector).real, np.array(vector.array_r)
        for owned in (vector, solver, matrix):
            owned.destroy()
        return value, values

    def _dense(self, action: Map) -> Floats:
        comm = self._grid.within
        start = comm.scan(self._size) - self._size
        columns = [action(np.eye(1, self._size, j - start)[0]) for j in range(self.total)]
        return np.vstack(comm.allgather(np.transpose(columns)))
