"""Figures of a grid: an image with its axes, and outlines along the edges of the pixels."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfstat._types import Array, inner
from surfstat.domain.grid import Grid, is_picture
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.paper import WIDTH, Paper, figure_of
from surfstat.report.figures.sheet import Sheet, most_zoom
from surfstat.report.figures.style import INK, MUTED

_MARGIN = 0.62  # printed inches for an axis's numbers and name


def draw_pixels(painting: Painting, grid: Grid, paper: Paper) -> Figure:
    """A picture is to scale, with its first row on top. Other axes rise upwards, as in a plot."""
    (rows, columns), picture = grid.shape, is_picture(grid)
    sides = grid.vertices[-1, :2] * (columns / (columns - 1), rows / (rows - 1))
    sides = sides if picture else np.array([1.6, 1.0])
    width, height = sides / max(sides[0] / (WIDTH - 3), sides[1] / 4.2)
    margin = _MARGIN / most_zoom(paper, width + 3)
    sheet = Sheet(painting, paper, height + margin, width + 3)
    left, heights = (WIDTH - width) / 2, next(iter(grid.axes.values()))
    xs, ys = left + np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1)
    ys = ys if picture or heights[0] > heights[-1] else ys[::-1]

    grey, tint = np.array(to_rgb("0.86")), painting.scale(painting.values)
    colours = np.where(painting.searched[:, None], grey, 0.96)
    for region in painting.regions:
        colours[region.inside] = (region.opacity * tint + (1 - region.opacity) * grey)[
            region.inside
        ]
        if region.width:
            edges = _outline(region.inside.reshape(grid.shape), xs, ys)
            lines = LineCollection(list(edges), colors=region.line, linewidths=region.width)
            lines.set_capstyle("projecting")
            sheet.ax.add_collection(lines, autolim=False)
    limits = {"xlim": sheet.ax.get_xlim(), "ylim": sheet.ax.get_ylim()}
    extent = (xs[0], xs[-1], ys[-1], ys[0])
    sheet.ax.imshow(
        colours.reshape(rows, columns, 3), extent=extent, origin="upper", interpolation="none"
    )
    sheet.ax.set(**limits)
    x, y = (xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2
    _draw_axes(sheet, grid, x, y, (left, width, height))
    if painting.findings is not None:
        marked = np.any([np.zeros(grid.n_vertices), *(r.inside for r in painting.regions)], axis=0)

        def busy(across: Array, down: Array) -> Array:
            column, row = (np.abs(a[:, None] - b).argmin(1) for a, b in ((across, x), (down, y)))
            beyond = (across < left) | (down > height)  # where the axes are
            return np.asarray(marked[row * columns + column] + 3.0 * beyond)

        peaks = inner(painting.findings.result).clusters["peak_vertex"]
        for cluster in painting.findings.ranked(sheet.max_numbers):
            row, column = divmod(peaks[cluster - 1], columns)
            sheet.number(cluster, x[column], y[row], 0.05, busy)
    return figure_of(sheet.ax)


def _outline(inside: Array, xs: Array, ys: Array) -> Array:
    """(edges, 2, 2) the pixels' sides that part the inside from the rest."""
    row, column = np.nonzero(np.diff(inside, axis=0, prepend=False, append=False))
    level = np.column_stack([xs[column], ys[row], xs[column + 1], ys[row]])
    row, column = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    upright = np.column_stack([xs[column], ys[row], xs[column], ys[row + 1]])
    return np.vstack([level, upright]).reshape(-1, 2, 2)


def _draw_axes(
    sheet: Sheet, grid: Grid, x: Array, y: Array, box: tuple[float, float, float]
) -> None:
    """`x` and `y` are the pixels' centres, and `box` the image's left edge, width and height."""
    (left, width, height), inch = box, 1 / sheet.zoom
    (upright, ys), (level, xs) = grid.axes.items()
    right = left + width
    lines = [[(left, 0), (right, 0), (right, height), (left, height), (left, 0)]]
    for place, name in _ticks(xs, x, width / inch / 0.6):
        lines.append([(place, height), (place, height + 0.04 * inch)])
        sheet.text(place, height + 0.07 * inch, name, 8.5, va="top", color=INK)
    ticks = _ticks(ys, y, height / inch / 0.4)
    for place, name in ticks:
        lines.append([(left, place), (left - 0.04 * inch, place)])
        sheet.text(left - 0.07 * inch, place, name, 8.5, ha="right", color=INK)
    sheet.ax.add_collection(LineCollection(lines, colors=MUTED, linewidths=0.5), autolim=False)
    sheet.text(left + width / 2, height + 0.26 * inch, level, 9.5, va="top", color=INK)
    numbers = max((sheet.paper.inches(name, 8.5) for _, name in ticks), default=0)
    sheet.text(left - (numbers + 0.2) * inch, height / 2, upright, 9.5, rotation=90, color=INK)


def _ticks(positions: Array, centres: Array, room: float) -> list[tuple[float, str]]:
    """Round values on an even axis; on another, such as log frequency, those of some pixels."""
    count, order, steps = int(np.clip(room, 1, 7)), np.argsort(positions), np.diff(positions)
    if np.ptp(steps) > 0.05 * np.abs(steps).mean():
        some = np.unique(np.linspace(0, len(positions) - 1, count + 1).round().astype(int))
        return [(float(centres[i]), f"{positions[i]:.3g}".replace("-", "−")) for i in some]
    low, high = positions[order[[0, -1]]]
    locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=not (positions % 1).any())
    values = np.asarray(locator.tick_values(low, high))
    values = values[np.abs(values - (low + high) / 2) <= (high - low) * (0.5 + 1e-9)]
    places = np.interp(values, positions[order], centres[order])
    return [(at, f"{x + 0:g}".replace("-", "−")) for at, x in zip(places, values, strict=True)]
