"""The mesh for a survey."""

from collections.abc import Sequence

import numpy as np

from parert.ert.site import Site
from parert.mesh.simplices import Mesh
from parert.mesh.topography import Box
from parert.parallel.errors import InputError

# By dimension: the cell size at an electrode in spacings, and its growth with distance.
_ELECTRODE_SIZE = {2: 0.2, 3: 0.1}
_GROWTH = {2: 0.3, 3: 0.45}
_PADDING_GROWTH = {2: 0.4, 3: 0.6}
# Half the width of the mesh, in extents of the survey.
_RADIUS = 20.0
# The cell sizes that are accepted, in electrode spacings.
_SIZE_LIMITS = (5e-3, 10.0)
# An electrode is at a vertex if it is within this part of its spacing from it.
_ON_VERTEX = 0.005


def default_cell_size(site: Site) -> float:
    """Return the edge length at a typically spaced electrode, for an inversion."""
    return _ELECTRODE_SIZE[site.frame.dimension] * float(np.median(site.spacings))


def survey_mesh(site: Site, cell_size: float, boxes: Sequence[Box] = ()) -> Mesh:
    """Mesh the ground under a survey.

    Args:
        site: The survey's geometry.
        cell_size: The edge length at a typically spaced electrode. Below the default, the
            growth with distance falls too, so that the whole mesh is refined.
        boxes: Bodies whose faces the mesh has to follow.
    """
    # Imported late: only rank 0 meshes, and Gmsh is large.
    from parert.mesh.ground import mesh_ground
    from parert.mesh.sizing import Sizing

    dimension = site.frame.dimension
    spacing = float(np.median(site.spacings))
    least, most = (limit * spacing for limit in _SIZE_LIMITS)
    if not least <= cell_size <= most:
        raise InputError(
            f"a cell size of {cell_size:g} m does not suit electrodes {spacing:g} m apart; "
            f"choose it between {least:g} and {most:g}"
        )
    ratio = cell_size / default_cell_size(site)
    sizing = Sizing(
        sizes=site.spacings * _ELECTRODE_SIZE[dimension] * ratio,
        growth=_GROWTH[dimension] * min(ratio, 1.0) ** 0.5,
        reach=site.longest_array / 2,
        padding_growth=_PADDING_GROWTH[dimension],
    )
    radius = _RADIUS * max(site.extent, site.topography.depth(site.positions).max())
    return mesh_ground(site.positions, site.topography, sizing, radius, boxes)


def fitted(mesh: Mesh, site: Site) -> Mesh:
    """Return a mesh that was made beforehand, if it has a vertex at every electrode."""
    nearest = mesh.points[mesh.nearest_vertices(site.positions)]
    gaps = np.linalg.norm(nearest - site.positions, axis=1)
    worst = np.argmax(gaps / site.spacings)
    if gaps[worst] > _ON_VERTEX * site.spacings[worst]:
        place = ", ".join(f"{value:.10g}" for value in site.frame.to_user(site.positions[worst]))
        raise InputError(
            f"the mesh was not made for these electrodes: the one at ({place}) is "
            f"{gaps[worst]:.2g} m from the nearest vertex"
        )
    return mesh
