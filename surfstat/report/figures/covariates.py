"""The data against each covariate map, in the leading clusters."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from surfstat._types import inner
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import GROUPS
from surfstat.report.figures.trajectories import (
    MAX_PANELS,
    grouped,
    leading,
    panel_title,
    tested,
    variables_of,
)
from surfstat.report.findings import Findings
from surfstat.report.measure import sample_size

if TYPE_CHECKING:
    import pandas as pd


def draw_against_maps(findings: Findings, means: pd.DataFrame, paper: Paper) -> Figure:
    """`means` is as cluster_means.tsv. Points are coloured by a tested grouping, or the first."""
    cspm, variables = findings.result.cspm, variables_of(means)
    levels = inner(cspm.design).levels if cspm.design else {}
    groupings = [name for name in variables if 0 < len(levels.get(name, ())) <= len(GROUPS)]
    group = max(groupings, key=tested(cspm).__contains__, default=None)
    shown = list(product(leading(findings), inner(cspm).info.maps))[: 2 * MAX_PANELS]
    axes = paper.panels([2.1] * len(shown), columns=2 - len(shown) % 2)
    for ax, (cluster, name) in zip(axes, shown, strict=True):
        xs, ys = means[[f"cluster_{cluster}_{name}", f"cluster_{cluster}"]].to_numpy().T
        entries = []
        for label, rows, colour in grouped(cspm, means, group):
            x, y = xs[rows], ys[rows]
            (points,) = ax.plot(x, y, ".", color=colour, ms=5, mew=0, alpha=0.7)
            entries.append((points, f"{label} ({sample_size(cspm, len(x), None)})"))
            if np.ptp(x) > 0:
                ends = np.array([x.min(), x.max()]) - x.mean()
                slope = (x - x.mean()) @ y / np.sum((x - x.mean()) ** 2)
                ax.plot(ends + x.mean(), y.mean() + slope * ends, color=colour, lw=1.8)
        pad = 0.04 * np.ptp(xs) or 1
        paper.span(ax, xs.min() - pad, xs.max() + pad)
        paper.label(ax, x=f"Mean of {name}", y=inner(cspm).info.label or "Mean of the data")
        title = panel_title(findings, cluster)
        paper.key(ax, entries * (ax is axes[0] and group is not None), title=title)
    return figure_of(axes[0])
