"""The data against each covariate map, in the leading clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from surfstat.inference.titles import level_numbers
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, GROUPS, group_colour
from surfstat.report.figures.trajectories import MAX_PANELS, variables_of
from surfstat.report.findings import SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd


def draw_against_maps(findings: Findings, means: pd.DataFrame, paper: Paper) -> Figure:
    """`means` is as cluster_means.tsv. Points are coloured by a tested grouping, or the first."""
    cspm, variables = findings.result.cspm, variables_of(means)
    coding = cspm.design.coding if cspm.design else ()
    groupings = [
        name
        for name in variables
        if any(line.startswith(f"{name}: groups ") for line in coding)
        and variables[name].nunique() <= len(GROUPS)
    ]
    tested = f"{cspm.title} {cspm.hypothesis.partition(', ')[0]}"
    group = max(groupings, key=lambda name: name in tested, default=None)
    names = np.array(["all"] * len(means) if group is None else variables[group].astype(str))
    labels = sorted(set(names))
    colours = [EVERYONE] if group is None else list(map(group_colour, level_numbers(cspm, labels)))
    leading = findings.ranked(min(int(np.count_nonzero(findings.grades)) or 2, MAX_PANELS))
    shown = [(c, name) for c in leading for name in means if name.startswith(f"cluster_{c}_")]
    shown = shown[: 2 * MAX_PANELS]
    axes = paper.panels([2.1] * len(shown), columns=2 - len(shown) % 2)
    for ax, (cluster, column) in zip(axes, shown, strict=True):
        xs, ys, entries = means[column].to_numpy(), means[f"cluster_{cluster}"].to_numpy(), []
        for label, colour in zip(labels, colours, strict=True):
            x, y = xs[names == label], ys[names == label]
            (points,) = ax.plot(x, y, ".", color=colour, ms=5, mew=0, alpha=0.7)
            name = label if any(map(str.isalpha, label)) else f"{group} {label}"
            entries.append((points, f"{name} (n = {len(x):,})"))
            if np.ptp(x) > 0:
                ends = np.array([x.min(), x.max()]) - x.mean()
                slope = (x - x.mean()) @ y / np.sum((x - x.mean()) ** 2)
                ax.plot(ends + x.mean(), y.mean() + slope * ends, color=colour, lw=1.8)
        pad = 0.04 * np.ptp(xs) or 1
        paper.span(ax, xs.min() - pad, xs.max() + pad)
        paper.label(ax, x=f"Mean of {column.split('_', 2)[2]}", y="Mean of the data")
        title = f"Cluster {cluster}"
        if (grade := findings.grades[cluster - 1]) != SIGNIFICANT:
            title += f": {findings.meanings[grade]}"
        paper.key(ax, entries * (ax is axes[0] and group is not None), title=title)
    return figure_of(axes[0])
