"""The nested sets where an effect is surely, by its estimate, and possibly large or negligible."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from surfstat.domain import Interval
from surfstat.inference.titles import contrast_title
from surfstat.report.bounds import claim, sentence
from surfstat.report.figures.curve_axis import CurveAxis, axis_label
from surfstat.report.figures.painting import Painting, Region
from surfstat.report.figures.paper import Entries, Paper, figure_of
from surfstat.report.figures.style import COOL, INK, MUTED, WARM, colour_scale
from surfstat.report.measure import effect_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from surfstat.inference.sets import Sets

# For each question: its colour on curves, and those of its colour bar from low to high.
_COLOURS = {
    "effect_above": (WARM, ("#ffb347", "#f7802f", "#d7301f", "#870a1e")),
    "effect_below": (COOL, ("#152c78", "#2166b8", "#43a2dd", "#6cc6f0")),
    "equivalence": ("#00875f", ("#00583d", "#00996b", "#5fcf97")),
}
# From the inner set to the outer: opacity, outline colour, and its width in points.
_LOOKS = ((1.0, INK, 1.0), (0.62, "#3d444d", 0.45), (0.25, "#7d858f", 0.35))
_STRIP = 0.04  # of the axes' height, for each set


def sets_painting(sets: Sets, label: str = "", title: str | None = None) -> Painting:
    """The estimate's colours, fainter in each wider set."""
    near_zero, level = sets.question == "equivalence", sets.value
    values = np.abs(sets.effect) if near_zero else sets.effect
    reach = max(np.nanmax(sets.margins[1]), np.nanmin(sets.high - sets.low) / 2)
    reach = float(reach) if 0 < reach < np.inf else abs(level) or 1.0
    limits = {"effect_above": (level, level + reach), "effect_below": (level - reach, level)}
    cmap = LinearSegmentedColormap.from_list(sets.question, _COLOURS[sets.question][1])
    layers = zip(sets.masks, sets.margins, _LOOKS, _meanings(sets), strict=True)
    regions = [Region(mask, margin, *look, meaning) for mask, margin, look, meaning in layers]
    return Painting(
        values,
        colour_scale(
            values[sets.masks[2]], limits=limits.get(sets.question, (0, level)), cmap=cmap
        ),
        tuple(reversed(regions)),
        sets.result.domain.mask,
        label
        or effect_label(
            sets.result.cspm, "Absolute estimated effect" if near_zero else "Estimated effect"
        ),
        *_heading(sets, title),
    )


def draw_curve_sets(sets: Sets, paper: Paper, label: str = "", title: str | None = None) -> Figure:
    """The effect, its band and the level, over a strip for each set."""
    domain, colour = sets.result.domain, _COLOURS[sets.question][0]
    assert isinstance(domain, Interval)
    title, caption = _heading(sets, title)
    (ax,) = paper.panels([2.7], title=title, caption=caption)
    axis = CurveAxis(domain, domain.mask)
    axis.prepare(ax, paper)
    paper.label(ax, x=axis_label(domain), y=label or effect_label(sets.result.cspm))
    levels = [sets.value, -sets.value] if sets.question == "equivalence" else [sets.value]
    shown = np.concatenate([sets.low, sets.effect, sets.high, levels, [0]])
    shown = shown[np.isfinite(shown)]
    span = np.ptp(shown) or 1
    bottom, top = shown.min() - 0.05 * span, shown.max() + 0.05 * span
    ax.set_ylim(bottom - (top - bottom) * 3 * _STRIP / (1 - 3 * _STRIP), top)
    ax.set_yticks([y for y in ax.get_yticks() if bottom <= y <= top])  # none beside the strips
    ax.axhline(0, color=MUTED, lw=0.7)
    axis.band(ax, sets.low.clip(bottom, top), sets.high.clip(bottom, top), INK, 0.13)
    for level in levels:
        ax.axhline(level, color=colour, lw=1.1, ls=(0, (5, 3)))
    entries: Entries = [
        (axis.line(ax, sets.effect, color=INK), "estimate"),
        (Patch(fc=INK, alpha=0.13, lw=0), f"{100 * (1 - sets.result.alpha):g}% simultaneous band"),
        (
            Line2D([], [], color=colour, lw=1.1, ls="--"),
            "margin" if len(levels) > 1 else "level",
        ),
    ]
    layers = zip(sets.masks, _LOOKS, _meanings(sets), strict=True)
    for row, (mask, (opacity, line, width), meaning) in enumerate(layers):
        face = tuple(1 - opacity * (1 - np.array(to_rgb(colour))))
        look: dict[str, Any] = {"fc": face, "ec": line, "lw": 0.6 * width}
        axis.mark(ax, mask, (2 - row) * _STRIP, (3 - row) * _STRIP, **look)
        entries.append((Patch(**look), meaning))
    axis.mark(ax, sets.masks[0], 3 * _STRIP, 1, fc=colour, alpha=0.1, zorder=0)
    paper.key(ax, entries, title=None if paper.ax is None else title)
    return figure_of(ax)


def _meanings(sets: Sets) -> list[str]:
    return [f"{how} {claim(sets)}" for how in ("surely", "estimated", "possibly")]


def _heading(sets: Sets, title: str | None) -> tuple[str, str]:
    """The title and the caption. Without a title, the caption goes too."""
    if title is None:
        title = f"{contrast_title(sets.result.cspm)}: effect {claim(sets)}"
    return title, sentence(sets) * bool(title)
