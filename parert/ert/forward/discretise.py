"""From a survey's geometry to a forward model on the process grid."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from parert.ert.forward.cut_resistance import CutResistanceModel
from parert.ert.forward.equations import Physics, PointSources
from parert.ert.forward.resistance import ResistanceModel
from parert.ert.forward.solvers import is_petsc_chosen
from parert.ert.geometry.site import Site
from parert.mesh.distribute import MeshPart, distribute
from parert.mesh.simplices import Mesh
from parert.parallel.arrays import Ints
from parert.parallel.errors import from_root
from parert.parallel.grid import ProcessGrid, divisors
from parert.parallel.resources import return_free_memory

# With fewer cells than this on a rank, dividing a volume further costs more than it gains.
_LEAST_CELLS_PER_RANK = 5_000

AnyResistanceModel = ResistanceModel | CutResistanceModel


@dataclass(frozen=True)
class Discretisation:
    """A rank's part of a mesh with this many cells in all, and the forward model on it."""

    cells: int
    part: MeshPart
    forward: AnyResistanceModel


@contextmanager
def discretise(
    comm: MPI.Intracomm,
    site: Site,
    whole: Mesh | None,
    groups: int | None,
    physics: Callable[[MeshPart, Site], Physics] = PointSources,
    cuts_rows: bool = False,
    solves_once: bool = False,
) -> Iterator[Discretisation]:
    """Distribute rank 0's mesh, let go of it, and set up the forward model. Collective.

    If it ``cuts_rows``, it keeps no potentials and its Jacobian has no products. That needs our
    own Cholesky solver, so options for one of PETSc's overrule it. If it ``solves_once`` or a few
    times, the mesh is divided in the quickest way.

    Nothing is destroyed after an exception: that is collective, and could hang the job.
    """

    def describe() -> tuple[int, Ints]:
        assert whole is not None
        return len(whole.cells), whole.nearest_vertices(site.positions)

    cells, vertices = from_root(comm, describe)
    wavenumbers = physics is PointSources and site.frame.dimension == 2
    grid = ProcessGrid(comm, groups or default_groups(comm.size, wavenumbers, cells))
    part = distribute(whole, grid, solves_once)
    whole = None
    return_free_memory()
    forward = resistance_model(physics(part, site), site, vertices, cuts_rows)
    yield Discretisation(cells, part, forward)
    forward.close()
    grid.close()


def resistance_model(
    physics: Physics, site: Site, vertices: Ints, cuts_rows: bool
) -> AnyResistanceModel:
    """Return the model of a site's measurable readings, as ``discretise`` says. Collective."""
    readings = site.readings[site.measurable]
    if cuts_rows and not is_petsc_chosen():
        return CutResistanceModel(physics, vertices, site.positions, readings)
    return ResistanceModel(physics, vertices, readings)


def default_groups(ranks: int, wavenumbers: bool, cells: int) -> int:
    """Choose G for speed.

    A section is small and has many wavenumbers to share out, so every rank is a group. In a
    volume each group would repeat the sparse work, so groups are as large as is useful.
    """
    if wavenumbers:
        return ranks
    return next(
        g for g in divisors(ranks) if g == ranks or cells * g / ranks >= _LEAST_CELLS_PER_RANK
    )
