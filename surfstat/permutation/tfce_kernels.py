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
def power(x: float, exponent: float) -> float:
    if exponent == 1:
        return x
    if exponent == 2:
        return x * x
    return x * x * x if exponent == 3 else float(x**exponent)


@jit
def _join(root: Array, ring: Array, mine: int, other: int) -> None:
    """Give the peaks in the ring of `other` the root `mine`, and splice the two rings."""
    peak = other
    while root[peak] != mine:
        root[peak], peak = mine, ring[peak]
    ring[mine], ring[other] = ring[other], ring[mine]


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
                    _join(root, ring, mine, other)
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
def _sort(heights: Array, keys: Array, half: Array, order: Array, ranks: Array) -> None:
    """Vertices by rising magnitude, and their places from 1, signed like their heights.

    It is a radix sort on 22 bits. Two heights may swap if they differ by less than 2.4e-7 of the
    largest, much as in float32.
    """
    top, buckets = max(largest(heights), 1e-290), 1 << _BITS
    low, high = np.zeros(buckets, np.uint32), np.zeros(buckets, np.uint32)
    mask, scale = np.uint32(buckets - 1), (buckets * buckets - 2) / top
    for v in range(len(heights)):
        keys[v] = np.int32(abs(heights[v]) * scale) + (heights[v] != 0)
    for v in range(len(heights)):
        low[keys[v] & mask] += 1
        high[keys[v] >> _BITS] += 1
    for counts in (low, high):
        total = np.uint32(0)
        for bucket in range(buckets):
            counts[bucket], total = total, np.uint32(total + counts[bucket])
    for v in range(len(heights)):
        bucket = keys[v] & mask
        half[low[bucket]] = (np.int64(keys[v] >> _BITS) << 32) + v
        low[bucket] += 1
    for entry in half:
        upper = np.uint32(entry >> 32)
        high[upper] += 1
        order[high[upper]], ranks[np.uint32(entry)] = entry, high[upper]
    for v in range(len(heights)):
        ranks[v] *= np.int32(heights[v] > 0) - np.int32(heights[v] < 0)


@jit
def _basins(ranks: Array, starts: Array, neighbours: Array, lowest: int, basins: Array) -> int:
    """For each rank, the number from 1 of the peak that steepest ascent leads to; their count."""
    for v in range(len(ranks)):
        most = least = ranks[v]
        at, stop = np.uint64(starts[v]), np.uint64(starts[v + 1])
        if at + np.uint64(6) <= stop:  # A typical vertex, in a loop that is unrolled.
            for _ in range(6):
                theirs, at = ranks[neighbours[at]], at + np.uint64(1)
                most, least = max(most, theirs), min(least, theirs)
        while at < stop:
            theirs, at = ranks[neighbours[at]], at + np.uint64(1)
            most, least = max(most, theirs), min(least, theirs)
        basins[np.uint32(abs(ranks[v]))] = max(most * (ranks[v] > 0), -least * (ranks[v] < 0))
    count = 0
    for rank in range(len(ranks), lowest, -1):
        above = basins[np.uint32(rank)]
        count += above == rank
        basins[np.uint32(rank)] = count if above == rank else basins[above]
    basins[0] = 0
    return count


@jit
def _mark_saddles(
    ranks: Array, basins: Array, count: int, edges: Array, own: Array, found: Array, saddles: Array
) -> None:
    """Mark the rank at which each two basins of one sign first touch, and a few more."""
    for v in range(len(ranks)):
        own[v] = np.int32(basins[np.uint32(abs(ranks[v]))]) * (1 - 2 * (ranks[v] < 0))
    n = 0
    for edge in range(len(edges)):  # without a branch, which the processor could not foresee
        a, b = own[edges[edge, 0]], own[edges[edge, 1]]
        found[np.uint32(n)] = edge
        n += (a != b) & (np.int64(a) * b > 0)
    # A hash table holds each pair's highest contact. A pair that loses its slot is marked at once.
    bits = int(np.log2(8 * count + 8))
    pairs, highest = np.zeros(1 << bits, np.int64), np.zeros(1 << bits, np.uint32)
    saddles[:] = False
    for edge in found[:n]:
        u, v = edges[edge, 0], edges[edge, 1]
        pair = (np.int64(min(own[u], own[v])) << 32) + max(own[u], own[v])
        slot = np.uint64(pair * 0x61C8864680B583EB) >> np.uint64(64 - bits)
        kept = highest[slot] * (pairs[slot] == pair)
        saddles[np.uint32(highest[slot] - kept)] = True
        pairs[slot], highest[slot] = pair, max(kept, min(abs(ranks[u]), abs(ranks[v])))
    for rank in highest:
        saddles[rank] = True


@jit
def enhanced_maxima(
    maps: Array,
    both: bool,
    scale: tuple[int, float],
    root: bool,
    edges: Array,
    starts: Array,
    neighbours: Array,
    sizes: Array,
    e: float,
    h: float,
) -> Array:
    """The largest value of `enhance` in each map.

    Above any level, a vertex is in the cluster of the peak that it climbs to. So the sweep looks at
    neighbours only at saddles, and carries for each cluster the largest integral of its peaks.
    """
    n = maps.shape[1]
    heights, extents, levels = np.empty(n), np.empty(n + 1), np.empty(n + 1)
    keys, order = np.empty(n + len(edges), np.uint32), np.empty(n + 1, np.uint32)
    half, ranks, own = np.empty(n, np.int64), np.empty(n, np.int32), np.empty(n, np.int32)
    basins, saddles = np.empty(n + 1, np.uint32), np.empty(n + 1, np.bool_)
    maxima = np.zeros(len(maps))
    for index in range(len(maps)):
        heights_of(maps[index], both, scale, root, heights)
        _sort(heights, keys, half, order, ranks)
        lowest = 0
        for v in range(n):
            lowest += ranks[v] == 0
        count = _basins(ranks, starts, neighbours, lowest, basins)
        _mark_saddles(ranks, basins, count, edges, own, keys, saddles)
        for rank in range(lowest + 1, n + 1):  # In the sweep, each fetch would be waited for.
            extents[rank], levels[rank] = sizes[order[rank]], abs(heights[order[rank]])
        # A cluster goes by the number of one of its peaks, the `head` of all in the `ring` of them.
        head, ring = np.empty(count + 1, np.uint32), np.empty(count + 1, np.uint32)
        total, last, best = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count + 1)
        born = 0
        for rank in range(n, lowest, -1):
            at, level = np.uint32(rank), power(levels[np.uint32(rank)], h + 1)
            if basins[at] > born:
                born += 1
                head[born], ring[born], last[born] = born, born, level
            mine = head[basins[at]]
            best[mine] += power(total[mine], e) * (last[mine] - level)
            total[mine], last[mine] = total[mine] + extents[at], level
            if not saddles[at]:
                continue
            v = order[at]
            for link in range(starts[v], starts[v + 1]):
                theirs = ranks[neighbours[link]] * (1 - 2 * (ranks[v] < 0))
                other = head[basins[np.uint32(max(theirs, rank))]]
                if other == mine:
                    continue
                best[other] += power(total[other], e) * (last[other] - level)
                if total[mine] < total[other]:
                    mine, other = other, mine
                total[mine], last[mine] = total[mine] + total[other], level
                best[mine] = max(best[mine], best[other])
                _join(head, ring, mine, other)
        for peak in range(1, count + 1):
            if head[peak] == peak:
                whole = best[peak] + power(total[peak], e) * last[peak]
                maxima[index] = max(maxima[index], whole / (h + 1))
    return maxima
