"""The page round a picture of a surface or graph: title, colour bar, key and cluster numbers.

Everything lies inside one Axes whose data are inches on a page `WIDTH` wide. The picture is printed
at `zoom` times that size, and the type at a size of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.patches import Patch

from surfstat._types import Array
from surfstat.report.figures.painting import Painting
from surfstat.report.figures.paper import WIDTH, Entries, Paper
from surfstat.report.figures.style import INK, MUTED
from surfstat.report.findings import PARTLY, SIGNIFICANT

_WIDE = 6.0  # inches, from which the key stands beside the colour bar
_BAR = 0.11  # its thickness


def least_zoom(paper: Paper) -> float:
    """What `zoom` will be at least, before the picture's size is known."""
    if paper.ax is None:
        return paper.width / WIDTH
    width, height = paper.room(paper.given(1)[0])
    return min(width / WIDTH, height / 10)


def most_zoom(paper: Paper, used: float) -> float:
    """A picture `used` wide fills a narrow page, and does not outgrow a wide one."""
    return min(paper.width / min(used, WIDTH), max(paper.width / WIDTH, 1))


class Sheet:
    """The picture goes from y = 0 down to `height`, and is centred with the width `used`."""

    def __init__(
        self, painting: Painting, paper: Paper, height: float, used: float, note: str = ""
    ) -> None:
        self.painting, self.paper, self.height = painting, paper, height
        ax = None if paper.ax is None else paper.given(1)[0]
        room = np.inf if ax is None else paper.room(ax)[1]
        self._measure(note)
        while self._head + self._foot > 0.6 * room and paper.shrink > 0.3:
            paper.shrink *= 0.9
            self._measure(note)
        spare = max(room - self._head - self._foot, 0.1 * room)
        self.zoom = zoom = min(most_zoom(paper, used), spare / height)
        if ax is None:
            ax = paper.figure(self._head + height * zoom + self._foot).add_axes((0, 0, 1, 1))
        self.ax, half = ax, paper.width / zoom / 2
        self._sides = (WIDTH / 2 - half, WIDTH / 2 + half)
        ax.set(xlim=self._sides, ylim=(height + self._foot / zoom, -self._head / zoom))
        ax.set_aspect("equal")
        ax.set_axis_off()
        self.max_numbers = int(min(30, 4.3 * paper.width))
        self._taken: list[tuple[float, float, float, float]] = []
        top = 0.08 - self._head
        self.text(WIDTH / 2, top / zoom, self._title, 13, va="top", weight="bold")
        top += paper.tall(self._title, 13) + 0.02
        self.text(WIDTH / 2, top / zoom, self._subtitle, 9.5, va="top", color=MUTED)
        self._colour_bar()
        self._key()

    def text(self, x: float, y: float, text: str, size: float, **look: Any) -> None:
        if text:
            look = self.paper.type(size, **({"ha": "center", "va": "center"} | look))
            self.ax.text(x, y, text, in_layout=False, **look)
            across = self.paper.inches(text, size, look.get("weight", "normal")) / self.zoom / 2
            down = self.paper.tall(text, size) / self.zoom / 2
            if "bbox" in look:
                across = down = self._radius(text)
            self._taken.append((x, y + down * (look["va"] == "top"), across, down))

    def number(self, cluster: int, x: float, y: float, room: float, busy: Any) -> None:
        """Label a cluster at a point with `room` round it, or beside it where that is too little.

        `busy(x, y)` says how much a label at each of several places would hide. A number for which
        no place is free is left out.
        """
        assert self.painting.findings is not None
        grade = self.painting.findings.grades[cluster - 1]
        spot = self._place(x + 1j * y, room, self._radius(str(cluster)), busy)
        if spot is None:
            return
        face, edge, colour = {
            SIGNIFICANT: (INK, "white", "white"),
            PARTLY: ("white", INK, INK),
        }.get(grade, ("white", "#aab0b8", MUTED))
        if spot != (x, y):
            line = INK if grade else MUTED
            self.ax.plot([x, spot[0]], [y, spot[1]], color=line, lw=0.6, scalex=False, scaley=False)
        shape = "circle,pad=0.16" if cluster < 100 else "round,pad=0.2,rounding_size=0.6"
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

    def _measure(self, note: str) -> None:
        """Wrap the text, and find the inches above and below the picture."""
        paper, painting, width = self.paper, self.painting, self.paper.width
        self._title = paper.wrap(painting.title, 13, width - 0.2, weight="bold")
        self._subtitle = paper.wrap(painting.subtitle, 9.5, width - 0.2)
        self._head = paper.tall(self._title, 13) + paper.tall(self._subtitle, 9.5)
        self._head += 0.2 if self._head else 0.1
        entries = self._entries(note)
        self._beside = bool(entries) and width >= _WIDE
        self._length = min(0.42 * width if self._beside else 0.76 * width, 3.2)
        self._label = paper.wrap(painting.label, 9.5, self._length + 0.3)
        self._bar = paper.tall(self._label, 9.5) + _BAR + paper.tall("0", 8.5) + 0.14
        room = 0.42 * width if self._beside else width - 0.2
        self._keyed = paper.fit_key(entries, room) if entries else ([], 1, 0.0)
        key = self._keyed[2]
        self._foot = (max(self._bar, key) if self._beside else self._bar + key) + 0.06

    def _entries(self, note: str) -> Entries:
        painting = self.painting
        shown = painting.values[painting.regions[-1].inside] if painting.regions else np.empty(0)
        # The key takes its colour from the stronger side of the map.
        colour = painting.scale(np.sort(shown)[[len(shown) // 2]] if len(shown) else np.zeros(1))[0]
        entries: Entries = []
        for region in reversed(painting.regions):
            if region.meaning:
                face = region.opacity * colour + (1 - region.opacity) * np.array(to_rgb("0.82"))
                patch = Patch(fc=face, ec=region.line, lw=1.2 * region.width)
                entries.append((patch, region.meaning))
        if (entries or painting.findings) and not painting.searched.all():
            entries.append((Patch(fc="0.96", ec="#8b929b", lw=0.4), "outside the search region"))
        return entries + [(Patch(visible=False), note)] * bool(note)

    def _colour_bar(self) -> None:
        paper, zoom, scale = self.paper, self.zoom, self.painting.scale
        left = paper.width * (0.28 if self._beside else 0.5) - self._length / 2
        down = paper.tall(self._label, 9.5) + 0.05
        box = np.array([left, down, self._length, _BAR]) / zoom
        box[:2] += self._sides[0], self.height
        ax = self.ax.inset_axes(tuple(box), transform=self.ax.transData)
        ax.set_in_layout(False)  # It lies within the axes, so a layout has no room to make for it.
        colours, ticks = scale.bar()
        shades = ScalarMappable(Normalize(0, 1), ListedColormap(colours))
        bar = ax.figure.colorbar(shades, cax=ax, orientation="horizontal", extend=scale.extend)
        bar.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
        for spine in ax.spines.values():
            spine.set(edgecolor=MUTED, linewidth=0.5)
        ax.tick_params(labelsize=paper.points(8.5), length=2.5, width=0.5, pad=2)
        ax.tick_params(color=MUTED, labelcolor=INK)
        ax.set_title(self._label, pad=3.5, loc="center", y=1, **paper.type(9.5))
        kept: list[tuple[float, str, float]] = []
        for place, name in ticks:
            half = (paper.inches(name, 8.5) / 2 + 0.03) / (0.9 * self._length)
            within = half * self._length < left + min(place, 1 - place) * self._length
            if within and all(abs(place - other) > half + more for other, _, more in kept):
                kept.append((place, name, half))
        bar.set_ticks([tick[0] for tick in kept], labels=[tick[1] for tick in kept])

    def _key(self) -> None:
        entries, columns, tall = self._keyed
        if entries:
            x, y, where = 0.5, self._bar + tall / 2, "center"
            if self._beside:
                x, y, where = 0.57, max(self._bar, tall) / 2, "center left"
            anchor = (np.interp(x, (0, 1), self._sides), self.height + y / self.zoom)
            options = {"bbox_to_anchor": anchor, "bbox_transform": self.ax.transData}
            key = self.paper.legend(self.ax, entries, ncols=columns, loc=where, **options)
            key.set_in_layout(False)

    def _radius(self, number: str) -> float:
        return (max(self.paper.inches(number, 8, "bold"), self.paper.tall("0", 7)) / 2 + 0.02) / (
            self.zoom
        )

    def _place(
        self, point: complex, room: float, radius: float, busy: Any
    ) -> tuple[float, float] | None:
        turns = np.exp(2j * np.pi * (np.arange(12) - 2) / 12)
        steps: Array = (room + radius * np.array([2.0, 3.2, 4.6, 6.5])[:, None]) * turns
        steps = np.append(0, steps)
        spots = point + steps
        cost = np.abs(steps) / radius * 0.1
        cost += sum(busy(z.real, z.imag) for z in (spots + radius * turns[::2, None]))
        cost[0] = -1 if room > 1.5 * radius else 100
        free = (spots.real > self._sides[0] + radius) & (spots.real < self._sides[1] - radius)
        free &= (spots.imag > 0.6 * radius) & (spots.imag < self.height - radius)
        leaders = point + steps * np.linspace(0.2, 0.8, 5)[:, None]
        for x, y, across, down in self._taken:
            cost += 8 * ((abs(leaders.real - x) < across) & (abs(leaders.imag - y) < down)).any(0)
            free &= (abs(spots.real - x) > across + radius) | (abs(spots.imag - y) > down + radius)
        best = spots[np.where(free, cost, np.inf).argmin()]
        return (float(best.real), float(best.imag)) if free.any() else None
