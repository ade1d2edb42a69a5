"""Each subject's course through the visits or conditions, in the leading clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfstat._types import Array, inner
from surfstat.design.columns import as_text
from surfstat.design.contrast import level_label
from surfstat.glm.effects import Line, roles
from surfstat.inference.effects import effects_at, places
from surfstat.report.figures.effects import draw_line
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, group_colour
from surfstat.report.findings import SIGNIFICANT, Findings
from surfstat.report.measure import sample_size, variate_name

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.glm import CSPM

MAX_PANELS = 4
_FEW = 8  # distinct times, up to which each has its own mean


def draw_trajectories(findings: Findings, means: pd.DataFrame, paper: Paper) -> Figure | None:
    """`means` is as cluster_means.tsv: the subject, the model's variables, then any clusters."""
    import pandas as pd

    cspm, subject = findings.result.cspm, means.iloc[:, 0]
    time, group = roles(variables_of(means), subject, tested(cspm))
    x, ticks = _places(subject.groupby(subject).cumcount() + 1 if time is None else means[time])
    if not (shown := _shown(findings, means)[: 2 * MAX_PANELS]):
        return None
    axes = paper.panels([2.1] * len(shown), columns=2 - len(shown) % 2)
    for ax, (title, values, j, courses) in zip(axes, shown, strict=True):
        visits, entries = pd.DataFrame({"subject": subject, "x": x, "y": values[:, j]}), []
        for label, rows, colour in grouped(cspm, means, group):
            own = visits[rows].dropna().groupby(["subject", "x"], as_index=False).mean()
            _subjects(ax, own, colour, subject.nunique())
            few = bool(ticks) or len(np.unique(x)) <= _FEW
            curves = [
                each for each in courses if np.array_equal(each.members, np.flatnonzero(rows))
            ]
            if curves and not few:
                line = draw_line(ax, curves[0], j, (x[rows].min(), x[rows].max()), colour)
                line.set(lw=2.4, gid="typical")
            else:
                _typical(ax, own, colour, by_time=few)
            count = sample_size(cspm, len(visits[rows].dropna()), own["subject"].nunique())
            entries.append((Line2D([], [], color=colour, lw=2.4), f"{label} ({count})"))
        if ticks:
            slot = paper.room(ax)[0] / len(ticks)
            ax.set_xticks(range(len(ticks)), [paper.wrap(tick, 9, slot, limit=3) for tick in ticks])
            ax.set_xticklabels(ax.get_xticklabels(), **paper.type(9))
            ax.set_xlim(-0.5, len(ticks) - 0.5)
        else:
            pad = 0.04 * np.ptp(x) or 1
            paper.span(ax, x.min() - pad, x.max() + pad, integer=not (x % 1).any())
        measure = variate_name(cspm, j) if values.shape[1] > 1 else inner(cspm).info.label
        paper.label(ax, x=time or "Visit, in the table's order", y=measure or "Mean")
        paper.key(ax, entries * (ax is axes[0]), title=title)
    return figure_of(axes[0])


def _shown(findings: Findings, means: pd.DataFrame) -> list[tuple[str, Array, int, Sequence[Line]]]:
    """Each panel's title, (observations, variates) values, variate and any fitted curves."""
    result, numbers = findings.result, leading(findings)
    where = places(result, findings.decision.name, numbers or None)[:MAX_PANELS]
    shown: list[tuple[str, Array, int, Sequence[Line]]] = []
    for place, effects in zip(where, effects_at(result.cspm, where), strict=True):
        own = means.filter(regex=rf"^cluster_{place.cluster}(_variate_\d+)?$").to_numpy()
        values, courses = (effects[0].means, effects[0].courses) if effects else (own, ())
        title = place.name + ": not significant" * (not place.significant)
        title = panel_title(findings, place.cluster) if place.cluster else title
        shown += [(title, values, j, courses) for j in range(values.shape[1])]
    return shown


def leading(findings: Findings) -> list[int]:
    return list(findings.ranked(min(int(np.count_nonzero(findings.grades)) or 2, MAX_PANELS)))


def panel_title(findings: Findings, cluster: int) -> str:
    grade = findings.grades[cluster - 1]
    return f"Cluster {cluster}" + f": {findings.meanings[grade]}" * bool(grade != SIGNIFICANT)


def variables_of(means: pd.DataFrame) -> pd.DataFrame:
    """The columns between the observation's name and the first cluster."""
    first = means.columns.isin(["cluster_1", "cluster_1_variate_1"])
    return means.iloc[:, 1 : first.argmax() if first.any() else None]


def tested(cspm: CSPM) -> set[str]:
    return {x for each in inner(cspm).info.fits if each.contrast for x in each.contrast.variables}


def grouped(cspm: CSPM, means: pd.DataFrame, name: str | None) -> list[tuple[str, Array, str]]:
    """Each group's label, rows and colour, which is that of its level in every other figure."""
    if name is None:
        return [("all", np.ones(len(means), bool), EVERYONE)]
    own, known = np.array(as_text(means[name])), inner(cspm.design).levels if cspm.design else {}
    levels = known[name] if set(own) <= set(known.get(name, ())) else sorted(set(own.tolist()))
    return [(level_label(name, x), own == x, group_colour(i)) for i, x in enumerate(levels)]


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
