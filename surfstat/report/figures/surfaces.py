"""Figures of surfaces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from surfstat._errors import listing
from surfstat._types import Array
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.raster import DPI, render
from surfstat.report.figures.scene import Scene
from surfstat.report.figures.sheet import MAX_NUMBERS, Sheet
from surfstat.report.figures.style import MUTED, figure_of
from surfstat.report.figures.views import WIDTH, Frame, arrange
from surfstat.report.findings import Findings


def draw_surface(
    painting: Painting, scene: Scene, *, sulc: Array | None, views: Any, ax: Any, managed: bool
) -> Figure:
    frames, height = arrange(scene, views)
    sheet = Sheet(painting, height, ax, managed, WIDTH - 2 * min(f.corner[0] for f in frames))
    picture = render(scene, frames, height, painting, sulc)
    rows, columns = picture.clusters.shape
    sheet.ax.imshow(
        picture.image,
        extent=(0, columns / DPI, rows / DPI, 0),
        origin="upper",
        aspect="equal",
        interpolation="hanning",
    )
    for frame in frames:
        _caption(sheet, scene, frame)
    hidden = []
    if painting.findings is not None:
        hidden = _number(sheet, painting.findings, picture.clusters, frames)
    sheet.finish(f"not in these views: {listing(hidden, 5)}" if hidden else "")
    return figure_of(sheet.ax)


def _caption(sheet: Sheet, scene: Scene, frame: Frame) -> None:
    (left, top), (width, height), view = frame.corner, frame.size, frame.view
    sheet.text(left + width / 2, top + height + 0.13, view.caption, 9, color=MUTED)
    if scene.is_brain and len(view.pieces) == 2 and abs(view.rotation[0, 0]) > 0.3:
        pieces = view.pieces if view.rotation[0, 0] > 0 else view.pieces[::-1]
        for piece, x in zip(pieces, (left + 0.08, left + width - 0.08), strict=True):
            letter = str(piece.side)[0].upper() + "?" * piece.inferred
            sheet.text(x, top + 0.1, letter, 10, color=MUTED, weight="bold")


def _number(sheet: Sheet, findings: Findings, seen: Array, frames: list[Frame]) -> list[int]:
    """Label the clusters, and return the significant ones that no view shows."""
    sightings: dict[int, list[tuple[int, float, float, float]]] = {}
    wanted = findings.ranked(MAX_NUMBERS).tolist()
    for frame in frames:
        for cluster, *sighting in _sightings(seen, frame, wanted):
            sightings.setdefault(cluster, []).append(tuple(sighting))  # type: ignore[arg-type]

    def busy(x: Array, y: Array) -> Array:
        at = [(v * DPI).astype(int).clip(0, n - 1) for v, n in zip((y, x), seen.shape, strict=True)]
        return np.asarray(seen[at[0], at[1]] > 0, float)

    for cluster in wanted:
        found = sorted(sightings.get(cluster, []), reverse=True)
        for rank, (count, x, y, room) in enumerate(found):
            if rank == 0 or (room > 0.15 and count > 0.15 * found[0][0]):
                sheet.number(cluster, x, y, room, busy)
    visible = np.bincount(seen[seen > 0], minlength=len(findings.grades) + 1)[1:] > 0
    return list((np.flatnonzero((findings.grades > 0) & ~visible) + 1).tolist())


def _sightings(
    seen: Array, frame: Frame, wanted: list[int]
) -> Iterator[tuple[int, int, float, float, float]]:
    """For each cluster in the frame: its pixels, its innermost point, and the room round that."""
    (left, top), (right, bottom) = np.rint(
        [frame.corner * DPI, (frame.corner + frame.size) * DPI]
    ).astype(int)
    part = seen[top : bottom + 2, left : right + 2]
    boxes = ndimage.find_objects(part, max(wanted)) if wanted else []
    for cluster in wanted:
        if (box := boxes[cluster - 1]) is not None:
            inside = part[box] == cluster
            count = int(inside.sum())
            step = 3 if count > 5000 else 1
            room = ndimage.distance_transform_edt(np.pad(inside[::step, ::step], 1))[1:-1, 1:-1]
            row, column = np.unravel_index(room.argmax(), room.shape)
            x, y = left + box[1].start + step * column + 0.5, top + box[0].start + step * row + 0.5
            yield cluster, count, x / DPI, y / DPI, room.max() * step / DPI
