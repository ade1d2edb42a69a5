"""A surface made ready for a picture: which piece is which hemisphere, and where each goes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat.domain import Surface
from surfstat.domain.cells import connected


@dataclass(frozen=True, eq=False)
class Piece:
    """A hemisphere or other mesh. `inferred` says that no file or user named its `side`."""

    faces: Array
    vertices: Array  # the numbers of those that the faces use
    side: str | None = None
    inferred: bool = False


@dataclass(frozen=True, eq=False)
class Scene:
    """`points` has overlapping pieces moved apart along x, and flat ones laid in the plane z = 0.

    All faces are drawn, also those outside the surface's mask: a medial wall is not a hole.
    """

    points: Array
    pieces: tuple[Piece, ...]
    flat: bool

    @property
    def is_brain(self) -> bool:
        return all(piece.side for piece in self.pieces)

    @cached_property
    def faces(self) -> Array:
        return np.concatenate([piece.faces for piece in self.pieces])

    @cached_property
    def normals(self) -> Array:
        """Unit normals, as area-weighted means over faces that wind the same way."""
        a, b, c = (self.points.take(corner, axis=0) for corner in self.faces.T)
        corners, n = self.faces.ravel(), len(self.points)
        sums = np.array(
            [np.bincount(corners, np.repeat(x, 3), n) for x in np.cross(b - a, c - a).T]
        )
        return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)).T


def build_scene(shown: Surface, analysed: Surface | None = None) -> Scene:
    """`analysed` has the same vertices as `shown`, and may know more about their sides."""
    pieces = _pieces(shown)
    if analysed is not None and analysed is not shown:
        known = _pieces(analysed)
        if len(pieces) == 1 < len(known):
            pieces = _split(shown.faces, _piece_numbers(known, shown.n_vertices))
        pieces = [_reconciled(piece, known) for piece in pieces]
    pieces = [replace(piece, faces=_wound_alike(piece.faces, shown.n_vertices)) for piece in pieces]
    sides = [piece.side for piece in pieces]
    if sides == ["right", "left"]:
        pieces.reverse()
    elif sides not in (["left"], ["right"], ["left", "right"]):
        pieces = [replace(piece, side=None) for piece in pieces]
    points = shown.vertices.copy()
    planes = [_in_plane(points[piece.vertices]) for piece in pieces]
    flat = all(plane is not None for plane in planes)
    for index, (piece, plane) in enumerate(zip(pieces, planes, strict=True)):
        if flat:
            points[piece.vertices] = plane
        if index:
            _move_aside(points, pieces[index - 1], piece, always=flat or bool(piece.side))
    return Scene(points, tuple(pieces), flat)


def adjacency(faces: Array, n_vertices: int) -> Any:
    """A symmetric sparse matrix that is positive where two vertices share a face."""
    ends = (faces.ravel(), np.roll(faces, 1, axis=1).ravel())
    one_way = csr_array((np.ones(faces.size, np.float32), ends), shape=(n_vertices,) * 2)
    return one_way + one_way.T


def _wound_alike(faces: Array, n_vertices: int) -> Array:
    """The faces with some turned over, so that neighbours' normals agree rather than cancel."""
    a, b, n = faces.ravel(), np.roll(faces, 1, axis=1).ravel(), len(faces)
    if coo_array((np.ones(3 * n, bool), (a, b)), shape=(n_vertices,) * 2).tocsr().nnz == 3 * n:
        return faces  # No edge is run through twice in one direction.
    keys = np.minimum(a, b).astype(np.int64) * n_vertices + np.maximum(a, b)
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = order[shared], order[shared + 1]
    # Node f is a face as it is, and f + n the face turned over. Links join the states that agree.
    rows, columns = one // 3, other // 3 + n * (a[one] == a[other])
    state = connected(np.append(rows, rows + n), np.append(columns, (columns + n) % (2 * n)), 2 * n)
    return np.where((state[:n] > state[n:])[:, None], faces[:, ::-1], faces)


def _pieces(surface: Surface) -> list[Piece]:
    parts = surface.parts
    number = np.repeat(np.arange(len(parts)), [part.stop - part.start for part in parts])
    if len(parts) == 1 and parts[0].hemisphere is None:
        number = _halves(surface)
    pieces = _split(surface.faces, number)
    recorded = [
        next(part.hemisphere for part in parts if piece.vertices[0] < part.stop) for piece in pieces
    ]
    guessed = recorded if all(recorded) else _guess([surface.vertices[p.vertices] for p in pieces])
    return [
        replace(piece, side=side or guess, inferred=side is None)
        for piece, side, guess in zip(pieces, recorded, guessed, strict=True)
    ]


def _split(faces: Array, number: Array) -> list[Piece]:
    owner = number[faces[:, 0]]
    groups = [faces[owner == each] for each in np.flatnonzero(np.bincount(owner))]
    return [Piece(group, np.flatnonzero(np.bincount(group.ravel()))) for group in groups]


def _piece_numbers(pieces: list[Piece], n_vertices: int) -> Array:
    number = np.zeros(n_vertices, int)
    for index, piece in enumerate(pieces):
        number[piece.vertices] = index
    return number


def _halves(surface: Surface) -> Array:
    """1 on the second of two like-sized components, as in a file that holds both hemispheres."""
    labels = connected(
        surface.faces[:, :2].ravel(), surface.faces[:, 1:].ravel(), surface.n_vertices
    )
    counts = np.bincount(labels[surface.faces[:, 0]])
    meshes = np.flatnonzero(counts)
    if len(meshes) != 2 or counts[meshes].min() < 0.7 * counts.max():
        return np.zeros(surface.n_vertices, int)
    return np.asarray(labels == meshes[1], int)


def _guess(clouds: list[Array]) -> list[str | None]:
    """The sides of one or two hemispheres in RAS coordinates; None for anything else."""
    sides = [_side(cloud) for cloud in clouds]
    if len(clouds) == 1 or (len(clouds) == 2 and set(sides) == {"left", "right"}):
        return sides
    return [None] * len(clouds)


def _side(points: Array) -> str | None:
    low, high = points.min(axis=0), points.max(axis=0)
    width, length, height = high - low
    if not (1.7 * width < length < 4 * width and 1.1 * height < length < 2.2 * height):
        return None
    # A hemisphere is a half dome: its two poles and its crown all lie towards the midline.
    x, y, z = ((points - low) / (high - low)).T
    lean = np.array([x[tip].mean() for tip in (y < 0.08, y > 0.92, z > 0.92)]) - 0.5
    if -low[0] > 5 * high[0] and high[0] > -0.25 * width and lean.mean() > 0:
        return "left"
    if high[0] > -5 * low[0] and low[0] < 0.25 * width and lean.mean() < 0:
        return "right"
    if abs(lean.mean()) > 0.08 and np.ptp(np.sign(lean)) == 0:
        return "left" if lean[0] > 0 else "right"
    return None


def _reconciled(piece: Piece, analysed: list[Piece]) -> Piece:
    """The piece with the side that its vertices have on the analysed surface."""
    inside = [np.isin(piece.vertices, other.vertices, kind="table").mean() for other in analysed]
    twin = analysed[int(np.argmax(inside))]
    if twin.side is None or max(inside) < 0.9:
        return piece
    if piece.side not in (None, twin.side):
        message = (
            f"The surface to draw on has a {piece.side} hemisphere where the analysed surface has "
            f"a {twin.side} one. Give the same hemispheres in the same order."
        )
        if not piece.inferred and not twin.inferred:
            raise InputError(message)
        warn(f"{message} (A side that no file states was judged from the coordinates.)")
    if twin.inferred and piece.side and not piece.inferred:
        return piece
    return replace(piece, side=twin.side, inferred=twin.inferred)


def _in_plane(points: Array) -> Array | None:
    """The points turned into the plane z = 0, or None if they are not flat."""
    centred = points - points.mean(axis=0)
    spread, axes = np.linalg.eigh(centred.T @ centred)
    if spread[0] > 1e-8 * spread[2]:
        return None
    normal = axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])
    right = np.eye(3)[int(abs(normal[0]) > 0.9)]
    right -= normal * (right @ normal)
    right /= np.linalg.norm(right)
    return np.asarray(centred @ np.column_stack([right, np.cross(normal, right), np.zeros(3)]))


def _move_aside(points: Array, before: Piece, piece: Piece, *, always: bool) -> None:
    """Put `piece` to the right of `before`. Unnamed meshes move only if they coincide."""
    first, second = points[before.vertices], points[piece.vertices]
    size = np.ptp(second, axis=0)
    coincide = (np.abs(first.mean(axis=0) - second.mean(axis=0)) <= 0.25 * size).all()
    if always or coincide:
        points[piece.vertices, 0] += first[:, 0].max() - second[:, 0].min() + 0.05 * size[0]
