"""Compiled sums over edges and triangles. A chord is the squared distance d² along one edge."""

import math

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array, frozen


@jit
def heron(a: float, b: float, c: float) -> float:
    """Area of a triangle from its squared sides."""
    square = 4 * a * b - (a + b - c) * (a + b - c)
    return 0.0 if square < 0 else math.sqrt(square) / 4


def triangle_areas(chords: Array, sides: Array) -> Array:
    result = np.empty(len(sides))
    if len(sides):
        _areas(frozen(chords), sides, result)
    return result


@jit
def _areas(chords: Array, sides: Array, out: Array) -> None:
    for t in range(len(sides)):
        out[t] = heron(chords[sides[t, 0]], chords[sides[t, 1]], chords[sides[t, 2]])


@jit
def triangle_histogram(
    chords: Array, places: Array, sides: Array, first: float, step: float, sums: Array
) -> None:
    """Add spherical triangles to (n_nodes, n_nodes + 2) `sums`, by the node below the circumradius.

    Node 0 is 0; node j has log tan = first + (j - 1) step. The first columns count sides by their
    half angle, with -1 for the long side of an obtuse triangle. The last two hold the number of
    acute triangles and the total spherical area.
    """
    n_nodes = len(sums)
    for t in range(len(sides)):
        a, b, c = chords[sides[t, 0]], chords[sides[t, 1]], chords[sides[t, 2]]
        area = heron(a, b, c)
        sine_squared = a * b * c / (16 * area * area) if area > 0 else 1.0
        row = n_nodes - 1
        if sine_squared < 1:
            at = (math.log(sine_squared / (1 - sine_squared)) / 2 - first) / step + 1
            row = row if at > row else (math.floor(at) if at > 0 else 0)
            volume = 2 * area * math.sqrt(1 - sine_squared)
            sums[row, n_nodes + 1] += 2 * math.atan2(volume, 4 - (a + b + c) / 2)
        longest, top = (0, a) if a >= b and a >= c else ((1, b) if b >= c else (2, c))
        obtuse = 2 * top >= a + b + c
        for k in range(3):
            at = places[sides[t, k]]
            low, sign = math.floor(at), -1.0 if obtuse and k == longest else 1.0
            sums[row, low] += sign * (low + 1 - at)
            sums[row, low + 1] += sign * (at - low)
        sums[row, n_nodes] += not obtuse


@jit
def size_histogram(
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
