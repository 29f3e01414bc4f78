"""The meshes of the paper's checkerboards, from the Gmsh sources in meshes/."""

from pathlib import Path

import gmsh
import numpy as np

from parert.mesh.session import extract_cells, gmsh_session
from parert.mesh.simplices import Mesh

# A link to meshes/ in a checkout, and a copy of it in an installed package.
_SOURCES = Path(__file__).parent / "sources"


def half_ball_mesh(dimension: int, refinements: int, **constants: float) -> Mesh:
    """Mesh a source with the given values of its constants, then refine it uniformly.

    The flat side is the SURFACE, and the curved one is FAR.
    """
    with gmsh_session():
        for name, value in constants.items():
            gmsh.parser.setNumber(name, [value])
        gmsh.merge(str(_SOURCES / f"checkerboard{dimension}d.geo"))
        gmsh.model.mesh.generate(dimension)
        for _ in range(refinements):
            gmsh.model.mesh.refine()
        arrays = extract_cells(dimension, {})
    return Mesh.from_cells(*arrays, lambda facets: np.abs(facets[..., -1]).max(axis=1) > 1e-9)
