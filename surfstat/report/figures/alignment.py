"""The curves before and after registration."""

from __future__ import annotations

from matplotlib.figure import Figure

from surfstat._types import inner
from surfstat.domain import Interval
from surfstat.glm.cspm import CSPM
from surfstat.report.figures.curve_axis import axis_label
from surfstat.report.figures.paper import Paper, figure_of
from surfstat.report.figures.style import EVERYONE, group_colour
from surfstat.report.measure import sample_size

_MOST_LINES = 100  # for each group


def draw_alignment(cspm: CSPM, paper: Paper) -> Figure:
    """Each curve, with the groups' means. A saved analysis has only the means and SDs."""
    found, domain = inner(cspm).alignment, cspm.domain
    assert found is not None and isinstance(domain, Interval)
    axes, x = paper.panels([2.3, 2.3], columns=2), domain.positions
    axes[1].sharey(axes[0])
    stages = {"As recorded": found.before, "After registration": found.after}
    colours = [EVERYONE if g.number is None else group_colour(g.number) for g in found.before]
    for stage, (ax, (title, groups)) in enumerate(zip(axes, stages.items(), strict=True)):
        entries = []
        for number, (group, colour) in enumerate(zip(groups, colours, strict=True)):
            mean, sd = group.mean[:, 0], group.sd[:, 0]
            if found.curves and group.n <= _MOST_LINES:
                ax.plot(x, found.curves[stage][number].T, color=colour, lw=0.5, alpha=0.35)
            else:
                ax.fill_between(x, mean - sd, mean + sd, fc=colour, alpha=0.18, lw=0)
            (line,) = ax.plot(x, mean, color=colour, lw=2.2, zorder=3)
            entries.append(
                (line, f"{group.label} ({sample_size(cspm, group.n, group.n_subjects)})")
            )
        paper.span(ax, x[0], x[-1])
        paper.label(ax, x=axis_label(domain), y=found.label * (ax is axes[0]))
        paper.key(ax, entries[:12], title=title)
    return figure_of(axes[0])
