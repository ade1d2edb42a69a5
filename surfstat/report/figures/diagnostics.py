"""The report's small figures: the design matrix and the null distributions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfstat._types import Array
from surfstat.glm import Design
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import INK, LITERAL, WARM
from surfstat.report.text import format_number
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    from surfstat.inference import Result


def draw_design(design: Design, paper: Paper) -> Figure:
    """One row for each regressor, from its lowest value (pale) to its highest (dark)."""
    matrix, k = design.matrix, len(design.columns)
    span = np.ptp(matrix, axis=0)
    shades = np.where(
        span > 0, (matrix - matrix.min(axis=0)) / np.where(span, span, 1), matrix != 0
    )
    (ax,) = paper.panels([min(0.3 * k - 0.15, 6)])
    extent = (0.5, len(matrix) + 0.5, k - 0.5, -0.5)
    ax.imshow(
        shades.T, cmap="Blues", vmin=-0.08, vmax=1.08, aspect="auto", extent=extent,
        interpolation="nearest", origin="upper",
    )  # fmt: skip
    rows = np.arange(0, k, -(-k // 40))
    names = [str(design.columns[row]) for row in rows]
    ax.set_yticks(rows, [n if len(n) <= 36 else n[:35] + "…" for n in names], **LITERAL)
    if k <= 40:
        ax.hlines(np.arange(k - 1) + 0.5, *extent[:2], color="white", lw=2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    paper.label(ax, x="Observation")
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    return figure_of(ax)


def draw_null(result: Result, paper: Paper) -> Figure:
    null = result.null
    assert null is not None
    symbol, unit = SYMBOLS[result.cspm.kind], result.domain.size_unit
    height = {"two-sided": f"|{symbol}|", "greater": symbol, "less": f"−{symbol}"}
    samples = {
        f"Largest {height[result.alternative]}": null.max_stat,
        "Largest cluster" + (f" ({unit})" if unit else ""): null.max_size,
        "Largest cluster mass": null.max_mass,
    }
    if not result.domain.dimension:
        samples = dict([*samples.items()][:1])
    if null.max_tfce is not None:
        samples["Largest TFCE"] = null.max_tfce
    columns = 2 if len(samples) > 3 else len(samples)
    axes = paper.panels([1.7] * len(samples), columns=columns)
    for index, (ax, (name, values)) in enumerate(zip(axes, samples.items(), strict=True)):
        _histogram(ax, values, result.alpha / result.family_size, log=index > 0)
        paper.label(ax, x=name, y="" if index % columns else "Arrangements")
    return figure_of(axes[0])


def _histogram(ax: Axes, values: Array, alpha: float, *, log: bool) -> None:
    """The first value is the observed one. Far beyond the rest, it becomes an arrow."""
    observed, rest = values[0], values[1:][np.isfinite(values[1:])]
    low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 1.0)
    far = observed > high + (high - low)
    high = high if far else max(high, observed)
    low = min(low, observed)
    high = high if high > low else low + 1
    ax.hist(
        np.append(rest, [] if far else observed), 36, range=(low, high), color="#a9b8c9", log=log
    )
    allowed = int(alpha * len(values) + 1e-9)
    if allowed:
        ax.axvline(np.sort(values)[-allowed - 1], color=INK, ls="--", lw=0.9)
    if not far:
        ax.axvline(observed, color=WARM, lw=1.6)
    text = f"observed {format_number(observed, 4)}" + (" →" if far else "")
    ax.set_title(text, loc="right", size=9, color=WARM, weight="bold")
    ax.set_ylim(bottom=0.7 if log else 0)
    ax.xaxis.set_major_locator(MaxNLocator(4))
