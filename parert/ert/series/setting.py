"""The baseline's mesh, model and prior, on groups of ranks that each work on their own frames."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.forward.discretise import resistance_model
from parert.ert.forward.equations import PointSources
from parert.ert.geometry.meshing import mark_regions
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import Sizes, field_sizes
from parert.ert.inversion.prepare import GivenModels
from parert.ert.inversion.tiles import tile_size
from parert.ert.model.bounds import Bounds
from parert.ert.model.interfaces import Interface
from parert.ert.model.parameters import MappedForward, ModelMap
from parert.ert.model.prior import build_regulariser, fixed_values
from parert.ert.model.tuning import ErtTuning
from parert.ert.series.focusing import focusing_of
from parert.ert.series.plan import choose_groups
from parert.ert.survey.survey import Survey
from parert.inverse.problem.jacobian import Jacobian, weighted
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.series.focus import Focusing
from parert.mesh.distribute import distribute
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid
from parert.parallel.messages import broadcast
from parert.parallel.resources import memory_per_rank


class LogResistances(MappedForward):
    """The logarithm of each reading's size, as a function of the parameters. Collective."""

    def predict(self, parameters: Floats) -> Floats:
        """Return the logarithms, without keeping what a Jacobian would need."""
        return np.log(np.abs(self.resistances.predict_once(self.mapping.to_model(parameters))))

    def jacobian(self, parameters: Floats) -> Jacobian:
        """Return the derivative of the logarithms by the parameters."""
        whole, resistances = super().jacobian(parameters), super().predict(parameters)
        return weighted(whole.grid, whole, 1 / resistances, whole.size, store=False)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What all windows of a series share. Every group holds the same parts of the mesh.

    Attributes:
        grid: All ranks.
        site: The baseline's site.
        cells: The number of cells in the whole mesh.
        forward: This group's forward model.
        regulariser: Its smoothness term.
        baseline: The parameters of the baseline's model.
        baseline_deviations: Their standard deviations, by the names of those fields.
        focusing: How strong changes are focused, if they are.
        tile: The readings of a tile, or 0 if the surveys take none.
        tuning: The constants of the method.
    """

    grid: ProcessGrid
    site: Site
    cells: int
    forward: LogResistances
    regulariser: Regulariser
    baseline: Floats
    baseline_deviations: dict[str, Floats]
    focusing: Focusing | None
    tile: int
    tuning: ErtTuning

    def resistances(self, readings: Ints, model: Floats) -> Floats:
        """Return the resistances of some readings, for log conductivities. Collective."""
        with fail_together(self.grid.world, SolveError):
            found = self.forward.resistances.with_readings(readings).predict_once(model)
        return broadcast(self.grid.world, found)


@contextmanager
def set_up(
    comm: MPI.Intracomm,
    baseline: Survey,
    options: InvertOptions,
    given: GivenModels | None,
    frames: int,
    tuning: ErtTuning,
) -> Iterator[Setting]:
    """Distribute the baseline that rank 0 is given, for windows of so many frames. Collective."""
    mesh = resistivity = shared = None
    with fail_together(comm):
        if given and given.baseline:
            site = Site.of(baseline, options.site, given.baseline.mesh)
            mesh = given.baseline.mesh.in_frame(site.frame, site.positions)
            mesh, resistivity = mark_regions(mesh, site, options.site), given.baseline.ground.values
            interfaces = tuple(
                Interface.of(table.along(baseline.route), site) for table in given.interfaces
            )
            vertices = mesh.nearest_vertices(site.positions)
            sizes = _sizes(site, len(mesh.cells), given.baseline.fit.rows, comm.size)
            shared = site, interfaces, vertices, sizes
    site, interfaces, vertices, sizes = broadcast(comm, shared)
    takes_tiles = tuning.series_may_take_tiles and sizes.needs_tiles
    available = memory_per_rank(comm, options.solving.memory)
    groups = choose_groups(sizes, frames, options.solving.groups, available, takes_tiles)
    grid = ProcessGrid(comm, groups)
    part = distribute(mesh, grid)
    model = -np.log(part.scatter(resistivity))
    known = given.baseline.deviations if given and given.baseline else {}
    deviations = {name: part.scatter(known.get(name)) for name in comm.bcast(list(known))}
    part = replace(part, grid=ProcessGrid(grid.within), first_group=True)
    bounds, fixed = Bounds.between(options.prior.bounds), fixed_values(part, options.site)
    resistances = resistance_model(PointSources(part, site), site, vertices, cuts_rows=True)
    # The data choose the size of the changes, whatever rule the baseline was fitted by.
    regulariser = build_regulariser(part, site, options, interfaces, tuning, by_evidence=True)
    forward = LogResistances(resistances=resistances, mapping=ModelMap(bounds=bounds, fixed=fixed))
    with focusing_of(grid, part, site, tuning) as focusing:
        yield Setting(
            grid=grid,
            site=site,
            cells=sizes.cells,
            forward=forward,
            regulariser=regulariser,
            baseline=bounds.to_parameters(model),
            baseline_deviations=deviations,
            focusing=focusing if tuning.focuses_changes else None,
            tile=sizes.tile if takes_tiles else 0,
            tuning=tuning,
        )
    for made in (regulariser, resistances, part.grid, grid):
        made.close()


def _sizes(site: Site, cells: int, rows: Ints, ranks: int) -> Sizes:
    """Return the sizes of a frame that has these rows of the baseline's readings."""
    sizes = field_sizes(site, cells=cells, measurements=len(rows), ranks=ranks, by_evidence=True)
    tile, tiles_pay = tile_size(site, np.isin(np.arange(len(site.readings)), rows))
    return replace(sizes, tile=tile, tiles_pay=tiles_pay)
