"""Compiled sums over edges and triangles. A chord is the squared distance d² along one edge."""

import numpy as np

from surfstat._jit import jit, jit_sums
from surfstat._types import Array


@jit
def directions(vertices: Array, edges: Array) -> Array:
    """(3, n_edges) unit vectors; zero for an edge without length."""
    result = np.zeros((3, len(edges)))
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        x, y = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
        z = vertices[b, 2] - vertices[a, 2]
        norm = np.sqrt(x * x + y * y + z * z)
        if norm > 0:
            result[0, e], result[1, e], result[2, e] = x / norm, y / norm, z / norm
    return result


@jit
def rescaled(chords: Array, table: Array) -> Array:
    """Each chord times a factor that is interpolated in a table over d² from 0 to 4."""
    result = np.empty(len(chords))
    for e in range(len(chords)):
        at = min(max(chords[e], 0.0), 4.0) / 4 * (len(table) - 1)
        low = min(int(at), len(table) - 2)
        result[e] = chords[e] * (table[low] + (at - low) * (table[low + 1] - table[low]))
    return result


@jit_sums
def normal_equations(features: Array, weights: Array, response: Array) -> tuple[Array, Array]:
    """X'WX and X'Wy for (m, n) features."""
    m, n = features.shape
    gram, moment = np.zeros((m, m)), np.zeros(m)
    for i in range(m):
        total = 0.0
        for e in range(n):
            total += features[i, e] * weights[e] * response[e]
        moment[i] = total
        for j in range(i + 1):
            total = 0.0
            for e in range(n):
                total += features[i, e] * weights[e] * features[j, e]
            gram[i, j] = gram[j, i] = total
    return gram, moment


@jit
def heron(a: float, b: float, c: float) -> float:
    """Area of a triangle from its squared sides."""
    return float(np.sqrt(max(4 * a * b - (a + b - c) ** 2, 0.0)) / 4)


@jit
def triangle_areas(chords: Array, sides: Array) -> Array:
    result = np.empty(len(sides))
    for t in range(len(sides)):
        result[t] = heron(chords[sides[t, 0]], chords[sides[t, 1]], chords[sides[t, 2]])
    return result


@jit
def place(sine_squared: float, first: float, step: float, n_nodes: int) -> int:
    """The last node at or below an angle. Node 0 is 0; node j has log tan = first + (j-1) step."""
    if sine_squared >= 1:
        return n_nodes - 1
    if not sine_squared > 0:
        return 0
    at = (np.log(sine_squared / (1 - sine_squared)) / 2 - first) / step
    return min(int(max(at + 1, 0.0)), n_nodes - 1)


@jit
def edge_places(chords: Array, sines: Array, first: float, step: float) -> Array:
    """Each edge's half angle as a fractional node number, linear in its sine."""
    result = np.empty(len(chords))
    for e in range(len(chords)):
        low = min(place(chords[e] / 4, first, step, len(sines)), len(sines) - 2)
        share = (np.sqrt(chords[e]) / 2 - sines[low]) / (sines[low + 1] - sines[low])
        result[e] = low + min(max(share, 0.0), 1 - 1e-12)
    return result


@jit
def triangle_histogram(
    chords: Array, places: Array, sides: Array, first: float, step: float, n_nodes: int
) -> Array:
    """(n_nodes, n_nodes + 2) sums over spherical triangles, by the node below their circumradius.

    The first columns count sides by their half angle, with -1 for the long side of an obtuse
    triangle. The last two hold the number of acute triangles and the total spherical area.
    """
    sums = np.zeros((n_nodes, n_nodes + 2))
    for t in range(len(sides)):
        a, b, c = chords[sides[t, 0]], chords[sides[t, 1]], chords[sides[t, 2]]
        area = heron(a, b, c)
        sine_squared = a * b * c / (16 * area * area) if area > 0 else 1.0
        row = sums[place(sine_squared, first, step, n_nodes)]
        longest = 0 if a >= max(b, c) else (1 if b >= c else 2)
        obtuse = 2 * max(a, b, c) >= a + b + c
        for k in range(3):
            at = places[sides[t, k]]
            low, sign = int(at), -1.0 if obtuse and k == longest else 1.0
            row[low] += sign * (low + 1 - at)
            row[low + 1] += sign * (at - low)
        row[n_nodes] += not obtuse
        if sine_squared < 1:
            volume = 2 * area * np.sqrt(1 - sine_squared)
            row[n_nodes + 1] += 2 * np.arctan2(volume, 4 - (a + b + c) / 2)
    return sums


@jit
def census(
    cells: Array,
    sizes: Array,
    columns: Array,
    log_scales: Array,
    rows: Array,
    vertex_sizes: Array,
    sums: Array,
) -> None:
    """Add each cell's corners to `sums[row of the vertex, column of the cell]`.

    The three sums are the number of vertices, their size, and their cells' `log_scales`.
    """
    for c in range(len(cells)):
        share, column = sizes[c] / cells.shape[1], columns[c]
        for k in range(cells.shape[1] if share > 0 else 0):
            row, count = rows[cells[c, k]], share / vertex_sizes[cells[c, k]]
            if count < np.inf:
                sums[row, column, 0] += count
                sums[row, column, 1] += share
                sums[row, column, 2] += count * log_scales[c]


@jit
def beyond(x: float, exponent: float) -> float:
    """E[max(size - x, 0)] / E[size] for a Beta law, with x in units of the mean size."""
    if exponent == np.inf:
        return float(np.exp(-x))
    return float(np.exp(exponent * np.log1p(-x / exponent))) if x < exponent else 0.0


@jit
def clusters_reaching(
    k: Array, counts: Array, grains: Array, means: Array, exponent: float
) -> Array:
    """Expected clusters of size `k` or more in whole vertices, over the uncorrected p."""
    result = np.zeros(len(k))
    for i in range(len(k)):
        for b in range(len(counts)):
            start = beyond((k[i] - grains[b]) / means[b], exponent) if k[i] > grains[b] else 1.0
            if start > 0:
                result[i] += counts[b] * (start - beyond(max(k[i], grains[b]) / means[b], exponent))
    return result
