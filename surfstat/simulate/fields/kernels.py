"""Compiled loops for random fields."""

import heapq
from typing import Any

import numpy as np

from surfstat._jit import jit, jit_sums
from surfstat._types import Array


@jit_sums
def mix(starts: Array, sources: Array, weights: Array, noise: Array, fields: Array) -> None:
    """fields = noise @ W.T for the sparse rows W, four entries at a time across all the fields."""
    n = len(noise)
    width = -(-n // 16) * 16  # whole vectors, whatever the number of fields
    z = np.zeros((noise.shape[1], width))
    z[:, :n] = noise.T
    total = np.empty(width)
    for row in range(len(starts) - 1):
        total[:] = 0
        at, stop = starts[row], starts[row + 1]
        while at + 4 <= stop:
            a, b = np.uint64(sources[at]), np.uint64(sources[at + 1])
            c, d = np.uint64(sources[at + 2]), np.uint64(sources[at + 3])
            p, q, r, s = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
            for m in range(width):
                total[m] += p * z[a, m] + q * z[b, m] + r * z[c, m] + s * z[d, m]
            at += 4
        for entry in range(at, stop):
            a, p = np.uint64(sources[entry]), weights[entry]
            for m in range(width):
                total[m] += p * z[a, m]
        for m in range(n):
            fields[m, row] = total[m]


@jit
def _march(mesh: tuple[Array, ...], source: int, reach: float, far: Array, seen: Array) -> int:
    """Fill `far` with distances up to `reach`, list those vertices in `seen`, and count them.

    Dijkstra's search, in which a path may also cross a triangle in a straight line from where
    the source would lie if the triangle's other two corners were laid flat with it (Novotni and
    Klein 2002). `mesh` lists, for each vertex v and neighbour w, the length v-w, the triangle's
    third corner u (-1 on a graph), the length v-u, and w's coordinates along and across v-u.
    """
    starts, ends, shape = mesh
    far[source], seen[0], count = 0.0, source, 1
    heap: list[tuple[float, Any]] = [(0.0, source)]
    while heap:
        here, v = heapq.heappop(heap)
        if here > far[v]:
            continue
        for at in range(starts[v], starts[v + 1]):
            w, u = ends[at, 0], ends[at, 1]
            best = here + shape[at, 0]
            if u >= 0 and far[u] <= here:
                base, x, y = shape[at, 1], shape[at, 2], shape[at, 3]
                along = (here * here - far[u] ** 2 + base * base) / (2 * base)
                behind = np.sqrt(max(here * here - along * along, 0.0))
                if 0 < along * y + x * behind < base * (y + behind):
                    best = np.sqrt((x - along) ** 2 + (y + behind) ** 2)
            if best <= reach and best < far[w] * (1 - 1e-6):
                if far[w] == np.inf:
                    seen[count] = w
                    count += 1
                far[w] = best
                heapq.heappush(heap, (best, np.int64(w)))
    return count


@jit
def spread_sources(mesh: tuple[Array, ...], gap: float) -> Array:
    """Each vertex's nearest source, after taking as sources all that are `gap` from the others."""
    n = len(mesh[0]) - 1
    far, seen = np.full(n, np.inf), np.empty(n, np.int32)
    nearest, owner = np.full(n, np.inf), np.full(n, -1)
    for source in range(n):
        if owner[source] < 0:
            for v in seen[: _march(mesh, source, gap, far, seen)]:
                if far[v] < nearest[v]:
                    nearest[v], owner[v] = far[v], source
                far[v] = np.inf
    return owner


@jit
def distances_from(
    mesh: tuple[Array, ...], sources: Array, reach: float
) -> tuple[Array, Array, Array]:
    """Compressed columns: the vertices within `reach` of each source, and how far."""
    n = len(mesh[0]) - 1
    far, seen = np.full(n, np.inf), np.empty(n, np.int32)
    starts = np.zeros(len(sources) + 1, np.int64)
    vertices, found = np.empty(n, np.int32), np.empty(n, np.float32)
    at = 0
    for column, source in enumerate(sources):
        if at + n > len(found):
            vertices, found = np.concatenate((vertices, vertices)), np.concatenate((found, found))
        for v in seen[: _march(mesh, source, reach, far, seen)]:
            vertices[at], found[at] = v, far[v]
            at += 1
            far[v] = np.inf
        starts[column + 1] = at
    return found[:at].copy(), vertices[:at].copy(), starts


@jit
def row_products(starts: Array, columns: Array, values: Array, pairs: Array) -> Array:
    """The dot product of each pair of sparse rows."""
    dense, products = np.zeros(columns.max() + 1), np.zeros(len(pairs))
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        for at in range(starts[a], starts[a + 1]):
            dense[columns[at]] = values[at]
        for at in range(starts[b], starts[b + 1]):
            products[e] += dense[columns[at]] * values[at]
        for at in range(starts[a], starts[a + 1]):
            dense[columns[at]] = 0
    return products
