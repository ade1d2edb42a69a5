"""Distances along a domain."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from surfstat._types import Array
from surfstat.domain.cells import Cells


def steps(cells: Cells) -> tuple[Array, Array]:
    """Vertex pairs and lengths of the edges, and of the straight lines across two triangles."""
    ends, across = _crossings(cells)
    return np.concatenate([cells.edges, ends]), np.concatenate([cells.lengths, across])


def distances(cells: Cells, vertex: int, limit: float) -> Array:
    """Shortest paths by `steps`."""
    pairs, lengths = steps(cells)
    pairs = np.sort(pairs, axis=1).astype(np.int64)
    n = len(cells.mask)
    # A sparse matrix would add up a pair's entries; only its shortest counts.
    order = np.argsort(lengths)
    keep = order[np.unique((pairs[:, 0] * n + pairs[:, 1])[order], return_index=True)[1]]
    graph = csr_array((lengths[keep], tuple(pairs[keep].T.astype(np.int32))), shape=(n, n))
    return np.asarray(dijkstra(graph, directed=False, indices=vertex, limit=limit))


def _crossings(cells: Cells) -> tuple[Array, Array]:
    """The far corners of two triangles on one edge, and their distance once laid flat."""
    flat = cells.sides.ravel()
    order = np.argsort(flat, kind="stable")
    twin = np.flatnonzero(np.diff(flat[order]) == 0)
    corners = np.stack([order[twin], order[twin + 1]])
    corners = corners[:, cells.lengths[flat[corners[0]]] > 0]
    base = cells.lengths[flat[corners[0]]]
    triangle, corner = np.divmod(corners, 3)
    following = cells.triangles[triangle, (corner + 1) % 3]
    to_following = cells.lengths[cells.sides[triangle, (corner + 2) % 3]]
    to_other = cells.lengths[cells.sides[triangle, (corner + 1) % 3]]
    x = (base**2 + to_following**2 - to_other**2) / (2 * base)
    y = np.sqrt(np.maximum(to_following**2 - x**2, 0))
    x = np.where(following == following[0], x, base - x)
    meets = x[0] * y[1] + x[1] * y[0]
    convex = (meets > 0) & (meets < base * y.sum(axis=0))
    ends = cells.triangles[triangle, corner].T
    return ends[convex], np.hypot(x[0] - x[1], y.sum(axis=0))[convex]
