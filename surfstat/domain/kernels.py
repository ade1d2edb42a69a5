"""The compiled loop that turns edges into neighbour lists."""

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
