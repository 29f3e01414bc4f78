"""The mesh for a survey."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parert.ert.geometry.burial import refuse_vertical_faces
from parert.ert.geometry.grading import STANDARD, default_grading, scaled_grading
from parert.ert.geometry.site import Site
from parert.ert.geometry.standard_order import electrode_order, is_reversed
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.survey.notes import naming
from parert.mesh.shapes import Outline
from parert.mesh.simplices import FAR, INTERIOR, SURFACE, Mesh, facet_vertices
from parert.mesh.solids import Solid
from parert.mesh.topography import Topography
from parert.options.site import WATER, SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# Half the width of the mesh, in extents of the survey.
_RADIUS = 20.0
# The cell sizes that are accepted, in electrode spacings.
_SIZE_LIMITS = (5e-3, 10.0)
# In spacings: an electrode is at a vertex, or may be moved to a user's mesh, within these.
_ON_VERTEX, _NEAR_MESH = 0.005, 0.25
# Cells at the electrodes that are larger than this, in spacings, cost over about 2%.
_COARSE = 0.5
# Gmsh gets positions without their last bits, which moves them by less than so many spacings.
_ROUNDING = 1e-6


def default_cell_size(site: Site) -> float:
    """Return the edge length at a typically spaced electrode, for an inversion."""
    return default_grading(site).size * site.spacing


def standard_cell_size(site: Site) -> float:
    """Return the edge length at a typically spaced electrode, where no data tell of the ground."""
    return STANDARD[site.frame.dimension].size * site.spacing


def mesh_radius(site: Site) -> float:
    """Return half the width of a mesh of open ground, which is also its depth, in m."""
    return _RADIUS * max(site.extent, float(site.depths.max()))


def build_mesh(
    site: Site, site_options: SiteOptions, cell_size: float | None, given: GivenMesh | None = None
) -> tuple[Site, Mesh]:
    """Return the site with notes on its mesh, and that mesh, with a vertex at every electrode."""
    if given is None:
        mesh = survey_mesh(site, cell_size)
        if not cell_size and (reason := default_grading(site).reason):
            site = replace(site, notes=(*site.notes, reason))
    elif given.boundary is None:
        site, mesh = _fit_to_electrodes(site, given)
    else:
        mesh = given.in_frame(site.frame, site.positions)
        _check_gaps(
            mesh, site, _ON_VERTEX, f"{given.name}: the mesh was not made for these electrodes"
        )
        if (mesh.boundary == FAR).any() == bool(site.shape):
            raise InputError(f"{given.name}: give --closed if, and only if, it was made with it")
    return site, mark_regions(mesh, site, site_options)


def survey_mesh(site: Site, cell_size: float | None, solids: Sequence[Solid | None] = ()) -> Mesh:
    """Mesh the ground under a survey, or its closed body.

    Args:
        site: The survey's geometry.
        cell_size: The edge length at a typically spaced electrode. Below the standard, the
            growth with distance falls too, so that the whole mesh is refined. With None the
            cells are those of an inversion.
        solids: Bodies whose faces a mesh of the ground has to follow.
    """
    # Imported late: only rank 0 meshes, and Gmsh is large.
    from parert.mesh.closed import mesh_closed
    from parert.mesh.ground import mesh_ground
    from parert.mesh.sizing import Sizing

    spacing = site.spacing
    least, most = (limit * spacing for limit in _SIZE_LIMITS)
    if cell_size and not least <= cell_size <= most:
        raise InputError(
            f"a cell size of {cell_size:g} m does not suit electrodes {spacing:g} m apart; "
            f"choose it between {least:g} and {most:g}"
        )
    grading = scaled_grading(site, cell_size) if cell_size else default_grading(site)
    order = electrode_order(site)
    sizing = Sizing(
        sizes=site.spacings[order] * grading.size,
        growth=grading.growth,
        reach=max(grading.reach * site.longest_array, grading.near * spacing),
        padding_growth=grading.padding_growth,
        near=grading.near * spacing,
        near_growth=grading.near_growth,
    )
    # The mesh of a reversed section is the mirror image of that which the usual one gets.
    signs = (
        np.array([-1.0, 1.0]) if is_reversed(site) and not solids else np.ones(site.frame.dimension)
    )
    points = site.positions[order] * signs
    with naming(site.source):
        if isinstance(site.shape, Outline):
            mesh = mesh_closed(points, site.shape.times(signs), sizing)
        elif site.shape:
            mesh = mesh_closed(points, site.shape, sizing)
        else:
            refuse_vertical_faces(site.topography.points, spacing)
            surface = Topography(site.topography.points * signs)
            bed = Topography(site.water.bed.points * signs) if site.water else None
            mesh = mesh_ground(points, surface, sizing, mesh_radius(site), solids, bed)
    mesh = mesh.mirrored() if signs[0] < 0 else mesh
    return replace(mesh, points=_unrounded(mesh, site))


def _unrounded(mesh: Mesh, site: Site) -> Floats:
    """Return the vertices, with the last bits of the surface and the electrodes put back."""
    points = mesh.points.copy()
    tolerance = _ROUNDING * site.spacing
    if not site.shape:
        surface = np.unique(facet_vertices(mesh.cells)[mesh.boundary == SURFACE])
        depths = site.topography.depth(points[surface])
        points[surface, -1] += np.where(np.abs(depths) < tolerance, depths, 0)
    vertices = mesh.nearest_vertices(site.positions)
    is_rounded = np.abs(points[vertices] - site.positions).max(axis=1) < tolerance
    points[vertices[is_rounded]] = site.positions[is_rounded]
    return points


def mark_regions(mesh: Mesh, site: Site, site_options: SiteOptions) -> Mesh:
    """Make the water a region, and cut the regions that are separate from their neighbours."""
    if site.water:
        mesh = replace(mesh, regions=np.where(site.water.holds(mesh.centroids()), WATER, 0))
    present = np.unique(mesh.regions).tolist()
    for region in sorted({*site_options.separate} - {*present}):
        raise InputError(
            f"the mesh has no region {region}, only {', '.join(map(str, present))}; the regions "
            "are the physical groups of --mesh, or the water and the ground"
        )
    if {*present} <= site_options.fixed.keys():
        raise InputError("--fix leaves no region to invert; free one")
    return mesh.cut_around(site_options.separate)


def _fit_to_electrodes(site: Site, given: GivenMesh) -> tuple[Site, Mesh]:
    """Fit a user's own mesh to the electrodes."""
    from parert.mesh.foreign import check_connected, with_far_boundary, with_vertices_at

    original = given.in_frame(site.frame, site.positions)
    check_connected(original)
    mesh = original if site.shape else with_far_boundary(original)[0]
    mesh = with_vertices_at(mesh, site.positions, _ON_VERTEX * site.spacings)
    gaps = _check_gaps(
        mesh, site, _NEAR_MESH, f"{given.name}: the mesh does not hold all electrodes"
    )
    vertices = mesh.nearest_vertices(site.positions)
    if np.isin(vertices, facet_vertices(mesh.cells)[mesh.boundary == FAR]).any():
        raise InputError(
            f"{given.name}: electrodes lie on its sides or its bottom. For a tank or a column "
            "give --closed mesh; open ground needs padding around the electrodes"
        )
    regions = ", ".join(map(str, np.unique(mesh.regions)))
    notes = [f"The mesh has the region(s) {regions}"]
    if added := len(mesh.points) - len(original.points):
        notes.append(f"{added} electrodes are on no node of the mesh: the cells there are split")
    if (gaps > _ON_VERTEX * site.spacings).any():
        notes.append(f"Electrodes are moved onto the mesh, by up to {gaps.max():.2g} m")
    on_wall = np.isin(vertices, facet_vertices(mesh.cells)[mesh.boundary != INTERIOR])
    if site.shape and not on_wall.all():
        notes.append(
            f"{np.count_nonzero(~on_wall)} electrodes are inside the mesh, and not on its wall; if "
            "they should be on it, correct --mesh or --electrodes"
        )
    corners = mesh.points[mesh.cells[np.isin(mesh.cells, vertices).any(axis=1)]]
    size = np.median(np.ptp(corners, axis=1).max(axis=1)) / site.spacing
    if size > _COARSE:
        notes.append(
            f"The cells at the electrodes are {size:.1f} spacings wide: that costs accuracy"
        )
    return replace(site, notes=(*site.notes, *notes)), mesh


def _check_gaps(mesh: Mesh, site: Site, most: float, problem: str) -> Floats:
    """Return how far each electrode is from a vertex; refuse more than ``most`` spacings."""
    nearest = mesh.points[mesh.nearest_vertices(site.positions)]
    gaps = np.linalg.norm(nearest - site.positions, axis=1)
    worst = np.argmax(gaps / site.spacings)
    if gaps[worst] > most * site.spacings[worst]:
        raise InputError(
            f"{problem}: the one at {site.frame.describe(site.positions[worst])} is "
            f"{gaps[worst]:.2g} m from the nearest vertex; check that both use the same axes"
        )
    return gaps
