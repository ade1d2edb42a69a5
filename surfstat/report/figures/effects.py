"""Each person's mean in a cluster, adjusted for the other terms, against the tested one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfstat._errors import listing
from surfstat._types import Array, inner
from surfstat.glm import CSPM
from surfstat.glm.effects import Effects, Line, along
from surfstat.inference import Result
from surfstat.inference.coverage import covered
from surfstat.inference.effects import Place
from surfstat.report.figures.paper import Entries, Paper, figure_of
from surfstat.report.figures.style import EVERYONE, GROUPS, MUTED, group_colour
from surfstat.report.measure import sample_size, variate_name, with_unit

_MARKERS = "os^Dv"
Shown = Sequence[tuple[Place, Sequence[Effects]]]


def effects_caption(result: Result, shown: Shown, total: int) -> str:
    """`total` places could have been shown."""
    place, each = shown[0]
    others = dict.fromkeys(name for effects in each for name in effects.adjusted_for)
    if len(each) > 1 and others:  # Each contrast of a conjunction has its own.
        others = {"the other terms": None}
    unit = "cluster" if result.domain.dimension else "region"
    who = "an observation's" if each[0].subjects is None else "a person's"
    level = f"{100 * (1 - result.alpha):g}%"
    limits = f"The same model is fitted to these, with pointwise {level} confidence limits"
    if inner(result.cspm).info.facts.get("norm"):
        who, limits = (
            "a person's",
            f"The bar holds {level} of healthy people, at a place set beforehand",
        )
    return (
        f"Each dot is {who} {'mean in the cluster' if place.cluster else 'value'}"
        + f", adjusted for {listing(others)}" * bool(others)
        + f". {limits}. What is shown was selected for its effect, and so overstates it."
        + f" These are {len(shown)} of {total:,} {unit}s." * (total > len(shown))
    )


def draw_effects(
    result: Result, shown: Shown, paper: Paper, *, title: str = "", caption: str = ""
) -> Figure:
    cspm = result.cspm
    panels = [
        (place, effects, j)
        for place, each in shown
        for effects in each
        for j in range(effects.means.shape[1])
    ]
    crowded = any(len(x.ticks) * len(x.lines) > 8 for _, x, _ in panels)
    columns = 1 if len(panels) == 1 or crowded else 2
    axes = paper.panels([2.0] * len(panels), columns=columns, title=title, caption=caption)
    keys = []
    for ax, (_, effects, j) in zip(axes, panels, strict=True):
        keys.append(_panel(ax, cspm, effects, j, result.alpha, paper))
        measure = inner(cspm).info.label or "Mean"
        paper.label(
            ax, x=effects.name, y=variate_name(cspm, j) if effects.means.shape[1] > 1 else measure
        )
    for number, (ax, (place, _, _)) in enumerate(zip(axes, panels, strict=True)):
        told = [label for _, label in keys[number]]
        repeated = any(
            told == [label for _, label in key] for key in keys[: number - number % columns]
        )
        paper.key(ax, keys[number] * (not repeated), title=_title(result, place))
    return figure_of(axes[0])


def _title(result: Result, place: Place) -> str:
    names = []
    if result.domain.dimension:
        inside = np.zeros(result.domain.n_vertices, bool)
        inside[place.vertices] = True
        names = [name for name, _ in covered(result, inside)]
    table = inner(result).clusters
    if place.cluster and "start" in table:
        start, end = (table[name][place.cluster - 1] for name in ("start", "end"))
        names = [with_unit(f"{start:.4g} to {end:.4g}", result.domain.unit)]
    where = f": {listing(names, 1)}" * bool(names)
    return place.name + where + " (not significant)" * (not place.significant)


def _panel(ax: Axes, cspm: CSPM, effects: Effects, j: int, alpha: float, paper: Paper) -> Entries:
    entries: Entries = []
    count, ticks = len(effects.lines), list(effects.ticks)
    slots = _slots(effects)
    opacity = float(np.clip(6 / np.sqrt(len(effects.x)), 0.15, 0.6))
    for order, line in enumerate(effects.lines):
        colour = EVERYONE if line.number is None else group_colour(line.number)
        marker = _MARKERS[(line.number or 0) // len(GROUPS) % len(_MARKERS)]
        rows = line.members[np.isfinite(effects.adjusted[line.members, j])]
        x, y = _dots(effects, rows, j)
        dots: dict[str, Any] = {"s": 13, "lw": 0, "alpha": opacity, "marker": marker, "gid": "dots"}
        half = line.half_width(alpha)[:, j]
        if not ticks:
            ax.scatter(x, y, color=colour, **dots)
            draw_line(ax, line, j, (x.min(), x.max()) if len(x) else (0, 0), colour, half)
        else:
            step = 0.72 / count
            shift = step * (order - (count - 1) / 2)
            # The golden ratio spreads the dots evenly, and alike at every drawing.
            spread = (np.arange(len(x)) * 0.618034 % 1 - 0.5) * min(0.6 * step, 0.3)
            own = count == 1 < len(ticks)  # Levels then have their colours of the other figures.
            colours = [group_colour(int(i)) if own else colour for i in x]
            ax.scatter(slots[x.astype(int)] + shift + spread, y, c=colours, **dots)
            at, fit = slots[line.x.astype(int)] + shift, line.fit[:, j]
            colours = [group_colour(int(i)) if own else colour for i in line.x]
            ax.vlines(at, fit - half, fit + half, colors=colours, lw=2, zorder=3, gid="band")
            ax.scatter(at, fit, s=34, c=colours, ec="white", marker=marker, zorder=4, gid="fit")
            if count > 1:
                ax.plot(np.sort(at), fit[np.argsort(at)], color=colour, lw=1.2, zorder=2.5)
        if count > 1 or len(ticks) < 2:
            key = Line2D([], [], color=colour, lw=2, marker=marker, ms=4)
            entries.append((key, _counted(cspm, effects, line.label, rows)))
        else:
            entries += [
                (Line2D([], [], color=group_colour(i), lw=2), _counted(cspm, effects, name, own))
                for i, name in enumerate(ticks)
                for own in [rows[effects.x[rows] == i]]
            ]
    if ticks:
        slot = paper.room(ax)[0] / len(ticks)
        names = [paper.wrap(tick, 9, slot, limit=3) for tick in ticks]
        ax.set_xticks(slots, names, **paper.type(9))
        ax.set_xlim(-0.6, len(ticks) - 0.4)
    else:
        pad = 0.04 * np.ptp(effects.x) or 1
        ends = np.append(effects.x, [] if effects.at is None else effects.at)
        paper.span(ax, ends.min() - pad, ends.max() + pad, integer=not (effects.x % 1).any())
    if effects.at is not None:
        entries.append((ax.axvline(effects.at, color=MUTED, lw=0.9, ls="--"), "tested here"))
    return entries if len(entries) <= 16 else []


def _slots(effects: Effects) -> Array:
    """Where each level stands. Conditions keep the table's order, as among the trajectories."""
    order = np.arange(len(effects.ticks))
    if effects.subjects is None or not all(x[:1].isalpha() for x in effects.ticks):
        return order
    return np.argsort(np.argsort([np.argmax(effects.x == i) for i in order], kind="stable"))


def draw_line(
    ax: Axes, line: Line, j: int, span: tuple[float, float], colour: str, half: Array | None = None
) -> Line2D:
    """A fitted line or curve over `span`, with a band `half` wide on either side."""
    x = np.linspace(*span, 101)
    fit = along(line.x, line.fit, x)[:, j]
    if half is not None:
        reach = np.sqrt(np.abs(along(line.x, half[:, None] ** 2, x)[:, 0]))
        ax.fill_between(x, fit - reach, fit + reach, fc=colour, alpha=0.2, lw=0, gid="band")
    return ax.plot(x, fit, color=colour, lw=2, gid="fit")[0]


def _dots(effects: Effects, rows: Array, j: int) -> tuple[Array, Array]:
    """A person's repeats at one x are one dot."""
    x, y = effects.x[rows], effects.adjusted[rows, j]
    if effects.subjects is None or not len(rows):
        return x, y
    cells, owner = np.unique(np.c_[effects.subjects[rows], x], axis=0, return_inverse=True)
    return cells[:, 1], np.bincount(owner.ravel(), y) / np.bincount(owner.ravel())


def _counted(cspm: CSPM, effects: Effects, label: str, rows: Array) -> str:
    people = None if effects.subjects is None else len(np.unique(effects.subjects[rows]))
    people = len(rows) if inner(cspm).info.facts.get("norm") else people
    count = sample_size(cspm, len(rows), people)
    return f"{label} ({count})" if label else count
