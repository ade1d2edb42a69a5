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
from surfstat.report.findings import PARTLY, SIGNIFICANT
from surfstat.report.painting import Painting
from surfstat.report.style import (
    INK,
    LITERAL,
    MUTED,
    checked_axes,
    legend,
    new_figure,
    wrapped,
)
from surfstat.report.views import WIDTH

MAX_NUMBERS = 30
_FOOT = 0.85


class Sheet:
    """The picture goes from y = 0 down to `height`."""

    def __init__(self, painting: Painting, height: float, ax: Any, managed: bool) -> None:
        self.painting, self.height = painting, height
        title = wrapped(painting.title, 72)
        subtitle = wrapped(painting.subtitle, 108, 2)
        below_title = 0.14 + 0.18 * len(subtitle.splitlines()) + 0.08 * bool(subtitle)
        head = below_title + 0.24 * len(title.splitlines()) + 0.12 * bool(title)
        total = head + height + _FOOT
        if ax is None:
            ax = new_figure(WIDTH, total, managed=managed).add_axes((0, 0, 1, 1))
        self.ax = ax = checked_axes(ax, 1)[0]
        ax.set(xlim=(0, WIDTH), ylim=(height + _FOOT, -head), aspect="equal")
        ax.set_axis_off()
        box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        #: Inches on paper for one inch of the page.
        self.zoom = min(box.width / WIDTH, box.height / total) / ax.figure.dpi
        self._taken: list[tuple[float, float]] = []
        self.text(WIDTH / 2, -below_title, title, 13, va="bottom", weight="bold")
        self.text(WIDTH / 2, 0.04 - below_title, subtitle, 9.5, va="top", color=MUTED)

    def points(self, size: float) -> float:
        """Type shrinks less than the picture does, to stay legible in small axes."""
        return float(size * self.zoom ** (0.75 if self.zoom < 1 else 1))

    def text(self, x: float, y: float, text: str, size: float, **options: Any) -> None:
        if text:
            options = {"ha": "center", "va": "center", "color": INK} | options
            self.ax.text(x, y, text, size=self.points(size), **LITERAL, **options)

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
        middle = self.height + 0.4
        bar = self.ax.inset_axes(
            (0.75 if entries else 2.4, middle - 0.05, 3.2, 0.13), transform=self.ax.transData
        )
        painting.scale.draw(bar, painting.label, self.points(9.5))
        legend(
            self.ax,
            entries,
            loc="center left",
            bbox_to_anchor=(4.65, middle - 0.02 - 0.05 * (len(entries) > 4)),
            bbox_transform=self.ax.transData,
            fontsize=self.points(8.5 if len(entries) < 5 else 7.5),
            labelspacing=0.3,
            handlelength=1.4,
            borderaxespad=0,
        )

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
        shown = painting.values[painting.regions[-1].inside] if painting.regions else []
        return float(np.sort(shown)[len(shown) // 2]) if len(shown) else 0.0
