"""Drawing along an interval, with its gaps left open and its loop closed."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from surfstat._types import Array, inner
from surfstat.domain import Interval
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.style import INK


class CurveAxis:
    """`x` holds the points that are drawn, and `nodes` the node whose value each takes.

    A loop gains a copy of the far node beyond each end. With element sampling, each stretch gains
    a level half step at its ends, as far as its clusters reach.
    """

    def __init__(self, domain: Interval, mask: Array) -> None:
        self.domain, self.mask = domain, mask
        x, nodes = domain.positions, np.arange(domain.n_vertices)
        if domain.period is not None:
            x = np.r_[x[-1] - domain.period, x, x[0] + domain.period]
            nodes = np.r_[nodes[-1], nodes, 0]
        if domain.sampling == "element":
            inside = np.pad(mask[nodes], 1)
            first, last = inside[1:-1] & ~inside[:-2], inside[1:-1] & ~inside[2:]
            half = inner(domain).steps[nodes] / 2
            x = np.r_[x, (x - half[:, 0])[first], (x + half[:, 1])[last]]
            order = np.argsort(x)
            x, nodes = x[order], np.r_[nodes, nodes[first], nodes[last]][order]
        self.x, self.nodes = x, nodes
        start, end = domain.positions[[0, -1]]
        if domain.period is not None:
            end = start + domain.period
        elif domain.sampling == "element" or start == end:
            start, end = start - inner(domain).steps[0, 0] / 2, end + inner(domain).steps[-1, 1] / 2
        self.limits = (start, end)

    def prepare(self, ax: Axes, paper: Paper) -> None:
        """Set the range of the axes, and grey out what lies outside the mask."""
        paper.span(ax, *self.limits)
        last = len(self.x) - 1
        for start, stop in _runs(~self.mask[self.nodes]):
            ax.axvspan(
                self.x[max(start - 1, 0)], self.x[min(stop, last)], fc="#f0f1f3", lw=0, zorder=0
            )

    def line(self, ax: Axes, values: Array, **look: Any) -> Line2D:
        y = self._along(values)
        present = np.pad(np.isfinite(y), 1)
        alone = present[1:-1] & ~present[:-2] & ~present[2:]
        if alone.any():
            ax.plot(self.x[alone], y[alone], ".", color=look["color"], ms=4)
        return ax.plot(self.x, y, lw=1.4, solid_capstyle="round", **look)[0]

    def band(self, ax: Axes, low: Array, high: Array, colour: str, opacity: float) -> None:
        ax.fill_between(self.x, self._along(low), self._along(high), fc=colour, alpha=opacity, lw=0)

    def fill_beyond(
        self, ax: Axes, values: Array, level: float, inside: Array, colour: str, opacity: float
    ) -> None:
        """Shade between the curve and `level` at the nodes `inside`, out to where they cross."""
        y = self._along(values) - level
        for start, stop in _runs(inside[self.nodes]):
            ends = []
            for node, beside in ((start, start - 1), (stop - 1, stop)):
                crosses = 0 <= beside < len(y) and y[beside] * y[node] <= 0
                share = y[node] / (y[node] - y[beside]) if crosses else 0
                ends.append(self.x[node] + (share and share * (self.x[beside] - self.x[node])))
            ax.fill(
                np.r_[ends[0], self.x[start:stop], ends[1]],
                np.r_[0, y[start:stop], 0] + level,
                fc=colour,
                alpha=opacity,
                lw=0,
                gid="beyond",
            )

    def mark(
        self, ax: Axes, inside: Array, low: float = 0, high: float = 0.022, **look: Any
    ) -> None:
        """A bar at the nodes `inside`, from `low` to `high` of the axes' height."""
        edges = np.r_[self.x[0], (self.x[1:] + self.x[:-1]) / 2, self.x[-1]]
        for start, stop in _runs(inside[self.nodes]):
            ax.axvspan(edges[start], edges[stop], low, high, **({"fc": INK, "lw": 0} | look))

    def _along(self, values: Array) -> Array:
        return np.where(self.mask & np.isfinite(values), values, np.nan)[self.nodes]


def axis_label(domain: Interval) -> str:
    if domain.unit:
        return f"Position ({domain.unit})"
    return "Node" if np.array_equal(domain.positions, np.arange(domain.n_vertices)) else "Position"


def _runs(inside: Array) -> Array:
    """(n, 2) the start and stop of each stretch of True."""
    return np.flatnonzero(np.diff(np.pad(inside, 1))).reshape(-1, 2)
