"""Meshes of the ground below a surface, with a vertex at each given point."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import gmsh
import numpy as np

from parert.mesh.session import add_points, add_polygon, extract_cells, gmsh_session, rounded
from parert.mesh.simplices import Mesh
from parert.mesh.sizing import Sizing
from parert.mesh.solids import Ball, Block, Prism, Solid
from parert.mesh.stacking import points_below, stack_level_faces, thinnest_gap
from parert.mesh.strips import strip_edges
from parert.mesh.topography import Topography
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

# A sphere of so many facets round its equator loses about 2% of its volume.
_FACETS_PER_TURN = 32
# The faces of a layer that is thinner than this part of the relief are likely to cross.
_THIN = 0.2


def mesh_ground(
    points: Floats,
    topography: Topography,
    sizing: Sizing,
    radius: float,
    solids: Sequence[Solid | None] = (),
    bed: Topography | None = None,
) -> Mesh:
    """Mesh the ground to ``radius`` from the origin, sideways and downwards.

    Args:
        points: Distinct positions on or below the surface, which become vertices.
        topography: The surface.
        sizing: The cell sizes around ``points``.
        radius: Half the width of the mesh, and its depth.
        solids: Bodies whose faces the mesh follows. The cells of ``solids[i]`` get region
            i + 1; of two that overlap, the later one holds.
        bed: The ground under water, which a section follows. A volume does not.
    """
    can_stack = points.shape[1] == 3 and not topography.is_flat and any(solids)
    is_thin = can_stack and thinnest_gap(solids) < _THIN * np.ptp(topography.points[:, 2])
    # Whether faces are stacked, and whether the fast algorithm fills the volume. That one takes
    # over ten times as long as the other on thin layers, and may fail where the other does not.
    attempts = [(False, points.shape[1] == 3)] * (not is_thin)
    attempts += [(can_stack, False)] * (points.shape[1] == 3)
    for stacked, fast in attempts:
        try:
            return _mesh(points, topography, sizing, radius, solids, bed, stacked, fast)
        except InputError as error:
            failure = error
    raise InputError(f"{failure}. {_cause(topography, solids)}") from failure


def _cause(topography: Topography, solids: Sequence[Solid | None]) -> str:
    """Name the likely cause of a failure."""
    if any(solids):
        under = "" if topography.is_flat else " under this topography"
        return (
            "A layer or a body is probably too thin, or too near another face, for the cells"
            f"{under}: make it thicker, or give a smaller --cell-size"
        )
    return (
        "The ground is probably too steep or rough, or an electrode lies just below it: check the "
        "elevations, or give another --cell-size, or your own --mesh"
    )


def _mesh(
    points: Floats,
    topography: Topography,
    sizing: Sizing,
    radius: float,
    solids: Sequence[Solid | None],
    bed: Topography | None,
    stacked: bool,
    fast: bool,
) -> Mesh:
    """Mesh the ground. If ``stacked``, level faces above one another get the same triangles."""
    dimension = points.shape[1]
    # Gmsh's tolerances are absolute, so it works in units of the cell size.
    unit = float(np.median(sizing.sizes))
    whole = Block((-radius,) * (dimension - 1) + (0.0,), (radius,) * dimension)
    with gmsh_session(fast_volumes=fast):
        builder = (_Section if dimension == 2 else _Volume)(topography, unit, radius)
        parts = [
            (region, (dimension, tag))
            for region, solid in enumerate([whole, *solids])
            if solid
            for tag in builder.add_solid(solid, whole)
        ]
        regions_of_parts, (ground, *bodies) = zip(*parts, strict=True)
        drawn = builder.drawn(points)
        tools = [*bodies, *((0, tag) for tag in add_points(drawn / unit))]
        if stacked:
            tools += [(0, tag) for tag in add_points(points_below(drawn, solids, whole) / unit)]
        if bed and isinstance(builder, _Section):
            tools += [(1, tag) for tag in builder.add_bed(bed)]
        if dimension == 2:
            edges = strip_edges(points, topography) / unit
            tools += [(1, gmsh.model.occ.addLine(*add_points(ends))) for ends in edges]
        _, pieces = gmsh.model.occ.fragment([ground], tools)
        region_of = {
            tag: region
            for region, cut in zip(regions_of_parts, pieces, strict=False)
            for _, tag in cut
        }
        # Free copies of the points carry the size fields: fragments renumber the embedded ones.
        centres = [add_points(positions / unit) for positions in (drawn, points)]
        gmsh.model.occ.synchronize()
        if stacked:
            stack_level_faces()
        builder.generate(*(sizing.add_field(tags, unit) for tags in centres))
        vertices, cells, regions = extract_cells(dimension, region_of)

    def is_far(facets: Floats) -> Flags:
        middle = facets.mean(axis=1)
        on_wall = np.abs(middle[:, :-1]).max(axis=1) > radius * (1 - 1e-9)
        return on_wall | (middle[:, -1] < -radius / 2)

    return Mesh.from_cells(vertices * unit, cells, regions, is_far)


@dataclass(frozen=True)
class _Builder(ABC):
    """Draws the ground in Gmsh, in lengths of ``unit`` metres, out to ``radius`` metres."""

    topography: Topography
    unit: float
    radius: float

    def add_solid(self, solid: Solid, whole: Block) -> list[int]:
        """Add the parts of a solid that lie within the whole ground, and return their tags."""
        limits = solid.within if isinstance(solid, Prism) else solid
        limits = whole if isinstance(limits, Ball) else limits
        low, high = np.maximum(limits.low, whole.low), np.minimum(limits.high, whole.high)
        if not (low < high).all():
            return []
        box = self.add_box(low, high)
        if isinstance(solid, Block):
            return [box]
        shape = self.add_shape(solid)
        common = gmsh.model.occ.intersect([(len(low), shape)], [(len(low), box)])[0]
        return [tag for dimension, tag in common if dimension == len(low)]

    @abstractmethod
    def drawn(self, points: Floats) -> Floats:
        """Return where Gmsh's geometry has the points, which is not always where they end up."""

    @abstractmethod
    def generate(self, drawn_field: int, true_field: int) -> None:
        """Make the mesh, by the size fields around the drawn and around the true points."""

    @abstractmethod
    def add_box(self, low: Floats, high: Floats) -> int:
        """Add the box between two finite corners, and return its tag."""

    @abstractmethod
    def add_shape(self, solid: Ball | Prism) -> int:
        """Add a solid whole, also where it sticks out of the ground, and return its tag."""


class _Section(_Builder):
    """Draws a 2D ground as it is, from polygons that follow the surface."""

    def drawn(self, points: Floats) -> Floats:
        return points

    def add_box(self, low: Floats, high: Floats) -> int:
        outline = np.vstack(
            [self._profile(low[0], high[0], low[1]), self._profile(low[0], high[0], high[1])[::-1]]
        )
        return add_polygon(outline / self.unit)

    def add_shape(self, solid: Ball | Prism) -> int:
        assert isinstance(solid, Prism)
        outline = []
        for start, end in zip(solid.corners, np.roll(solid.corners, -1, axis=0), strict=True):
            kinks = self._kinks(*sorted([start[0], end[0]]))[:: 1 if start[0] < end[0] else -1]
            parts = np.r_[0, (kinks - start[0]) / (end[0] - start[0])]
            outline.append(start + parts[:, None] * (end - start))
        x, depth = np.vstack(outline).T
        return add_polygon(np.c_[x, self.topography(x[:, None]) - depth] / self.unit)

    def add_bed(self, bed: Topography) -> list[int]:
        """Add the lines of a profile that lie below the surface."""
        x = bed.points[:, 0]
        x = np.r_[-self.radius, x[np.abs(x) < self.radius], self.radius]
        points = np.c_[x, bed(x[:, None])]
        wet = self.topography.depth(points) > 1e-9 * self.unit
        return [
            gmsh.model.occ.addLine(*add_points(points[at : at + 2] / self.unit))
            for at in np.flatnonzero(wet[:-1] | wet[1:])
        ]

    def generate(self, drawn_field: int, true_field: int) -> None:
        gmsh.model.mesh.field.setAsBackgroundMesh(true_field)
        gmsh.model.mesh.generate(2)

    def _profile(self, left: float, right: float, depth: float) -> Floats:
        if depth >= self.radius:
            return np.array([[left, -self.radius], [right, -self.radius]])
        x = np.r_[left, self._kinks(left, right), right]
        return np.c_[x, self.topography(x[:, None]) - depth]

    def _kinks(self, left: float, right: float) -> Floats:
        """Return the x at which the surface bends, between two others."""
        kinks = self.topography.points[: 0 if self.topography.is_flat else None, 0]
        margin = 1e-4 * self.unit
        return kinks[(kinks > left + margin) & (kinks < right - margin)]


class _Volume(_Builder):
    """Draws a 3D ground flat, lifts the meshes of its faces, and only then fills them.

    Bending a finished mesh would be simpler, but turns thin tetrahedra inside out.
    """

    def drawn(self, points: Floats) -> Floats:
        return np.c_[points[:, :2], -self.topography.depth(points)]

    def add_box(self, low: Floats, high: Floats) -> int:
        corner = np.array([low[0], low[1], -high[2]])
        return int(gmsh.model.occ.addBox(*rounded(np.r_[corner, high - low] / self.unit)))

    def add_shape(self, solid: Ball | Prism) -> int:
        occ = gmsh.model.occ
        if isinstance(solid, Ball):
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _FACETS_PER_TURN)
            centre = np.multiply(solid.centre, [1, 1, -1]) / self.unit
            return int(occ.addSphere(*centre, solid.radius / self.unit))
        x, depth = solid.corners.T
        face = add_polygon(np.c_[x, 0 * x - 2 * self.radius, -depth] / self.unit)
        made = occ.extrude([(2, face)], 0, 4 * self.radius / self.unit, 0)
        return int(next(tag for dimension, tag in made if dimension == 3))

    def generate(self, drawn_field: int, true_field: int) -> None:
        mesh = gmsh.model.mesh
        mesh.field.setAsBackgroundMesh(drawn_field)
        mesh.generate(2)
        tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
        nodes = coordinates.reshape(-1, 3)
        lift = np.array(rounded(self.topography(nodes[:, :2] * self.unit) / self.unit))
        nodes[:, 2] += lift
        for tag, node in zip(tags[lift != 0].tolist(), nodes[lift != 0].tolist(), strict=True):
            mesh.setNode(tag, node, [])
        mesh.field.setAsBackgroundMesh(true_field)
        mesh.generate(3)
