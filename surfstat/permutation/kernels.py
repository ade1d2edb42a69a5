"""Compiled clustering, shared by observed and shuffled maps.

Shuffled maps arrive as partial correlations, and become statistics only where that is needed.
`scale` is (form, factor): see `to_statistic`. `mesh` is a `Mesh` as a plain tuple.
"""

from typing import TypeAlias

import numpy as np

from surfstat._jit import jit, jit_finite, sized
from surfstat._types import Array

MeshArrays: TypeAlias = tuple[Array, Array, Array, Array]
_RUN = 32


@jit
def to_statistic(x: float, scale: tuple[int, float]) -> float:
    """Form 0: x itself. 1: t from r, with factor v. 2: F or T² from r², with factor v/k or v."""
    form, factor = scale
    if form == 0:
        return x
    if form == 1:
        return float(x * np.sqrt(factor / max(1 - x * x, 1e-15)))
    return factor * x / max(1 - x, 1e-15)


@jit
def grow(
    values: Array,
    seed: int,
    cut: float,
    scale: tuple[int, float],
    mesh: MeshArrays,
    marks: Array,
    mark: int,
    members: Array,
) -> tuple[int, float, float]:
    """Flood the cluster of `seed` into `members`. Returns its vertex count, size and mass.

    Mass is the integral of the statistic's excess over the threshold. On a 1D domain, an edge
    that crosses the threshold counts up to the linearly interpolated crossing.
    """
    starts, neighbours, lengths, own = mesh
    sign = 1.0 if values[seed] > cut else -1.0
    threshold = to_statistic(cut, scale)
    members[0], marks[seed] = seed, mark
    done, count, size, mass = 0, 1, 0.0, 0.0
    while done < count:
        v = members[done]
        done += 1
        excess = to_statistic(sign * values[v], scale) - threshold
        share = own[v]
        for at in range(starts[v], starts[v + 1]):
            w = neighbours[at]
            inside = sign * values[w] > cut
            if inside and marks[w] != mark:
                members[count], marks[w] = w, mark
                count += 1
            if len(lengths) and inside:
                share += lengths[at] / 2
            elif len(lengths) and excess > 0:
                shortfall = threshold - to_statistic(sign * values[w], scale)
                half = lengths[at] * excess / (excess + shortfall) / 2
                share += half
                size += half
        size += share
        mass += share * excess
    return count, size, mass


def label(values: Array, cut: float, both: bool, mesh: MeshArrays) -> tuple[Array, Array, Array]:
    """Each vertex's cluster from 1 (0 for none), and the clusters' sizes and masses."""
    values, n = np.asarray(values, float), len(values)
    labels, members, found = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty((2, n))
    count = sized(_label, 5 * n)(values, cut, both, (0, 1.0), mesh, labels, members, found)
    return labels, found[0, :count].copy(), found[1, :count].copy()


@jit
def _label(
    values: Array,
    cut: float,
    both: bool,
    scale: tuple[int, float],
    mesh: MeshArrays,
    labels: Array,
    members: Array,
    found: Array,
) -> int:
    count = 0
    for v in range(len(values)):
        if (values[v] > cut or (both and values[v] < -cut)) and not labels[v]:
            _, size, mass = grow(values, v, cut, scale, mesh, labels, count + 1, members)
            found[0, count], found[1, count] = size, mass
            count += 1
    return count


@jit_finite
def scan(values: Array, both: bool, floor: float, places: Array) -> tuple[float, int]:
    """The most extreme value, and how many exceed `floor`. Their numbers go to `places`."""
    mirror, top, count = values.dtype.type(-1 if both else 1), values[0], 0
    for start in range(0, len(values), _RUN):
        run, most = values[start : start + _RUN], values[start]
        for at in range(len(run)):  # This vectorises, and rules most runs out.
            most = larger(most, larger(run[at], mirror * run[at]))
        top = larger(top, most)
        for at in range(len(run) if most > floor else 0):
            places[np.uint64(count)] = start + at
            count += larger(run[at], mirror * run[at]) > floor
    return np.float64(top), count


@jit_finite
def larger(a: float, b: float) -> float:
    return a if a > b else b


@jit_finite
def largest_excess(found: Array, heights: Array, chances: Array) -> float:
    """The largest count of `found` above one of the rising `heights`, over that one's chance."""
    excess = 0.0
    for level in range(len(heights)):
        count = 0
        for at in range(len(found)):
            count += found[at] > heights[level]
        if not count:
            break
        excess = larger(excess, count / chances[level])
    return excess


@jit
def rank(bins: Array, x: float) -> int:
    """How many of the sorted bins `x` reaches."""
    low, high = 0, len(bins)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if x >= bins[middle] else (low, middle)
    return low


@jit
def is_peak(values: Array, v: int, starts: Array, neighbours: Array) -> bool:
    sign = 1.0 if values[v] > 0 else -1.0
    for at in range(starts[v], starts[v + 1]):
        if sign * values[neighbours[at]] > sign * values[v]:
            return False
    return True


@jit
def summarise(
    maps: Array,
    cut: float,
    both: bool,
    min_size: float,
    scale: tuple[int, float],
    mesh: MeshArrays,
    size_bins: Array,
    peak_bins: Array,
    heights: Array,
    chances: Array,
) -> tuple[Array, Array, Array]:
    """Per map: maximum, largest size, largest mass, clusters of `min_size` or more, total size,
    and `largest_excess`.

    Also how many clusters and peaks, over all maps, reach exactly 0, 1, ... of the sorted bins.
    """
    n = maps.shape[1]
    table = np.zeros((len(maps), 6))
    sizes, peaks = np.zeros(len(size_bins) + 1, np.int64), np.zeros(len(peak_bins) + 1, np.int64)
    marks, members, places = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int64)
    found, floor = np.empty(n), min(cut, heights[0] if len(heights) else 1e300)
    for index in range(len(maps)):
        values, row = maps[index], table[index]
        top, count = scan(values, both, floor, places)
        row[0] = to_statistic(top, scale)
        for at in range(count):
            v = places[at]
            found[at] = abs(values[v]) if both else values[v]
            if found[at] > cut:
                if is_peak(values, v, mesh[0], mesh[1]):
                    peaks[rank(peak_bins, abs(values[v]))] += 1
                if marks[v] != index + 1:
                    _, size, mass = grow(values, v, cut, scale, mesh, marks, index + 1, members)
                    sizes[rank(size_bins, size)] += 1
                    row[1], row[2] = max(row[1], size), max(row[2], mass)
                    row[3] += size >= min_size
                    row[4] += size
        row[5] = largest_excess(found[:count], heights, chances)
    return table, sizes, peaks
