"""Figures of branching domains."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.paper import WIDTH, Paper, figure_of
from surfstat.report.figures.sheet import Sheet

_LANDMARKS = 200


def draw_graph(painting: Painting, graph: Domain, positions: Array | None, paper: Paper) -> Figure:
    points = layout(graph) if positions is None else positions[:, :2]
    points = (points - points[graph.mask].min(axis=0)) * (1, -1)
    span = np.ptp(points[graph.mask], axis=0)
    scale = 1 / (max(span[0] / (WIDTH - 1.2), span[1] / 4.5) or 1)
    height = span[1] * scale + 0.9
    points = points * scale + ((WIDTH - span[0] * scale) / 2, height - 0.55)
    sheet = Sheet(painting, paper, height, span[0] * scale + 1.2)
    # Each vertex owns the near half of its edges.
    owners = np.concatenate([graph.edges, graph.edges[:, ::-1]])
    halves = np.stack([points[owners[:, 0]], points[owners].mean(axis=1)], axis=1)
    step = np.median(np.linalg.norm(np.diff(halves, axis=1), axis=2)) if len(halves) else 1.0
    width = float(np.clip(60 * step, 4.5 if len(graph.edges) < 1.2 * len(points) else 1.5, 6))
    dot = max(width, float(min(100 * step, 13)))

    def stroke(inside: Array, colours: Any, extra: float) -> None:
        colours = np.broadcast_to(colours, (len(points), np.shape(colours)[-1]))
        some, inside = inside[owners[:, 0]], inside & graph.mask
        line, size = ((x + extra) * sheet.zoom for x in (width, dot))
        sheet.ax.add_collection(
            LineCollection(
                list(halves[some]), colors=colours[owners[some, 0]], linewidths=line, zorder=1
            ),
            autolim=False,
        )
        x, y = points[inside].T
        sheet.ax.scatter(x, y, s=size**2, c=colours[inside], linewidths=0, zorder=1)

    grey, tint = np.array(to_rgb("#c9ced4")), painting.scale(painting.values)
    stroke(graph.mask, np.where(painting.searched[:, None], grey, 0.93), 0)
    for region in painting.regions:
        if region.width:
            stroke(region.inside, to_rgb(region.line), 2.4 * region.width)
        stroke(region.inside, region.opacity * tint + (1 - region.opacity) * grey, 0)
    if painting.findings is not None:
        tree = KDTree(np.vstack([points[graph.mask], halves[:, 1]]))

        def busy(x: Array, y: Array) -> Array:
            return np.asarray(tree.query(np.column_stack([x, y]))[0] < 0.08, float)

        peaks = inner(painting.findings.result).clusters["peak_vertex"]
        for cluster in painting.findings.ranked(sheet.max_numbers):
            x, y = points[peaks[cluster - 1]]
            sheet.number(cluster, x, y, dot / 144, busy)
    return figure_of(sheet.ax)


def layout(graph: Domain) -> Array:
    """(n_vertices, 2) places whose distances follow those along the graph.

    Stress majorisation (Gansner et al. 2004) on far-apart landmarks, which then place the rest.
    """
    n = graph.n_vertices
    lengths = csr_array((graph.edge_lengths, tuple(graph.edges.T)), shape=(n, n))
    lengths = (lengths + lengths.T)[graph.mask][:, graph.mask]
    nearest, marks, rows = np.full(lengths.shape[0], np.inf), [], []
    for _ in range(min(len(nearest), _LANDMARKS)):
        marks.append(int(nearest.argmax()))
        rows.append(dijkstra(lengths, indices=marks[-1]))
        nearest = np.minimum(nearest, rows[-1])
    far = np.array(rows).T
    far /= far[np.isfinite(far)].max() or 1
    far[np.isinf(far)] = 0.8  # between components
    squares = far[marks] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    start = axes * np.sqrt(np.maximum(sizes, 0))
    # The jitter parts branches that classical scaling lays on top of each other.
    places = start[:, -1] + 1j * start[:, -min(2, len(marks))]
    places += 1e-3 * np.exp(2.4j * np.arange(len(marks)))
    for _ in range(300 if len(marks) > 1 else 0):
        places = (places + 3 * _relaxed(places, places, far[marks])) / 4
    weights = np.maximum(far, 1e-9) ** -2.0
    points = np.zeros(n, complex)
    points[graph.mask] = weights @ places / weights.sum(axis=1)
    others = np.delete(np.arange(len(far)), marks)
    moved = np.flatnonzero(graph.mask)[others]
    for _ in range(4):
        points[moved] = _relaxed(points[moved], places, far[others])
    points *= np.exp(-0.5j * np.angle(((places - places.mean()) ** 2).sum()))
    return np.column_stack([points.real, points.imag])


def _relaxed(points: Array, anchors: Array, distances: Array) -> Array:
    """Each point moved to the weighted mean of where the anchors would have it."""
    weights = np.divide(1, distances**2, np.zeros_like(distances), where=distances > 0)
    away = points[:, None] - anchors
    wanted = anchors + away * (distances / np.maximum(np.abs(away), 1e-12))
    return np.asarray((weights * wanted).sum(axis=1) / weights.sum(axis=1))
