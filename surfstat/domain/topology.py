"""From a raw triangle list to clean cells, with a count of everything that was left out."""

from dataclasses import astuple, dataclass

import numpy as np

from surfstat._errors import plural
from surfstat._types import Array
from surfstat.domain.cells import Cells


@dataclass(frozen=True)
class Defects:
    """What was wrong with a mesh as it was given."""

    unused_vertices: int = 0
    degenerate_triangles: int = 0
    repeated_triangles: int = 0
    surplus_triangles: int = 0
    zero_area_triangles: int = 0

    def __bool__(self) -> bool:
        return any(astuple(self))

    def __add__(self, other: "Defects") -> "Defects":
        return Defects(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        wording = (
            ("vertex", "vertices", "in no triangle (left out)"),
            ("triangle", "triangles", "naming a vertex twice (left out)"),
            ("triangle", "triangles", "repeating another (left out)"),
            ("triangle", "triangles", "on an edge that already has two (left out)"),
            ("triangle", "triangles", "of zero area (kept)"),
        )
        found = [
            f"{plural(count, one, many)} {what}"
            for count, (one, many, what) in zip(astuple(self), wording, strict=True)
            if count
        ]
        return "; ".join(found) or "none"


def build_cells(vertices: Array, faces: Array) -> tuple[Cells, Defects]:
    """Clean cells of a mesh. Triangles of zero area stay, since removing one would punch a hole."""
    from surfstat.domain.kernels import find_edges, measure

    a, b, c = faces.T
    proper = (a != b) & (b != c) & (a != c)
    triangles = faces.compress(proper, 0)
    edges, sides, defective = find_edges(triangles, len(vertices))
    repeated = surplus = 0
    if defective:
        first = np.sort(np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1])
        wanted = first[~_surplus(sides[first])]
        repeated, surplus = len(triangles) - len(first), len(first) - len(wanted)
        triangles = triangles[wanted]
        edges, sides, _ = find_edges(triangles, len(vertices))
    lengths, areas = measure(vertices, edges, triangles)
    mask = np.zeros(len(vertices), bool)
    mask[triangles.ravel()] = True
    cells = Cells(
        mask, edges, lengths, np.arange(len(edges), dtype=np.int32), triangles, sides, areas
    )
    return cells, Defects(
        int((~mask).sum()), int((~proper).sum()), repeated, surplus, int((areas == 0).sum())
    )


def _surplus(sides: Array) -> Array:
    """Triangles beyond an edge's first two. A fin, known by its free edges, goes first."""
    load = np.bincount(sides.ravel())[sides]
    triangle, corner = np.nonzero(load > 2)
    edge = sides[triangle, corner]
    order = np.lexsort((triangle, (load == 1).sum(axis=1)[triangle], edge))
    rank = np.arange(len(edge)) - np.searchsorted(edge[order], edge[order])
    surplus = np.zeros(len(sides), bool)
    surplus[triangle[order][rank >= 2]] = True
    return surplus
