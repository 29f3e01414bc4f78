"""The mirror image of a change, outside the boreholes between which it lies.

Most readings of cross-hole surveys feel mainly the ground next to one borehole, and that on both
of its sides alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid, agree_on_array, sum_in_place

_DIRECTIONS = 360

UNDECIDED_SIDE = (
    "The change may lie on the other side of the nearest outer boreholes: its mirror image there "
    "explains the readings about as well. Its deviation allows for both."
)


@dataclass(frozen=True, kw_only=True)
class BoreholeMirror:
    """Mirrors changes in the nearest upright plane that has all electrodes on one side.

    Attributes:
        grid: All ranks.
        part: This rank's cells.
        electrodes: Their positions.
        importance: How much each cell counts towards the centre of a change.
    """

    grid: ProcessGrid
    part: MeshPart
    electrodes: Floats
    importance: Floats

    def images(self, changes: Floats, *, folds: bool) -> Floats:
        """Return the image of each column, in its own plane. Collective.

        If it ``folds``, what is outside stays there. A body outside is often drawn with a part
        inside, and the two would only swap.
        """
        centres, images = self.part.corners.mean(axis=1), np.empty(changes.shape)
        for column, (normal, distance) in enumerate(self._planes(changes)):
            inward, own = distance - centres @ normal, changes[:, column]
            whole = np.concatenate(self.part.grid.within.allgather(own))
            image = whole[self._all_cells.query(centres + 2 * np.outer(inward, normal))[1]]
            if folds:
                image = np.where(inward > 0, 0, np.where(np.abs(own) > np.abs(image), own, image))
            images[:, column] = image
        return images

    def normals(self, changes: Floats) -> Floats:
        """Return a row for each column, with the outward normal of its plane. Collective."""
        return np.array([normal for normal, _ in self._planes(changes)])

    def _planes(self, changes: Floats) -> list[tuple[Floats, float]]:
        """Return the plane that is nearest to the centre of each column. Collective."""
        centres, weights = self.part.corners.mean(axis=1), self.importance[:, None] * changes**2
        moments = weights.T @ np.c_[centres, np.ones(len(centres))]
        moments = agree_on_array(self.grid.world, sum_in_place(self.part.grid.within, moments))
        return [self._nearest_plane(one[:-1] / max(one[-1], 1e-300)) for one in moments]

    def _nearest_plane(self, point: Floats) -> tuple[Floats, float]:
        """Return its outward normal, and its distance from the origin along that."""
        is_section = self.part.dimension == 2
        angles = np.linspace(0, 2 * np.pi, 2 if is_section else _DIRECTIONS, endpoint=False)
        normals = np.zeros((len(angles), len(point)))
        normals[:, :-1] = np.c_[np.cos(angles), np.sin(angles)][:, : len(point) - 1]
        distances = np.max(self.electrodes @ normals.T, axis=0)
        nearest = np.argmin(distances - normals @ point)
        return normals[nearest], float(distances[nearest])

    @cached_property
    def _all_cells(self) -> cKDTree:
        centres = self.part.grid.within.allgather(self.part.corners.mean(axis=1))
        return cKDTree(np.vstack(centres))
