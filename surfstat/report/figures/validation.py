"""The figure of a Monte Carlo validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import GROUPS, MUTED
from surfstat.simulate.validation_result import LEVELS, QUANTITIES

if TYPE_CHECKING:
    from surfstat.simulate import Validation


def plot_validation(
    validation: Validation, ax: Any, width: float | None = None, dpi: float | None = None
) -> Figure:
    table, paper = validation.table, Paper.of(ax, width, dpi)
    title = f"{validation.description}; {validation.n_simulations:,} null studies"
    count = 2 if table["threshold"].all() else 1  # Regions have no clusters to measure.
    rates, *others = paper.panels([2.6] * count, columns=count, caption=title)
    levels = [level for level in LEVELS if level in table]
    names = {"fwhm_estimated": "FWHM"} if 0 < validation.fwhm < np.inf else {}
    names |= QUANTITIES
    entries = []
    for index, row in table.iterrows():
        shift = (index - (len(table) - 1) / 2) * min(0.14, 0.7 / len(table))
        style: dict[str, Any] = {
            "color": GROUPS[index % len(GROUPS)],
            "marker": "osD"[index // len(GROUPS) % 3],
            "linestyle": "none",
            "markersize": paper.points(9) / 1.8,
        }
        rate, low, high = (
            row[[level + end for level in levels]].to_numpy(float) for end in ("", "_low", "_high")
        )
        handle = rates.errorbar(
            np.arange(len(levels)) + shift, rate, [rate - low, high - rate], capsize=2, **style
        ).lines[0]
        wanted = [row.get(f"{name}_expected", validation.fwhm) for name in names]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = row[list(names)].to_numpy(float) / wanted
        for ratios in others:
            ratios.plot(np.arange(len(names)) + shift, shares, **style)
        entries.append((handle, row["method"] + f", clusters at {row['threshold']}" * len(others)))
    quantities = [name.replace(": ", "\n") for name in names.values()]
    for axes, labels, level, label in (
        (rates, levels, validation.alpha, "False-positive rate, with 95% interval"),
        *((ratios, quantities, 1, "Observed / expected") for ratios in others),
    ):
        axes.axhline(level, color=MUTED, linestyle="--", linewidth=1, zorder=0)
        slot = paper.room(axes)[0] / (len(labels) + 0.2)
        axes.set_xticks(range(len(labels)), [paper.wrap(text, 9, slot) for text in labels])
        paper.label(axes, y=label)
        axes.set(
            xlim=(-0.6, len(labels) - 0.4),
            ylim=(0, max(axes.get_ylim()[1], 1.5 * level)),
        )
    paper.key(rates, entries)
    return figure_of(rates)
