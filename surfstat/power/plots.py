"""Figures of models, of a simulation's result, and of power against n."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfstat._types import Array, inner
from surfstat.domain import Domain, Interval, Surface
from surfstat.power.models import Experiment
from surfstat.report import plot_map
from surfstat.report.figures.paper import checked_axes, figure_of, new_figure
from surfstat.report.figures.style import GROUPS, MUTED

if TYPE_CHECKING:
    from surfstat.power.plan import Plan
    from surfstat.power.result import PowerResult
    from surfstat.power.sizes import PowerCurve

_BLUE, _ORANGE = GROUPS[:2]


def plot_values(values: Array, domain: Domain, label: str, ax: Any) -> Figure:
    """(n, n_vertices) or (n_vertices,) values as curves; on a surface, the first as a map."""
    if isinstance(domain, Surface):
        return plot_map(np.atleast_2d(values)[0], domain, label=label, ax=ax)
    figure, (axes,) = _panels(ax, 1, 1, (6, 3.5))
    axes.plot(_along(axes, domain), values.T, color=_BLUE, lw=2 if values.ndim == 1 else 0.8)
    axes.set_ylabel(label)
    return figure


def plot_result(result: PowerResult, ax: Any) -> Figure:
    low, high = result.interval
    title = f"Omnibus power {result.power:.3f} ({low:.3f} to {high:.3f})"
    if isinstance(result.domain, Surface):
        heading = f"{title}; {inner(result).experiment.summary}"
        return plot_map(
            result.point_power,
            result.domain,
            limits=(0, 1),
            threshold=0.01,
            cmap="viridis",
            label="point power, where above 0.01",
            title=heading,
            ax=ax,
        )
    figure, (null, model, tails, local) = _panels(ax, 2, 2, (10, 6.8))
    plan = inner(result).experiment
    without = inner(result).null or replace(plan, loadings=0 * plan.loadings)
    _model(null, without, result.seed, "Null")
    _model(model, plan, result.seed, "Alternative")
    limits = [*null.get_ylim(), *model.get_ylim()]
    for axes in (null, model):
        axes.set_ylim(min(limits), max(limits))
    _tails(tails, result)
    tails.set_title(title)
    _local(local, result)
    return figure


def plot_curve(curve: PowerCurve, ax: Any) -> Figure:
    figure, (axes,) = _panels(ax, 1, 1, (6, 4))
    table, experiment = curve.table, inner(curve).experiment
    errors = [table["power"] - table["low"], table["high"] - table["power"]]
    axes.errorbar(table["n"], table["power"], errors, color=_BLUE, marker="o", ms=4, capsize=2)
    axes.axhline(curve.target, color=MUTED, ls="--", lw=1)
    if curve.n is not None:
        axes.axvline(curve.n, color=_ORANGE, lw=1, label=f"n = {curve.n} reaches {curve.target:g}")
        axes.legend(frameon=False, loc="lower right")
    unequal = "n in each group" if len(set(experiment.sizes)) == 1 else "n in the first group"
    axes.set(
        xlabel=unequal if experiment.by_group and len(experiment.sizes) > 1 else "n",
        ylabel="omnibus power",
        ylim=(0, 1.02),
    )
    title = f"{experiment.title}; {curve.alternative}, α = {curve.alpha:g}"
    axes.set_title(title, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    if ax is None:
        ax = new_figure(*size, managed=True, layout="constrained").subplots(rows, columns)
    panels = checked_axes(ax, rows * columns)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure_of(panels[0]), panels


def _along(axes: Any, domain: Domain) -> Array:
    """Label the x axis, and return each vertex's place on it."""
    axes.margins(x=0)
    if isinstance(domain, Interval):
        axes.set_xlabel(
            f"position ({domain.unit})" if domain.unit else "position", parse_math=False
        )
        return domain.positions
    axes.set_xlabel("vertex")
    return np.arange(domain.n_vertices)


def _model(axes: Any, experiment: Plan, seed: int, name: str) -> None:
    x, data = _along(axes, experiment.domain), Experiment(experiment).draw(seed)
    means = experiment.baselines() + experiment.signals()
    for group in np.unique(experiment.groups):
        rows, colour = np.flatnonzero(experiment.groups == group), GROUPS[group % len(GROUPS)]
        axes.plot(x, data[rows[:30]].T, color=colour, lw=0.6, alpha=0.4)
        ends = np.unique(experiment.loadings[rows], return_index=True)[1][[0, -1]]
        axes.plot(x, means[rows[ends]].T, color=colour, lw=2.2, zorder=3)
    axes.set(title=f"{name}: true means and one study", ylabel="value")


def _tails(axes: Any, result: PowerResult) -> None:
    both = np.append(result.null_maxima, result.maxima)
    low, high = np.quantile(both[np.isfinite(both)], [0.001, 0.98])
    u = np.linspace(low, max(high, result.critical), 300)
    axes.plot(u, result.null_sf(u), color=MUTED, label="null")
    axes.plot(u, result.sf(u), color=_BLUE, label="alternative")
    axes.axvline(
        result.critical, color="k", ls="--", lw=1, label=f"critical: {result.critical:.3g}"
    )
    axes.plot([result.critical] * 2, [result.alpha, result.power], "ko", ms=4)
    axes.set(xlabel="height u", ylabel=f"P(max {inner(result).label} > u)", ylim=(0, 1.02))
    axes.legend(frameon=False)


def _local(axes: Any, result: PowerResult) -> None:
    x = _along(axes, result.domain)
    if (result.region != result.domain.mask).any():
        axes.fill_between(x, 0, 1, result.region, color=_BLUE, alpha=0.08, lw=0, label="region")
    axes.axhline(result.power, color="k", ls=":", lw=1, label="omnibus")
    dots = {"marker": "."} if result.region.sum() < 20 else {}
    label = f"centre, radius {result.radius:.3g}"
    axes.plot(x, result.centre_power, color=_ORANGE, label=label, **dots)
    axes.plot(x, result.point_power, color=_BLUE, label="point", **dots)
    axes.set(title="Power at points and centres of interest", ylabel="power", ylim=(0, 1.02))
    axes.set_xlim(x[0], x[-1] if len(x) > 1 else None)
    axes.legend(edgecolor="none", framealpha=0.9)
