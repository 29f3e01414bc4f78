"""Units as the further unknowns of an inversion, whose cells add a smooth field to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parert.ert.forward.equations import PointSources
from parert.ert.forward.laminates import Laminates
from parert.ert.model.parameters import MappedForward
from parert.ert.units.cut_cells import ACROSS, ALONG, CutCells, ZoneCells
from parert.ert.units.units import Units
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class LaminatedMesh:
    """The forward model of any units on one mesh. It keeps the latest, and so their solutions.

    Attributes:
        cells: The mesh.
        plain: The readings on cells that are no laminates.
        with_logs: Adds any further data to such readings.
    """

    cells: ZoneCells
    plain: MappedForward
    with_logs: Callable[[MappedForward], ForwardModel]
    _latest: list["_Laminated"] = field(default_factory=list)

    def of(self, units: Units) -> "_Laminated":
        """Return the ground with some units."""
        if not (self._latest and np.array_equal(self._latest[0].units.unknowns, units.unknowns)):
            self._latest[:] = [_Laminated(self, units)]
        return self._latest[0]


class _Laminated:
    def __init__(self, mesh: LaminatedMesh, units: Units) -> None:
        self._mesh = mesh
        self.units = units
        self.cells = CutCells(mesh.cells, units)
        physics = mesh.plain.resistances.physics
        assert isinstance(physics, PointSources)
        self._physics = physics

    @cached_property
    def forward(self) -> ForwardModel:
        return self._mesh.with_logs(self._readings)

    def laminate_responses(self, model: Floats) -> Floats:
        """Return what the unknowns do to the readings by changing the laminates. Collective."""
        cut = self.cells.cut
        slopes = self.cells.slopes(ACROSS, cut) - self.cells.slopes(ALONG, cut)
        responses = self._readings.resistances.responses
        changes = self._laminates.changes(self._physics, slopes, self.cells.normal_slopes())
        return np.sum([responses(model, matrices, cut, fields) for matrices, fields in changes], 0)

    @cached_property
    def _laminates(self) -> Laminates:
        cells = self.cells
        ratios = np.exp(cells.mean(ACROSS) - cells.mean(ALONG))[cells.cut]
        return Laminates(cells=cells.cut, normals=cells.normals(), ratios=ratios)

    @cached_property
    def _readings(self) -> MappedForward:
        plain = self._mesh.plain
        resistances = plain.resistances.with_physics(self._laminates.physics(self._physics))
        return MappedForward(resistances=resistances, mapping=plain.mapping)


@dataclass(frozen=True, kw_only=True)
class UnitUnknowns(FurtherUnknowns):
    """The unknowns of some units. Their reference is the log conductivity along the laminates."""

    mesh: LaminatedMesh
    units: Units

    def reference(self, values: Floats) -> Floats:
        """Return the log conductivity that the units give each cell."""
        return self._ground(values).cells.mean(ALONG)

    def reference_slopes(self, values: Floats) -> Floats:
        """Return its derivatives."""
        return self._ground(values).cells.slopes(ALONG)

    def forward_at(self, forward: ForwardModel, values: Floats) -> ForwardModel:
        """Return the forward model in which the cut cells are laminates."""
        return self._ground(values).forward

    def data_slopes(self, model: Floats, values: Floats, predicted: Floats) -> Floats:
        """Return the data's derivatives through the laminates' ratios and normals. Collective."""
        responses = self._ground(values).laminate_responses(model)
        return np.pad(responses, [(0, len(predicted) - len(responses)), (0, 0)])

    def _ground(self, values: Floats) -> _Laminated:
        return self.mesh.of(self.units.at(values))
