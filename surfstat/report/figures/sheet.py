"""The page round a picture of a surface or graph: title, colour bar, key and cluster numbers.

Everything lies inside one Axes whose data are inches on a page `WIDTH` wide, so a user's own axes
get the same layout at their own scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from surfstat._types import Array
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.style import (
    INK,
    LITERAL,
    MUTED,
    checked_axes,
    legend,
    new_figure,
    wrapped,
)
from surfstat.report.figures.views import WIDTH
from surfstat.report.findings import PARTLY, SIGNIFICANT

MAX_NUMBERS = 30
_FOOT = 0.85


class Sheet:
    """The picture goes from y = 0 down to `height`, and is centred with the width `used`."""

    def __init__(
        self, painting: Painting, height: float, ax: Any, managed: bool, used: float = WIDTH
    ) -> None:
        self.painting, self.height = painting, height
        # A result needs the full width for its key.
        width = WIDTH if painting.findings else min(max(used + 0.5, 4.2), WIDTH)
        #: Inches on paper for one inch of the page.
        self.zoom = 1.0
        if ax is not None:
            ax = checked_axes(ax, 1)[0]
            box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
            self.zoom = min(box.width / width, box.height / (height + 1.5)) / ax.figure.dpi
        # In small axes type shrinks less than the picture does, to stay legible.
        self.growth = grown = float(np.clip(self.zoom**-0.5, 1, 1.35))
        title = wrapped(painting.title, int(9 * width / grown))
        subtitle = wrapped(painting.subtitle, int(13.5 * width / grown))
        below_title = 0.14 + grown * 0.18 * len(subtitle.splitlines()) + 0.08 * bool(subtitle)
        head = below_title + grown * 0.24 * len(title.splitlines()) + 0.12 * bool(title)
        bottom = height + _FOOT * grown
        if ax is None:
            ax = new_figure(width, head + bottom, managed=managed).add_axes((0, 0, 1, 1))
        self.ax = ax
        sides = ((WIDTH - width) / 2, (WIDTH + width) / 2)
        ax.set(xlim=sides, ylim=(bottom, -head), aspect="equal")
        ax.set_axis_off()
        self._taken: list[tuple[float, float]] = []
        self.text(WIDTH / 2, -below_title, title, 13, va="bottom", weight="bold")
        self.text(WIDTH / 2, 0.04 - below_title, subtitle, 9.5, va="top", color=MUTED)

    def points(self, size: float) -> float:
        return float(size * self.zoom * self.growth)

    def text(self, x: float, y: float, text: str, size: float, **options: Any) -> None:
        if text:
            options = {"ha": "center", "va": "center", "color": INK} | options
            self.ax.text(x, y, text, size=self.points(size), in_layout=False, **LITERAL, **options)

    def finish(self, note: str = "") -> None:
        """Add the colour bar and the key."""
        painting, entries = self.painting, []
        colour = painting.scale(np.array([self._typical()]))[0]
        for region in reversed(painting.regions):
            if region.meaning:
                face = region.opacity * colour + (1 - region.opacity) * np.array(to_rgb("0.82"))
                patch = Patch(fc=face, ec=region.line, lw=1.2 * region.width)
                entries.append((patch, region.meaning))
        if painting.findings is not None and not painting.searched.all():
            entries.append((Patch(fc="0.96", ec="#8b929b", lw=0.4), "outside the search region"))
        if note:
            entries.append((Patch(visible=False), note))
        middle = self.height + 0.4 * self.growth
        bar = self.ax.inset_axes(
            (0.75 if entries else 2.4, middle - 0.05, 3.2, 0.13), transform=self.ax.transData
        )
        painting.scale.draw(bar, painting.label, self.points(9.5))
        legend(
            self.ax,
            entries,
            loc="center left",
            bbox_to_anchor=(
                4.65 - 0.7 * (self.growth - 1),
                middle - 0.02 - 0.05 * (len(entries) > 4),
            ),
            bbox_transform=self.ax.transData,
            fontsize=self.points(8.5 if len(entries) < 5 else 7.5),
            labelspacing=0.3,
            handlelength=1.4,
            borderaxespad=0,
        )
        # All of it lies within the axes, so a layout engine has no room to make for it.
        for part in (bar, self.ax.get_legend()):
            if part is not None:
                part.set_in_layout(False)

    def number(self, cluster: int, x: float, y: float, room: float, busy: Any = None) -> None:
        """Label a cluster at a point with `room` round it, or beside it where that is too little.

        `busy(x, y)` says how much a label at each of several places would hide.
        """
        assert self.painting.findings is not None
        grade = self.painting.findings.grades[cluster - 1]
        radius = 0.095 * self.points(1) / self.zoom
        spot = (x, y) if room > 1.5 * radius else self._beside(x, y, room, radius, busy)
        self._taken.append(spot)
        face, edge, colour = {
            SIGNIFICANT: (INK, "white", "white"),
            PARTLY: ("white", INK, INK),
        }.get(grade, ("white", "#aab0b8", MUTED))
        if spot != (x, y):
            line = INK if grade else MUTED
            self.ax.plot([x, spot[0]], [y, spot[1]], color=line, lw=0.6, scalex=False, scaley=False)
        shape = "circle,pad=0.22" if cluster < 100 else "round,pad=0.25,rounding_size=0.6"
        self.text(
            *spot,
            str(cluster),
            8 if cluster < 10 else 7,
            color=colour,
            va="center_baseline",
            weight="bold" if grade else "normal",
            bbox={"boxstyle": shape, "fc": face, "ec": edge, "lw": 0.6},
            gid=f"cluster-{cluster}",
        )

    def _beside(
        self, x: float, y: float, room: float, radius: float, busy: Any
    ) -> tuple[float, float]:
        turns = np.exp(2j * np.pi * (np.arange(12) - 2) / 12)
        steps: Array = (room + radius * np.array([2.2, 3.4, 4.8])[:, None]) * turns
        spots = (x + 1j * y + steps).ravel()
        cost = np.abs(steps).ravel() / radius * 0.1
        for other in self._taken:
            cost += 10 * np.maximum(2.4 - np.abs(spots - complex(*other)) / radius, 0)
        cost += 20 * (np.abs(spots.real - WIDTH / 2) > WIDTH / 2 - radius)
        cost += 20 * ((spots.imag < 0) | (spots.imag > self.height - 0.3))
        if busy is not None:
            cost += sum(busy(z.real, z.imag) for z in (spots + radius * turns[::2, None]))
        best = spots[cost.argmin()]
        return float(best.real), float(best.imag)

    def _typical(self) -> float:
        """A value from the stronger side of the map, to colour the key."""
        painting = self.painting
        shown = painting.values[painting.regions[-1].inside] if painting.regions else np.empty(0)
        return float(np.sort(shown)[len(shown) // 2]) if len(shown) else 0.0
