"""Descriptive summaries of the observations: group means, region means and unusual rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast, level_label
from surfstat.design.matrix import Design
from surfstat.design.units import Units
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Solution


@dataclass(frozen=True, eq=False)
class GroupMean:
    """`mean` and `sd` are (vertices, variates), over the group's `n` observations.

    `number` is its place among all the combinations of levels, or None where there are no groups.
    """

    label: str
    n: int
    mean: Array
    sd: Array
    number: int | None
    n_subjects: int | None = None  # where subjects were declared
    n_inner: int = 1  # the levels of the last of several factors, if they are four at most


@dataclass(frozen=True, eq=False)
class Alignment:
    """Of a test of registered curves: its `part`, "amplitude" or "timing", and the groups' curves.

    `difference` names the two groups, if the contrast is the first minus the second. `curves` has
    each group's own, before and then after registration, and is not saved.
    """

    part: str
    before: tuple[GroupMean, ...] = ()
    after: tuple[GroupMean, ...] = ()
    difference: tuple[str, ...] = ()
    curves: tuple[tuple[Array, ...], ...] = ()
    label: str = ""  # of those curves, which in a test of timing is not the map's


def group_members(
    design: Design, contrast: Contrast, coded: bool = False
) -> tuple[Sequence[tuple[str, int | None]], Array]:
    """The label and number of each group that is compared, and (groups, rows) 1 for its rows.

    With `coded`, the slope of a number that has two values compares two groups.
    """
    known = terms.factors if (terms := inner(design).terms) else {}
    grouping = [known[name] for name in contrast.factors if known[name].levels]
    if coded and not grouping and len(contrast.factors) == 1:
        (name,) = contrast.factors
        if (x := known[name].values).shape[1] == 1 and len(both := np.unique(x)) == 2:
            return [(f"{name} {v:g}", i) for i, v in enumerate(both)], 1.0 * (both == x).T
    codes = np.column_stack(
        [np.zeros(len(design.matrix), int), *(f.values.argmax(axis=1) for f in grouping)]
    )
    cells, group = np.unique(codes, axis=0, return_inverse=True)
    member = (group.ravel() == np.arange(len(cells))[:, None]).astype(float)
    for column, factor in enumerate(grouping, 1):
        if named := contrast.info.levels.get(factor.name):
            compared = np.isin(np.array(factor.levels)[cells[:, column]], named)
            cells, member = cells[compared], member[compared]
    labels = [
        ", ".join(
            level_label(f.name, (f.levels or ())[code])
            for f, code in zip(grouping, cell[1:], strict=True)
        )
        for cell in cells
    ]
    numbers = np.ravel_multi_index(cells.T, (1, *(f.values.shape[1] for f in grouping))).tolist()
    return list(zip(labels, numbers, strict=True)) if grouping else [("all", None)], member


def group_means(
    rows: Rows, design: Design, contrast: Contrast, units: Units, coded: bool = False
) -> tuple[GroupMean, ...]:
    """One entry for each combination of the levels that the contrast compares."""
    names, member = group_members(design, contrast, coded)
    totals: Any = 0.0
    shift = None
    for some, block in rows.batches():
        present = np.isfinite(block)
        if shift is None:  # Keeps the variance accurate when the mean is large.
            shift = np.where(present, block, 0).sum(axis=0, dtype=float) / np.maximum(
                present.sum(axis=0), 1
            )
        centred = np.where(present, block - shift, 0)
        totals = totals + np.array(
            [np.tensordot(member[:, some], x, 1) for x in (present, centred, centred**2)]
        )
    counts, sums, squares = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums / counts
        sds = np.sqrt(np.maximum(squares - sums * means, 0) / (counts - 1))
    sizes = [len(own) for name in contrast.factors if (own := inner(design).levels.get(name))]
    last = sizes[-1] if len(sizes) > 1 and sizes[-1] <= 4 else 1
    return tuple(
        GroupMean(label, int(own.sum()), mean + shift, sd, number, units.among(own > 0), last)
        for (label, number), own, mean, sd in zip(names, member, means, sds, strict=True)
    )


def curve_residuals(rows: Rows, solution: Solution, most: int = 200) -> Array:
    """(curves, nodes, variates) about the least-squares fit; of many, evenly spaced ones."""
    problem, chosen = solution.problem, np.arange(len(rows))[:: -(-len(rows) // most)]
    basis = problem.model.basis / (1 if problem.scales is None else problem.scales[:, None])
    values = replace(rows, selected=rows.selected[chosen], probe=None).read(slice(0, len(chosen)))
    residuals = values - np.tensordot(basis[chosen], solution.coordinates, 1)
    return np.where(solution.region.mask[:, None], residuals, np.nan).astype(np.float32)


def region_means(rows: Rows, weights: Any) -> Array:
    """(observations, regions, variates) means under sparse (regions, vertices) weights."""
    means = np.empty((len(rows), weights.shape[0], rows.n_variates))
    used = np.unique(weights.indices)
    weights = weights[:, used]
    for some, block in rows.batches():
        for variate in range(rows.n_variates):
            values = block[:, used, variate].T
            present = np.isfinite(values)
            with np.errstate(invalid="ignore"):
                means[some, :, variate] = (
                    weights @ np.where(present, values, 0) / (weights @ present)
                ).T
    return means


def unusual(names: Sequence[str], misfit: Array) -> dict[str, float]:
    """Observations whose residual variance stands out, with its ratio to the median, worst first.

    They must be at least twice the median, and 3.5 robust standard deviations above it on a
    log scale.
    """
    valid = misfit > 0
    if valid.sum() < 5:
        return {}
    ratio = np.where(valid, misfit, np.nan) / np.median(misfit[valid])
    spread = 1.4826 * np.median(np.abs(np.log(ratio[valid])))
    flagged = np.flatnonzero(ratio > max(2, np.exp(3.5 * spread)))
    found: dict[str, float] = {}
    for row in flagged[np.argsort(-ratio[flagged])]:
        found.setdefault(names[row], float(ratio[row]))
    return found
