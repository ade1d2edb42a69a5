"""Compiled loops over a domain's edges."""

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def neighbour_lists(edges: Array, n_vertices: int) -> tuple[Array, Array, Array]:
    """Compressed rows of the adjacency, with the number of the edge behind each entry."""
    starts = np.zeros(n_vertices + 1, np.int32)
    for e in range(len(edges)):
        starts[edges[e, 0] + 1] += 1
        starts[edges[e, 1] + 1] += 1
    for v in range(n_vertices):
        starts[v + 1] += starts[v]
    cursor = starts.copy()
    neighbours, numbers = np.empty(edges.size, np.int32), np.empty(edges.size, np.int32)
    for e in range(len(edges)):
        for end in range(2):
            at = cursor[edges[e, end]]
            cursor[edges[e, end]] += 1
            neighbours[at], numbers[at] = edges[e, 1 - end], e
    return starts, neighbours, numbers


@jit
def walk(
    starts: Array, neighbours: Array, numbers: Array, points: Array, origins: Array, longest: int
) -> tuple[Array, Array, Array]:
    """Walks end to end: at each place the vertex, the edge onwards, and the steps that are left.

    A walk ends at a boundary, or where it starts to come back on itself.
    """
    size = len(origins) * (2 * longest + 1)
    vertices, edges, left = (
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )
    visited = np.full(len(starts), -1, np.int32)
    first = 0
    for ray in range(len(origins)):
        at, travelled, again = first, 0.0, -1
        vertices[at], visited[origins[ray]] = origins[ray], at
        # Without coordinates, only walking on shows whether the path is half of a loop.
        while at - first < (longest if len(points) else 2 * longest):
            entry = _onwards(starts, neighbours, points, vertices[first : at + 1], ray)
            if entry < 0:
                break
            new = neighbours[entry]
            again = visited[new]
            if again >= 0:
                break
            if len(points):
                travelled += _apart(points, vertices[at], new)
                if _apart(points, origins[ray], new) < 0.35 * travelled:
                    break
            edges[at], vertices[at + 1], visited[new] = numbers[entry], new, at + 1
            at += 1
        visited[vertices[first : at + 1]] = -1
        at = min(at if again < 0 else (again + at + 1) // 2, first + longest)
        for place in range(first, at + 1):
            left[place] = at - place
        first = at + 1
    return vertices[:first], edges[:first], left[:first]


@jit
def _apart(points: Array, a: int, b: int) -> float:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return float(np.sqrt(x * x + y * y + z * z))


@jit
def _onwards(starts: Array, neighbours: Array, points: Array, path: Array, turn: int) -> int:
    """The entry of the neighbour that continues a path most nearly straight; -1 if none does."""
    here = path[-1]
    low, degree = starts[here], starts[here + 1] - starts[here]
    behind, best, found = path[max(len(path) - 4, 0)], 0.3, -1
    back = _apart(points, behind, here) if len(points) else 0.0
    for k in range(degree):
        entry = low + (k + turn) % degree
        new = neighbours[entry]
        if len(path) > 1 and new == path[-2]:
            continue
        if back == 0:
            return int(entry)
        step = _apart(points, here, new)
        cosine = (_apart(points, behind, new) ** 2 - back**2 - step**2) / (2 * back * step)
        if cosine > best:
            best, found = cosine, entry
    return found
