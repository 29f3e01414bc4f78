"""From a survey's geometry to a forward model on the process grid."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from parert.ert.forward import ResistanceModel
from parert.ert.physics import Physics, PointSources
from parert.ert.site import Site
from parert.mesh.distribute import MeshPart, distribute
from parert.mesh.simplices import Mesh
from parert.parallel.arrays import Ints
from parert.parallel.errors import from_root, on_root
from parert.parallel.grid import ProcessGrid, divisors

_log = logging.getLogger(__name__)

# With fewer cells than this on a rank, dividing a volume further costs more than it gains.
_LEAST_CELLS_PER_RANK = 5_000


@dataclass(frozen=True)
class Discretisation:
    """A mesh, whole on rank 0 and in parts on all ranks, and the forward model on it."""

    whole: Mesh | None
    cells: int
    part: MeshPart
    forward: ResistanceModel

    @property
    def mesh(self) -> Mesh:
        """The whole mesh; only rank 0 may ask."""
        assert self.whole is not None
        return self.whole


@contextmanager
def discretise(
    comm: MPI.Intracomm,
    site: Site,
    build: Callable[[], Mesh],
    groups: int | None,
    physics: Callable[[MeshPart, Site], Physics] = PointSources,
) -> Iterator[Discretisation]:
    """Build the mesh on rank 0, distribute it, and set up the forward model. Collective.

    Nothing is destroyed after an exception: that is collective, and could hang the job.
    """
    whole = on_root(comm, build)

    def describe() -> tuple[int, Ints]:
        assert whole is not None
        return len(whole.cells), whole.nearest_vertices(site.positions)

    cells, vertices = from_root(comm, describe)
    grid = ProcessGrid(comm, groups or default_groups(comm.size, site.frame.dimension, cells))
    _log.info("Mesh: %d cells, on %d group(s) of %d rank(s)", cells, grid.groups, grid.within.size)
    part = distribute(whole, grid)
    forward = ResistanceModel(physics(part, site), vertices, site.readings[site.measurable])
    yield Discretisation(whole, cells, part, forward)
    forward.close()
    grid.close()


def default_groups(ranks: int, dimension: int, cells: int) -> int:
    """Choose G.

    A section is small and has many wavenumbers to share out, so every rank is a group. In a
    volume each group would repeat the one factorisation, so groups are as large as is useful.
    """
    if dimension == 2:
        return ranks
    return next(
        g for g in divisors(ranks) if g == ranks or cells * g / ranks >= _LEAST_CELLS_PER_RANK
    )
