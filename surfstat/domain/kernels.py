"""Compiled loops over a domain's edges and triangles."""

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def walk(
    starts: Array,
    neighbours: Array,
    numbers: Array,
    points: Array,
    origins: Array,
    longest: int,
    visited: Array,
    out: Array,
) -> int:
    """Walks end to end: at each place the vertex, the edge onwards, and the steps that are left.

    These go to the rows of `out`, and the number of places is returned. A walk ends at a boundary,
    or where it starts to come back on itself. `visited` is -1 for each vertex.
    """
    first = 0
    for ray in range(len(origins)):
        at, travelled, again = first, 0.0, -1
        out[0, at], visited[origins[ray]] = origins[ray], at
        # Without coordinates, only walking on shows whether the path is half of a loop.
        while at - first < (longest if len(points) else 2 * longest):
            here, before = out[0, at], out[0, at - 1] if at > first else -1
            behind = out[0, at - 3 if at - 3 > first else first]
            back = _apart(points, behind, here) if len(points) else 0.0
            # The neighbour that continues the path most nearly straight.
            low, degree, best, entry = starts[here], starts[here + 1] - starts[here], 0.3, -1
            for k in range(degree):
                other = low + (k + ray) % degree
                new = np.int64(neighbours[other])
                if new == before:
                    continue
                if back == 0:
                    entry = other
                    break
                step, span = _apart(points, here, new), _apart(points, behind, new)
                cosine = (span * span - back * back - step * step) / (2 * back * step)
                if cosine > best:
                    best, entry = cosine, other
            if entry < 0:
                break
            new = np.int64(neighbours[entry])
            again = visited[new]
            if again >= 0:
                break
            if len(points):
                travelled += _apart(points, here, new)
                if _apart(points, out[0, first], new) < 0.35 * travelled:
                    break
            out[1, at], out[0, at + 1], visited[new] = numbers[entry], new, at + 1
            at += 1
        last = at if again < 0 else (again + at + 1) // 2
        last = last if last < first + longest else first + longest
        for place in range(first, at + 1):
            visited[out[0, place]], out[2, place] = -1, last - place
        first = last + 1
    return first


@jit
def _apart(points: Array, a: np.int64, b: np.int64) -> np.float64:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return np.float64(np.sqrt(x * x + y * y + z * z))


@jit
def closest_points(
    points: Array, triangles: Array, starts: Array, around: Array, queries: Array, seeds: Array
) -> tuple[Array, Array]:
    """For each query, the triangle with the closest point, and that point's three weights.

    The search starts around the vertices in the query's row of `seeds`, and while the best point
    is on an edge, moves on to the triangles beyond it.
    """
    found, weights = np.zeros(len(queries), np.int32), np.zeros((len(queries), 3))
    centres = np.empty(max(seeds.shape[1], 3), np.int64)
    for q in range(len(queries)):
        best, count = np.inf, seeds.shape[1]
        for k in range(count):
            centres[k] = seeds[q, k]
        while count:
            before = best
            for k in range(count):
                for entry in range(starts[centres[k]], starts[centres[k] + 1]):
                    t = around[entry]
                    gap, u, v = _closest(points, triangles, t, queries, q)
                    if gap < best:
                        best, found[q] = gap, t
                        weights[q, 0], weights[q, 1], weights[q, 2] = 1 - u - v, u, v
            inside = min(weights[q, 0], weights[q, 1], weights[q, 2]) > 1e-12
            count = 0 if inside or not 1e-24 < best < before else 3
            for k in range(count):
                centres[k] = triangles[found[q], k]
    return found, weights


@jit
def _closest(
    points: Array, triangles: Array, t: int, queries: Array, q: int
) -> tuple[float, float, float]:
    """Squared distance to the closest point a + u (b - a) + v (c - a), with its u and v."""
    a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
    bb = bc = cc = pb = pc = pp = 0.0
    for axis in range(3):
        x, y = points[b, axis] - points[a, axis], points[c, axis] - points[a, axis]
        p = queries[q, axis] - points[a, axis]
        bb, bc, cc = bb + x * x, bc + x * y, cc + y * y
        pb, pc, pp = pb + p * x, pc + p * y, pp + p * p
    determinant = bb * cc - bc * bc
    if determinant > 1e-12 * bb * cc:
        u, v = (cc * pb - bc * pc) / determinant, (bb * pc - bc * pb) / determinant
        if u >= 0 and v >= 0 and u + v <= 1:
            return pp - u * pb - v * pc, u, v
    on_b = min(max(pb / (bb + 1e-300), 0.0), 1.0)
    on_c = min(max(pc / (cc + 1e-300), 0.0), 1.0)
    across = min(max((pc - pb + bb - bc) / (abs(bb - 2 * bc + cc) + 1e-300), 0.0), 1.0)
    best = (np.inf, 0.0, 0.0)
    for u, v in ((on_b, 0.0), (0.0, on_c), (1 - across, across)):
        gap = pp - 2 * (u * pb + v * pc) + u * u * bb + 2 * u * v * bc + v * v * cc
        if gap < best[0]:
            best = (gap, u, v)
    return best
