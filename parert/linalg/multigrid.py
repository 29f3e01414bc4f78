"""A V-cycle over GAMG's hierarchy that treats a block of vectors at once."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import tril, triu

from parert.linalg.block_kernels import (
    Csr,
    add_product,
    block_to_rows,
    rows_to_block,
    sweep_backwards,
    sweep_forwards,
)
from parert.linalg.petsc import Map, as_vectors
from parert.linalg.petsc_cycle import PetscCycle
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import InputError
from parert.parallel.grid import ProcessGrid, sum_in_place
from parert.parallel.halo import Halo
from parert.parallel.log import Log
from parert.parallel.messages import broadcast
from parert.parallel.options import default_options

_log = Log(__name__)

_PREFIX = "laplace_"
# Slow coarsening: a cycle costs little beside the dense products of the iterations it saves.
_GAMG = {
    "pc_gamg_coarse_eq_limit": 200,
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_coarsening": 0,
}

# This rank's rows of a matrix, with global columns, and how many columns the rank owns.
_Rows = tuple[scipy.sparse.csr_matrix, int]


class BlockCycle:
    """A symmetric positive definite approximation of a sparse matrix's inverse.

    GAMG coarsens; the cycle is our own, since PETSc's takes one vector at a time. With the option
    ``pc_type`` under the prefix, PETSc's own preconditioner of that type is applied instead.

    One vector and a block pass through the same linear map: were it otherwise, a Woodbury term
    made from blocks would turn the preconditioner indefinite. Every method is collective.
    """

    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, prefix: str = _PREFIX) -> None:
        self._apply: Map
        options = PETSc.Options(prefix)
        if options.hasName("pc_type"):
            self._apply = PetscCycle(_set_up(matrix, prefix, {}), grid)
            return
        for name in options.getAll():
            if name.startswith(("mg_", "pc_mg_")):
                _warn_of_no_effect(prefix, name)
        self._apply = _VCycle(matrix, grid, prefix)

    def __call__(self, vector: Floats) -> Floats:
        """Apply the cycle to one vector."""
        return self._apply(np.array(vector).reshape(-1, 1))[:, 0]

    def on_block(self, block: Floats) -> Floats:
        """Apply the cycle to every column of a (parameters, LANES) array."""
        return self._apply(block)

    def on_rows(self, rows: Floats) -> Floats:
        """Apply the cycle to every row of a (vectors, parameters) array."""
        result = np.empty(rows.shape)
        block = np.zeros((rows.shape[1], LANES))
        for some in chunks(len(rows), LANES):
            rows_to_block(np.ascontiguousarray(rows[some], dtype=float), block)
            block_to_rows(self.on_block(block), result[some])
        return result


class _VCycle:
    """Symmetric Gauss-Seidel on GAMG's levels, for blocks of 1 or LANES columns."""

    def __init__(self, matrix: PETSc.Mat, grid: ProcessGrid, prefix: str) -> None:
        self._comm = grid.within
        # One group coarsens for all, so that all apply the very same cycle.
        operators, interpolations = broadcast(
            grid.across, _hierarchy(matrix, prefix) if grid.across.rank == 0 else None
        )
        self._levels = [
            _Level(self._comm, operator, interpolation)
            for operator, interpolation in zip(operators, interpolations, strict=False)
        ]
        coarsest = self._comm.allgather(operators[-1][0])
        start = sum(rows.shape[0] for rows in coarsest[: self._comm.rank])
        self._coarse_rows = slice(start, start + operators[-1][0].shape[0])
        inverse = np.linalg.inv(scipy.sparse.vstack(coarsest).toarray())
        self._coarse_inverse = ((inverse + inverse.T) / 2)[self._coarse_rows]

    def __call__(self, block: Floats) -> Floats:
        return self._cycle(0, block)

    def _cycle(self, depth: int, source: Floats) -> Floats:
        if depth == len(self._levels):
            whole = np.zeros((self._coarse_inverse.shape[1], source.shape[1]))
            whole[self._coarse_rows] = source
            return self._coarse_inverse @ sum_in_place(self._comm, whole)
        level = self._levels[depth]
        solution = np.zeros((level.halo.size, source.shape[1]))
        level.smooth(source, solution, is_zero=True)
        level.halo.update(solution)
        residual = source.copy()
        for triangle in level.triangles:
            add_product(triangle, solution, -1.0, residual)

        coarse = np.zeros((level.coarse_halo.size, source.shape[1]))
        add_product(level.restriction, residual, 1.0, coarse)
        level.coarse_halo.accumulate(coarse)
        owned = level.coarse_halo.owned
        coarse[:owned] = self._cycle(depth + 1, coarse[:owned])
        level.coarse_halo.update(coarse)
        add_product(level.interpolation, coarse, 1.0, solution)

        level.halo.update(solution)
        level.smooth(source, solution, is_zero=False)
        return solution[: level.halo.owned]


def lumped_schur_cycle(
    grid: ProcessGrid,
    flux_diagonal: Floats,
    divergence: PETSc.Mat,
    mass: PETSc.Mat | None,
    prefix: str = _PREFIX,
) -> BlockCycle:
    """Return the cycle for D diag(Q)^-1 D^T + B. Collective."""
    scaled = divergence.copy()
    with as_vectors(grid.within, 1 / flux_diagonal) as (inverse_diagonal,):
        scaled.diagonalScale(R=inverse_diagonal)
    gradient = divergence.transpose(PETSc.Mat())
    laplacian = scaled.matMult(gradient)
    if mass:
        laplacian.axpy(1.0, mass)
    cycle = BlockCycle(laplacian, grid, prefix)
    for matrix in (laplacian, gradient, scaled):
        matrix.destroy()
    return cycle


class _Level:
    def __init__(self, comm: MPI.Intracomm, operator: _Rows, interpolation: _Rows) -> None:
        matrix, self.halo = _localise(comm, *operator)
        transfer, self.coarse_halo = _localise(comm, *interpolation)
        self.triangles = _arrays(tril(matrix, -1, "csr")), _arrays(triu(matrix, 0, "csr"))
        self.interpolation = _arrays(transfer)
        self.restriction = _arrays(transfer.T.tocsr())
        # Between ranks the sweep is Jacobi's. It converges if the divisor is over half the sum
        # of the diagonal and the couplings to other ranks.
        diagonal = matrix.diagonal()
        foreign = np.asarray(abs(matrix[:, self.halo.owned :]).sum(axis=1)).ravel()
        self._relaxation = 1 / np.maximum(diagonal, 0.6 * (diagonal + foreign))

    def smooth(self, source: Floats, solution: Floats, is_zero: bool) -> None:
        """Do a symmetric Gauss-Seidel sweep on a solution whose ghosts are current."""
        rest = sweep_forwards(*self.triangles, self._relaxation, source, solution, is_zero)
        self.halo.update(solution)
        sweep_backwards(self.triangles[1], self._relaxation, rest, solution)


@cache
def _warn_of_no_effect(prefix: str, name: str) -> None:
    _log.warning("-%s%s acts on PETSc's own cycle only: add -%spc_type gamg", prefix, name, prefix)


def _set_up(matrix: PETSc.Mat, prefix: str, defaults: Mapping[str, object]) -> PETSc.PC:
    """Return GAMG, or whatever the options choose, with these further defaults."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    preconditioner = PETSc.PC().create(matrix.comm)
    preconditioner.setOptionsPrefix(prefix)
    preconditioner.setOperators(matrix)
    preconditioner.setType("gamg")
    with default_options(prefix, {**_GAMG, **defaults}):
        try:
            preconditioner.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc does not accept the -{prefix} options: {error}") from error
        preconditioner.setUp()
    return preconditioner


def _hierarchy(matrix: PETSc.Mat, prefix: str) -> tuple[list[_Rows], list[_Rows]]:
    """Return GAMG's operators and interpolations, finest first."""
    # Its smoothers are never applied, so they are spared their set-up.
    gamg = _set_up(
        matrix, prefix, {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none"}
    )
    levels = range(gamg.getMGLevels() - 1, -1, -1)
    operators = [_rows(gamg.getMGSmoother(level).getOperators()[0]) for level in levels]
    interpolations = [_rows(gamg.getMGInterpolation(level)) for level in levels[:-1]]
    gamg.destroy()
    return operators, interpolations


def _rows(matrix: PETSc.Mat) -> _Rows:
    (rows, _), (owned_columns, columns) = matrix.getSizes()
    starts, indices, values = matrix.getValuesCSR()
    return scipy.sparse.csr_matrix((values, indices, starts), shape=(rows, columns)), owned_columns


def _localise(
    comm: MPI.Intracomm, rows: scipy.sparse.csr_matrix, owned: int
) -> tuple[scipy.sparse.csr_matrix, Halo]:
    """Renumber the columns as in a halo: this rank's own first, then the ghosts."""
    local = rows.indices - (comm.scan(owned) - owned)
    foreign = (local < 0) | (local >= owned)
    ghosts, which = np.unique(rows.indices[foreign], return_inverse=True)
    local[foreign] = owned + which
    halo = Halo(comm, owned, ghosts)
    shape = (rows.shape[0], halo.size)
    return scipy.sparse.csr_matrix((rows.data, local, rows.indptr), shape=shape), halo


def _arrays(matrix: scipy.sparse.csr_matrix) -> Csr:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
