"""Use the preconditioner alone, in a petsc4py program that never imports parert.

    mpiexec -n 2 python examples/own_petsc_program.py -fit_ksp_type cg \
        -fit_pc_type python -fit_pc_python_type parert.WoodburyPC -fit_pc_woodbury_beta 1e-4

It fits a smooth surface to scattered local means: (S + J^T J / beta) u = J^T d / beta.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

SIDE, COUNT = 80, 150
beta = PETSc.Options().getReal("fit_pc_woodbury_beta", 1.0)

laplacian = PETSc.Mat().createAIJ(SIDE**2, nnz=5)
rows = np.arange(*laplacian.getOwnershipRange())
for row in rows:
    i, j = divmod(row, SIDE)
    laplacian[row, row] = 4.0
    for p, q in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
        if 0 <= p < SIDE and 0 <= q < SIDE:
            laplacian[row, p * SIDE + q] = -1.0
laplacian.assemble()

sensors = np.random.default_rng(0).uniform(0, SIDE, (COUNT, 2))
offsets = np.c_[rows // SIDE, rows % SIDE][:, None] - sensors
transposed = PETSc.Mat().createDense(((len(rows), SIDE**2), COUNT)).setUp()
transposed.getDenseArray()[:] = np.exp(-(offsets**2).sum(axis=2) / 8) / (8 * np.pi)
transposed.assemble()

# PETSc's low-rank matrix applies S + J^T diag(c) J without forming it.
weights = PETSc.Vec().createSeq(COUNT, comm=PETSc.COMM_SELF)
weights.set(1 / beta)
operator = PETSc.Mat().createLRC(laplacian, transposed, weights, transposed)
data, right_side = transposed.createVecs()
data.array[:] = np.sin(sensors[slice(*data.getOwnershipRange()), 0] / 10) / beta
transposed.mult(data, right_side)

# All that the preconditioner needs: the sparse part, with J^T attached.
laplacian.setAttr("jacobian_transpose", transposed)
solver = PETSc.KSP().create()
solver.setOptionsPrefix("fit_")
solver.setOperators(operator, laplacian)
solver.setTolerances(rtol=1e-8)
solver.setFromOptions()
solution = right_side.duplicate()
solver.solve(right_side, solution)

residual = (operator * solution - right_side).norm() / right_side.norm()
PETSc.Sys.Print(f"{solver.getIterationNumber()} iterations, relative residual {residual:.1e}")
