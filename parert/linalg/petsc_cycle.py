"""PETSc's own preconditioner in the place of the block V-cycle, one vector at a time."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.linalg.petsc import as_vectors
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError
from parert.parallel.grid import ProcessGrid, broadcast_in_place

# Far above rounding errors, and far below the effect of a smoother that is not symmetric.
_SAME = 1e-8


class PetscCycle:
    """Applies a preconditioner that is set up, and owns it. Every method is collective.

    Each group has its own. The grid's collection of garbage destroys it.
    """

    def __init__(self, preconditioner: PETSc.PC, grid: ProcessGrid) -> None:
        self._preconditioner, self._comm = preconditioner, grid.within
        self._check(grid)

    def __call__(self, block: Floats) -> Floats:
        """Apply the preconditioner to every column of a (parameters, vectors) array."""
        sources = np.array(block.T, dtype=float, order="C")
        results = np.zeros_like(sources)
        # A block is padded by columns of zeros.
        for column in np.flatnonzero(self._comm.allreduce(sources.any(axis=1).astype(int))):
            with as_vectors(self._comm, sources[column], results[column]) as pair:
                self._preconditioner.apply(*pair)
        return np.ascontiguousarray(results.T)

    def _check(self, grid: ProcessGrid) -> None:
        """Refuse what MINRES and the Woodbury formula cannot work with."""
        size = self._preconditioner.getOperators()[0].getLocalSize()[0]
        probes = np.random.default_rng(grid.within.rank).standard_normal((size, 2))
        images = self(probes)
        (first, there), (back, second) = grid.within.allreduce(probes.T @ images)
        is_sound = min(first, second) > 0 and abs(there - back) <= _SAME * (first + second)
        prefix = self._preconditioner.getOptionsPrefix()
        if not grid.world.allreduce(bool(is_sound), MPI.LAND):
            raise InputError(
                f"the -{prefix} options make a preconditioner that is not a symmetric positive "
                "definite matrix; smooth by chebyshev or richardson, with jacobi or symmetric sor"
            )
        gap = np.linalg.norm(images - broadcast_in_place(grid.across, images.copy()))
        if grid.world.allreduce(bool(gap > _SAME * np.linalg.norm(images)), MPI.LOR):
            raise InputError(
                f"the -{prefix} options make another preconditioner in each group; add --groups 1"
            )
