"""The preconditioner by itself, for ``-pc_type python`` in anyone's petsc4py program."""

import atexit
import gc

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.inverse.problem.jacobian import StoredRows
from parert.inverse.step.preconditioners import Woodbury
from parert.linalg.multigrid import BlockCycle, lumped_schur_cycle
from parert.linalg.petsc import as_vectors
from parert.parallel.errors import InputError
from parert.parallel.grid import ProcessGrid
from parert.parallel.timing import Stopwatch

_ATTRIBUTE = "jacobian_transpose"


class WoodburyPC:
    """Multigrid plus the Woodbury term: ``-pc_type python -pc_python_type parert.WoodburyPC``.

    The KSP's preconditioning matrix is the operator without its term J^T J / beta:

    * a nest [[Q, D^T], [D, -B or None]], for MINRES on the mixed system; or
    * a sparse positive definite S, for CG on S + J^T J / beta.

    It carries J^T, with rows divided as those of D or S: ``P.setAttr("jacobian_transpose", Jt)``.
    Under the KSP's prefix, ``-pc_woodbury_beta`` is beta (default 1), and GAMG's options start
    with ``-laplace_``: ``-laplace_pc_type gamg`` applies its own cycle. Changes of J^T and of beta
    are noticed at the next application.
    """

    def __init__(self) -> None:
        self._grid: ProcessGrid | None = None
        self._woodbury: Woodbury | None = None
        self._state: tuple[int, int] | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        """Coarsen the sparse part."""
        self._grid = self._grid or ProcessGrid(pc.comm.tompi4py())
        matrix = pc.getOperators()[1]
        prefix = (pc.getOptionsPrefix() or "") + "laplace_"
        self._fields = None
        self._state = None
        if matrix.getType() == "nest":
            if matrix.getNestSize() != (2, 2):
                raise InputError("WoodburyPC needs a 2 x 2 nest, [[Q, D^T], [D, None]]")
            flux_mass, divergence, corner = (
                matrix.getNestSubMatrix(*place) for place in ((0, 0), (1, 0), (1, 1))
            )
            start = matrix.getOwnershipRange()[0]
            self._fields = [rows.getIndices() - start for rows in matrix.getNestISs()[0]]
            self._flux_diagonal = np.empty(len(self._fields[0]))
            with as_vectors(self._grid.within, self._flux_diagonal) as (diagonal,):
                flux_mass.getDiagonal(diagonal)
            mass = -corner if corner else None
            self._cycle = lumped_schur_cycle(
                self._grid, self._flux_diagonal, divergence, mass, prefix
            )
            self._size = len(self._fields[1])
        elif "aij" in matrix.getType():
            self._cycle = BlockCycle(matrix, self._grid, prefix)
            self._size = matrix.getLocalSize()[0]
        else:
            raise InputError(
                f"WoodburyPC needs an AIJ or nest preconditioning matrix, not {matrix.getType()}"
            )

    def apply(self, pc: PETSc.PC, source: PETSc.Vec, target: PETSc.Vec) -> None:
        """Apply the preconditioner."""
        woodbury = self._current(pc)
        values, result = source.array_r, target.array_w
        if self._fields is None:
            result[:] = woodbury(values)
        else:
            fluxes, parameters = self._fields
            result[fluxes] = values[fluxes] / self._flux_diagonal
            result[parameters] = woodbury(values[parameters])

    applyTranspose = apply

    def _current(self, pc: PETSc.PC) -> Woodbury:
        """Return the Woodbury term for the present J and beta."""
        assert self._grid is not None
        transposed = pc.getOperators()[1].getAttr(_ATTRIBUTE)
        if not isinstance(transposed, PETSc.Mat):
            raise InputError(f'WoodburyPC needs J^T as a Mat: P.setAttr("{_ATTRIBUTE}", Jt)')
        state = (transposed.handle, transposed.stateGet())
        if self._grid.world.allreduce(state != self._state, MPI.LOR) or self._woodbury is None:
            self._woodbury = None
            self._woodbury = Woodbury(self._cycle, self._rows(transposed), Stopwatch())
            # Holding the matrix keeps a new one from taking its handle.
            self._source, self._state = transposed, (transposed.handle, transposed.stateGet())
        beta = PETSc.Options(pc.getOptionsPrefix()).getReal("pc_woodbury_beta", 1.0)
        if not 0 < beta < np.inf:
            raise InputError(f"pc_woodbury_beta must be positive, not {beta}")
        if beta != self._woodbury.beta:
            self._woodbury.factor(beta)
        return self._woodbury

    def _rows(self, transposed: PETSc.Mat) -> StoredRows:
        assert self._grid is not None
        (own, _), (_, count) = transposed.getSizes()
        if self._grid.world.allreduce(own != self._size, MPI.LOR):
            raise InputError(
                "the rows of J^T must be divided among the ranks as the parameters are"
            )
        if "dense" in transposed.getType():
            return StoredRows(self._grid, transposed.getDenseArray(readonly=True).T, count)
        dense = transposed.convert("dense", PETSc.Mat())
        block = np.array(dense.getDenseArray().T)
        dense.destroy()
        return StoredRows(self._grid, block, count)


def _release_while_python_lives() -> None:
    """Keep PETSc 3.18 from destroying a Python preconditioner, and crashing, after Python ends."""
    for found in gc.get_objects():
        if type(found) is PETSc.KSP and found:
            found = found.getPC()
        is_python = type(found) is PETSc.PC and found and found.getType() == "python"
        if is_python and isinstance(found.getPythonContext(), WoodburyPC):
            found.setType("none")
    PETSc.garbage_cleanup()


if PETSc.Sys.getVersion()[:2] == (3, 18):
    atexit.register(_release_while_python_lives)
