"""Invert a gravity profile for density: parert's solver on a forward model that is not ERT.

mpiexec -n 2 python examples/gravity.py
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import Delaunay

import parert

NEWTON = 6.674e-11
MICROGAL = 1e-8


class Gravity:
    """The pull, in microgal, of 2D cells whose excess density in kg/m^3 is exp(m)."""

    def __init__(self, mesh, stations):
        self.grid = mesh.grid
        # Each cell pulls like a line mass at its centre.
        offsets = stations[:, None] - mesh.corners.mean(axis=1)
        pull = 2 * NEWTON / MICROGAL * offsets[..., 1] / (offsets**2).sum(axis=2)
        self.kernel = pull * mesh.volumes

    def predict(self, model):
        """Return all the data on every rank, from this rank's cells."""
        return self.grid.within.allreduce(self.kernel @ np.exp(model))

    def jacobian(self, model):
        """Return this group's rows of the derivative, for this rank's cells."""
        return self.kernel[self.grid.share(len(self.kernel))] * np.exp(model)


grid = parert.ProcessGrid(MPI.COMM_WORLD)
points = np.mgrid[0:1000:61j, -300:0:19j].reshape(2, -1).T
mesh = parert.distribute_mesh(points, Delaunay(points).simplices, grid)
stations = np.c_[np.linspace(50, 950, 90), np.full(90, 20.0)]
forward = Gravity(mesh, stations)

# A dense body at x = 350 m, and data with 5 microgal of noise.
centres = mesh.corners.mean(axis=1)
in_body = (np.abs(centres - [350, -100]) < [60, 40]).all(axis=1)
truth = np.log(np.where(in_body, 400.0, 20.0))
observed = forward.predict(truth) + 5 * np.random.default_rng(0).standard_normal(len(stations))

# Samples give the density at the surface; at the sides and the bottom it is free. Deep cells
# may vary more, which offsets their weaker pull.
regulariser = parert.Regulariser(
    mesh,
    dirichlet=lambda facet_centres: facet_centres[:, 1] > -1,
    reference=np.log(20.0),
    weights=100 / (20 - centres[:, 1]),
)
solution = parert.gauss_newton(forward, parert.Misfit(observed, errors=5.0), regulariser)

table = mesh.gather(np.c_[centres, np.exp(solution.model)])
if grid.world.rank == 0:
    x, z, density = table[np.argmax(table[:, 2])]
    print(f"{solution.stop_reason}: chi2 {solution.chi2:.3f} after {len(solution.steps)} steps")
    print(f"densest: {density:.0f} kg/m^3 at x = {x:.0f} m, z = {z:.0f} m")
regulariser.close()
grid.close()
