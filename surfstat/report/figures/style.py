"""What all figures share: how they are made, their colours, and literal text."""

from __future__ import annotations

import textwrap
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from surfstat._errors import InputError, suggestion
from surfstat._types import Array
from surfstat.report.text import format_number

INK, MUTED, FAINT = "#1b1f24", "#5f6873", "#d5d9de"
WARM, COOL = "#d6532b", "#2b7bba"
# Okabe and Ito's colours, which stay apart under every common colour blindness.
GROUPS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
# Users' text is never mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_WARM = LinearSegmentedColormap.from_list("warm", ["#ffc25c", "#f7802f", "#d7301f", "#870a1e"])
_COOL = LinearSegmentedColormap.from_list("cool", ["#8fd8f5", "#43a2dd", "#2166b8", "#152c78"])
_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


class _NotebookFigure(Figure):
    def _repr_html_(self) -> None:
        """Shown as a cell's value, the figure leaves pyplot, which would show it a second time."""
        from matplotlib import pyplot

        pyplot.close(self)


def new_figure(width: float, height: float, *, managed: bool, layout: str = "none") -> Figure:
    """A figure that pyplot knows of only if `managed`, and only where it could be shown."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": layout}
    if layout == "constrained":
        options["layout"] = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    if managed and threading.current_thread() is threading.main_thread():
        backend = matplotlib.get_backend().lower()
        if backend not in _FILE_BACKENDS:
            from matplotlib import pyplot

            kind = _NotebookFigure if "inline" in backend else Figure
            return pyplot.figure(FigureClass=kind, facecolor="white", **options)
    figure = Figure(dpi=200, facecolor="white", **options)
    FigureCanvasAgg(figure)
    return figure


def checked_axes(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(np.asarray(ax, object)))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        need = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one a panel"
        raise InputError(f"ax is {ax!r}; this plot needs {need}.")
    return axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure


def wrapped(text: str, width: int, lines: int = 3) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder=" …")


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """A frameless legend. Labels are set afterwards, since a leading _ would hide them."""
    if entries:
        handles = [handle for handle, _ in entries]
        box = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.set(text=label, color=INK, **LITERAL)


@dataclass(frozen=True, eq=False)
class Scale:
    """Colours for values from `low` to `high`. Magnitudes under `gap` are not drawn."""

    cmap: Colormap
    low: float
    high: float
    gap: float
    extend: str

    def __call__(self, values: Array) -> Array:
        """(n, 3) red, green and blue from 0 to 1."""
        share = np.nan_to_num((values - self.low) / (self.high - self.low))
        table = self.cmap(np.linspace(0, 1, 1024))[:, :3].astype(np.float32)
        return np.asarray(table.take((np.clip(share, 0, 1) * 1023 + 0.5).astype(np.intp), axis=0))

    def draw(self, ax: Axes, label: str, size: float) -> None:
        """A horizontal colour bar that fills `ax`. The gap is grey, and drawn short."""
        knots = np.unique(np.clip([self.low, -self.gap, self.gap, self.high], self.low, self.high))
        steps, blank = np.diff(knots), np.abs(knots[1:] + knots[:-1]) / 2 < self.gap
        if blank.any() and not blank.all():
            steps[blank] = steps[~blank].sum() / 5
        places = np.append(0, np.cumsum(steps)) / steps.sum()
        values = np.interp((np.arange(512) + 0.5) / 512, places, knots)
        colours = np.where((np.abs(values) < self.gap)[:, None], to_rgb(FAINT), self(values))
        shown = self.gap > 0
        mappable = ScalarMappable(
            Normalize(0, 1) if shown else Normalize(self.low, self.high), ListedColormap(colours)
        )
        bar = ax.figure.colorbar(mappable, cax=ax, orientation="horizontal", extend=self.extend)
        for spine in ax.spines.values():
            spine.set(edgecolor=MUTED, linewidth=0.5)
        ax.tick_params(labelsize=size - 1, length=2.5, width=0.5, color=MUTED, labelcolor=INK)
        ax.set_title(wrapped(label, 48, 1), size=size, pad=4, color=INK, loc="center", **LITERAL)
        if shown:
            ticks = knots[knots != 0]
            if len(knots) < 4:  # One side only, with room for round numbers between its ends.
                round_ones = np.asarray(MaxNLocator(5).tick_values(self.low, self.high))
                apart = np.abs(np.interp(round_ones, knots, places)[:, None] - places).min(axis=1)
                ticks = np.union1d(ticks, round_ones[(apart > 0.13) & (abs(round_ones) > self.gap)])
            names = [format_number(x, 3 if abs(x) < 100 else 4).replace("-", "−") for x in ticks]
            bar.set_ticks(list(np.interp(ticks, knots, places)), labels=names)
        else:
            bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])


def colour_scale(values: Array, *, gap: float = 0, limits: Any = None, cmap: Any = None) -> Scale:
    """Blue and red about 0 for values of both signs or with a `gap`; otherwise viridis."""
    finite = values[np.isfinite(values)]
    least, most = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if limits is not None:
        low, high = checked_limits(limits)
    elif gap or least < 0 < most:
        reach = max(-least, most, 1.5 * gap)
        low, high = -reach * (least < 0), reach * (most > 0 or least >= 0)
    else:
        pad = 0.0 if most > least else abs(most) / 2 or 1.0
        low, high = least - pad, most + pad
    if cmap is None:
        cmap = _diverging(low, high, gap) if gap or low < 0 < high else "viridis"
    if not isinstance(cmap, Colormap):
        if not isinstance(cmap, str) or cmap not in matplotlib.colormaps:
            hint = suggestion(str(cmap), matplotlib.colormaps)
            raise InputError(f"cmap is {cmap!r}; give a matplotlib colour map or its name.{hint}")
        cmap = matplotlib.colormaps[cmap]
    beyond = (least < low and not -gap <= least <= gap) + 2 * (most > high and abs(most) > gap)
    return Scale(
        cmap, low, high, gap, ("neither", "min", "max", "both")[beyond * bool(len(finite))]
    )


def _diverging(low: float, high: float, gap: float) -> Colormap:
    """Darker is stronger. Beyond a gap the colours start vivid, to stand out from grey cortex."""
    x = np.linspace(low, high, 1024)
    reach = max(-low, high)
    if not gap:
        return ListedColormap(matplotlib.colormaps["RdBu_r"](0.5 + x / reach / 2))
    strength = np.clip((np.abs(x) - gap) / max(reach - gap, 1e-9 * gap), 0, 1)
    return ListedColormap(
        np.where((x < 0)[:, None] | (high <= 0), _COOL(strength), _WARM(strength))
    )


def checked_limits(limits: Any) -> tuple[float, float]:
    try:
        low, high = map(float, (-limits, limits) if np.ndim(limits) == 0 else limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(
            f"limits is {limits!r}; give (low, high) with low < high, or one number for ±that."
        )
    return low, high
