"""S^-1 exactly, by way of the sparse saddle point matrix whose Schur complement S is."""

import numpy as np
from petsc4py import PETSc

from parert.linalg.direct import DirectSolver
from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid

_BLOCK_WIDTH = 32


class ExactSchurInverse:
    """S^-1 y = -(the second block of A^-1 [0, y]), for A = [Q D^T; D -B]. All is collective."""

    def __init__(
        self, grid: ProcessGrid, flux_mass: PETSc.Mat, divergence: PETSc.Mat, mass: PETSc.Mat
    ) -> None:
        self._grid = grid
        self._fluxes = flux_mass.getLocalSize()[0]
        gradient, negative = divergence.transpose(PETSc.Mat()), -mass
        blocks = PETSc.Mat().createNest(
            [[flux_mass, gradient], [divergence, negative]], comm=grid.within
        )
        self._solver = DirectSolver(blocks.convert("aij", PETSc.Mat()), grid, "the mixed Laplacian")
        for matrix in (blocks, gradient, negative):
            matrix.destroy()

    def __call__(self, vector: Floats) -> Floats:
        """Return S^-1 times one vector."""
        return self.on_rows(vector[None])[0]

    def on_rows(self, rows: Floats) -> Floats:
        """Apply S^-1 to every row of a (vectors, parameters) array."""
        result = np.empty(rows.shape)
        with fail_together(self._grid.world, SolveError):
            for some in chunks(len(rows), _BLOCK_WIDTH):
                sources = np.pad(rows[some], ((0, 0), (self._fluxes, 0)))
                result[some] = -self._solver.solve(sources)[:, self._fluxes :]
        return result

    def close(self) -> None:
        """Destroy the factors."""
        self._solver.close()
