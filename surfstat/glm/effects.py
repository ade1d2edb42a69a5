"""The data behind a result: means over some vertices, with the same model fitted to them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from surfstat._errors import InputError
from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast, ContrastInfo, level_label
from surfstat.design.formula import Factor
from surfstat.design.marginal import Margins
from surfstat.design.matrix import build_design
from surfstat.domain import Regions
from surfstat.glm.estimators import FITS
from surfstat.glm.estimators.base import Fitted
from surfstat.glm.rows import Rows
from surfstat.glm.source import Source, ask
from surfstat.glm.specification import Specification
from surfstat.glm.summaries import region_means

if TYPE_CHECKING:
    import pandas as pd

MAX_GROUPS = 7  # of trajectories
_STRAIGHT, _CURVED = 5, 25  # points at which a line is worked out, and its band at every other
_TIME = re.compile(r"time|year|month|week|day|visit|session|wave|(?<![a-z])age", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Line:
    """One group's `fit` and `standard_error`, and their `df`, are (len(x), variates).

    `number` is the group's place among all combinations of levels, and `members` are its rows.
    """

    label: str
    number: int | None
    members: Array
    x: Array
    fit: Array
    standard_error: Array
    df: Array

    def half_width(self, alpha: float) -> Array:
        return np.asarray(special.stdtrit(self.df, 1 - alpha / 2) * self.standard_error)


@dataclass(frozen=True, eq=False)
class Effects:
    """`means` and `adjusted` are (observations, variates). The names are those of the saved format.

    `x` is the tested variable, or with `ticks` the number of each row's level. `at` marks where the
    contrast is taken, and `courses` are the groups' curves over time, if the model bends them.
    """

    name: str
    ticks: tuple[str, ...]
    x: Array
    means: Array
    adjusted: Array
    adjusted_for: tuple[str, ...]
    subjects: Array | None
    lines: tuple[Line, ...]
    at: float | None = None
    courses: tuple[Line, ...] = ()


@dataclass(frozen=True, eq=False)
class _Group:
    """`rows` is the design at each of `x`, with the terms that are not shown held as in a test."""

    label: str
    number: int | None
    members: Array
    x: Array
    rows: Array


def fit_effects(source: Source, weights: Any, robust: bool = False) -> list[Effects]:
    """For each row of the sparse (regions, vertices) `weights`. `robust` is for Welch's test."""
    plan, means = source.plan, region_means(source.observations, weights)
    plain = {"zeros_missing": False, "progress": False, "client": None, "checkpoint": None}
    plan = replace(plan, maps=None, robust=plan.robust or robust, **plain)  # type: ignore[arg-type]
    if source.plan.maps is None:
        return _fitted(source, plan, means)
    # A covariate map enters by its own mean over the same vertices.
    maps = {
        name: region_means(replace(source.observations, data=values), weights)[..., 0]
        for name, values in source.plan.maps.named.items()
    }
    found, table = [], source.layout.table
    assert table is not None
    for j in range(means.shape[1]):
        own = {name: _filled(x[:, j]) for name, x in maps.items()}
        design = build_design(
            plan.design.formula, table.assign(**own), len(table), subject=plan.subject
        )
        known = np.all([np.isfinite(x[:, j]) for x in maps.values()], axis=0)
        values = np.where(known[:, None, None], means[:, [j]], np.nan)
        found += _fitted(source, replace(plan, design=design), values)
    return found


def _filled(values: Array) -> Array:
    return np.where(np.isnan(values), np.nanmean(values), values)


def _fitted(source: Source, plan: Specification, means: Array) -> list[Effects]:
    """Each variate is fitted by itself, as a region of its own."""
    (n, count, q), layout = means.shape, inner(plan.design)
    values = means.reshape(n, -1)
    if np.isnan(values).all(axis=1).any():  # A fit refuses an empty row, so it gets a spare region.
        values = np.c_[values, _filled(values[:, 0])]
    plan = replace(plan, domain=Regions([f"mean {j}" for j in range(values.shape[1])]))
    fitted = next(kind for kind in FITS if kind.suits(plan))(plan, Rows(values, np.arange(n)))
    fitted.memo |= {key: source.memo[key] for key in fitted.POOLED if key in source.memo}
    contrast, subjects = source.contrast, source.people.of_row if source.people.name else None
    shown = _variables(plan, contrast)
    name, ticks, x, groups = (
        _by_terms(plan, shown, subjects, contrast.info.at) if shown else _by_weights(plan, contrast)
    )
    lines = [_line(fitted, group, bool(ticks)) for group in groups]
    residuals = values - fitted.means(layout.matrix)[..., 0]
    adjusted = np.full(values.shape, np.nan)
    for line in lines:
        adjusted[line.members] = residuals[line.members] + along(line.x, line.fit, x[line.members])
    factors = layout.terms.factors if layout.terms else {}
    others = [each for each, f in factors.items() if not {each, *f.variables} & set(shown)]
    if not shown:
        others = ["the other columns"] * (layout.model.rank > 1 + bool(not ticks))
    at = None if ticks else contrast.info.at.get(name)
    courses = _courses(fitted, contrast, subjects)
    return [
        Effects(
            name,
            ticks,
            x,
            values[:, own],
            adjusted[:, own],
            tuple(others),
            subjects,
            tuple(_columns(line, own) for line in lines),
            None if at is None else float(at),
            tuple(_columns(line, own) for line in courses),
        )
        for own in (slice(j * q, (j + 1) * q) for j in range(count))
    ]


def along(grid: Array, values: Array, x: Array) -> Array:
    """(len(x), columns) the curve through (grid, columns) `values`: a spline, if they are few."""
    if len(grid) == 1:
        return np.repeat(values, len(x), axis=0)
    if len(grid) > _CURVED:
        return np.column_stack([np.interp(x, grid, each) for each in values.T])
    from scipy.interpolate import CubicSpline

    known = np.isfinite(values).all(axis=0)
    return np.where(known, CubicSpline(grid, np.where(known, values, 0))(x), np.nan)


def _columns(line: Line, own: slice) -> Line:
    parts = {name: getattr(line, name)[:, own] for name in ("fit", "standard_error", "df")}
    return replace(line, **parts)


def _line(fitted: Fitted, group: _Group, apart: bool, banded: bool = True) -> Line:
    """Each mean is a contrast, so it has the standard error that the estimator would give it."""
    fit = np.where(fitted.region.mask, fitted.means(group.rows)[..., 0], np.nan)
    some = slice(None, None, 1 if apart else 2)
    errors, df = np.full((2, *fit[some].shape), np.nan)
    for j, row in enumerate(group.rows[some] if banded else ()):
        with suppress(InputError):  # It gives none for a group of one, say.
            mean = Contrast(row[None], ContrastInfo("mean", "mean", False), "")
            found = fitted.test(ask(fitted.plan, mean, False)).estimate
            errors[j], own = found.adjusted or (found.standard_error, found.df_map)
            df[j] = (found.nominal or found.statistic).v if own is None else own
    if not apart:
        errors = np.sqrt(np.abs(along(group.x[some], errors**2, group.x)))
        df = np.column_stack([np.interp(group.x, group.x[some], each) for each in df.T])
    return Line(group.label, group.number, group.members, group.x, fit, errors, df)


def _variables(plan: Specification, contrast: Contrast) -> list[str]:
    """The grouping factors and numeric columns that are tested, or taken at a value."""
    if (terms := inner(plan.design).terms) is None:
        return []
    tested = (terms.factors[name] for name in contrast.factors)
    names = [x for factor in tested for x in ([factor.name] if factor.levels else factor.variables)]
    if not names and not contrast.info.sides:
        return []
    known = {*terms.curves, *inner(plan.design).levels}
    # A tested slope goes along x itself, with any other number held where the contrast takes it.
    sloped = any(name not in inner(plan.design).levels for name in names)
    at = [name for name in contrast.info.at if not sloped or name in inner(plan.design).levels]
    return [name for name in dict.fromkeys([*names, *at]) if name in known]


def _by_terms(
    plan: Specification,
    shown: Sequence[str],
    subjects: Array | None,
    taken_at: Mapping[str, Any],
    first: str | None = None,
) -> tuple[str, tuple[str, ...], Array, list[_Group]]:
    """One variable goes along x, and each combination of the others is a group."""
    layout = inner(plan.design)
    terms = layout.terms
    assert terms is not None

    def coded(name: str) -> tuple[Array, list[Any], list[str]]:
        """Each row's number, and each number's setting and label."""
        if levels := layout.levels.get(name):
            labels = [level_label(name, level) for level in levels]
            return terms.factors[name].values.argmax(axis=1), list(np.eye(len(levels))), labels
        values = terms.variables[name].to_numpy(float)
        if len(some := np.unique(values)) > 3:
            some = np.unique(np.quantile(values, [1 / 6, 1 / 2, 5 / 6]))
        nearest = np.abs(values[:, None] - some).argmin(axis=1)
        return nearest, some.tolist(), [f"{name} {x:.3g}" for x in some]

    def suitability(name: str) -> tuple[bool, bool, int]:
        codes = coded(name)[0] if name in layout.levels else terms.variables[name].to_numpy()
        changes = subjects is not None and len({*zip(subjects, codes, strict=True)}) > len(
            {*subjects}
        )
        return name not in layout.levels, changes, len(np.unique(codes))

    name = first or max(shown, key=suitability)
    if ticks := layout.levels.get(name, ()):
        x, settings, _ = coded(name)
        grid = np.arange(len(ticks))
    else:
        x = terms.variables[name].to_numpy(float)
        grid = _grid(x, [f for f in terms.factors.values() if name in f.variables])
        settings = grid.tolist()
    others = {each: coded(each) for each in shown if each != name}
    numbers = np.zeros(len(x), int)
    for codes, values, _ in others.values():
        numbers = numbers * len(values) + codes
    margins, groups = Margins(terms, layout.matrix), []
    # A factor that only shifts lines counts as it occurs, or a rare level would widen the band.
    crossed = {each for term in terms.terms if len(term) > 1 for each in term} | set(shown)
    usual = {x: terms.factors[x].values.mean(axis=0) for x in layout.levels if x not in crossed}
    fixed = {each: value for each, value in taken_at.items() if each not in shown}
    for number in np.unique(numbers).tolist():
        members = np.flatnonzero(numbers == number)
        held = {each: values[codes[members[0]]] for each, (codes, values, _) in others.items()}
        label = ", ".join(labels[codes[members[0]]] for codes, _, labels in others.values())
        some, rows = np.unique(x[members]) if ticks else np.arange(len(grid)), []
        for setting in (held | {name: settings[i]} for i in some):
            levels = {each: value for each, value in setting.items() if each in layout.levels}
            at = {each: value for each, value in setting.items() if each not in levels}
            rows.append(margins.row(usual | levels, fixed | at))
        weights = margins.weights(np.array(rows), label or name)
        groups.append(_Group(label, number if others else None, members, grid[some], weights))
    return name, ticks, x.astype(float), groups


def _grid(x: Array, factors: Sequence[Factor]) -> Array:
    """Where to work out a line on which `x` acts through these factors: densely at its knots."""
    straight = all(each.variables == (each.name,) for each in factors)
    shares = np.linspace(0, 1, _STRAIGHT if straight else _CURVED)
    even = (np.quantile(x, shares) + x.min() + shares * np.ptp(x)) / 2
    if all(len(np.unique(each.values, axis=0)) >= 0.9 * len(np.unique(x)) for each in factors):
        return np.asarray(even)
    # Steps and plateaus, as of I(age > 40), which no spline follows.
    return np.union1d(even, np.quantile(x, np.linspace(0, 1, 400), method="nearest"))


def _by_weights(
    plan: Specification, contrast: Contrast
) -> tuple[str, tuple[str, ...], Array, list[_Group]]:
    """For a mean, or weights on the design: against the columns that the (first) row weights."""
    matrix, row = plan.design.matrix, contrast.weights[0]
    x, everyone = matrix @ row / (row @ row), np.arange(len(matrix))
    if contrast.info.sides or np.ptp(x) < 1e-9 * np.abs(x).max():
        group = _Group("", None, everyone, np.zeros(1), row[None])
        return "", (contrast.info.words,), np.zeros(len(x)), [group]
    grid = np.linspace(x.min(), x.max(), _STRAIGHT)
    rows = matrix.mean(axis=0) + np.outer(grid - x.mean(), row)
    name = f"Regressor of {contrast.info.words}" + " (first row)" * (len(contrast.weights) > 1)
    return name, (), x, [_Group("", None, everyone, grid, rows)]


def _courses(fitted: Fitted, contrast: Contrast, subjects: Array | None) -> list[Line]:
    terms = inner(fitted.plan.design).terms
    if terms is None or subjects is None:
        return []
    time, group = roles(terms.variables, subjects, contrast.info.variables)
    if time not in terms.curves or terms.curves[time] == (time,):
        return []
    shown = [time, *[group] * (group in {*terms.curves, *inner(fitted.plan.design).levels})]
    groups = _by_terms(fitted.plan, shown, subjects, {}, time)[3]
    return [_line(fitted, each, False, banded=False) for each in groups]


def roles(variables: pd.DataFrame, subject: Any, tested: Collection[str]) -> tuple[Any, Any]:
    """For trajectories: the variable that changes within subjects, and one that groups them."""
    changes = variables.groupby(subject).nunique().max() > 1
    counts, most = variables.nunique(), min(MAX_GROUPS, len(np.unique(subject)) - 1)
    within = [name for name in variables if changes[name]]
    between = [name for name in variables if not changes[name] and 1 < counts[name] <= most]
    return (
        max(within, key=lambda name: (bool(_TIME.search(name)), name in tested), default=None),
        max(between, key=tested.__contains__, default=None),
    )
