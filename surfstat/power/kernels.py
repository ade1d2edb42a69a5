"""The compiled loop behind centre-of-interest power."""

import heapq

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def count_nearby(hits: Array, starts: Array, ends: Array, lengths: Array, radius: float) -> Array:
    """For each vertex, the rows of `hits` with a hit within `radius`: one Dijkstra search a row."""
    counts, far = np.zeros(hits.shape[1], np.int64), np.empty(hits.shape[1])
    for row in hits:
        far[:] = np.where(row, 0.0, np.inf)
        heap = [(0.0, v) for v in np.flatnonzero(row)]
        while heap:
            here, v = heapq.heappop(heap)
            if here > far[v]:
                continue
            counts[v] += 1
            for at in range(starts[v], starts[v + 1]):
                w, there = ends[at], here + lengths[at]
                if there <= radius and there < far[w]:
                    far[w] = there
                    heapq.heappush(heap, (there, np.int64(w)))
    return counts
