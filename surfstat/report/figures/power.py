"""Figures of models, of a simulation's result, and of power against n."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from surfstat._types import Array, inner
from surfstat.domain import Domain, Interval, Surface
from surfstat.power import PowerCurve, PowerResult
from surfstat.power.models import Experiment
from surfstat.power.plan import Plan
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.plots import plot_map
from surfstat.report.figures.style import FAINT, INK, MUTED, group_colour


def plot_values(values: Array, domain: Domain, label: str, **where: Any) -> Figure:
    """(n, n_vertices) or (n_vertices,) values as curves; on a surface, the first as a map."""
    if isinstance(domain, Surface):
        return plot_map(np.atleast_2d(values)[0], domain, label=label, **where)
    paper = Paper.of(**where)
    (axes,) = paper.panels([2.8])
    x = _along(paper, axes, domain, label)
    axes.plot(x, values.T, color=group_colour(0), lw=2 if values.ndim == 1 else 0.8)
    return figure_of(axes)


def plot_result(result: PowerResult, **where: Any) -> Figure:
    studies = inner(result)
    plan, title = studies.experiment, f"Power {result.power:.2f} anywhere"
    if studies.at_effect.any():
        title = f"Power {result.effect_power:.2f} at the effect, {result.power:.2f} anywhere"
    if isinstance(result.domain, Surface):
        look: dict[str, Any] = {"limits": (0, 1), "threshold": 0.01, "cmap": "viridis"}
        look |= {"label": "point power, where above 0.01", "title": f"{title}; {plan.summary}"}
        return plot_map(result.point_power, result.domain, **look | where)
    paper = Paper.of(**where)
    null, model, tails, local = paper.panels(
        [2.2] * 4, columns=2, title=title, caption=plan.summary
    )
    without = studies.null or replace(plan, loadings=0 * plan.loadings)
    _model(paper, null, without, result.seed, "Null")
    _model(paper, model, plan, result.seed, "Alternative")
    limits = [*null.get_ylim(), *model.get_ylim()]
    for axes in (null, model):
        axes.set_ylim(min(limits), max(limits))
    _tails(paper, tails, result)
    _local(paper, local, result)
    return figure_of(null)


def plot_curve(curve: PowerCurve, **where: Any) -> Figure:
    paper, table, studies = Paper.of(**where), curve.table, inner(curve)
    plan, n = studies.experiment, table["n"]
    (axes,) = paper.panels([3], caption=f"{plan.title}; {studies.description}, α = {curve.alpha:g}")
    entries: list[tuple[Any, str]] = []
    if studies.at_effect.any():
        (line,) = axes.plot(n, table["effect_power"], color=INK, marker="o", ms=3.5, zorder=3)
        entries.append((line, "at the effect"))
    errors = [table["power"] - table["low"], table["high"] - table["power"]]
    bars = axes.errorbar(n, table["power"], errors, color=MUTED, ls="--", lw=1, capsize=2)
    entries.append((bars, "anywhere, with 95% interval"))
    axes.axhline(curve.target, color=FAINT, lw=1, zorder=0)
    if curve.n is not None:
        line = axes.axvline(curve.n, color=MUTED, ls=":", lw=1)
        entries.append((line, f"n = {curve.n} reaches {curve.target:g} anywhere"))
    counted = "subjects" if plan.visits else "observations"
    if plan.by_group and len(plan.sizes) > 1:
        counted = "in each group" if len(set(plan.sizes)) == 1 else "in the first group"
    margin = max(0.04 * (n.max() - n.min()), 0.5 if len(n) > 1 else 1.5)
    paper.span(axes, n.min() - margin, n.max() + margin, integer=True)
    paper.label(axes, x=f"n {counted}", y="power")
    axes.set_ylim(0, 1.02)
    paper.key(axes, entries)
    return figure_of(axes)


def _along(paper: Paper, axes: Any, domain: Domain, y: str) -> Array:
    """Label the axes, and return each vertex's place on x."""
    x, name = np.arange(domain.n_vertices), "vertex"
    if isinstance(domain, Interval):
        x, name = domain.positions, f"position ({domain.unit})" if domain.unit else "position"
    paper.label(axes, x=name, y=y)
    paper.span(axes, x[0], x[-1] if len(x) > 1 else x[0] + 1)
    return x


def _model(paper: Paper, axes: Any, plan: Plan, seed: int, name: str) -> None:
    x, data = _along(paper, axes, plan.domain, "value"), Experiment(plan).draw(seed)
    means = plan.baselines() + plan.signals()
    for group in np.unique(plan.groups):
        rows = np.flatnonzero(plan.groups == group)
        colour = group_colour(group if len(plan.samples) < 8 else 0)
        axes.plot(x, data[rows[:30]].T, color=colour, lw=0.5, alpha=0.3)
        ends = np.unique(plan.loadings[rows], return_index=True)[1][[0, -1]]
        axes.plot(x, means[rows[ends]].T, color=colour, lw=2, zorder=3)
    paper.key(axes, [], title=f"{name}: means and one study")


def _tails(paper: Paper, axes: Any, result: PowerResult) -> None:
    both, critical = np.append(result.null_maxima, result.maxima), result.critical
    low, high = np.quantile(both[np.isfinite(both)], [0.001, 0.98])
    u = np.linspace(min(low, 0.95 * critical), max(high, 1.05 * critical), 300)
    lines = [
        *axes.plot(u, result.null_sf(u), color=MUTED, ls="--", label="null"),
        *axes.plot(u, result.sf(u), color=INK, label="alternative"),
        axes.axvline(critical, color=MUTED, ls=":", lw=1, label=f"critical: {critical:.3g}"),
    ]
    axes.plot([critical] * 2, [result.null_sf(critical), result.power], "o", color=INK, ms=3.5)
    paper.span(axes, u[0], u[-1])
    paper.label(axes, x="height u", y=f"P(max {inner(result).label} > u)")
    axes.set_ylim(0, 1.02)
    paper.key(axes, [(line, line.get_label()) for line in lines])


def _local(paper: Paper, axes: Any, result: PowerResult) -> None:
    x = _along(paper, axes, result.domain, "power")
    dots = {"marker": "."} if result.region.sum() < 20 else {}
    near = f"within {result.radius:.3g}"
    shown = [
        *axes.plot(x, result.point_power, color=INK, label="point", zorder=3, **dots),
        *axes.plot(x, result.centre_power, color=MUTED, ls="--", label=near, **dots),
        axes.axhline(result.power, color=MUTED, ls=":", lw=1, label="anywhere"),
    ]
    if (result.region != result.domain.mask).any():
        look = {"color": FAINT, "alpha": 0.5, "lw": 0, "label": "region", "zorder": 0}
        shown.append(axes.fill_between(x, 0, 1, result.region, **look))
    axes.set_ylim(0, 1.02)
    paper.key(axes, [(artist, artist.get_label()) for artist in shown])
