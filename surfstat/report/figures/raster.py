"""A painted scene as pixels. A z-buffer decides what is in front, so no face is ever misordered."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from scipy import ndimage, sparse

from surfstat._blocks import thread_map
from surfstat._types import Array
from surfstat.report.figures import kernels
from surfstat.report.figures.painting import Painting, Region
from surfstat.report.figures.paper import WIDTH, Paper
from surfstat.report.figures.scene import Scene
from surfstat.report.figures.sheet import least_zoom, most_zoom
from surfstat.report.figures.views import Frame, arrange

DPI = 280
_RIM = ("#8b929b", 0.35)


@dataclass(frozen=True, eq=False)
class Picture:
    """`image` is RGBA. `clusters` holds the number of the cluster seen at each pixel, or 0."""

    image: Array
    clusters: Array


class _Pixels:
    """The pixels that one view covers, each with the three vertices around it."""

    def __init__(self, scene: Scene, frame: Frame, dpi: int, weight: float) -> None:
        faces = np.concatenate([piece.faces for piece in frame.view.pieces])
        width, height = (np.ceil(frame.size * dpi) + 2).astype(int)
        face, weights, depth = kernels.rasterise(
            frame.project(scene.points) * dpi + 1, faces, height, width
        )
        self.dpi, self.point = dpi, weight * dpi / 72
        self.covered = face >= 0
        self.index = np.flatnonzero(self.covered)
        self.corners = faces.take(face.ravel()[self.index], axis=0)
        self.weights = weights.reshape(-1, 3).take(self.index, axis=0)
        starts = np.arange(0, self.corners.size + 1, 3, dtype=np.int32)
        entries = (self.weights.ravel().astype(float), self.corners.ravel(), starts)
        self._blending = sparse.csr_array(entries, shape=(len(self.index), len(scene.points)))
        depth[~self.covered] = 0
        # Neighbouring pixels that lie on one sheet, rather than across a silhouette.
        self.joined = [
            ~np.diff(self.covered, axis=axis) & (np.abs(np.diff(depth, axis=axis)) < dpi / 23)
            for axis in (0, 1)
        ]
        self.light = None
        if not scene.flat:
            light = 0.56 + 0.47 * self._brightness(frame.view.rotation @ scene.normals.T)
            self.light = np.minimum(light * self._openness(depth), 1)

    def blend(self, values: Array) -> Array:
        """Vertex values at the pixels. Corners with NaN are left out; NaN if all three are."""
        absent = np.isnan(values)
        if not absent.any():
            return np.asarray(self._blending @ values)
        with np.errstate(invalid="ignore"):
            return np.asarray(self._blending @ np.where(absent, 0, values) / self.blend(~absent))

    def nearest(self, values: Array) -> Array:
        return np.asarray(values[self.corners[np.arange(len(self.index)), self.weights.argmax(1)]])

    def commonest(self, labels: Array) -> Array:
        """Each pixel's vertex: one with the label that has most weight there."""
        own = labels[self.corners]
        votes = np.einsum("pij,pj->pi", own[:, :, None] == own[:, None], self.weights)
        return np.asarray(self.corners[np.arange(len(own)), votes.argmax(1)])

    def spread(self, values: Array) -> Array:
        image = np.zeros((self.covered.size, *values.shape[1:]), values.dtype)
        image[self.index] = values
        return image.reshape(*self.covered.shape, *values.shape[1:])

    def border(self, inside: Array, width: float) -> Array:
        """The pixels under a line `width` points wide round those inside, or between labels."""
        image, edge = self.spread(inside), np.zeros_like(self.covered)
        edge[:-1] |= (image[1:] != image[:-1]) & self.joined[0]
        edge[:, :-1] |= (image[:, 1:] != image[:, :-1]) & self.joined[1]
        radius = width * self.point / 2
        steps = np.arange(-int(radius), int(radius) + 2)
        down, across = np.nonzero(np.hypot(steps[:, None] - 0.5, steps - 0.5) <= max(radius, 0.75))
        rows, columns = np.divmod(np.flatnonzero(edge), edge.shape[1])
        edge[
            np.clip(rows[:, None] + steps[down], 0, edge.shape[0] - 1),
            np.clip(columns[:, None] + steps[across], 0, edge.shape[1] - 1),
        ] = True
        return np.flatnonzero(edge.ravel()[self.index])

    def silhouette(self) -> Array:
        inner = ndimage.binary_erosion(self.covered, iterations=2)
        return np.flatnonzero(~inner.ravel()[self.index])

    def _brightness(self, normals: Array) -> Array:
        """From 0 to 1 under a lamp above the viewer's left shoulder; z faces the viewer."""
        x, y, z = (self.blend(each).astype(np.float32) for each in normals)
        # Either side of a face may be the one in sight.
        length = np.copysign(np.maximum(np.sqrt(x * x + y * y + z * z), 1e-30), z)
        lamp = np.maximum((-0.25 * x + 0.4 * y + 0.88 * z) / length, 0)
        return np.asarray(lamp * 0.6 + z / length * 0.4)

    def _openness(self, depth: Array) -> Array:
        """1 on a ridge, less in a hollow: how far a pixel lies behind its surroundings."""
        size = self.dpi // 7
        around = ndimage.uniform_filter(depth, size).ravel()[self.index]
        share = ndimage.uniform_filter(self.covered.astype(np.float32), size).ravel()[self.index]
        behind = around / share - depth.ravel()[self.index]
        return np.asarray(1 - 0.3 * np.tanh(np.maximum(behind, 0) / size * 2))


def relief(sulc: Array | None, n_vertices: int) -> Array:
    """Sulcal depth in standard deviations; without any, that of a shallow gyrus."""
    known = np.empty(0) if sulc is None else sulc[np.isfinite(sulc)]
    if sulc is None or not len(known) or not np.ptp(known):
        return np.full(n_vertices, -0.25)
    middle = 0 if known.min() < 0 < known.max() else known.mean()
    return np.asarray(np.where(np.isfinite(sulc), sulc - middle, 0) / known.std())


def underlay(depth: Array, searched: Array | bool) -> Array:
    """The grey of bare cortex: darker in sulci, and washed out where it was not searched."""
    grey = 0.84 - 0.095 * np.tanh(2.5 * depth.astype(np.float32))
    return np.asarray(np.where(searched, grey, 0.985 - 0.35 * (0.92 - grey)))


class Stage:
    """A scene's views in their places, rasterised once for all that is painted on it."""

    def __init__(self, scene: Scene, sulc: Array | None, views: Any, paper: Paper) -> None:
        self.scene, self.sulc, zoom = scene, sulc, least_zoom(paper)
        self.frames, self.height = arrange(scene, views, paper, zoom)
        self.used = WIDTH - 2 * min(frame.left for frame in self.frames) + 0.3
        # At a low resolution, spare pixels smooth the outlines.
        wanted = paper.dpi and min(1.4 * paper.dpi, max(paper.dpi, 420))
        self.dpi = int(np.ceil(wanted * most_zoom(paper, self.used))) if wanted else DPI
        self._weight = zoom**-0.5  # Lines thin less than the picture shrinks.
        self._last: tuple[Any, Picture] | None = None

    @cached_property
    def _pixels(self) -> list[_Pixels]:
        view = partial(_Pixels, self.scene, dpi=self.dpi, weight=self._weight)
        return list(thread_map(view, self.frames))

    def render(self, painting: Painting) -> Picture:
        """The same regions under another title are not painted again."""
        if self._last is None or self._last[0] is not painting.regions or not painting.regions:
            self._last = (painting.regions, self._render(painting))
        return self._last[1]

    def _render(self, painting: Painting) -> Picture:
        faces, shape = self.scene.faces, (int(self.height * self.dpi) + 4, int(WIDTH * self.dpi))
        clear = np.array([255, 255, 255, 0], np.uint8).view(np.uint32)
        image, clusters = np.full(shape, clear[0]), np.zeros(shape, np.int32)
        depth = relief(self.sulc, len(self.scene.points))
        searched = Region(painting.searched).margin(faces)
        margins = [region.margin(faces) for region in painting.regions]
        table = painting.scale.table  # A colour map fills itself on first use: not in the threads.

        def paint(view: tuple[Frame, _Pixels]) -> None:
            frame, pixels = view
            rgba, coloured = _colours(pixels, painting, table, depth, searched, margins)
            left, top = np.rint(frame.corner * self.dpi).astype(int)
            width = pixels.covered.shape[1]
            at = pixels.index + pixels.index // width * (shape[1] - width) + (top * shape[1] + left)
            image.ravel()[at] = rgba.view(np.uint32).ravel()
            if painting.findings is not None:
                a, b, c = painting.findings.labels.take(pixels.corners.compress(coloured, 0)).T
                clusters.ravel()[at[coloured]] = np.maximum(np.maximum(a, b), c)

        list(thread_map(paint, zip(self.frames, self._pixels, strict=True)))
        return Picture(image.view(np.uint8).reshape(*shape, 4), clusters)


def _colours(
    pixels: _Pixels,
    painting: Painting,
    table: Array,
    depth: Array,
    searched: Array,
    margins: list[Array],
) -> tuple[Array, Array]:
    """RGBA at each pixel, and which pixels lie in an outlined region."""
    sample: Callable[[Array], Array] = pixels.nearest if painting.stepped else pixels.blend
    within: Array | bool = True
    lines = []
    if painting.parcels is not None:
        sample = itemgetter(pixels.commonest(painting.parcels))
        lines.append((pixels.border(sample(painting.parcels), _RIM[1]), _RIM[0]))
    if not painting.searched.all():
        within = sample(searched) > 0
        lines.append((pixels.border(within, _RIM[1]), _RIM[0]))
    base = underlay(pixels.blend(depth), within)
    opacity, outlined = np.zeros(len(base), np.float32), np.zeros(len(base), bool)
    for region, margin in zip(painting.regions, margins, strict=True):
        inside = sample(margin) > 0
        opacity[inside] = region.opacity
        if region.width:
            outlined |= inside
            lines.append((pixels.border(inside, region.width), region.line))
    values = sample(painting.values)
    if outlined.any():
        # Beside a steep drop, a blend could give a cluster's rim the colour of the other sign.
        members = np.any([region.inside for region in painting.regions if region.width], axis=0)
        own = pixels.blend(np.where(members, painting.values, np.nan))
        values = np.where(outlined & (own * values <= 0), np.sign(own) * painting.scale.gap, values)
    # The sulci show faintly through the colours, so that landmarks survive a large cluster.
    through = opacity * (1 - 0.35 * (underlay(depth, True).max() - base).clip(0))
    bare = base * (1 - opacity)
    if pixels.light is None:  # Without shading, a pale map would have no edge against the paper.
        lines.append((pixels.silhouette(), _RIM[0]))
    else:
        through, bare = through * pixels.light, bare * pixels.light
    steps = painting.scale.steps(values)
    rgba = np.full((len(steps), 4), 255, np.uint8)
    through, bare = 255 * through.astype(np.float32), 255 * bare.astype(np.float32) + 0.5
    for channel, shades in enumerate(table.T):
        rgba[:, channel] = shades.take(steps) * through + bare
    for where, colour in lines:
        rgba[where, :3] = np.rint(255 * np.array(to_rgb(colour)))
    return rgba, outlined
