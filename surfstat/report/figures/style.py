"""The colours that all figures share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, to_rgb
from matplotlib.ticker import MaxNLocator

from surfstat._errors import InputError, suggestion
from surfstat._types import Array

INK, MUTED, FAINT = "#1b1f24", "#5f6873", "#d5d9de"
WARM, COOL = "#d6532b", "#2b7bba"
# Okabe and Ito's colours, which stay apart under every common colour blindness.
GROUPS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
EVERYONE = "#3d4f7a"  # where there are no groups
# Users' text is never mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_WARM = LinearSegmentedColormap.from_list("warm", ["#ffc25c", "#f7802f", "#d7301f", "#870a1e"])
_COOL = LinearSegmentedColormap.from_list("cool", ["#8fd8f5", "#43a2dd", "#2166b8", "#152c78"])


def tick_label(value: float, digits: int = 10) -> str:
    return f"{value + 0.0:.{digits if abs(value) < 1e7 else min(digits, 6)}g}".replace("-", "−")


def group_colour(index: int) -> str:
    return GROUPS[index % len(GROUPS)]


@dataclass(frozen=True, eq=False)
class Scale:
    """Colours for values from `low` to `high`. Magnitudes under `gap` are not drawn."""

    cmap: Colormap
    low: float
    high: float
    gap: float
    extend: str

    @cached_property
    def table(self) -> Array:
        """(1024, 3) red, green and blue from 0 to 1, for values from `low` to `high`."""
        return np.ascontiguousarray(self.cmap(np.linspace(0, 1, 1024))[:, :3], np.float32)

    def steps(self, values: Array) -> Array:
        """Each value's row of `table`; the first for NaN."""
        step = (values - self.low) * (1023 / (self.high - self.low)) + 0.5
        return np.where(step > 0, step.clip(0, 1023), 0).astype(np.intp)

    def __call__(self, values: Array) -> Array:
        return self.table.take(self.steps(values), axis=0)

    def bar(self) -> tuple[Array, list[tuple[float, str]]]:
        """Colours along a bar, and ticks at places from 0 to 1, the most needed first.

        The gap is grey, and drawn short.
        """
        knots = np.unique(np.clip([self.low, -self.gap, self.gap, self.high], self.low, self.high))
        steps, blank = np.diff(knots), np.abs(knots[1:] + knots[:-1]) / 2 < self.gap
        if blank.any() and not blank.all():
            steps[blank] = steps[~blank].sum() / 4
        places = np.append(0, np.cumsum(steps)) / steps.sum()
        values = np.interp((np.arange(256) + 0.5) / 256, places, knots)
        colours = np.where((np.abs(values) < self.gap)[:, None], to_rgb(FAINT), self(values))
        ends = sorted(knots[knots != 0], key=abs) if self.gap else []
        ticks = [(x, tick_label(x, 3 if abs(x) < 100 else 5)) for x in ends]
        if len(ends) < 4:  # With both sides of a gap, there is no room for round numbers.
            slack = 1e-9 * (self.high - self.low)
            ticks += [
                (x, tick_label(x * (abs(x) > slack)))
                for x in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
                if self.low - slack <= x <= self.high + slack and abs(x) >= self.gap
            ]
        return colours, [(float(np.interp(x, knots, places)), name) for x, name in ticks]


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
