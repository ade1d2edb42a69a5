"""Figures of curves: group means, the effect with its band, and the statistic with its clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from surfstat._errors import InputError, check_choice
from surfstat._types import Array, inner
from surfstat.domain import Interval
from surfstat.glm.cspm import CSPM, parts
from surfstat.inference.decision import tests_of
from surfstat.inference.titles import contrast_title, result_title
from surfstat.norm.ranking import person_and_band
from surfstat.report import findings as found
from surfstat.report.figures.curve_axis import CurveAxis, axis_label
from surfstat.report.figures.paper import Entries, Paper, figure_of
from surfstat.report.figures.style import COOL, EVERYONE, GROUPS, INK, MUTED, WARM, group_colour
from surfstat.report.findings import SIGNIFICANT, Findings
from surfstat.report.measure import effect_label, sample_size, split_label, variate_name

PANELS = ("means", "effect", "statistic")
_DASHES = ("-", "--", ":", "-.")
_OPACITY = (0.14, 0.35, 0.62)  # by grade
_MAX_LABELS = 12
_BANDED = 6  # groups, beyond which their bands would hide them
_LABEL_ROOM = 2  # Labels may stretch the statistic's axis by this factor.


def draw_curve(
    values: Array,
    domain: Interval,
    paper: Paper,
    *,
    threshold: float | None = None,
    limits: tuple[float, float] | None = None,
    label: str = "",
    title: str = "",
) -> Figure:
    (ax,) = paper.panels([2.5])
    axis = CurveAxis(domain, ~np.isnan(values))
    axis.prepare(ax, paper)
    paper.label(ax, x=axis_label(domain), y=label)
    axis.line(ax, values, color=INK)
    for sign, colour in ((1, WARM), (-1, COOL)):
        if threshold is not None and (sign * values > 0).any():
            ax.axhline(sign * threshold, color=MUTED, lw=0.9, ls="--")
            axis.fill_beyond(ax, values, sign * threshold, sign * values > threshold, colour, 0.62)
    if limits is not None:
        ax.set_ylim(limits)
    paper.key(ax, [], title=title)
    return figure_of(ax)


def draw_residuals(cspm: CSPM, residuals: Array, paper: Paper) -> Figure:
    """Every curve less its fitted mean, for each variate."""
    assert isinstance(cspm.domain, Interval)
    count, axis = residuals.shape[2], CurveAxis(cspm.domain, cspm.domain.mask)
    axes = paper.panels([2.0 if count == 1 else 1.4] * count, sharex=True)
    opacity = float(np.clip(2.5 / np.sqrt(len(residuals)), 0.15, 0.6))
    for j, ax in enumerate(axes):
        axis.prepare(ax, paper)
        ax.plot(axis.x, residuals[:, axis.nodes, j].T, color=EVERYONE, lw=0.6, alpha=opacity)
        ax.axhline(0, color=INK, lw=0.7)
        name, unit = split_label(variate_name(cspm, j) if count > 1 else inner(cspm).info.label)
        y = "Residual" + f" ({unit})" * bool(unit) + f"\n{name}" * (count > 1)
        paper.label(ax, x=axis_label(cspm.domain) * (ax is axes[-1]), y=y)
    return figure_of(axes[0])


def draw_curves(
    findings: Findings,
    paper: Paper,
    *,
    panels: Any = None,
    title: str | None = "",
    caption: bool = True,
) -> Figure:
    result, own = findings.result, paper.ax is None
    assert isinstance(result.domain, Interval)
    plan = _plan(findings, panels, paper.ax)
    names, label = [name for name, _ in plan], inner(result.cspm).info.label
    axes = paper.panels(
        [2.2 if name == "statistic" else 1.65 if len(plan) < 4 else 1.3 for name, _ in plan],
        title=result_title(result) if title is None else title,
        caption=found.summary(findings) * caption,
        sharex=True,
    )
    axis = CurveAxis(result.domain, result.domain.mask)
    keys: dict[Axes, Entries] = {}
    heads = {} if own else {axes[0]: title}
    if "means" in names and paper.wrap(label, 10, paper.room(axes[0])[1]).count("\n") > 1:
        first = axes[names.index("means")]  # Too long to stand beside it.
        heads[first], label = "\n".join(filter(None, [heads.get(first), label])), ""
    for ax, (name, some) in zip(axes, plan, strict=True):
        which = f"\n{_which(result.cspm, name, some[0])}" if own and names.count(name) > 1 else ""
        y = {
            "means": label or ("Value" if result.method == "rank" else "Mean"),
            "effect": effect_label(result.cspm),
        }.get(name, found.statistic_label(result))
        if name == "means" and which and inner(result.cspm).info.variates:
            y, which = which.strip(), ""
        axis.prepare(ax, paper)
        paper.label(ax, x=axis_label(axis.domain) * (not own or ax is axes[-1]), y=y + which)
        if name == "statistic":
            # Beside the groups, blue and red would seem to stand for two of them.
            entries = _statistic(ax, axis, findings, paper, signed="means" not in names)
        elif name == "means" and result.method == "rank":
            entries = _person(ax, axis, findings)
        elif name == "means":  # They are known beyond a region of interest too.
            entries = _means(ax, CurveAxis(result.domain, result.cspm.domain.mask), findings, some)
        else:
            entries = _effect(ax, axis, findings, some)
        if name != "statistic":
            axis.mark(ax, findings.significant)
        keys[ax] = entries * (some[0] == 0)
    for ax in axes:  # Last, when the room that the ticks leave is known.
        paper.key(ax, keys[ax], title=heads.get(ax))
    return figure_of(axes[0])


def _plan(findings: Findings, panels: Any, ax: Any) -> list[tuple[str, list[int]]]:
    """Each axes' panel, and its variates or rows: one in our own figure, all in the user's."""
    series = {"means": _n_variates(findings), "effect": len(_effects(findings)), "statistic": 1}
    plan = [(name, list(range(series[name]))) for name in _panels(findings, panels, ax)]
    return [(name, [j]) for name, some in plan for j in some] if ax is None else plan


def _panels(findings: Findings, panels: Any, ax: Any) -> Sequence[str]:
    cspm = findings.result.cspm
    have = {
        "means": bool(inner(cspm).groups),
        "effect": bool(_effects(findings)),
        "statistic": True,
    }
    if panels is None:
        wanted = [name for name in PANELS if have[name] and (name != "effect" or cspm.kind == "t")]
        wanted = ["means", "statistic"] if findings.result.method == "rank" else wanted
        count = len(wanted) if ax is None else np.size(np.asarray(ax, object))
        return [*wanted[:-1][: count - 1], "statistic"]
    panels = [panels] if isinstance(panels, str) or not np.iterable(panels) else list(panels)
    for name in panels or [None]:
        check_choice("A panel", name, PANELS)
        if not have[name]:
            raise InputError(f"This result has no {name} to draw; leave that panel out.")
    return list(panels)


def _n_variates(findings: Findings) -> int:
    groups = inner(findings.result.cspm).groups
    return groups[0].mean.shape[1] if groups else 0


def _effects(findings: Findings) -> list[tuple[Array, ...]]:
    """(estimate, lower bound, upper bound) of each variate or row of the contrast."""
    result, cspm = findings.result, findings.result.cspm
    if cspm.effect is None or cspm.standard_error is None:
        return []
    arrays = (cspm.effect, *result.confidence_band())
    return list(zip(*(parts(cspm, each).values() for each in arrays), strict=True))


def _which(cspm: CSPM, panel: str, number: int) -> str:
    if panel == "effect" and cspm.kind == "roy" and cspm.effect is not None:
        row, variate = divmod(number, cspm.effect.shape[2])
        return f"row {row + 1}, {variate_name(cspm, variate)}"
    return f"row {number + 1}" if cspm.kind == "f" else variate_name(cspm, number)


def _means(ax: Axes, axis: CurveAxis, findings: Findings, variates: list[int]) -> Entries:
    cspm = findings.result.cspm
    groups = inner(cspm).groups
    entries: Entries = []
    for group in groups:
        # Of many cells, the first factors give the colour and the last one the dashes.
        index, style = divmod(group.number or 0, group.n_inner if len(groups) > _BANDED else 1)
        colour = EVERYONE if group.number is None else group_colour(index)
        for order, j in enumerate(variates):
            mean, sd = group.mean[:, j], group.sd[:, j]
            dashes = _DASHES[(order + style + index // len(GROUPS)) % len(_DASHES)]
            if len(groups) <= _BANDED:
                axis.band(ax, mean - sd, mean + sd, colour, 0.18 if len(groups) < 4 else 0.09)
            line = axis.line(ax, mean, color=colour, ls=dashes)
            name = group.label + (f", {variate_name(cspm, j)}" if len(variates) > 1 else "")
            entries.append((line, f"{name} ({sample_size(cspm, group.n, group.n_subjects)})"))
    entries = entries if len(entries) <= len(_DASHES) * len(GROUPS) else []
    entries += [(Patch(fc=MUTED, alpha=0.22, lw=0), "mean ± SD")] * (len(groups) <= _BANDED)
    if findings.significant.any():
        entries.append((Line2D([], [], color=INK, lw=3), "significant"))
    return entries


def _person(ax: Axes, axis: CurveAxis, findings: Findings) -> Entries:
    result, curves = findings.result, person_and_band(findings.result)
    entries: Entries = [
        (axis.line(ax, curves["value"], color=WARM, zorder=3), "this person"),
        (axis.line(ax, curves["expected"], color=MUTED), "expected"),
    ]
    limits = np.array([curves["norm_low"], curves["norm_high"]])
    if np.isfinite(limits).any():  # There is no band with too few controls.
        drawn = np.array([*limits, curves["value"], curves["expected"]])[:, axis.mask]
        finite = drawn[np.isfinite(drawn)]
        ax.set_ylim(finite.min() - 0.08 * np.ptp(finite), finite.max() + 0.08 * np.ptp(finite))
        low, high = limits.clip(*ax.get_ylim())
        axis.band(ax, low, high, MUTED, 0.18)
        share = f"{100 * (1 - result.alpha / result.family_size):.4g}% of whole healthy curves"
        entries.append((Patch(fc=MUTED, alpha=0.18, lw=0), share))
    significant = (Line2D([], [], color=INK, lw=3), "significant")
    return entries + [significant] * bool(findings.significant.any())


def _effect(ax: Axes, axis: CurveAxis, findings: Findings, rows: list[int]) -> Entries:
    result, effects = findings.result, _effects(findings)
    chosen = np.array([effects[j] for j in rows])[..., axis.mask]
    finite = np.append(chosen[np.isfinite(chosen)], 0)
    pad = 0.08 * np.ptp(finite) or 1
    bottom, top = finite.min() - pad, finite.max() + pad
    ax.axhline(0, color=MUTED, lw=0.7)
    entries: Entries = []
    for order, j in enumerate(rows):  # Colours belong to the groups, so these differ by dashes.
        estimate, low, high = effects[j]
        axis.band(ax, low.clip(bottom, top), high.clip(bottom, top), INK, 0.13)
        line = axis.line(ax, estimate, color=INK, ls=_DASHES[order % len(_DASHES)])
        entries.append((line, contrast_title(result.cspm) if len(rows) == 1 else f"effect {j + 1}"))
    ax.set_ylim(bottom, top)
    band = f"{100 * (1 - result.alpha):g}% simultaneous confidence band"
    return [*entries, (Patch(fc=INK, alpha=0.13, lw=0), band)]


def _statistic(
    ax: Axes, axis: CurveAxis, findings: Findings, paper: Paper, *, signed: bool
) -> Entries:
    result, stat = findings.result, findings.result.stat
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[result.alternative]
    tests = tests_of(result)
    levels: list[tuple[float, str, dict[str, Any]]] = [
        (
            test.critical,
            f"corrected p ≤ {test.alpha:g}"
            + (", perm." if test.null else ", theory") * (len(tests) > 1),
            {"color": INK, "ls": dashes, "lw": 0.9},
        )
        for test, dashes in zip(tests, ((0, (5, 3)), (0, (5, 2, 1, 2))), strict=False)
    ]
    if result.threshold != result.critical:
        levels.append((result.threshold, "clusters", {"color": MUTED, "ls": ":", "lw": 1.1}))
    entries: Entries = []
    reach = [0.0, np.nanmin(stat), np.nanmax(stat)]
    for height, name, look in levels:
        if np.isfinite(height):
            for sign in signs:
                ax.axhline(sign * height, **look)
                reach.append(sign * height)
            entries.append((Line2D([], [], **look), f"{found.beyond(result, height)}: {name}"))
    ax.axhline(0, color=MUTED, lw=0.7)
    axis.line(ax, stat, color=INK)
    grades = findings.vertex_grades
    for grade in np.unique(findings.grades):
        for sign in signs:
            inside = (grades == grade) & (sign * stat > 0)
            colour = MUTED if not signed else WARM if sign > 0 else COOL
            axis.fill_beyond(ax, stat, sign * result.threshold, inside, colour, _OPACITY[grade])
    if findings.decision.by_vertex:
        axis.mark(ax, findings.significant)
        entries.append((Line2D([], [], color=INK, lw=3), findings.meanings[SIGNIFICANT]))
    _annotate(ax, axis, findings, paper, min(reach), max(reach))
    return entries


def _annotate(
    ax: Axes, axis: CurveAxis, findings: Findings, paper: Paper, bottom: float, top: float
) -> None:
    """Write clusters' numbers and p beyond their peaks, in tiers, for as many as there is room."""
    table, span = inner(findings.result).clusters, (top - bottom) or 1.0
    start, end = ax.get_xlim()
    width, height, room = paper.breadth(ax), paper.room(ax)[1], _LABEL_ROOM * span
    height *= 1 if paper.ax is None else 0.8  # The key may yet take from a user's axes.
    tall = len(findings.p) * paper.tall("p", 8.5) + 0.03
    tier = min(tall / height, 0.3) * (room + 0.12 * span)
    taken: list[tuple[float, float, float]] = []
    waiting = [(c, f"#{c}  {_p_values(findings, c)}") for c in findings.ranked(_MAX_LABELS)]
    for cluster, text in waiting:
        x, y = table["peak_position"][cluster - 1], table["peak_stat"][cluster - 1]
        half = (paper.inches(text, 8.5, "bold") / 2 + 0.06) / width * (end - start)
        centre, sign = max(min(x, end - half), start + half), -1 if y < 0 else 1
        clear = np.abs(axis.domain.positions - centre) <= half
        level = sign * (np.nanmax(sign * findings.result.stat[clear], initial=abs(y)) + 0.6 * tier)
        while any(abs(centre - a) < half + b and abs(level - c) < tier for a, b, c in taken):
            level += sign * tier / 8
        low, high = min(bottom, level - tier / 2), max(top, level + tier / 2)
        if taken and high - low > room:
            waiting += [(cluster, f"#{cluster}")] * (" " in text)  # The number alone may fit.
            continue
        bottom, top = low, high
        taken.append((centre, half, level))
        strong = findings.grades[cluster - 1] == SIGNIFICANT
        ax.plot(
            [x, np.clip(x, centre - half / 2, centre + half / 2)],
            [y, level - sign * 0.4 * tier],
            color=MUTED,
            lw=0.5,
        )
        ax.text(
            centre,
            level,
            text,
            ha="center",
            va="center",
            bbox={"fc": "white", "ec": "none", "pad": 0.8, "alpha": 0.85},
            gid=f"cluster-{cluster}",
            **paper.type(8.5, **({"weight": "bold"} if strong else {"color": MUTED})),
        )
    ax.set_ylim(bottom - 0.06 * span * (bottom < 0), top + 0.06 * span)


def _p_values(findings: Findings, cluster: int) -> str:
    decision = findings.decision
    pairs = zip(findings.p[:, cluster - 1], decision.tests, strict=True)
    first, *more = (found.written_p(decision, p, test) for p, test in pairs)
    symbol = "q" if decision.kind == "fdr" else "p"
    text = f"{symbol} < {first[1:]}" if first.startswith("<") else f"{symbol} = {first}"
    return text + "".join(f"\nperm. {each}" for each in more)
