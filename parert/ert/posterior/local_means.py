"""Means over a neighbourhood of each cell, on a divided mesh."""

from collections.abc import Iterator
from contextlib import contextmanager

from parert.inverse.problem.regulariser import Regulariser
from parert.linalg.petsc import Map
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats


@contextmanager
def local_means(mesh: MeshPart, sizes: Floats) -> Iterator[Map]:
    """Yield a function that turns blocks of cell values into their local means. Collective.

    The mean v of u solves v - l^2 div grad v = u. Its weights add up to 1, and with l^2 = a^2 / 24
    they are spread as widely as those of a box whose side is a, one of ``sizes``.
    """
    mass = 24 / sizes**2
    smoother = Regulariser(mesh, dirichlet=False, mass=mass)
    yield lambda fields: smoother.solve((mass * mesh.volumes)[:, None] * fields)
    smoother.close()
