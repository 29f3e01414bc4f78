"""What shifts of the electrodes do to the readings of a given ground, without a new mesh.

Each electrode drags the vertices around it along, the less the nearer they are to the next
electrode. The cells keep their resistivities and their neighbours, so only the element matrices
of a few cells change.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.forward.discretise import AnyResistanceModel
from parert.ert.forward.equations import PointSources
from parert.ert.forward.shifted import limited_logarithms
from parert.ert.geometry.site import Site
from parert.mesh.simplices import signed_volumes
from parert.parallel.arrays import Floats

# A cell that is squeezed to this part of its volume no longer gives accurate potentials.
_LEAST_VOLUME = 0.05


class DraggedMesh:
    """The readings of one model, on its mesh as shifted electrodes deform it.

    Args:
        resistances: The forward model of those readings.
        site: Where the mesh has the electrodes.
        model: This rank's log conductivities.

    Attributes:
        readings: A, B, M and N of each.
    """

    def __init__(self, resistances: AnyResistanceModel, site: Site, model: Floats) -> None:
        assert isinstance(resistances.physics, PointSources)
        self._resistances, self._physics = resistances, resistances.physics
        self._site, self._model = site, model
        self._part = resistances.physics.space.mesh
        self.readings = resistances.readings

    def logarithms(self, shifts: Floats) -> Floats | None:
        """Return the logarithm of the factor by which shifts change each reading. Collective.

        It is None if neighbours come so close that they crush the cells between them.
        """
        world, corners = self._part.grid.world, self._part.corners
        moves = self._moves(shifts)
        cells = np.flatnonzero(moves.any(axis=(1, 2)))
        dragged = corners[cells] + moves[cells]
        kept = signed_volumes(dragged) / signed_volumes(corners[cells])
        if world.allreduce(np.count_nonzero(kept < _LEAST_VOLUME)):
            return None
        forward = self._resistances.with_physics(self._physics.deformed(cells, dragged))
        return limited_logarithms(forward.predict_once(self._model), self._unmoved)

    @cached_property
    def _unmoved(self) -> Floats:
        return self._resistances.predict_once(self._model)

    def _moves(self, shifts: Floats) -> Floats:
        """Return how far each corner of each cell is dragged."""
        site, corners = self._site, self._part.corners
        moved = np.flatnonzero(shifts.any(axis=1))
        points, reaches = corners.reshape(-1, corners.shape[2]), site.gaps[moved]
        moves = np.zeros(points.shape)
        near = cKDTree(site.positions[moved]).sparse_distance_matrix(
            cKDTree(points), reaches.max(), output_type="ndarray"
        )
        parts = np.maximum(1 - near["v"] / reaches[near["i"]], 0)
        np.add.at(moves, near["j"], parts[:, None] * shifts[moved[near["i"]]])
        return moves.reshape(corners.shape)
