"""Where a figure is drawn: its width, the size of its type, and text measured to fit."""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from surfstat._errors import InputError, check_positive
from surfstat._wording import named
from surfstat.report.figures.style import INK, LITERAL, MUTED, tick_label

WIDTH = 8.0  # inches, unless a width is given
SMALLEST = 7.0  # points
LINE = 1.32 / 72  # inches of a line of text, for each point of its size
Entries = list[tuple[Any, str]]
_COLUMN = 85 / 25.4
_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_TEXT_AS_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}
_BREAK = re.compile(r"(?<![<>≤=]) (?![<>≤=])")  # `p = 0.05` stays on one line.
_KEY = {"handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1.2, "labelspacing": 0.3}


class _Figure(Figure):
    def savefig(self, *args: Any, **options: Any) -> None:
        """Text stays text in vector files, where matplotlib would make outlines of it."""
        with matplotlib.rc_context(_TEXT_AS_TEXT):
            super().savefig(*args, **options)


class _NotebookFigure(_Figure):
    def _repr_html_(self) -> None:
        """Shown as a cell's value, the figure leaves pyplot, which would show it a second time."""
        from matplotlib import pyplot

        pyplot.close(self)


class _WholeNumbers(ScalarFormatter):
    """Each tick says its whole value: a shared exponent would sit where the key does."""

    def format_ticks(self, values: Any) -> list[str]:
        reach = np.abs(values).max(initial=0)
        if reach == 0 or 1e-3 <= reach < 1e6:
            return super().format_ticks(values)
        return [tick_label(value * (abs(value) > 1e-12 * reach)) for value in values]


@dataclass(eq=False)
class Paper:
    """One figure in the making, `width` inches wide, or the user's own axes `ax`.

    pyplot is told of the figure only if it is `managed`, and only where it could be shown.
    """

    width: float = WIDTH
    dpi: float | None = None
    ax: Any = None
    managed: bool = False
    shrink: float = 1.0  # of the type, in a user's axes that are too small for it
    _rooms: dict[Axes, tuple[float, float]] = field(default_factory=dict)

    @staticmethod
    def of(ax: Any, width: float | None, dpi: float | None) -> Paper:
        """From a plot's arguments, with `width` in mm."""
        if ax is not None and (width is not None or dpi is not None):
            raise InputError("width and dpi are those of a new figure; leave them out with ax.")
        if width is not None and not 55 <= check_positive("width", width) <= 1200:
            raise InputError(
                f"{named('width')} is {width!r}; give it in mm, from 55 to 1200, such as 85."
            )
        inches = WIDTH if width is None else width / 25.4
        if dpi is not None and not 20 <= check_positive("dpi", dpi) <= 10_000 / inches:
            raise InputError(
                f"{named('dpi')} is {dpi!r}; at this width it must be from 20 to "
                f"{int(10000 / inches)}."
            )
        return Paper(inches, dpi, ax, managed=True)

    def points(self, size: float) -> float:
        """Type that has `size` on a full page: smaller in a column, but never below 7 pt."""
        share = np.interp(self.width, [_COLUMN, WIDTH], [0.25, 1])
        return float(SMALLEST + share * max(size - SMALLEST, 0)) * self.shrink

    def inches(self, text: str, size: float, weight: str = "normal") -> float:
        """The width of the text's longest line."""
        font = FontProperties(size=100, weight=weight)
        return max(_length(line, font) for line in text.split("\n")) * self.points(size)

    def wrap(
        self, text: str, size: float, room: float, *, weight: str = "normal", limit: int = 12
    ) -> str:
        """The text in lines of `room` inches. What `limit` lines cannot hold becomes `…`."""
        lines: list[str] = []
        for rest in text.splitlines():
            while rest and len(lines) <= limit:
                end = len(rest)
                while end > 1 and (over := self.inches(rest[:end], size, weight) / room) > 1:
                    reach = min(end - 1, int(1.3 * end / over))
                    spaces = [m.start() for m in _BREAK.finditer(rest) if 0 < m.start() <= reach]
                    end = spaces[-1] if spaces else min(end - 1, int(end / over) + 1)
                lines.append(rest[:end])
                rest = rest[end:].lstrip()
        if len(lines) > limit:
            lines[limit - 1 :] = [lines[limit - 1][:-3] + "…"]
        return "\n".join(lines)

    def tall(self, text: str, size: float) -> float:
        """The text's height in inches."""
        return len(text.splitlines()) * self.points(size) * LINE

    def type(self, size: float, **look: Any) -> dict[str, Any]:
        return {"size": self.points(size), "color": INK, **LITERAL, **look}

    def figure(self, height: float, layout: Any = "none") -> Figure:
        options = {"figsize": (self.width, height), "layout": layout, "facecolor": "white"}
        if self.managed and threading.current_thread() is threading.main_thread():
            backend = matplotlib.get_backend().lower()
            if backend not in _FILE_BACKENDS:
                from matplotlib import pyplot

                kind = _NotebookFigure if "inline" in backend else _Figure
                return pyplot.figure(FigureClass=kind, dpi=self.dpi, **options)
        figure = _Figure(dpi=self.dpi or 200, **options)
        FigureCanvasAgg(figure)
        return figure

    def given(self, count: int) -> list[Axes]:
        """The user's axes. The type then suits the first of them."""
        axes = list(np.ravel(np.asarray(self.ax, object)))
        if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
            need = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one a panel"
            raise InputError(f"ax is {self.ax!r}; this plot needs {need}.")
        for ax in axes:
            box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
            self._rooms[ax] = (box.width / ax.figure.dpi, box.height / ax.figure.dpi)
        self.width = self.room(axes[0])[0]
        return axes

    def room(self, ax: Axes) -> tuple[float, float]:
        """The width and height in inches that the axes will have at least."""
        return self._rooms[ax]

    def breadth(self, ax: Axes) -> float:
        """The width of the axes, given the ticks and labels that now stand to the left of any."""
        if self.ax is not None:
            return self.room(ax)[0]
        ticks = (
            a.yaxis.get_major_formatter().format_ticks(list(a.get_yticks())) for a in self._rooms
        )
        margin = max(self.inches(name, 9) for names in ticks for name in names or [""]) + 0.38
        margin += max(self.tall(each.get_ylabel(), 10) for each in self._rooms)
        return self.room(ax)[0] - max(margin - self._margin, 0)

    @property
    def _margin(self) -> float:
        """What a y label and ticks usually take of the width."""
        return 0.105 * self.points(10) + 0.1

    def panels(
        self,
        heights: Sequence[float],
        *,
        columns: int = 1,
        title: str = "",
        caption: str = "",
        sharex: bool = False,
    ) -> list[Axes]:
        """Axes that are `heights` inches tall on a full page, in as many `columns` as fit."""
        if self.ax is not None:
            return [self._dressed(ax) for ax in self.given(len(heights))]
        columns = columns if self.width >= 2.3 * columns else 1
        rows = np.array(heights[::columns]) * np.interp(self.width, [_COLUMN, WIDTH], [0.68, 1])
        title = self.wrap(title, 13, self.width - 0.2, weight="bold")
        caption = self.wrap(caption, 9.5, self.width - 0.2)
        below = 0.2 * len(rows) + 0.45 * (1 if sharex else len(rows))
        figure = self.figure(
            rows.sum() + below + self.tall(title, 13) + self.tall(caption, 9.5) + 0.25,
            ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06, hspace=0),
        )
        grid = figure.subplots(len(rows), columns, sharex=sharex, squeeze=False, height_ratios=rows)
        for spare in grid.flat[len(heights) :]:
            spare.remove()
        axes = list(grid.flat[: len(heights)])
        if title:
            figure.suptitle(title, **self.type(13, weight="bold"))
        if caption:
            figure.supxlabel(caption, **self.type(9.5, color=MUTED))
        for ax, height in zip(axes, np.repeat(rows, columns), strict=False):
            self._rooms[ax] = (self.width / columns - self._margin, height)
        figure.align_ylabels()
        return [self._dressed(ax) for ax in axes]

    def label(self, ax: Axes, *, x: str = "", y: str = "") -> None:
        width, height = self.room(ax)
        if x:
            ax.set_xlabel(x := self.wrap(x, 10, max(width - 0.3, 1)), **self.type(10))
            self._grow(ax, self.tall(x.partition("\n")[2], 10))
        if y:
            ax.set_ylabel(self.wrap(y, 10, height, limit=4), **self.type(10))

    def span(self, ax: Axes, low: float, high: float, **options: Any) -> None:
        """Set the range of x, with as many ticks as there is room for."""
        ax.set_xlim(low, high)
        locator = MaxNLocator(8, steps=[1, 2, 5, 10], **options)
        widest = max(self.inches(tick_label(x), 9) for x in locator.tick_values(low, high))
        locator.set_params(nbins=int(np.clip(self.room(ax)[0] / (widest + 0.2), 2, 8)))
        ax.xaxis.set_major_locator(locator)

    def key(self, ax: Axes, entries: Entries, *, title: str | None = None) -> None:
        """A legend of (artist, label) above the axes, where it hides nothing, under any title."""
        height, width = 0.0, self.breadth(ax)
        if entries:
            entries, columns, height = self.fit_key(entries, width)
            self.legend(ax, entries, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1))
        title = self.wrap(title or "", 10.5, width)
        if title:
            ax.set_title(title, pad=72 * height + 6, **self.type(10.5))
        self._grow(ax, height + self.tall(title, 10.5))

    def fit_key(self, entries: Entries, room: float) -> tuple[Entries, int, float]:
        """The entries wrapped to `room` inches, their number of columns, and their height."""
        em = self.points(8.5) / 72
        handle, gap = (
            (_KEY["handlelength"] + _KEY["handletextpad"]) * em,
            _KEY["columnspacing"] * em,
        )
        labels = [self.wrap(text, 8.5, room - handle, limit=6) for _, text in entries]
        widths = np.array([self.inches(text, 8.5) + handle + gap for text in labels])
        heights = np.array([self.tall(text, 8.5) + _KEY["labelspacing"] * em for text in labels])
        fitting = (
            n
            for n in range(len(labels), 0, -1)
            if sum(map(max, np.array_split(widths, n))) <= room + gap
        )
        columns = next(fitting, 1)
        height = max(map(sum, np.array_split(heights, columns))) + 0.5 * em
        return [(e[0], text) for e, text in zip(entries, labels, strict=True)], columns, height

    def legend(self, ax: Axes, entries: Entries, **options: Any) -> Legend:
        """Labels are set afterwards, since a leading _ would hide them."""
        handles = [handle for handle, _ in entries]
        options |= _KEY | {"borderpad": 0, "borderaxespad": 0, "fontsize": self.points(8.5)}
        if options["loc"] == "lower left":  # Clear of the highest tick's label.
            options["borderaxespad"] = 0.45
        box = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.set(text=label, color=INK, **LITERAL)
        return box

    def _grow(self, ax: Axes, inches: float) -> None:
        if self.ax is None:
            figure = figure_of(ax)
            figure.set_figheight(figure.get_figheight() + inches)

    def _dressed(self, ax: Axes) -> Axes:
        if max(to_rgb(ax.get_facecolor())) < 0.6:  # A dark style would swallow the ink.
            ax.set_facecolor("white")
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set(color=MUTED, linewidth=0.7)
        ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=self.points(9))
        ax.tick_params(width=0.7, length=3)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(formatter := _WholeNumbers(useOffset=False, useMathText=False))
            formatter.set_scientific(False)
        return ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure


@lru_cache(4096)
def _length(line: str, font: FontProperties) -> float:
    """Inches for each point of size, with a little to spare for the hinting of small type."""
    return 1.04 * float(text_to_path.get_text_width_height_descent(line, font, False)[0]) / 7200
