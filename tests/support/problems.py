"""A small inverse problem that is not ERT, with dense matrices for reference."""

import numpy as np

from meshes import dense_rt0, unit_cube
from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import distribute
from parert.mesh.simplices import FAR, signed_volumes


def linearise(forward, misfit, regulariser):
    """Return the problem of a first step from the reference model."""
    predicted = forward.predict(regulariser.reference)
    rows = forward.jacobian(regulariser.reference)
    jacobian = weighted(regulariser.grid, rows, misfit.slope(predicted), regulariser.size, True)
    return Linearisation(
        regulariser, jacobian, misfit.residual(predicted), 0 * regulariser.reference
    )


class Blur:
    """Weighted means of exp(m) around random points, in the unit square or cube."""

    def __init__(self, grid, dimension, count, divisions=None):
        self.grid = grid
        self.mesh = unit_cube(dimension, divisions or {2: 16, 3: 5}[dimension])
        self.part = distribute(self.mesh, grid)
        self.mine = self.part.cell_numbers
        self.centres = self.mesh.centroids()
        self.sensors = sensors = np.random.default_rng(5).uniform(size=(count, dimension))
        kernel = np.exp(-((sensors[:, None] - self.centres) ** 2).sum(axis=2) / 0.03)
        kernel *= np.abs(signed_volumes(self.mesh.points[self.mesh.cells]))
        self.kernel = kernel / kernel.sum(axis=1, keepdims=True)
        self.truth = np.sin(5 * self.centres[:, 0]) * self.centres[:, -1]
        self.data = self.kernel @ np.exp(self.truth)

    def predict(self, model):
        return self.grid.within.allreduce(self.kernel[:, self.mine] @ np.exp(model))

    def jacobian(self, model):
        return self.kernel[self.grid.share(len(self.data)), self.mine] * np.exp(model)

    def regulariser(self, reference=0.0, **keywords):
        return Regulariser(self.part, self.part.boundary == FAR, reference, **keywords)

    def dense_step(self, start, reference, errors, beta):
        """Return the model after one step, from the normal equations."""
        s = dense_rt0(self.mesh, [FAR])
        j = self.kernel * np.exp(start) / errors[:, None]
        r = (self.kernel @ np.exp(start) - self.data) / errors
        gradient = j.T @ r + beta * s @ (start - reference)
        return start - np.linalg.solve(j.T @ j + beta * s, gradient)
