"""From a raw triangle list to clean cells, with a count of everything that was left out."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np

from surfstat._blocks import thread_map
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
    a, b, c = faces.T
    proper = (a != b) & (b != c) & (a != c)
    triangles = faces.compress(proper, 0)
    jobs = None if len(triangles) > 100_000 else 1
    steps: tuple[Callable[[], Any], ...] = (
        partial(find_edges, triangles, len(vertices)),
        partial(_measure, vertices, triangles),
    )
    (edges, sides, defective), areas = thread_map(lambda step: step(), steps, jobs)
    halves = thread_map(partial(_measure, vertices), np.array_split(edges, 2), jobs)
    lengths = np.concatenate(list(halves))
    repeated = surplus = 0
    if defective:
        first = np.sort(np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1])
        wanted = first[~_surplus(sides[first])]
        repeated, surplus = len(triangles) - len(first), len(first) - len(wanted)
        triangles = triangles[wanted]
        edges, sides, _ = find_edges(triangles, len(vertices))
        lengths, areas = _measure(vertices, edges), areas[wanted]
    mask = np.zeros(len(vertices), bool)
    mask[triangles.ravel()] = True
    cells = Cells(
        mask, edges, lengths, np.arange(len(edges), dtype=np.int32), triangles, sides, areas
    )
    return cells, Defects(
        int((~mask).sum()), int((~proper).sum()), repeated, surplus, int((areas == 0).sum())
    )


def find_edges(triangles: Array, n_vertices: int) -> tuple[Array, Array, bool]:
    """The edges, the edge opposite each corner, and whether any triangle is repeated or surplus.

    Plain NumPy, so that opening a mesh never waits for compiled code to load.
    """
    after, before = triangles.take([1, 2, 0], axis=1), triangles.take([2, 0, 1], axis=1)
    bits, spare = n_vertices.bit_length(), triangles.size.bit_length()
    keys = np.minimum(after, before).ravel().astype(np.int64)
    keys <<= bits
    keys |= np.maximum(after, before).ravel()
    if 2 * bits + spare < 64:  # Sorting with the position packed in is far quicker than argsort.
        keys <<= spare
        keys |= np.arange(len(keys), dtype=np.int32)
        keys.sort()
        order = keys & ((1 << spare) - 1)
        keys >>= spare
    else:
        order = np.argsort(keys)
        keys = keys[order]
    new = np.append(True, keys[1:] != keys[:-1])[: len(keys)]
    sides = np.empty(len(keys), np.int32)
    sides[order] = np.cumsum(new, dtype=np.int32) - np.int32(1)
    keys, facing = keys.compress(new), triangles.take(order)
    edges = np.empty((len(keys), 2), np.int32)
    edges[:, 0], edges[:, 1] = keys >> bits, keys & ((1 << bits) - 1)
    defective = (~new[1:] & (~new[:-1] | (facing[1:] == facing[:-1]))).any()
    return edges, sides.reshape(-1, 3), bool(defective)


def _measure(vertices: Array, cells: Array) -> Array:
    """Lengths of edges or areas of triangles, in pieces that stay in the processor's cache."""
    result = np.empty(len(cells))
    for start in range(0, len(cells), 32768):
        origin, *others = (
            vertices.take(corner, axis=0) for corner in cells[start : start + 32768].T
        )
        x, y, z = (others[0] - origin).T
        if len(others) == 2:
            p, q, r = (others[1] - origin).T / 2
            x, y, z = y * r - z * q, z * p - x * r, x * q - y * p
        result[start : start + 32768] = np.sqrt(x * x + y * y + z * z)
    return result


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
