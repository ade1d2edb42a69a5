"""Compiled loops for pictures of meshes: a z-buffer, lighting, and coarsening."""

import math

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


@jit
def rasterise(points: Array, faces: Array, height: int, width: int) -> tuple[Array, Array, Array]:
    """At each pixel's centre: the nearest face (-1 for none), its corners' weights, and the depth.

    `points` holds column, row and depth, which grows towards the viewer.
    """
    nearest = np.full((height, width), -1, np.int32)
    weights = np.zeros((height, width, 3), np.float32)
    depth = np.full((height, width), -np.inf, np.float32)
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        ax, bx, cx = points[a, 0], points[b, 0], points[c, 0]
        ay, by, cy = points[a, 1], points[b, 1], points[c, 1]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        if abs(area) < 1e-12:
            continue
        left = max(math.ceil(min(ax, bx, cx) - 0.5), 0)
        right = min(math.floor(max(ax, bx, cx) - 0.5), width - 1)
        top = max(math.ceil(min(ay, by, cy) - 0.5), 0)
        bottom = min(math.floor(max(ay, by, cy) - 0.5), height - 1)
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                v = (x * (cy - ay) - y * (cx - ax)) / area
                w = (y * (bx - ax) - x * (by - ay)) / area
                u = 1 - v - w
                # The slack closes the cracks that rounding would open along shared edges.
                if min(u, v, w) < -1e-9:
                    continue
                z = u * points[a, 2] + v * points[b, 2] + w * points[c, 2]
                if z > depth[row, column]:
                    depth[row, column], nearest[row, column] = z, face
                    weights[row, column, 0] = max(u, 0)
                    weights[row, column, 1] = max(v, 0)
                    weights[row, column, 2] = max(w, 0)
    return nearest, weights, depth


@jit
def interpolate(values: Array, corners: Array, weights: Array) -> Array:
    """Vertex values at pixels. Corners with NaN are left out; NaN if all three are."""
    result = np.empty(len(corners))
    for pixel in range(len(corners)):
        total, share = 0.0, 0.0
        for k in range(3):
            value = values[corners[pixel, k]]
            if not math.isnan(value):
                total += weights[pixel, k] * value
                share += weights[pixel, k]
        result[pixel] = total / share if share > 0 else np.nan
    return result


@jit
def mix(table: Array, steps: Array, share: Array, grey: Array) -> Array:
    """Opaque RGBA bytes of `share` times a row of `table`, over the grey."""
    rgba = np.full((len(steps), 4), 255, np.uint8)
    for pixel in range(len(steps)):
        for k in range(3):
            rgba[pixel, k] = int((table[steps[pixel], k] * share[pixel] + grey[pixel]) * 255 + 0.5)
    return rgba


@jit
def vertex_normals(points: Array, faces: Array) -> Array:
    """Unit normals, as area-weighted means over faces that wind the same way."""
    normals = np.zeros((len(points), 3))
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        vx, vy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
        uz, vz = points[b, 2] - points[a, 2], points[c, 2] - points[a, 2]
        for v in (a, b, c):
            normals[v, 0] += uy * vz - uz * vy
            normals[v, 1] += uz * vx - ux * vz
            normals[v, 2] += ux * vy - uy * vx
    for v in range(len(points)):
        length = math.sqrt(normals[v, 0] ** 2 + normals[v, 1] ** 2 + normals[v, 2] ** 2)
        for k in range(3):
            normals[v, k] /= max(length, 1e-300)
    return normals


@jit
def lighting(normals: Array, corners: Array, weights: Array) -> Array:
    """Brightness from 0 to 1 under a lamp above the viewer's left shoulder; z faces the viewer."""
    light = np.empty(len(corners), np.float32)
    for pixel in range(len(corners)):
        x = y = z = 0.0
        for k in range(3):
            v, weight = corners[pixel, k], weights[pixel, k]
            x += weight * normals[v, 0]
            y += weight * normals[v, 1]
            z += weight * normals[v, 2]
        # Either side of a face may be the one in sight.
        length = math.copysign(max(math.sqrt(x * x + y * y + z * z), 1e-30), z)
        light[pixel] = max((-0.25 * x + 0.4 * y + 0.88 * z) / length, 0) * 0.6 + z / length * 0.4
    return light


@jit
def owners(starts: Array, neighbours: Array, kept: Array) -> Array:
    """For each vertex, itself or the neighbour that it merges into. Those in `kept` remain."""
    owner = np.full(len(starts) - 1, -1, np.int32)
    for vertex in kept:
        owner[vertex] = vertex
    for vertex in range(len(owner)):
        if owner[vertex] < 0:
            owner[vertex] = vertex
        if owner[vertex] == vertex:
            for at in range(starts[vertex], starts[vertex + 1]):
                if owner[neighbours[at]] < 0:
                    owner[neighbours[at]] = vertex
    return owner
