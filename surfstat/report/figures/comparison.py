"""An effect against a reference map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from surfstat.domain.base import point
from surfstat.inference.titles import contrast_title
from surfstat.report.comparison import finding
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, WARM
from surfstat.report.measure import effect_label

if TYPE_CHECKING:
    from surfstat.inference import Comparison


def draw_comparison(comparison: Comparison, paper: Paper, *, titled: bool = True) -> Figure:
    """The line is weighted as r is. It has no band: the points are not independent."""
    cspm, inside = comparison.cspm, ~np.isnan(comparison.reference)
    assert cspm.effect is not None
    x, y = comparison.reference[inside], cspm.effect[inside]
    heading: dict[str, Any] = (
        {"title": contrast_title(cspm), "caption": finding(comparison)} if titled else {}
    )
    (ax,) = paper.panels([3.4], **heading)
    size = float(np.clip(70 / np.sqrt(len(x)), 2, 7))
    look: dict[str, Any] = {
        "ms": size,
        "alpha": float(np.clip(25 / np.sqrt(len(x)), 0.1, 0.8)),
        "mew": 0,
    }
    (dots,) = ax.plot(x, y, "o", color=EVERYONE, rasterized=len(x) > 2000, **look)
    weights = np.sqrt(np.maximum(cspm.domain.vertex_sizes[inside], 1e-100))
    ends = np.array([x.min(), x.max()])
    fitted = np.polynomial.Polynomial.fit(x, y, 1, w=weights / weights.max())
    (line,) = ax.plot(ends, fitted(ends), color=WARM, lw=1.8)
    paper.span(ax, *(ends + np.ptp(x) * np.array([-0.03, 0.03])))
    paper.label(ax, x=comparison.name, y=effect_label(cspm))
    paper.key(ax, [(dots, f"one {point(cspm.domain)}"), (line, f"r = {comparison.r:.2f}")])
    return figure_of(ax)
