"""Each subject's course through the visits or conditions, in the leading clusters."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfstat._types import Array
from surfstat.inference.titles import level_numbers
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, GROUPS, group_colour
from surfstat.report.findings import SIGNIFICANT, Findings

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.glm import CSPM

MAX_PANELS = 4
_FEW = 8  # distinct times, up to which each has its own mean
_TIME = re.compile(r"time|year|month|week|day|visit|session|wave|(?<![a-z])age", re.IGNORECASE)


def draw_trajectories(findings: Findings, means: pd.DataFrame, paper: Paper) -> Figure:
    """`means` is as cluster_means.tsv: the subject, the model's variables, then the clusters."""
    import pandas as pd

    cspm, subject = findings.result.cspm, means.iloc[:, 0]
    clusters = [name for name in means if re.fullmatch(r"cluster_\d+(_variate_\d+)?", name)]
    time, group = _roles(variables_of(means), subject, cspm)
    x, ticks = _places(subject.groupby(subject).cumcount() + 1 if time is None else means[time])
    names = pd.Series("all", means.index) if group is None else means[group].astype(str)
    names = names.map(lambda name: name if re.search(r"[^\W\d]", name) else f"{group} {name}")
    labels = sorted(set(names))
    colours = [EVERYONE] if group is None else list(map(group_colour, level_numbers(cspm, labels)))
    leading = findings.ranked(min(int(np.count_nonzero(findings.grades)) or 2, MAX_PANELS))
    shown = [(c, name) for c in leading for name in clusters if name.split("_")[1] == str(c)]
    shown = shown[: 2 * MAX_PANELS]
    axes = paper.panels([2.1] * len(shown), columns=2 - len(shown) % 2)
    for ax, (cluster, column) in zip(axes, shown, strict=True):
        visits = pd.DataFrame({"group": names, "subject": subject, "x": x, "y": means[column]})
        visits = visits.dropna().groupby(["group", "subject", "x"], as_index=False).mean()
        entries = []
        for label, colour in zip(labels, colours, strict=True):
            own = visits[visits["group"] == label]
            _subjects(ax, own, colour, visits["subject"].nunique())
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
        title = column.replace("_variate", ", variate").replace("_", " ").capitalize()
        if (grade := findings.grades[cluster - 1]) != SIGNIFICANT:
            title += f": {findings.meanings[grade]}"
        paper.key(ax, entries * (ax is axes[0]), title=title)
    return figure_of(axes[0])


def variables_of(means: pd.DataFrame) -> pd.DataFrame:
    return means[[name for name in means.columns[1:] if not re.match(r"cluster_\d+(_|$)", name)]]


def _roles(variables: pd.DataFrame, subject: pd.Series, cspm: CSPM) -> tuple[Any, Any]:
    """The variable to put along x, which changes within subjects, and one to colour them by."""
    tested = f"{cspm.title} {cspm.hypothesis.partition(',')[0]}"

    def named(name: str) -> bool:
        words = [name, *(v for v in variables[name].unique() if isinstance(v, str))]
        return any(re.search(rf"(?<!\w){re.escape(word)}(?!\w)", tested) for word in words)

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
