"""Compiled clustering, shared by observed and shuffled maps.

Shuffled maps arrive as partial correlations, and become statistics only where that is needed.
`scale` is (form, factor): see `to_statistic`. `mesh` is a `Mesh` as a plain tuple.
"""

from typing import TypeAlias

import numpy as np

from surfstat._jit import jit, jit_finite, sized
from surfstat._types import Array

MeshArrays: TypeAlias = tuple[Array, Array, Array, Array]
_FOLDS = 16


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
def fold(values: Array, both: bool, tops: Array) -> float:
    """tops[j] = the most extreme of values[j::len(tops)]; returns the most extreme of all."""
    n, width = len(values), len(tops)
    mirror = values.dtype.type(-1 if both else 1)
    for j in range(width):
        tops[j] = values[j]
    for start in range(0, n, 2 * width):
        # Two stretches at once; at the end the second is short.
        upper = values[start : start + width]
        lower = values[start + width : start + 2 * width]
        for j in range(len(lower)):
            a, b = larger(upper[j], mirror * upper[j]), larger(lower[j], mirror * lower[j])
            tops[j] = larger(tops[j], larger(a, b))
        for j in range(len(lower), len(upper)):
            tops[j] = larger(tops[j], larger(upper[j], mirror * upper[j]))
    top = tops[0]
    for j in range(width):
        top = larger(top, tops[j])
    return float(top)


@jit_finite
def larger(a: float, b: float) -> float:
    return a if a > b else b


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
) -> tuple[Array, Array, Array]:
    """Per map: maximum, largest size, largest mass, clusters of `min_size` or more, total size.

    Also how many clusters and peaks, over all maps, reach exactly 0, 1, ... of the sorted bins.
    """
    n = maps.shape[1]
    table = np.zeros((len(maps), 5))
    sizes, peaks = np.zeros(len(size_bins) + 1, np.int64), np.zeros(len(peak_bins) + 1, np.int64)
    marks, members = np.zeros(n, np.int32), np.empty(n, np.int32)
    # Few vertices pass the threshold, so a vectorised pass first finds where to look.
    tops = np.empty(n // _FOLDS + 1, maps.dtype)
    for index in range(len(maps)):
        values, row = maps[index], table[index]
        top = fold(values, both, tops)
        row[0] = to_statistic(top, scale)
        for start in range(len(tops) if top > cut else 0):
            if tops[start] <= cut:
                continue
            for v in range(start, n, len(tops)):
                if not (values[v] > cut or (both and values[v] < -cut)):
                    continue
                if is_peak(values, v, mesh[0], mesh[1]):
                    peaks[rank(peak_bins, abs(values[v]))] += 1
                if marks[v] != index + 1:
                    _, size, mass = grow(values, v, cut, scale, mesh, marks, index + 1, members)
                    sizes[rank(size_bins, size)] += 1
                    row[1], row[2] = max(row[1], size), max(row[2], mass)
                    row[3] += size >= min_size
                    row[4] += size
    return table, sizes, peaks
