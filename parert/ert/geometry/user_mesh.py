"""A mesh that a file brings, and its way into the model's coordinates."""

from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.coordinates import Frame
from parert.ert.survey.notes import naming
from parert.mesh.simplices import Mesh, centroids, checked_cells, in_local_order
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError


@dataclass(frozen=True)
class GivenMesh:
    """Triangles or tetrahedra in the user's x, y and z.

    Attributes:
        name: The file, for messages.
        points: (vertices, 3). A section from Gmsh may also be drawn in x and y.
        cells: Vertex numbers from 0.
        regions: That of each cell.
        boundary: The marks of the facets, which only parert's own files have.
    """

    name: str
    points: Floats
    cells: Ints
    regions: Ints
    boundary: Ints | None = None

    @property
    def dimension(self) -> int:
        """2 for triangles, 3 for tetrahedra."""
        return int(self.cells.shape[1]) - 1

    @property
    def centres(self) -> Floats:
        """The x, y and z of each cell's centre, (cells, 3)."""
        return centroids(self.points, self.cells)

    def in_frame(self, frame: Frame, electrodes: Floats) -> Mesh:
        """Return the mesh in the model's coordinates, in which the electrodes are given."""
        with naming(self.name):
            points, cells = checked_cells(self._local(frame, electrodes), self.cells)
        if self.boundary is not None:
            return Mesh(points, cells, self.boundary.astype(np.int8), self.regions)
        return Mesh.from_cells(*in_local_order(points, cells, self.regions), is_far=False)

    def _local(self, frame: Frame, electrodes: Floats) -> Floats:
        if self.dimension != frame.dimension:
            raise InputError(f"the mesh is {self.dimension}D, but the survey is {frame.dimension}D")
        if self.dimension == 2 and not frame.is_plan and not np.ptp(self.points[:, 2]):
            return self.points[:, :2] - frame.picture_origin(electrodes)
        local = frame.to_local(self.points)
        aside = np.abs(frame.to_user(local) - self.points).max()
        if aside > 1e-3 * np.ptp(local, axis=0).max() and not frame.is_plan:
            raise InputError("the mesh is a section along another line than the survey's")
        return local
