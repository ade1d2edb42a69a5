"""Compiled loops that set up a mesh in linear time."""

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def find_edges(triangles: Array, n_vertices: int) -> tuple[Array, Array, bool]:
    """The edges, the edge opposite each corner, and whether any triangle is repeated or surplus."""
    starts = np.zeros(n_vertices + 1, np.int32)
    for t in range(len(triangles)):
        for k in range(3):
            starts[min(triangles[t, k - 1], triangles[t, k - 2]) + 1] += 1
    for v in range(n_vertices):
        starts[v + 1] += starts[v]

    # Bucket every side by its lower vertex, so that equal sides meet without a sort.
    cursor = starts[:-1].copy()
    buckets = np.empty((triangles.size, 3), np.int32)
    for t in range(len(triangles)):
        for k in range(3):
            a, b = triangles[t, k - 1], triangles[t, k - 2]
            at = cursor[min(a, b)]
            cursor[min(a, b)] += 1
            buckets[at, 0], buckets[at, 1], buckets[at, 2] = max(a, b), 3 * t + k, triangles[t, k]

    edges = np.empty((triangles.size, 2), np.int32)
    facing = np.empty(triangles.size, np.int32)
    sides = np.empty(triangles.size, np.int32)
    latest = np.full(n_vertices, -1, np.int32)
    count, defective = 0, False
    for low in range(n_vertices):
        first = count
        for at in range(starts[low], starts[low + 1]):
            high = buckets[at, 0]
            edge = latest[high]
            if edge < first:
                edge = latest[high] = count
                edges[edge, 0], edges[edge, 1], facing[edge] = low, high, buckets[at, 2]
                count += 1
            else:
                defective |= facing[edge] == buckets[at, 2] or facing[edge] < 0
                facing[edge] = -1
            sides[buckets[at, 1]] = edge
    return edges[:count].copy(), sides.reshape(-1, 3), defective


@jit
def measure(vertices: Array, edges: Array, triangles: Array) -> tuple[Array, Array]:
    """Edge lengths and triangle areas."""
    lengths, areas = np.empty(len(edges)), np.empty(len(triangles))
    for e in range(len(edges)):
        x, y, z = difference(vertices, edges[e, 0], edges[e, 1])
        lengths[e] = np.sqrt(x * x + y * y + z * z)
    for t in range(len(triangles)):
        x, y, z = difference(vertices, triangles[t, 0], triangles[t, 1])
        p, q, r = difference(vertices, triangles[t, 0], triangles[t, 2])
        areas[t] = np.sqrt((y * r - z * q) ** 2 + (z * p - x * r) ** 2 + (x * q - y * p) ** 2) / 2
    return lengths, areas


@jit
def difference(vertices: Array, a: int, b: int) -> tuple[float, float, float]:
    return (
        vertices[b, 0] - vertices[a, 0],
        vertices[b, 1] - vertices[a, 1],
        vertices[b, 2] - vertices[a, 2],
    )


@jit
def neighbour_lists(edges: Array, n_vertices: int) -> tuple[Array, Array, Array]:
    """Compressed rows of the adjacency, with the number of the edge behind each entry."""
    starts = np.zeros(n_vertices + 1, np.int32)
    for e in range(len(edges)):
        starts[edges[e, 0] + 1] += 1
        starts[edges[e, 1] + 1] += 1
    for v in range(n_vertices):
        starts[v + 1] += starts[v]
    cursor = starts[:-1].copy()
    neighbours, numbers = np.empty(edges.size, np.int32), np.empty(edges.size, np.int32)
    for e in range(len(edges)):
        for end in range(2):
            at = cursor[edges[e, end]]
            cursor[edges[e, end]] += 1
            neighbours[at], numbers[at] = edges[e, 1 - end], e
    return starts, neighbours, numbers
