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
        x = x if both or x > 0 else 0.0
        if form == 1:
            x *= np.sqrt(factor / max(1 - x * x, 1e-15))
        elif form == 2:
            x *= factor / max(1 - x, 1e-15)
        out[v] = np.sqrt(x) if root else x


@jit
def falling_order(heights: Array, keys: Array, spare: Array) -> Array:
    """Vertices with a height, by falling magnitude: a radix sort on its float32 bits.

    Heights that round to one float32 may swap, which moves the integral by a part in 1e7.
    """
    rounded = np.abs(heights).astype(np.float32).view(np.uint32)
    counts = np.zeros((3, 1 << _BITS), np.int32)
    mask, n = (1 << _BITS) - 1, 0
    for v in range(len(heights)):
        keys[n] = (np.int64(0x7FFFFFFF - rounded[v]) << 32) | v
        n += rounded[v] > 0
    for at in range(n):
        for digit in range(3):
            counts[digit, (keys[at] >> (32 + _BITS * digit)) & mask] += 1
    for digit in range(3):
        place, total = counts[digit], 0
        for bucket in range(len(place)):
            place[bucket], total = total, total + place[bucket]
        for at in range(n):
            bucket = (keys[at] >> (32 + _BITS * digit)) & mask
            spare[place[bucket]] = keys[at]
            place[bucket] += 1
        keys, spare = spare, keys
    return (keys[:n] & 0xFFFFFFFF).astype(np.uint32)


@jit
def power(x: float, exponent: float) -> float:
    if exponent == 1:
        return x
    if exponent == 2:
        return x * x
    return x * x * x if exponent == 3 else float(x**exponent)


@jit
def enhance(
    heights: Array,
    order: Array,
    starts: Array,
    neighbours: Array,
    sizes: Array,
    e: float,
    h: float,
    out: Array,
) -> None:
    """out[v] = ∫ size(u)^e u^h du from 0 to |height of v|, for the cluster of v at height u.

    Vertices join in falling order. Each one's cluster keeps its size until the next vertex joins
    it, which makes a tree whose branches have closed-form integrals.
    """
    n = len(order)
    # Everything is indexed by rank. A vertex's mark is its rank, plus n if its height is negative.
    marks = np.full(len(heights), 2 * n, np.uint32)
    for rank in range(n):
        marks[order[rank]] = rank + n * (heights[order[rank]] < 0)
    root, newest, parent = (
        np.empty(n, np.uint32),
        np.empty(n, np.uint32),
        np.arange(n).astype(np.uint32),
    )
    extent, level = np.empty(n), np.empty(n)
    earlier = np.empty(len(heights) + 1, np.uint32)
    for rank in range(n):
        v = order[rank]
        offset, count = np.uint32(marks[v] - rank), np.uint32(0)
        for at in range(np.uint32(starts[v]), np.uint32(starts[v + np.uint32(1)])):
            other = np.uint32(marks[np.uint32(neighbours[at])] - offset)
            earlier[count] = other
            count += np.uint32(other < rank)
        mine, total = np.uint32(rank), sizes[v]
        for at in range(count):
            theirs = root[earlier[at]]
            while root[theirs] != theirs:
                root[theirs] = root[root[theirs]]
                theirs = root[theirs]
            if theirs != mine:
                parent[newest[theirs]] = rank
                total += extent[newest[theirs]]
                # The older cluster, usually the larger, keeps its root.
                root[max(mine, theirs)] = mine = min(mine, theirs)
        root[rank], newest[mine], extent[rank] = mine, rank, total
        level[rank] = power(abs(heights[v]), h + 1) / (h + 1)
    out[:] = 0
    for rank in range(n - 1, -1, -1):
        below, weight = parent[rank], power(extent[rank], e)
        if below == rank:
            extent[rank] = weight * level[rank]
        else:
            extent[rank] = extent[below] + weight * (level[rank] - level[below])
        out[order[rank]] = extent[rank]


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
) -> tuple[Array, Array]:
    """The largest enhanced value of each map, and the last map in full."""
    n = maps.shape[1]
    heights, out, maxima = np.empty(n), np.empty(n), np.empty(len(maps))
    keys, spare = np.empty(n, np.int64), np.empty(n, np.int64)
    for index in range(len(maps)):
        heights_of(maps[index], both, scale, root, heights)
        enhance(heights, falling_order(heights, keys, spare), starts, neighbours, sizes, e, h, out)
        maxima[index] = out.max()
    return maxima, out
