"""The arrays that define a domain, and how a subset restricts them."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array, frozen


@dataclass(frozen=True, eq=False)
class Cells:
    """Vertices, edges and triangles. Vertex numbers are always those of the whole domain."""

    mask: Array  # (V,) which vertices are in
    edges: Array  # (E, 2) vertex numbers
    lengths: Array  # (E,)
    edge_ids: Array  # (E,) ascending: each edge's number before any subset was taken
    triangles: Array = field(default_factory=lambda: np.empty((0, 3), np.int32))
    sides: Array = field(default_factory=lambda: np.empty((0, 3), np.int32))  # opposite each corner
    areas: Array = field(default_factory=lambda: np.empty(0))
    # On an interval, (V, 2) the distance to the node before and after, in the mask or not.
    steps: Array = field(default_factory=lambda: np.empty((0, 2)))
    # Factor on each vertex's share of its triangles, where the user gave vertex areas.
    area_scale: Array | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            if (values := getattr(self, item.name)) is not None:
                object.__setattr__(self, item.name, frozen(values))

    def restricted(self, mask: Array, dimension: int) -> "Cells":
        """The cells inside `mask`. On a surface, what belongs to no triangle goes too."""
        mask = mask & self.mask
        if dimension < 2:
            keep = mask[self.edges[:, 0]] & mask[self.edges[:, 1]]
            return Cells(
                mask, self.edges[keep], self.lengths[keep], self.edge_ids[keep], steps=self.steps
            )
        a, b, c = self.triangles.T
        inside = mask[a] & mask[b] & mask[c]
        triangles, sides = self.triangles.compress(inside, 0), self.sides.compress(inside, 0)
        used, keep = np.zeros_like(mask), np.zeros(len(self.edges), bool)
        used[triangles] = True
        keep[sides] = True
        renumber = np.cumsum(keep, dtype=np.int32) - np.int32(1)
        return Cells(
            used,
            self.edges.compress(keep, 0),
            self.lengths[keep],
            self.edge_ids[keep],
            triangles,
            renumber[sides],
            self.areas[inside],
            area_scale=self.area_scale,
        )

    def shared_out(self, cells: Array, amounts: Array) -> Array:
        """(V,) each edge's or triangle's amount, split evenly among its vertices."""
        total = np.zeros(len(self.mask))
        for corner in cells.T:
            total += np.bincount(corner, amounts, len(total))
        return total / int(cells.shape[1])

    @cached_property
    def edge_weights(self) -> Array:
        """1 - f/2 for an edge with f triangles: 1 on a graph, 1/2 on a rim, 0 inside a surface."""
        return 1 - np.bincount(self.sides.ravel(), minlength=len(self.edges)) / 2

    @cached_property
    def usual_length(self) -> float:
        """The upper quartile of the edge lengths, which neither slivers nor a few gaps can move."""
        rank = 3 * (len(self.lengths) - 1) // 4
        return float(np.partition(self.lengths, rank)[rank]) if len(self.lengths) else 0.0

    @cached_property
    def neighbours(self) -> tuple[Array, Array, Array]:
        """Compressed rows: where each vertex's entries start, the neighbours, and the edges."""
        return neighbour_lists(self.edges, len(self.mask))

    @cached_property
    def memo(self) -> dict[str, Any]:
        """What other modules have worked out from this domain alone."""
        return {}

    def edges_of(self, subset: "Cells") -> Array | slice:
        """Index that picks a subset's edges out of an array over these edges."""
        if len(subset.edges) == len(self.edges):
            return slice(None)
        return np.searchsorted(self.edge_ids, subset.edge_ids)


def neighbour_lists(edges: Array, n_vertices: int) -> tuple[Array, Array, Array]:
    """Compressed rows of the adjacency, with the number of the edge (or triangle) of each."""
    from scipy.sparse import csr_array

    # In an edge's row, each end's column holds the other end.
    offsets = np.arange(0, edges.size + 1, edges.shape[1], dtype=np.int32)
    rows = (edges[:, ::-1].ravel(), edges.ravel(), offsets)
    columns = csr_array(rows, shape=(len(edges), n_vertices)).tocsc()
    starts, neighbours, numbers = (
        frozen(np.asarray(each, np.int32))
        for each in (columns.indptr, columns.data, columns.indices)
    )
    return starts, neighbours, numbers


def connected(a: Array, b: Array, n_vertices: int) -> Array:
    """(n_vertices,) a number from 0 for each piece that the links from `a` to `b` make."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(a), bool), (a, b)), shape=(n_vertices,) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1])
