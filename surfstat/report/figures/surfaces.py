"""Figures of surfaces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image
from scipy import ndimage

from surfstat._blocks import thread_map
from surfstat._errors import listing
from surfstat._types import Array
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.raster import Stage
from surfstat.report.figures.scene import Scene
from surfstat.report.figures.sheet import Sheet
from surfstat.report.figures.style import MUTED
from surfstat.report.figures.views import Frame
from surfstat.report.findings import Findings

_BAND = 160  # rows that one thread scales at a time


class _Image(AxesImage):
    """Whole in vector files. Pillow scales it for the others, in a tenth of matplotlib's time."""

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        left, bottom, right, top = np.rint(self.get_window_extent(renderer).extents).astype(int)
        upright = right - left > 0 and 0 < top - bottom <= renderer.height  # and not zoomed into
        if unsampled or magnification != 1 or not upright:
            return super().make_image(renderer, magnification, unsampled)
        image = Image.fromarray(np.asarray(self.get_array())).convert("RGBa")
        scaled = np.empty((top - bottom, right - left, 4), np.uint8)

        def scale(start: int) -> None:
            band, step = scaled[::-1][start : start + _BAND], image.height / len(scaled)
            box = (0, start * step, image.width, min((start + len(band)) * step, image.height))
            part = image.resize((right - left, len(band)), Image.Resampling.HAMMING, box)
            band[:] = np.asarray(part.convert("RGBA"))

        list(thread_map(scale, range(0, len(scaled), _BAND)))
        return scaled, left, bottom, None


def draw_surface(painting: Painting, stage: Stage, paper: Paper) -> Figure:
    picture, findings, note = stage.render(painting), painting.findings, ""
    if findings is not None:
        seen = picture.clusters[picture.clusters > 0]
        visible = np.bincount(seen, minlength=len(findings.grades) + 1)[1:] > 0
        hidden = np.flatnonzero((findings.grades > 0) & ~visible) + 1
        note = f"not in these views: {listing(hidden, 5)}" * bool(len(hidden))
    sheet = Sheet(painting, paper, stage.height, stage.used, note)
    rows, columns = np.array(picture.clusters.shape) / stage.dpi
    image = _Image(sheet.ax, interpolation="none", origin="upper", extent=(0, columns, rows, 0))
    image.set_data(picture.image)
    image.set_clip_path(sheet.ax.patch)
    sheet.ax.add_image(image)
    for frame in stage.frames:
        _caption(sheet, stage.scene, frame)
    if findings is not None:
        _number(sheet, findings, picture.clusters, stage)
    return figure_of(sheet.ax)


def _caption(sheet: Sheet, scene: Scene, frame: Frame) -> None:
    (left, top), (width, height), view = frame.corner, frame.size, frame.view
    sheet.text(left + width / 2, top + height + 0.06, frame.caption, 9, va="top", color=MUTED)
    if scene.is_brain and len(view.pieces) == 2 and abs(view.rotation[0, 0]) > 0.3:
        pieces = view.pieces if view.rotation[0, 0] > 0 else view.pieces[::-1]
        inset = min(0.08 / sheet.zoom, width / 2 - 0.1 / sheet.zoom)
        for piece, x in zip(pieces, (left + inset, left + width - inset), strict=True):
            letter = str(piece.side)[0].upper() + "?" * piece.inferred
            sheet.text(x, top + 0.07 / sheet.zoom, letter, 10, color=MUTED, weight="bold")


def _number(sheet: Sheet, findings: Findings, seen: Array, stage: Stage) -> None:
    sightings: dict[int, list[tuple[int, float, float, float]]] = {}
    wanted, dpi = findings.ranked(sheet.max_numbers).tolist(), stage.dpi
    for frame in stage.frames:
        for cluster, *sighting in _sightings(seen, frame, wanted, dpi):
            sightings.setdefault(cluster, []).append(tuple(sighting))  # type: ignore[arg-type]

    def busy(x: Array, y: Array) -> Array:
        at = [(v * dpi).astype(int).clip(0, n - 1) for v, n in zip((y, x), seen.shape, strict=True)]
        return np.asarray(seen[at[0], at[1]] > 0, float)

    for cluster in wanted:
        found = sorted(sightings.get(cluster, []), reverse=True)
        for rank, (count, x, y, room) in enumerate(found):
            if rank == 0 or (room * sheet.zoom > 0.15 and count > 0.15 * found[0][0]):
                sheet.number(cluster, x, y, room, busy)


def _sightings(
    seen: Array, frame: Frame, wanted: list[int], dpi: int
) -> Iterator[tuple[int, int, float, float, float]]:
    """For each cluster in the frame: its pixels, its innermost point, and the room round that."""
    (left, top), (right, bottom) = np.rint(
        [frame.corner * dpi, (frame.corner + frame.size) * dpi]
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
            yield cluster, count, x / dpi, y / dpi, room.max() * step / dpi
