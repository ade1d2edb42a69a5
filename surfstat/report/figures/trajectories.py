"""Each subject's course through the visits or conditions, in the leading clusters."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfstat._types import Array, inner
from surfstat.design.columns import as_text
from surfstat.glm.summaries import level_label
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, GROUPS, group_colour
from surfstat.report.findings import SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.glm import CSPM

MAX_PANELS = 4
_VARIATES = range(1, 2 * MAX_PANELS + 1)
_FEW = 8  # distinct times, up to which each has its own mean
_TIME = re.compile(r"time|year|month|week|day|visit|session|wave|(?<![a-z])age", re.IGNORECASE)


def draw_trajectories(findings: Findings, means: pd.DataFrame, paper: Paper) -> Figure:
    """`means` is as cluster_means.tsv: the subject, the model's variables, then the clusters."""
    import pandas as pd

    cspm, subject = findings.result.cspm, means.iloc[:, 0]
    time, group = _roles(variables_of(means), subject, cspm)
    x, ticks = _places(subject.groupby(subject).cumcount() + 1 if time is None else means[time])
    shown = [
        (cluster, f"cluster_{cluster}{suffix}", words)
        for cluster in leading(findings)
        for suffix, words in [("", ""), *((f"_variate_{j}", f", variate {j}") for j in _VARIATES)]
        if f"cluster_{cluster}{suffix}" in means
    ][: 2 * MAX_PANELS]
    axes = paper.panels([2.1] * len(shown), columns=2 - len(shown) % 2)
    for ax, (cluster, column, variate) in zip(axes, shown, strict=True):
        visits, entries = pd.DataFrame({"subject": subject, "x": x, "y": means[column]}), []
        for label, rows, colour in grouped(cspm, means, group):
            own = visits[rows].dropna().groupby(["subject", "x"], as_index=False).mean()
            _subjects(ax, own, colour, subject.nunique())
            _typical(ax, own, colour, by_time=bool(ticks) or len(np.unique(x)) <= _FEW)
            count = own["subject"].nunique()
            entries.append((Line2D([], [], color=colour, lw=2.4), f"{label} (n = {count:,})"))
        if ticks:
            slot = paper.room(ax)[0] / len(ticks)
            ax.set_xticks(range(len(ticks)), [paper.wrap(tick, 9, slot, limit=3) for tick in ticks])
            ax.set_xticklabels(ax.get_xticklabels(), **paper.type(9))
            ax.set_xlim(-0.5, len(ticks) - 0.5)
        else:
            pad = 0.04 * np.ptp(x) or 1
            paper.span(ax, x.min() - pad, x.max() + pad, integer=not (x % 1).any())
        paper.label(ax, x=time or "Visit, in the table's order", y="Mean in the cluster")
        paper.key(ax, entries * (ax is axes[0]), title=panel_title(findings, cluster, variate))
    return figure_of(axes[0])


def leading(findings: Findings) -> list[int]:
    return list(findings.ranked(min(int(np.count_nonzero(findings.grades)) or 2, MAX_PANELS)))


def panel_title(findings: Findings, cluster: int, variate: str = "") -> str:
    grade = findings.grades[cluster - 1]
    return f"Cluster {cluster}{variate}" + f": {findings.meanings[grade]}" * bool(
        grade != SIGNIFICANT
    )


def variables_of(means: pd.DataFrame) -> pd.DataFrame:
    """The columns between the observation's name and the first cluster."""
    return means.iloc[:, 1 : means.columns.isin(["cluster_1", "cluster_1_variate_1"]).argmax()]


def tested(cspm: CSPM) -> set[str]:
    return {x for each in inner(cspm).info.fits if each.contrast for x in each.contrast.variables}


def grouped(cspm: CSPM, means: pd.DataFrame, name: str | None) -> list[tuple[str, Array, str]]:
    """Each group's label, rows and colour, which is that of its level in every other figure."""
    if name is None:
        return [("all", np.ones(len(means), bool), EVERYONE)]
    own, known = np.array(as_text(means[name])), inner(cspm.design).levels if cspm.design else {}
    levels = known[name] if set(own) <= set(known.get(name, ())) else sorted(set(own.tolist()))
    return [(level_label(name, x), own == x, group_colour(i)) for i, x in enumerate(levels)]


def _roles(variables: pd.DataFrame, subject: pd.Series, cspm: CSPM) -> tuple[Any, Any]:
    """The variable to put along x, which changes within subjects, and one to colour them by."""
    named = tested(cspm).__contains__
    changes = variables.groupby(subject).nunique().max() > 1
    within = [name for name in variables if changes[name]]
    between = [n for n in variables if not changes[n] and 1 < variables[n].nunique() <= len(GROUPS)]
    between = [name for name in between if variables[name].nunique() < subject.nunique()]
    return (
        max(within, key=lambda name: (bool(_TIME.search(name)), named(name)), default=None),
        max(between, key=named, default=None),
    )


def _places(values: pd.Series) -> tuple[Array, list[str]]:
    """Numbers as they are; conditions in the order in which the table first has them."""
    if values.dtype.kind in "iuf":
        return values.to_numpy(float), []
    codes, names = values.astype(str).factorize()
    return np.asarray(codes, float), list(names)


def _subjects(ax: Axes, visits: pd.DataFrame, colour: str, total: int) -> None:
    points = visits[["x", "y"]].to_numpy()
    starts = np.flatnonzero(~visits["subject"].duplicated())
    look: dict[str, Any] = {"color": colour, "alpha": float(np.clip(3 / total**0.5, 0.12, 0.55))}
    ax.add_collection(LineCollection(np.split(points, starts[1:]), linewidths=0.7, **look))
    ax.plot(points[:, 0], points[:, 1], ".", ms=3, mew=0, **look)
    once = points[~visits["subject"].duplicated(keep=False)]
    ax.plot(*once.T, "o", ms=3, mfc="none", mew=0.7, color=colour, zorder=2.5, gid="once")


def _typical(ax: Axes, visits: pd.DataFrame, colour: str, *, by_time: bool) -> None:
    """The mean at each time, or a line with the slope within subjects, whoever dropped out."""
    points = visits[["x", "y"]]
    if by_time := by_time or points["x"].nunique() == 1:
        line = points.groupby("x", as_index=False).mean().to_numpy()
    else:
        dx, dy = (points - points.groupby(visits["subject"]).transform("mean")).to_numpy().T
        if not dx.any():
            return
        ends = np.array([points["x"].min(), points["x"].max()])
        heights = points["y"].mean() + (ends - points["x"].mean()) * (dx @ dy) / (dx @ dx)
        line = np.column_stack([ends, heights])
    marker = "o" if by_time else ""
    ax.plot(line[:, 0], line[:, 1], color=colour, lw=2.4, marker=marker, ms=4, gid="typical")
