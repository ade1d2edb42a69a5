"""The views of a scene, and their places on the page."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.report.figures.paper import WIDTH, Paper
from surfstat.report.figures.scene import Piece, Scene

# Where the viewer stands, in degrees: azimuth from +x towards +y, and elevation towards +z.
ANGLES = {
    "left": (180, 0),
    "right": (0, 0),
    "dorsal": (270, 90),
    "ventral": (90, -90),
    "anterior": (90, 0),
    "posterior": (270, 0),
}
AXES = dict(zip(ANGLES, ("−x", "+x", "+z", "−z", "+y", "−y"), strict=True))
_ALL_ROUND = ("left", "anterior", "dorsal", "right", "posterior", "ventral")
_GAP = 0.22
_OPPOSITE = {"left": "right", "right": "left"}


@dataclass(frozen=True, eq=False)
class View:
    """The rows of `rotation` point right, up, and at the viewer."""

    pieces: tuple[Piece, ...]
    rotation: Array
    caption: str


@dataclass(frozen=True, eq=False)
class Frame:
    """A view in its place. `corner` (left, top) and `size` are in inches, down from the top."""

    view: View
    corner: Array
    size: Array
    origin: Array  # the turned scene's coordinates at `corner`
    scale: float  # inches for one unit of the scene
    caption: str  # in lines that fit
    left: float  # of the view or its caption

    def project(self, points: Array) -> Array:
        """Inches right of and below `corner`, and towards the viewer."""
        return np.asarray((_turned(points, self.view) - self.origin) * self.scale)


def rotation(azimuth: float, elevation: float) -> Array:
    a, e = math.radians(azimuth), math.radians(elevation)
    towards = np.array([math.cos(a) * math.cos(e), math.sin(a) * math.cos(e), math.sin(e)])
    right = np.array([-math.sin(a), math.cos(a), 0])
    return np.array([right, np.cross(towards, right), towards])


def arrange(scene: Scene, views: Any, paper: Paper, zoom: float) -> tuple[list[Frame], float]:
    """Every view at one scale, in centred rows, and the height that they take.

    The captions have room if the page is printed at `zoom` times its size, or more.
    """
    rows = _rows(scene, views)
    bounds = [[_bounds(scene, view) for view in row] for row in rows]
    sizes = [np.array([(high - low)[:2] for low, high in row]) for row in bounds]
    tiny = 1e-9 * max(size.max() for size in sizes) or 1e-300
    rooms = [max(WIDTH - _GAP * (len(row) + 1), 1) for row in rows]
    captions = [
        [paper.wrap(view.caption, 9, zoom * room / len(row)) for view in row]
        for row, room in zip(rows, rooms, strict=True)
    ]
    least = [np.array([paper.inches(text, 9) / zoom for text in row]) for row in captions]
    scale = (2.6 + 1.6 * len(rows)) / max(sum(size[:, 1].max() for size in sizes), tiny)
    for size, room, words in zip(sizes, rooms, least, strict=True):
        scale = min(scale, room / max(size[:, 0].sum(), tiny))
        for _ in range(20):  # A narrow view takes the width of its caption.
            scale /= max(np.maximum(size[:, 0] * scale, words).sum() / room, 1)
    frames, top = [], 0.0
    for row, ends, size, texts, words in zip(rows, bounds, sizes, captions, least, strict=True):
        inches = size * scale
        cells, tallest = np.maximum(inches[:, 0], words), inches[:, 1].max()
        gap = min((WIDTH - cells.sum()) / (len(row) + 1), 3 * _GAP)
        left = (WIDTH - cells.sum() - gap * (len(row) - 1)) / 2
        for view, (low, _), own, text, cell in zip(row, ends, inches, texts, cells, strict=True):
            corner = np.array([left + (cell - own[0]) / 2, top + tallest - own[1]])
            frames.append(Frame(view, corner, own, low, scale, text, left))
            left += cell + gap
        top += tallest + 0.14 + (max(paper.tall(text, 9) for text in texts) + 0.05) / zoom
    return frames, top


def _turned(points: Array, view: View) -> Array:
    return np.asarray(points @ (view.rotation.T * (1, -1, 1)))


def _bounds(scene: Scene, view: View) -> tuple[Array, Array]:
    used = np.concatenate([piece.vertices for piece in view.pieces])
    turned = np.ascontiguousarray(_turned(scene.points[used], view).T)
    return turned.min(axis=1), turned.max(axis=1)


def _rows(scene: Scene, views: Any) -> list[list[View]]:
    if scene.flat:
        if views is not None:
            raise InputError("A flat map has only one view; leave out views.")
        return [[View((piece,), np.eye(3), _name(piece, "")) for piece in scene.pieces]]
    if views is None:
        views = ("lateral", "medial") if scene.is_brain else _ALL_ROUND
    single = isinstance(views, str) or _is_angle(views) or not isinstance(views, Sequence)
    groups = [_views(scene, view) for view in ([views] if single or not views else views)]
    loose = [group[0] for group in groups if len(group) == 1]
    n_rows = math.ceil(len(loose) / 3)
    per_row = math.ceil(len(loose) / max(n_rows, 1))
    return [group for group in groups if len(group) > 1] + [
        loose[row * per_row : (row + 1) * per_row] for row in range(n_rows)
    ]


def _views(scene: Scene, view: Any) -> list[View]:
    if _is_angle(view):
        angle, name = tuple(view), f"azimuth {view[0]:g}°, elevation {view[1]:g}°"
    elif not isinstance(view, str) or view not in ("lateral", "medial", *ANGLES):
        raise InputError(
            f"The view {view!r} is unknown. Choose from {listing(['lateral', 'medial', *ANGLES])}, "
            "or give (azimuth, elevation) in degrees."
        )
    elif view in ANGLES:
        angle, name = ANGLES[view], view if scene.is_brain else f"from {AXES[view]}"
        name = f"from the {name}" if name in _OPPOSITE else name
    elif scene.is_brain:
        sides = [str(piece.side) for piece in scene.pieces]
        stands = sides if view == "lateral" else [_OPPOSITE[side] for side in sides]
        return [
            View((piece,), rotation(*ANGLES[stand]), _name(piece, view))
            for piece, stand in zip(scene.pieces, stands, strict=True)
        ]
    else:
        raise InputError(
            f"The {view} view needs to know the hemisphere. Give hemisphere=... when reading the "
            f"surface, or choose from {listing(ANGLES)}."
        )
    alone = scene.is_brain and len(scene.pieces) == 1
    caption = _name(scene.pieces[0], name) if alone else name[0].upper() + name[1:]
    return [View(scene.pieces, rotation(*angle), caption)]


def _is_angle(view: Any) -> bool:
    return (
        isinstance(view, tuple | list)
        and len(view) == 2
        and all(isinstance(x, numbers.Real) and math.isfinite(x) for x in view)
    )


def _name(piece: Piece, view: str) -> str:
    if piece.side is None:
        return ""
    side = piece.side.capitalize() + (" (inferred)" if piece.inferred else "")
    return f"{side}, {view}" if view else side
