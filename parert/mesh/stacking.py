"""Giving the level faces of a volume the same triangles as those above them.

Faces are meshed flat, and then lifted by the topography. Two with triangles of their own cross
where the ground bends within a triangle by more than they are apart. Equal ones stay parallel.
"""

from collections.abc import Sequence

import gmsh
import numpy as np

from parert.mesh.solids import Block, Solid
from parert.parallel.arrays import Floats

# In cell sizes: well above the margin of Gmsh's bounding boxes.
_DECIMALS = 4


def thinnest_gap(solids: Sequence[Solid | None]) -> float:
    """Return the least distance between the level faces of blocks, or from one to the surface."""
    depths = [
        depth for one in solids if isinstance(one, Block) for depth in (one.low[2], one.high[2])
    ]
    return float(np.diff(np.unique(np.maximum([0.0, *depths], 0))).min(initial=np.inf))


def points_below(drawn: Floats, solids: Sequence[Solid | None], whole: Block) -> Floats:
    """Return the points of the surface again in each level face of a block, where it lies below."""
    plan, copies = drawn[np.abs(drawn[:, 2]) < 1e-9, :2], [np.empty((0, 3))]
    for block in (solid for solid in solids if isinstance(solid, Block)):
        within = plan[((plan >= block.low[:2]) & (plan <= block.high[:2])).all(axis=1)]
        for depth in (block.low[2], block.high[2]):
            if 0 < depth < whole.high[2]:
                copies.append(np.c_[within, np.full(len(within), -depth)])
    return np.unique(np.vstack(copies), axis=0)


def stack_level_faces() -> None:
    """Let each level face copy the mesh of the highest that has its outline and its points."""
    stacks: dict[bytes, list[tuple[float, int]]] = {}
    for _, face in gmsh.model.getEntities(2):
        low, high = np.reshape(gmsh.model.getBoundingBox(2, face), (2, 3))
        if high[2] - low[2] < 10.0**-_DECIMALS:
            corners = gmsh.model.getBoundary([(2, face)], recursive=True)
            points = [*corners, *gmsh.model.mesh.getEmbedded(2, face)]
            places = np.array([gmsh.model.getValue(0, tag, []) for kind, tag in points if not kind])
            plan = np.unique(places[:, :2].round(_DECIMALS) + 0.0, axis=0)
            stacks.setdefault(plan.tobytes(), []).append((places[0, 2], face))
    for stack in stacks.values():
        (top, original), *below = sorted(stack, reverse=True)
        for height, face in below:
            shift = np.eye(4)
            shift[2, 3] = height - top
            gmsh.model.mesh.setPeriodic(2, [face], [original], shift.ravel().tolist())
