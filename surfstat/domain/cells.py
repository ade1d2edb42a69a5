"""The arrays that define a domain, and how a subset restricts them."""

from dataclasses import dataclass, field, fields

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

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, frozen(getattr(self, item.name)))

    def restricted(self, mask: Array, dimension: int) -> "Cells":
        """The cells inside `mask`. On a surface, what belongs to no triangle goes too."""
        mask = mask & self.mask
        if dimension == 1:
            keep = mask[self.edges[:, 0]] & mask[self.edges[:, 1]]
            return Cells(mask, self.edges[keep], self.lengths[keep], self.edge_ids[keep])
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
        )
