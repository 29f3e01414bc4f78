"""Lines and surfaces across which the resistivity may jump.

The mesh need not follow them: smoothing is relaxed between neighbouring cells whose centres lie
on different sides.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import QhullError

from parert.ert.geometry.site import Site
from parert.ert.model.known import PointTable
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import INTERIOR, facet_vertices
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError
from parert.parallel.numbering import number_shared


@dataclass(frozen=True, kw_only=True)
class Interface:
    """A line through its points in their order, or a surface between them.

    Attributes:
        name: What a message calls it.
        points: In the model's coordinates.
    """

    name: str
    points: Floats

    @classmethod
    def of(cls, table: PointTable, site: Site) -> "Interface":
        """Return the interface of a table, unless its points span no line or surface."""
        points = table.points(site)
        spans = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if np.count_nonzero(spans > 1e-6 * site.extent) < points.shape[1] - 1:
            needed = "two places" if points.shape[1] == 2 else "three places that are not in line"
            raise InputError(f"{table.name}: an interface needs points at {needed}, or more")
        return cls(name=table.name, points=points)

    def separates(self, first: Floats, second: Floats) -> Flags:
        """Tell for each pair of positions whether it passes between them."""
        if self.points.shape[1] == 3:
            above_first, above_second = np.split(self._heights_above(np.vstack([first, second])), 2)
            return (above_first > 0) & (above_second <= 0) | (above_first <= 0) & (above_second > 0)
        crossed = np.zeros(len(first), dtype=bool)
        for start, end in zip(self.points[:-1], self.points[1:], strict=True):
            crossed ^= (_is_left(start, end, first) != _is_left(start, end, second)) & (
                _is_left(first, second, start) != _is_left(first, second, end)
            )
        return crossed

    def _heights_above(self, positions: Floats) -> Floats:
        """Measure across the plane that fits the points, so that a fault may stand upright."""
        # Imported late: it is slow to load, and most surveys do without.
        from scipy.interpolate import LinearNDInterpolator

        centre = self.points.mean(axis=0)
        axes = np.linalg.svd(self.points - centre, full_matrices=False)[2]
        own, others = (self.points - centre) @ axes.T, (positions - centre) @ axes.T
        try:
            surface = LinearNDInterpolator(own[:, :2], own[:, 2])
        except QhullError as error:
            raise InputError(f"{self.name}: its points span no surface") from error
        heights: Floats = others[:, 2] - surface(others[:, :2])
        return heights


def crossed_facets(part: MeshPart, interfaces: tuple[Interface, ...]) -> Flags:
    """Return the facets, (cells, facets), that lie between the sides of any. Collective."""
    inner = part.boundary == INTERIOR
    numbers, layout = number_shared(part.grid.within, facet_vertices(part.vertices)[inner])
    own = part.corners.mean(axis=1)[np.nonzero(inner)[0]]
    both = np.zeros((layout.size, part.dimension))
    np.add.at(both, numbers, own)
    layout.accumulate(both)
    layout.update(both)
    crossed = np.zeros(inner.shape, dtype=bool)
    for interface in interfaces:
        found = interface.separates(own, both[numbers] - own)
        if not part.grid.within.allreduce(int(found.sum())):
            raise InputError(
                f"{interface.name}: the interface passes between no two cells; check that it has "
                "the survey's coordinates, with z as the elevation, or head that column depth"
            )
        crossed[inner] |= found
    return crossed


def _is_left(start: Floats, end: Floats, point: Floats) -> Flags:
    along, aside = end - start, point - start
    return along[..., 0] * aside[..., 1] > along[..., 1] * aside[..., 0]
