"""Orders of elimination that keep a Cholesky factor sparse."""

import numpy as np
import pymetis
from scipy.sparse import csr_matrix

from parert.parallel.arrays import Ints


def dissection_places(cells: Ints) -> Ints:
    """Return the place of each corner's vertex in METIS's nested dissection of these cells.

    The graph of the vertices is far smaller than that of all unknowns, and its separators serve
    them too: an edge or a facet goes with the earliest of its vertices.
    """
    if not len(cells):
        return cells
    corners = cells.shape[1]
    vertices = np.unique(cells, return_inverse=True)[1].reshape(-1, corners)
    a, b = (vertices[:, ends].ravel() for ends in np.triu_indices(corners, 1))
    edges = csr_matrix((np.ones(len(a), bool), (a, b)), (vertices.max() + 1,) * 2)
    graph = edges + edges.T
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(pymetis.nested_dissection(adjacency)[1])[vertices]
