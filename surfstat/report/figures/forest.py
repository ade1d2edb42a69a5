"""Figures of regions without a surface: a row for each, with its estimate and interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfstat._types import Array
from surfstat.domain import Domain
from surfstat.domain.base import vertex_names
from surfstat.inference.region_table import intervals
from surfstat.inference.titles import result_title
from surfstat.report import findings as found
from surfstat.report.bounds import claim, sentence
from surfstat.report.figures.paper import Entries, Paper, figure_of
from surfstat.report.figures.style import COOL, EVERYONE, FAINT, INK, LITERAL, MUTED, WARM
from surfstat.report.findings import SIGNIFICANT, Findings
from surfstat.report.measure import effect_label

if TYPE_CHECKING:
    from surfstat.inference.sets import Sets

MAX_ROWS = 72
_ROW = 0.15  # inches
_ONE_SCALE = 12  # the greatest ratio of standard errors at which one axis shows every interval


def draw_forest(
    findings: Findings, paper: Paper, *, label: str = "", title: str | None = None
) -> Figure:
    """Each region's effect with its interval; or its statistic, where it has no single effect."""
    result, caption = findings.result, found.summary(findings)
    rows, cut = _rows(found.heights(result), "most extreme")
    heading = (result_title(result) if title is None else title, caption + cut)
    ax = _axes(paper, result.domain, rows, *(heading if title != "" else ("", cut.lstrip("; "))))
    values, ends, name = result.stat[rows], None, found.statistic_label(result)
    entries: Entries = []
    if (limits := intervals(result)) is not None:
        assert result.cspm.effect is not None and result.cspm.standard_error is not None
        values, ends = result.cspm.effect[rows], np.array(limits)[:, rows]
        errors, name = result.cspm.standard_error[rows], label or effect_label(result.cspm)
        if paper.width > 5:
            _numbers(paper, ax, [_written(*each) for each in zip(values, *ends, strict=True)])
        if errors.max() > _ONE_SCALE * errors.min():
            values, ends, name = (
                values / errors,
                ends / errors,
                f"{label or 'Effect'}, in standard errors",
            )
        level = f"{100 * (1 - result.alpha):g}% confidence interval, uncorrected"
        entries.append((Line2D([], [], color=MUTED, lw=1.2), level))
    strong = findings.significant[rows]
    colours = np.where(strong, np.where(values < 0, COOL, WARM), MUTED)
    _marks(ax, values, ends, colours, strong)
    ax.axvline(0, color=INK, lw=0.7, zorder=1)
    keys = {findings.meanings[SIGNIFICANT]: INK, "not significant": "white"}
    _finish(paper, ax, name, [*_keys(keys), *entries])
    return figure_of(ax)


def draw_forest_sets(sets: Sets, paper: Paper, label: str = "", title: str | None = None) -> Figure:
    """Each region's simultaneous interval against the level that was asked about."""
    rows, cut = _rows(sets.margins[0], "surest")
    heading = (result_title(sets.result) if title is None else title, sentence(sets) + cut)
    ax = _axes(paper, sets.result.domain, rows, *(heading if title != "" else ("", "")))
    surely, _, possibly = (mask[rows] for mask in sets.masks)
    ends = np.array([sets.low, sets.high])[:, rows]
    _marks(ax, sets.effect[rows], ends, np.where(surely, WARM, MUTED), surely | ~possibly)
    for level in {sets.value, -sets.value if sets.question == "equivalence" else sets.value}:
        ax.axvline(level, color=INK, lw=0.8, ls="--", zorder=1)
    keys = {f"surely {claim(sets)}": WARM, "undecided": "white", "ruled out": MUTED}
    _finish(
        paper,
        ax,
        label or f"{effect_label(sets.result.cspm)}, with simultaneous intervals",
        _keys(keys),
    )
    return figure_of(ax)


def draw_dots(
    values: Array, domain: Domain, paper: Paper, *, label: str = "", title: str = ""
) -> Figure:
    """One value for each region; NaN has no row."""
    rows, cut = _rows(np.abs(values), "largest")
    ax = _axes(paper, domain, rows, title, cut.lstrip("; "))
    _marks(ax, values[rows], None, np.full(len(rows), EVERYONE), np.ones(len(rows), bool))
    _finish(paper, ax, label, [])
    return figure_of(ax)


def _rows(interest: Array, which: str) -> tuple[Array, str]:
    """The regions to draw, in their own order, and words for any that are left out."""
    known = np.flatnonzero(~np.isnan(interest))
    rows = np.sort(known[np.argsort(-interest[known], kind="stable")[:MAX_ROWS]])
    return rows, f"; the {MAX_ROWS} {which} of {len(known):,} are drawn" * (len(rows) < len(known))


def _axes(paper: Paper, domain: Domain, rows: Array, title: str, caption: str) -> Axes:
    (ax,) = paper.panels([1.0], title=title, caption=caption)
    if paper.ax is None:  # A row must not shrink with the page, as a panel does.
        figure = figure_of(ax)
        figure.set_figheight(figure.get_figheight() + max(_ROW * len(rows) - 0.7, 0))
    names = [
        paper.wrap(name, 8, 0.45 * paper.width, limit=1) for name in vertex_names(domain)[rows]
    ]
    ax.set_yticks(range(len(rows)), names, size=paper.points(8), **LITERAL)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=FAINT, alpha=0.25, lw=0, zorder=0)
    return ax


def _marks(ax: Axes, values: Array, ends: Array | None, colours: Array, filled: Array) -> None:
    y = np.arange(len(values))
    if ends is not None:
        ax.hlines(y, ends[0], ends[1], colors=colours.tolist(), lw=1.2, zorder=2)
    faces = np.where(filled, colours, "white").tolist()
    ax.scatter(values, y, s=18, c=faces, edgecolors=colours.tolist(), linewidths=0.9, zorder=3)


def _numbers(paper: Paper, ax: Axes, texts: Sequence[str]) -> None:
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(texts)), texts, **paper.type(8))
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)


def _written(effect: float, low: float, high: float) -> str:
    """With the decimals that give the interval's width two or three digits."""
    decimals = int(np.clip(1 - np.floor(np.log10((high - low) / 2)), 0, 12))
    return "{:.{n}f} [{:.{n}f}, {:.{n}f}]".format(effect, low, high, n=decimals).replace("-", "−")


def _keys(faces: Mapping[str, str]) -> Entries:
    look: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4.5}
    return [
        (Line2D([], [], mfc=face, mec=MUTED if face == "white" else face, **look), name)
        for name, face in faces.items()
    ]


def _finish(paper: Paper, ax: Axes, label: str, entries: Entries) -> None:
    ax.locator_params(axis="x", nbins=6 if paper.width > 5 else 3)
    paper.label(ax, x=label)
    paper.key(ax, entries)
