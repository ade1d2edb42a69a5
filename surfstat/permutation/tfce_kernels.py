"""Exact threshold-free cluster enhancement, by one sweep down the sorted heights."""

import numpy as np

from surfstat._jit import jit, jit_finite
from surfstat._types import Array

_BITS = 11


@jit_finite
def heights_of(values: Array, both: bool, scale: tuple[int, float], root: bool, out: Array) -> None:
    """Signed heights from map values; with `root`, the square root of an F, χ² or T²."""
    form, factor = scale
    for v in range(len(values)):
        x = np.float64(values[v])
        x = x if both or x > 0 else np.float64(0)
        if form == 1:
            x *= np.sqrt(factor / max(1 - x * x, 1e-15))
        elif form == 2:
            x *= factor / max(1 - x, 1e-15)
        out[v] = np.sqrt(x) if root else x


@jit_finite
def largest(values: Array) -> float:
    """The largest magnitude, or 0."""
    top = 0.0
    for v in range(len(values)):
        top = top if top > abs(values[v]) else abs(values[v])
    return top


@jit
def falling_order(heights: Array) -> Array:
    """Vertices with a height, by falling magnitude: a radix sort on 22 bits.

    Two heights may swap if they differ by less than 2.4e-7 of the largest, much as in float32.
    """
    top, buckets = max(largest(heights), 1e-290), 1 << _BITS
    keys, low, high = (
        np.empty(len(heights), np.uint32),
        np.zeros(buckets, np.uint32),
        np.zeros(buckets, np.uint32),
    )
    n, mask, scale = 0, np.uint32(buckets - 1), (buckets * buckets - 2) / top
    for v in range(len(heights)):
        # Heights of 0 get the last key, and fall off the end.
        keys[v] = np.int32((top - abs(heights[v])) * scale) if heights[v] else buckets * buckets - 1
        n += heights[v] != 0
    for v in range(len(heights)):
        low[keys[v] & mask] += 1
        high[keys[v] >> _BITS] += 1
    for counts in (low, high):
        total = np.uint32(0)
        for bucket in range(buckets):
            counts[bucket], total = total, np.uint32(total + counts[bucket])
    half, order = np.empty(len(heights), np.uint32), np.empty(len(heights), np.uint32)
    for v in range(len(heights)):
        bucket = keys[v] & mask
        half[low[bucket]] = v
        low[bucket] += 1
    for at in range(len(heights)):
        bucket = keys[half[at]] >> _BITS
        order[high[bucket]] = half[at]
        high[bucket] += 1
    return order[:n]


@jit
def power(x: float, exponent: float) -> float:
    if exponent == 1:
        return x
    if exponent == 2:
        return x * x
    return x * x * x if exponent == 3 else float(x**exponent)


@jit
def enhance(
    heights: Array, order: Array, starts: Array, neighbours: Array, sizes: Array, e: float, h: float
) -> Array:
    """∫ size(u)^e u^h du from 0 to the |height| of each vertex in `order`, over its cluster at u.

    Vertices join in falling order. A cluster keeps its size until the next vertex joins it, which
    makes a tree whose branches have closed-form integrals.
    """
    n, one = len(order), np.uint32(1)
    # Each vertex that has joined is marked with a peak's number from 1, signed like its height.
    marks, n_peaks = np.zeros(len(heights), np.int32), np.uint32(0)
    # A cluster goes by the number of one of its peaks, the `root` of all in the `ring` of them.
    root, ring = np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint32)
    newest, total = np.empty(n + 1, np.uint32), np.empty(n + 1)
    parent, extent, level = np.empty(n, np.uint32), np.empty(n), np.empty(n)
    root[0] = 0
    # What is scattered in memory is fetched first: in the sweep, each fetch would be waited for.
    ends, around = np.zeros(n + 1, np.uint32), np.empty(len(neighbours), np.uint32)
    filled = np.uint32(0)
    for rank in range(n):
        v = order[rank]
        for at in range(starts[v], starts[v + one]):
            around[filled] = neighbours[at]
            filled = np.uint32(filled + one)
        ends[rank + 1], extent[rank], level[rank] = filled, sizes[v], heights[v]
    for rank in range(n):
        sign = np.int32(1 - 2 * (level[rank] < 0))
        # The bits that any, and that all, neighbouring clusters have in their numbers. Comparisons
        # would be branches, which the processor cannot foresee.
        some, every = np.int64(0), np.int64(-1)
        for at in range(ends[rank], ends[rank + 1]):
            mark = marks[around[at]] * sign
            joined = -mark >> 63
            theirs = np.int64(root[np.uint64(mark & joined)])
            some, every = some | theirs, every & (theirs | ~joined)
        mine = np.uint32(some)
        if some == every:
            parent[newest[mine]] = rank
        elif some == 0:
            mine = n_peaks = np.uint32(n_peaks + one)
            root[mine], ring[mine], total[mine] = mine, mine, 0.0
        else:
            mine = root[0]
            for at in range(ends[rank], ends[rank + 1]):
                other = root[np.uint32(max(marks[around[at]] * sign, 0))]
                if other == 0 or other == mine:
                    continue
                parent[newest[other]] = rank
                if mine == 0 or total[mine] < total[other]:
                    mine, other = other, mine
                if other:
                    total[mine] += total[other]
                    peak = other
                    while root[peak] != mine:
                        root[peak], peak = mine, ring[peak]
                    ring[mine], ring[other] = ring[other], ring[mine]
        total[mine] += extent[rank]
        marks[order[rank]], newest[mine], parent[rank] = sign * np.int32(mine), rank, rank
        extent[rank], level[rank] = total[mine], power(abs(level[rank]), h + 1)
    for rank in range(n - 1, -1, -1):
        below, weight = parent[rank], power(extent[rank], e) / (h + 1)
        if below == rank:
            extent[rank] = weight * level[rank]
        else:
            extent[rank] = extent[below] + weight * (level[rank] - level[below])
    return extent


@jit
def enhanced_maxima(
    maps: Array,
    both: bool,
    scale: tuple[int, float],
    root: bool,
    starts: Array,
    neighbours: Array,
    sizes: Array,
    e: float,
    h: float,
) -> Array:
    heights, maxima = np.empty(maps.shape[1]), np.empty(len(maps))
    for index in range(len(maps)):
        heights_of(maps[index], both, scale, root, heights)
        maxima[index] = largest(
            enhance(heights, falling_order(heights), starts, neighbours, sizes, e, h)
        )
    return maxima
