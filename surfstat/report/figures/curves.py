"""Figures of curves: group means, the effect with its band, and the statistic with its clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from surfstat._errors import InputError, check_choice
from surfstat._types import Array, inner
from surfstat.domain import Interval
from surfstat.report import findings as found
from surfstat.report.figures.curve_axis import CurveAxis
from surfstat.report.figures.style import (
    COOL,
    GROUPS,
    INK,
    LITERAL,
    MUTED,
    WARM,
    checked_axes,
    figure_of,
    legend,
    new_figure,
    wrapped,
)
from surfstat.report.findings import SIGNIFICANT, Findings
from surfstat.report.text import format_p

PANELS = ("means", "effect", "statistic")
_DASHES = ("-", "--", ":", "-.")
_OPACITY = (0.14, 0.35, 0.62)  # by grade
_MAX_LABELS = 12
_LABEL_ROOM = 2  # Labels may stretch the statistic's axis by this factor.


def draw_curve(
    values: Array,
    domain: Interval,
    *,
    threshold: float | None,
    limits: tuple[float, float] | None,
    label: str,
    title: str,
    ax: Any,
    managed: bool,
) -> Figure:
    if ax is None:
        ax = new_figure(8, 3.4, managed=managed, layout="constrained").subplots()
    ax = checked_axes(ax, 1)[0]
    axis = CurveAxis(domain, ~np.isnan(values))
    axis.prepare(ax, label)
    axis.label(ax)
    axis.line(ax, values, color=INK)
    for sign, colour in ((1, WARM), (-1, COOL)):
        if threshold is not None and (sign * values > 0).any():
            ax.axhline(sign * threshold, color=MUTED, lw=0.9, ls="--")
            axis.fill_beyond(ax, values, sign * threshold, sign * values > threshold, colour, 0.62)
    if limits is not None:
        ax.set_ylim(limits)
    ax.set_title(wrapped(title, 72), weight="bold", color=INK, **LITERAL)
    return figure_of(ax)


def draw_curves(
    findings: Findings, *, panels: Any, label: str, title: str | None, ax: Any, managed: bool
) -> Figure:
    result = findings.result
    assert isinstance(result.domain, Interval)
    names = _panels(findings, panels, ax)
    series = {"means": _n_variates(findings), "effect": len(_effects(findings)), "statistic": 1}
    # In a figure of our own each variate or row has its own axes; in the user's they share one.
    plan = [(name, list(range(series[name]))) for name in names]
    if ax is None:
        plan = [(name, [j]) for name, some in plan for j in some]
        sizes = [2.7 if name == "statistic" else 2.1 if len(plan) < 4 else 1.5 for name, _ in plan]
        figure = new_figure(8, sum(sizes) + 1, managed=managed, layout="constrained")
        axes = list(
            figure.subplots(len(plan), sharex=True, squeeze=False, height_ratios=sizes).flat
        )
        figure.suptitle(
            wrapped(result.title if title is None else title, 72),
            size=13,
            weight="bold",
            color=INK,
            **LITERAL,
        )
        figure.supxlabel(wrapped(found.summary(findings), 108), size=9.5, color=MUTED, **LITERAL)
        figure.align_ylabels(axes)
    else:
        axes = checked_axes(ax, len(plan))
        axes[0].set_title(wrapped(title or "", 60), **LITERAL)
    axis = CurveAxis(result.domain, result.domain.mask)
    for each, (name, some) in zip(axes, plan, strict=True):
        part = "row" if result.cspm.kind == "f" else "variate"
        which = f"\n{part} {some[0] + 1}" if len(some) < series[name] else ""
        if name == "statistic":
            axis.prepare(each, found.statistic_label(result))
            _statistic(each, axis, findings)
        else:
            axis.prepare(each, ((label or "Mean") if name == "means" else "Effect") + which)
            if name == "means":  # They are known beyond a region of interest too.
                _means(each, CurveAxis(result.domain, result.cspm.domain.mask), findings, some)
            else:
                _effect(each, axis, findings, some)
            axis.mark(each, findings.significant)
        if ax is not None or each is axes[-1]:
            axis.label(each)
    return figure_of(axes[0])


def _panels(findings: Findings, panels: Any, ax: Any) -> Sequence[str]:
    cspm = findings.result.cspm
    have = {
        "means": bool(inner(cspm).groups),
        "effect": bool(_effects(findings)),
        "statistic": True,
    }
    if panels is None:
        wanted = [name for name in PANELS if have[name] and (name != "effect" or cspm.kind == "t")]
        count = len(wanted) if ax is None else np.size(np.asarray(ax, object))
        return [*wanted[:-1][: count - 1], "statistic"]
    panels = [panels] if isinstance(panels, str) or not np.iterable(panels) else list(panels)
    for name in panels or [None]:
        check_choice("A panel", name, PANELS)
        if not have[name]:
            raise InputError(f"This result has no {name} to draw; leave that panel out.")
    return list(panels)


def _n_variates(findings: Findings) -> int:
    groups = inner(findings.result.cspm).groups
    return groups[0].mean.shape[1] if groups else 0


def _effects(findings: Findings) -> list[tuple[Array, ...]]:
    """(estimate, lower bound, upper bound) of each variate or row of the contrast."""
    result, cspm = findings.result, findings.result.cspm
    if cspm.effect is None or cspm.standard_error is None:
        return []
    arrays = (cspm.effect, *result.confidence_band())
    return list(zip(*(np.atleast_2d(a.T if cspm.kind == "t2" else a) for a in arrays), strict=True))


def _key(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend above the axes, where it hides nothing."""
    inches = ax.bbox.width / ax.figure.dpi
    widths = [0.5 + 0.068 * len(text) for _, text in entries]
    columns = len(entries) if sum(widths) < inches else max(int(inches / max(widths)), 1)
    legend(
        ax,
        entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        fontsize=8.5,
        borderaxespad=0,
        columnspacing=1.4,
        handlelength=1.8,
        handletextpad=0.5,
    )


def _means(ax: Axes, axis: CurveAxis, findings: Findings, variates: list[int]) -> None:
    groups = inner(findings.result.cspm).groups
    entries: list[tuple[Any, str]] = []
    for index, group in enumerate(groups):
        colour = GROUPS[index % len(GROUPS)]
        for order, j in enumerate(variates):
            mean, sd = group.mean[:, j], group.sd[:, j]
            dashes = _DASHES[(order + index // len(GROUPS)) % len(_DASHES)]
            axis.band(ax, mean - sd, mean + sd, colour, 0.18 if len(groups) < 4 else 0.09)
            line = axis.line(ax, mean, color=colour, ls=dashes)
            name = wrapped(group.label, 40, 1) + (f", variate {j + 1}" if len(variates) > 1 else "")
            entries.append((line, f"{name} (n = {group.n:,})"))
    if variates[0] == 0:
        entries.append((Patch(fc=MUTED, alpha=0.22, lw=0), "mean ± SD"))
        if findings.significant.any():
            entries.append((Line2D([], [], color=INK, lw=3), "significant"))
        _key(
            ax,
            entries if len(entries) <= 4 * len(GROUPS) else entries[len(groups) * len(variates) :],
        )


def _effect(ax: Axes, axis: CurveAxis, findings: Findings, rows: list[int]) -> None:
    result, effects = findings.result, _effects(findings)
    chosen = np.array([effects[j] for j in rows])[..., axis.mask]
    finite = np.append(chosen[np.isfinite(chosen)], 0)
    pad = 0.08 * np.ptp(finite) or 1
    bottom, top = finite.min() - pad, finite.max() + pad
    ax.axhline(0, color=MUTED, lw=0.7)
    entries = []
    for order, j in enumerate(rows):
        estimate, low, high = effects[j]
        colour = INK if len(rows) == 1 else GROUPS[order % len(GROUPS)]
        axis.band(ax, low.clip(bottom, top), high.clip(bottom, top), colour, 0.13)
        name = wrapped(result.cspm.title, 44, 1) if len(rows) == 1 else f"effect {j + 1}"
        entries.append((axis.line(ax, estimate, color=colour), name))
    ax.set_ylim(bottom, top)
    if rows[0] == 0:
        band = f"{100 * (1 - result.alpha):g}% simultaneous confidence band"
        _key(ax, [*entries, (Patch(fc=INK, alpha=0.13, lw=0), band)])


def _statistic(ax: Axes, axis: CurveAxis, findings: Findings) -> None:
    result, stat = findings.result, findings.result.stat
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[result.alternative]
    tests = found.tests_of(result)
    levels: list[tuple[float, str, dict[str, Any]]] = [
        (
            test.critical,
            f"corrected p ≤ {test.alpha:g}" + f", {found.test_name(test)}" * (len(tests) > 1),
            {"color": INK, "ls": dashes, "lw": 0.9},
        )
        for test, dashes in zip(tests, ((0, (5, 3)), (0, (5, 2, 1, 2))), strict=False)
    ]
    if result.threshold != result.critical:
        levels.append((result.threshold, "clusters", {"color": MUTED, "ls": ":", "lw": 1.1}))
    entries: list[tuple[Any, str]] = []
    reach = [0.0, np.nanmin(stat), np.nanmax(stat)]
    for height, name, look in levels:
        if np.isfinite(height):
            for sign in signs:
                ax.axhline(sign * height, **look)
                reach.append(sign * height)
            entries.append((Line2D([], [], **look), f"{found.beyond(result, height)}: {name}"))
    ax.axhline(0, color=MUTED, lw=0.7)
    axis.line(ax, stat, color=INK)
    grades = findings.vertex_grades
    for grade in np.unique(findings.grades):
        for sign in signs:
            inside = (grades == grade) & (sign * stat > 0)
            colour = WARM if sign > 0 else COOL
            axis.fill_beyond(ax, stat, sign * result.threshold, inside, colour, _OPACITY[grade])
    if findings.kind in ("peak", "tfce"):
        axis.mark(ax, findings.significant)
        entries.append((Line2D([], [], color=INK, lw=3), findings.meanings[SIGNIFICANT]))
    _key(ax, entries)
    _annotate(ax, axis, findings, min(reach), max(reach))


def _annotate(ax: Axes, axis: CurveAxis, findings: Findings, bottom: float, top: float) -> None:
    """Write clusters' numbers and p beyond their peaks, in tiers, for as many as there is room."""
    table, span = inner(findings.result).clusters, (top - bottom) or 1.0
    start, end = ax.get_xlim()
    # In points. The layout is still to come, and leaves less height than the axes have now.
    width, height = np.array(ax.bbox.size) / ax.figure.dpi * 72
    height, room = min(0.85 * height, 137), _LABEL_ROOM * span
    tier = min((10.5 * len(findings.p) + 3) / height, 0.3) * (room + 0.12 * span)
    taken: list[tuple[float, float, float]] = []
    for cluster in findings.ranked(_MAX_LABELS):
        text = f"#{cluster}  " + _p_values(findings.p[:, cluster - 1])
        x, y = table["peak_position"][cluster - 1], table["peak_stat"][cluster - 1]
        half = 3 * max(map(len, text.splitlines())) / width * (end - start)
        centre, sign = max(min(x, end - half), start + half), -1 if y < 0 else 1
        clear = np.abs(axis.domain.positions - centre) <= half
        level = sign * (np.nanmax(sign * findings.result.stat[clear], initial=abs(y)) + 0.6 * tier)
        while any(abs(centre - a) < half + b and abs(level - c) < tier for a, b, c in taken):
            level += sign * tier / 8
        low, high = min(bottom, level - tier / 2), max(top, level + tier / 2)
        if taken and high - low > room:
            continue
        bottom, top = low, high
        taken.append((centre, half, level))
        strong = findings.grades[cluster - 1] == SIGNIFICANT
        ax.plot(
            [x, np.clip(x, centre - half / 2, centre + half / 2)],
            [y, level - sign * 0.4 * tier],
            color=MUTED,
            lw=0.5,
        )
        ax.text(
            centre,
            level,
            text,
            size=8.5,
            ha="center",
            va="center",
            color=INK if strong else MUTED,
            weight="bold" if strong else "normal",
            bbox={"fc": "white", "ec": "none", "pad": 0.8, "alpha": 0.85},
            gid=f"cluster-{cluster}",
            **LITERAL,
        )
    ax.set_ylim(bottom - 0.06 * span * (bottom < 0), top + 0.06 * span)


def _p_values(p: Array) -> str:
    first, *more = map(format_p, p)
    text = f"p < {first[1:]}" if first.startswith("<") else f"p = {first}"
    return text + "".join(f"\nperm. {each}" for each in more)
