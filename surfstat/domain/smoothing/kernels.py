"""Compiled loops for heat diffusion."""

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def area(a: float, b: float, c: float) -> float:
    """Heron's formula."""
    return float(np.sqrt(max((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c), 1e-300)) / 4)


@jit
def cotangent(sides: Array, lengths: Array, slot: int) -> float:
    """Cotangent of the angle at corner `slot % 3` of triangle `slot // 3`."""
    t, k = slot // 3, slot % 3
    a, b, c = lengths[sides[t, k]], lengths[sides[t, k - 1]], lengths[sides[t, k - 2]]
    return float((b * b + c * c - a * a) / (4 * area(a, b, c)))


@jit
def flip_to_delaunay(triangles: Array, sides: Array, edges: Array, lengths: Array) -> Array:
    """Flip edges in place, within the surface, and return each edge's cotangent weight.

    Bobenko and Springborn (2007): the geometry stays, and no inner weight is left negative.
    The triangles need not be wound consistently.
    """
    slots = np.full((len(edges), 2), -1)
    for slot in range(sides.size):
        e = sides[slot // 3, slot % 3]
        slots[e, int(slots[e, 0] >= 0)] = slot
    stack, waiting = np.arange(len(edges)), np.ones(len(edges), np.bool_)
    top, allowance = len(edges), 100 * len(edges)
    while top and allowance:
        top -= 1
        e = stack[top]
        waiting[e] = False
        one, two = slots[e, 0], slots[e, 1]
        if two < 0 or cotangent(sides, lengths, one) + cotangent(sides, lengths, two) > -1e-9:
            continue
        if triangles[one // 3, one % 3] == triangles[two // 3, two % 3]:
            continue
        _flip(triangles, sides, edges, lengths, slots, e)
        allowance -= 1
        for t in (one // 3, two // 3):
            for other in sides[t]:
                if not waiting[other]:
                    stack[top], waiting[other] = other, True
                    top += 1
    weights = np.zeros(len(edges))
    for slot in range(sides.size):
        weights[sides[slot // 3, slot % 3]] += cotangent(sides, lengths, slot) / 2
    return np.maximum(weights, 0)


@jit
def _flip(
    triangles: Array, sides: Array, edges: Array, lengths: Array, slots: Array, e: int
) -> None:
    """Turn the triangles a-p-q and b-p-q into a-p-b and b-q-a."""
    s, i = divmod(slots[e, 0], 3)
    t, j = divmod(slots[e, 1], 3)
    ip, iq = (i + 1) % 3, (i + 2) % 3
    jp = (j + 1) % 3 if triangles[t, (j + 1) % 3] == triangles[s, ip] else (j + 2) % 3
    jq = 3 - j - jp
    aq, ap, bq, bp = sides[s, ip], sides[s, iq], sides[t, jp], sides[t, jq]
    base = lengths[e]
    along = (lengths[ap] ** 2 - lengths[aq] ** 2 - lengths[bp] ** 2 + lengths[bq] ** 2) / 2
    across = 2 * (area(base, lengths[ap], lengths[aq]) + area(base, lengths[bp], lengths[bq]))
    lengths[e] = np.hypot(along, across) / base
    a, b = triangles[s, i], triangles[t, j]
    edges[e, 0], edges[e, 1] = a, b
    triangles[s, iq], triangles[t, jp] = b, a
    sides[s, i], sides[s, ip], sides[t, j], sides[t, jq] = bp, e, aq, e
    slots[e, 0], slots[e, 1] = 3 * s + ip, 3 * t + jq
    slots[bp, int(slots[bp, 0] != 3 * t + jq)] = 3 * s + i
    slots[aq, int(slots[aq, 0] != 3 * s + ip)] = 3 * t + j
