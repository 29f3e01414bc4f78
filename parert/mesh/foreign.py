"""Making a mesh from elsewhere fit for use: its far boundary, and vertices at given points."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, cKDTree

from parert.mesh.simplices import FAR, INTERIOR, SURFACE, Mesh, facet_vertices
from parert.mesh.simplices import barycentric_gradients as gradients
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import InputError

# A facet faces up if its normal rises by more than this.
_UPWARDS = 0.05
# A point is on a cell's facet if it is within this part of the cell's height from it.
_ON_FACET = 0.01
_CANDIDATES = 200


def with_far_boundary(mesh: Mesh) -> tuple[Mesh, Floats]:
    """Mark as far the sides and the bottom of open ground. Also return the points of its top."""
    cells, sides = np.nonzero(mesh.boundary != INTERIOR)
    inward = gradients(mesh.points[mesh.cells[cells]])[np.arange(len(cells)), sides]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    facets = facet_vertices(mesh.cells[cells])[np.arange(len(cells)), sides]
    hull = mesh.points[ConvexHull(mesh.points).vertices]
    # A cliff or a tunnel has ground beyond its plane, and an outer wall has none.
    reach = np.concatenate([(normals[p] @ hull.T).max(axis=1) for p in chunks(len(cells), 1000)])
    gaps = reach - (normals * mesh.points[facets[:, 0]]).sum(axis=1)
    up = normals[:, -1] > _UPWARDS
    boundary = mesh.boundary.copy()
    boundary[cells, sides] = np.where(~up & (gaps < 0.01 * np.ptp(hull)), FAR, SURFACE)
    shells = _components(facets, len(mesh.points))
    outside = shells[facets[:, 0]] == shells[np.argmin(mesh.points[:, -1])]
    if not (up & outside).any():
        raise InputError("the mesh has no top; its last coordinate must be the elevation")
    return replace(mesh, boundary=boundary), mesh.points[np.unique(facets[up & outside])]


def check_connected(mesh: Mesh) -> None:
    """Refuse a mesh in several pieces, between which no current could flow."""
    if pieces := int(_components(mesh.cells, len(mesh.points)).max()):
        raise InputError(
            f"the mesh falls into {pieces + 1} pieces that share no vertex; join them, in Gmsh "
            "with Coherence or BooleanFragments"
        )


def with_vertices_at(mesh: Mesh, positions: Floats, tolerances: Floats) -> Mesh:
    """Split cells until there is a vertex at each position, or at the nearest place in the mesh."""
    gaps = cKDTree(mesh.points).query(positions)[0]
    for position in positions[gaps > tolerances]:
        distances = np.linalg.norm(mesh.centroids() - position, axis=1)
        near = mesh.cells[np.argsort(distances)[:_CANDIDATES]]
        corners = mesh.points[near]
        weights = np.einsum("cva,ca->cv", gradients(corners), position - corners[:, 0])
        weights[:, 0] += 1
        weights = np.where(weights > _ON_FACET, weights, 0)
        weights /= weights.sum(axis=1, keepdims=True)
        places = np.einsum("cv,cva->ca", weights, corners)
        best = np.argmin(np.linalg.norm(places - position, axis=1))
        mesh = _split(mesh, near[best, weights[best] > 0], places[best])
    return mesh


def _split(mesh: Mesh, around: Ints, point: Floats) -> Mesh:
    """Add a point inside the edge, facet or cell of these vertices."""
    if len(around) == 1:
        return mesh
    holds = np.isin(mesh.cells, around)
    affected = holds.sum(axis=1) == len(around)
    parents, corners = np.nonzero(holds & affected[:, None])
    each = np.arange(len(parents))
    cells, boundary = mesh.cells[parents], mesh.boundary[parents]
    cells[each, corners] = len(mesh.points)
    # The facets opposite the other vertices of ``around`` lie between the new cells.
    inner = holds[parents]
    inner[each, corners] = False
    boundary[inner] = INTERIOR
    return Mesh(
        np.vstack([mesh.points, point]),
        np.vstack([mesh.cells[~affected], cells]),
        np.vstack([mesh.boundary[~affected], boundary]),
        np.r_[mesh.regions[~affected], mesh.regions[parents]],
    )


def _components(simplices: Ints, points: int) -> Ints:
    ends = np.repeat(simplices[:, 0], simplices.shape[1]), simplices.ravel()
    graph = coo_matrix((np.ones(simplices.size, dtype=bool), ends), shape=(points, points))
    return connected_components(graph, directed=False)[1]
