"""Compiled loops for pictures of meshes: a z-buffer, and coarsening."""

import numpy as np

from surfstat._jit import jit
from surfstat._types import Array


def rasterise(points: Array, faces: Array, height: int, width: int) -> tuple[Array, Array, Array]:
    """At each pixel's centre: the nearest face (-1 for none), its corners' weights, and the depth.

    `points` holds column, row and depth, which grows towards the viewer.
    """
    nearest = np.full((height, width), -1, np.int32)
    weights = np.zeros((height, width, 3), np.float32)
    depth = np.full((height, width), -np.inf, np.float32)
    x, y = (points[:, axis].take(faces.T) - 0.5 for axis in (0, 1))
    boxes = [
        *(np.ceil(each.min(axis=0)).clip(0, n) for each, n in ((x, width), (y, height))),
        *(np.floor(each.max(axis=0) + 1).clip(0, n) for each, n in ((x, width), (y, height))),
    ]
    _fill(points, faces, np.array(boxes, np.int32), nearest, weights, depth)
    return nearest, weights, depth


@jit
def _fill(
    points: Array, faces: Array, boxes: Array, nearest: Array, weights: Array, depth: Array
) -> None:
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        ax, bx, cx = points[a, 0], points[b, 0], points[c, 0]
        ay, by, cy = points[a, 1], points[b, 1], points[c, 1]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        if abs(area) < 1e-12:
            continue
        for row in range(boxes[1, face], boxes[3, face]):
            for column in range(boxes[0, face], boxes[2, face]):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                v = (x * (cy - ay) - y * (cx - ax)) * (1 / area)
                w = (y * (bx - ax) - x * (by - ay)) * (1 / area)
                u = 1 - v - w
                # The slack closes the cracks that rounding would open along shared edges.
                if (u < -1e-9) | (v < -1e-9) | (w < -1e-9):
                    continue
                z = u * points[a, 2] + v * points[b, 2] + w * points[c, 2]
                if z > depth[row, column]:
                    depth[row, column], nearest[row, column] = z, face
                    weights[row, column, 0] = u if u > 0 else 0.0
                    weights[row, column, 1] = v if v > 0 else 0.0
                    weights[row, column, 2] = w if w > 0 else 0.0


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
