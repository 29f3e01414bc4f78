"""Meshes of closed bodies, with a vertex at each given point."""

import gmsh
import numpy as np

from parert.mesh.session import add_points, add_polygon, extract_cells, gmsh_session, rounded
from parert.mesh.shapes import Cylinder, Outline, Shape
from parert.mesh.simplices import Mesh
from parert.mesh.sizing import Sizing
from parert.parallel.arrays import Floats

# Flat facets then take under 0.4% from the volume of a cylinder.
_FACETS_PER_TURN = 40


def mesh_closed(points: Floats, shape: Shape, sizing: Sizing) -> Mesh:
    """Mesh a body that holds ``points``, inside or on its wall."""
    dimension, unit = points.shape[1], float(np.median(sizing.sizes))
    low, high = shape.bounds / unit
    with gmsh_session():
        occ = gmsh.model.occ
        if isinstance(shape, Outline):
            body = add_polygon(shape.corners / unit)
        elif isinstance(shape, Cylinder):
            centre = (low + high)[:2] / 2
            body = occ.addCylinder(
                *rounded(np.r_[centre, low[2], 0, 0, high[2] - low[2], shape.radius / unit])
            )
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _FACETS_PER_TURN)
        else:
            body = occ.addBox(*rounded(np.r_[low, high - low]))
        occ.fragment([(dimension, body)], [(0, tag) for tag in add_points(points / unit)])
        centres = add_points(points / unit)
        occ.synchronize()
        gmsh.model.mesh.field.setAsBackgroundMesh(sizing.add_field(centres, unit))
        gmsh.model.mesh.generate(dimension)
        vertices, cells, regions = extract_cells(dimension, {})
    return Mesh.from_cells(vertices * unit, cells, regions, is_far=False)
