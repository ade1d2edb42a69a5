"""What a fit's residuals, pooled over a region, say about the assumptions of its tests.

These are measurements. Whether one matters depends on the test, which `inference.checks` knows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surfstat._types import Array
from surfstat.design.units import Units
from surfstat.domain import Domain
from surfstat.glm.pooled_residuals import PooledResiduals, QuadraticForm
from surfstat.glm.solve import Solution
from surfstat.glm.source import Question, Source
from surfstat.glm.sphericity import sphericity
from surfstat.glm.variance_profile import variance_profile

# How often each measure may pass its bound when the assumptions hold.
_RATIO, _PROFILE, _SIMILARITY, _SHAPE = 0.015, 0.004, 0.01, 0.005


@dataclass(frozen=True)
class Diagnostics:
    """NaN marks what does not apply. Each `_noise` is the most that chance explains.

    The field names are those of the saved format.
    """

    of_mean: bool = False  # the contrast is a mean or a paired difference, of one variate
    # The effect's true variance over the one that the statistic assumes.
    ratio: float = math.nan
    ratio_noise: float = math.nan
    # If the variances surely differ: the shares left of the numerator's and the denominator's df.
    top_share: float = math.nan
    df_share: float = math.nan
    df: float = math.nan  # of a robust standard error, given the variances
    weakest_df: float = math.nan  # the same for the least certain of a contrast's several rows
    # The residuals' shape, and the factor by which it passes into that of the statistic.
    skewness: float = math.nan
    skewness_noise: float = math.nan
    skewness_gain: float = math.nan
    robust_skewness_gain: float = math.nan
    kurtosis: float = math.nan
    kurtosis_noise: float = math.nan
    kurtosis_gain: float = math.nan
    epsilon: float = math.nan
    # The resels of all combinations of the variates, over those of the variates themselves.
    combined_resels: float = math.nan
    # For each column outside the model: its name, its number of values, the correlation of rows
    # that share one, the limit of that, and the factor on the effect's variance.
    columns: tuple[tuple[str, int, float, float, float], ...] = ()
    crossed: tuple[str, ...] = ()  # those of them whose values differ within subjects


def diagnose(
    source: Source,
    region: Domain,
    variances: Callable[[PooledResiduals, Array | None], dict[str, float]] | None = None,
) -> Diagnostics:
    """`variances` replaces `_variance_ratio` for an estimator that does not pool them."""
    residuals = source.solution.sample_in(region).values
    pooled, found = PooledResiduals.of(source, residuals), _sphericity(source, residuals)
    if pooled.df >= 3 and np.abs(pooled.residuals).max() > 1e-6:
        profile = _profile(pooled)
        found |= (variances or _variance_ratio)(pooled, profile)
        found |= _independence(source, pooled, region)
        if source.stratum is None or source.stratum.k == 1:
            found |= _shape(pooled, profile)
    compared = np.abs(pooled.constant @ pooled.tested).max() < 1e-7 * np.linalg.norm(
        pooled.constant
    )
    of_mean = not compared and source.hypothesis.k == 1 == residuals.shape[2]
    return Diagnostics(of_mean, combined_resels=_combined_resels(source.solution, region), **found)


def diagnose_varying(
    source: Source, own: Array, directions: Array, residuals: Array
) -> Diagnostics:
    """For a design that has columns of its `own` at each vertex, and tests these `directions`.

    Arrays are (rows, vertices, ...). What depends on the design is averaged over the vertices.
    """
    problem = source.solution.problem
    shared, v, count = problem.model.basis, problem.df, residuals.shape[1]
    if v < 3:
        return Diagnostics()
    n, residuals = len(shared), residuals / np.linalg.norm(residuals, axis=0)
    some = directions[:, :: -(-count // 32)].reshape(n, -1)
    pooled = PooledResiduals(
        residuals[..., None], shared, some, source.constant, source.units.of_row
    )
    basis = np.concatenate([np.repeat(shared[:, None], count, axis=1), own], axis=2)
    df_shares = np.maximum(1 - (basis**2).sum(axis=2), 0)
    weights = (directions**2).mean(axis=2) / np.maximum(df_shares, 1e-9) * (df_shares > 1e-9)
    weights /= np.maximum((weights * df_shares).sum(axis=0), 1e-9)
    overlaps = (basis * weights[..., None]).transpose(1, 2, 0) @ basis.swapaxes(0, 1)
    squares = (weights**2 * (2 * df_shares - 1)).sum(axis=0) + (overlaps**2).sum(axis=(1, 2))
    sd = math.sqrt(max(2 * (squares.mean() - 1 / v) * v / (v + 2) / pooled.n_independent, 0))
    ratio = QuadraticForm(float(v * (weights * residuals**2).sum(axis=0).mean()), 1, 0, sd, 2 * sd)
    found = _shape(pooled, _profile(pooled)) | _independence(source, pooled, None)
    found |= {"ratio": ratio.observed, "ratio_noise": ratio.bound(-special.ndtri(_RATIO))}
    found["of_mean"] = source.hypothesis.k == 1 and source.involves_mean
    found["kurtosis_gain"] = float((directions**4).sum(axis=0).mean() - 3 / n)
    if "skewness" in found:
        gains = (directions**3 - 3 * directions * df_shares[..., None] / v).sum(axis=0)
        found["skewness_gain"] = float(np.sqrt(np.mean(gains**2)))
    if source.subject_term and not np.ptp(sizes := source.units.sizes) and sizes[0] > 2:
        order, who = np.lexsort(problem.model.matrix.T), source.units.of_row
        found["epsilon"] = sphericity(pooled.residuals[order], who[order], sizes[0] - 1, v)
    return Diagnostics(**found)


def _combined_resels(solution: Solution, region: Domain) -> float:
    """From how far the span of the variates' residuals turns along an edge, and each by itself."""
    q, v, edges = solution.problem.rows.n_variates, solution.problem.df, region.edges
    if q == 1 or v < q + 3 or not len(edges):
        return math.nan
    vertices, ends = np.unique(edges[:: -(-len(edges) // 128)].ravel(), return_inverse=True)
    residuals = solution.sample_at(vertices).values.swapaxes(0, 1)
    pairs = ends.reshape(-1, 2).T
    alone = 1 - np.mean(residuals[pairs].prod(axis=0).mean(axis=1) ** 2)
    first, second = np.linalg.qr(residuals)[0][pairs]
    together = 1 - np.mean((first.mT @ second) ** 2) * q
    if alone < 1e-12:
        return math.nan
    bias = (v - q) / (v - q - 1) * (v - 2) / (v - 1)
    return float((max(together, 0) / alone / bias) ** (region.dimension / 2))


def _profile(pooled: PooledResiduals) -> Array | None:
    """The rows' relative variances, if they surely differ with the design."""
    profile = variance_profile(pooled.flat, pooled.basis)
    if np.ptp(profile) < 1e-6:
        return None
    form, freedom = pooled.form(np.sqrt(profile)), pooled.basis.shape[1]
    levels = len(np.unique(np.round(profile, 7)))
    z = math.sqrt(special.chdtri(min(levels - 1, freedom), _PROFILE))
    return profile if form.sd and form.observed > form.bound(z) else None


def _variance_ratio(pooled: PooledResiduals, profile: Array | None) -> dict[str, float]:
    weights = (
        (pooled.tested**2).mean(axis=1)
        / np.maximum(pooled.one_minus_leverage, 1e-9)
        * (pooled.one_minus_leverage > 1e-9)
    )
    form = pooled.form(np.sqrt(weights))
    if form.mean < 1e-9 or (not form.sd and pooled.basis.shape[1] == 1):
        return {}
    found = {
        "ratio": form.observed / form.mean,
        "ratio_noise": form.bound(-special.ndtri(_RATIO)) / form.mean,
    }
    if profile is not None:
        spread, top = pooled.form(np.sqrt(profile)), pooled.tested.T * profile @ pooled.tested
        found["df_share"] = spread.mean**2 / spread.square / pooled.df
        found["top_share"] = float(top.trace() ** 2 / np.vdot(top, top) / len(top))
    return found


def _shape(pooled: PooledResiduals, profile: Array | None) -> dict[str, Any]:
    """Pooled skewness and kurtosis, in the direction of the contrast that they affect most."""
    n, v, df_shares = len(pooled.basis), pooled.df, pooled.one_minus_leverage
    sd = np.ones(n) if profile is None else np.sqrt(profile)
    z = pooled.residuals if profile is None else pooled.residuals / sd[:, None, None]
    squares = z * z
    scale = v / np.maximum(squares.sum(axis=0), 1e-300)
    leaving = df_shares if n > 400 else np.eye(n) - pooled.basis @ pooled.basis.T
    cubes = np.vdot(leaving * leaving, leaving)
    skewness = (np.einsum("ivq,ivq->vq", squares, z) * scale**1.5).mean(axis=0)
    fourth = (np.einsum("ivq,ivq->vq", squares, squares) * scale**2).mean(axis=0).max()
    quartics = (df_shares**4).sum()
    g = pooled.tested @ pooled.tested[(pooled.tested**2).sum(axis=1).argmax()] * sd
    g /= np.linalg.norm(g)
    rare = -special.ndtri(_SHAPE / 2 / z.shape[2]) / math.sqrt(pooled.n_independent / z.shape[2])
    found = {
        "kurtosis": float((fourth - 3 * (df_shares**2).sum() * v / (v + 2)) / quartics),
        "kurtosis_noise": float(rare * math.sqrt(24 / quartics)),
        "kurtosis_gain": float((g**4).sum() - 3 / n),
    }
    if cubes < 0.5:  # As in pairs, whose residuals are symmetric whatever the data.
        return found
    return found | {
        "skewness": float(skewness[np.abs(skewness).argmax()] / cubes),
        "skewness_noise": float(rare * math.sqrt(6 / cubes)),
        "skewness_gain": float(abs((g**3).sum() - 3 * g @ df_shares / v)),
        "robust_skewness_gain": float(2 * abs((g**3).sum())),
    }


def _sphericity(source: Source, residuals: Array) -> dict[str, Any]:
    if source.stratum is not None and source.stratum.k > 1 and not source.plan.robust:
        df = source.solution.problem.df
        return {"epsilon": sphericity(residuals, source.units.of_row, source.stratum.k, df)}
    hypothesis, sizes = source.hypothesis, source.units.sizes
    if source.subject_term is None or source.plan.robust or np.ptp(sizes) or sizes[0] < 3:
        return {}
    tested = np.round(hypothesis.model.basis @ hypothesis.tested, 9)
    order, k = np.lexsort(tested.T), int(sizes[0]) - 1
    return {"epsilon": sphericity(residuals[order], source.units.of_row[order], k, hypothesis.df)}


def _independence(source: Source, pooled: PooledResiduals, region: Domain | None) -> dict[str, Any]:
    """Columns that group subjects are judged on `pooled`, and those that cross them on all rows."""
    grouping = grouping_columns(source)
    crossed = grouping_columns(source, crossed=True) if source.plan.units.repeated else {}
    z = -special.ndtri(_SIMILARITY / max(len(grouping) + len(crossed), 1))
    found = _similar_rows(pooled, grouping, z, people=True)
    if crossed and region is not None:
        rows = PooledResiduals.of_observations(source, source.whole().sample_in(region).values)
        found += _similar_rows(rows, crossed, z, people=False) if rows.df >= 3 else []
    return {"columns": tuple(found), "crossed": tuple(crossed)}


def _similar_rows(
    pooled: PooledResiduals, candidates: dict[str, Array], z: float, *, people: bool
) -> list[tuple[str, int, float, float, float]]:
    """The correlation of rows that share a value, for the columns where it would matter."""
    found, v = [], pooled.df
    for name, codes in candidates.items():
        groups = np.unique(codes[pooled.units], return_inverse=True)[1]
        weights = pooled.constant / math.sqrt(np.mean(pooled.constant**2))
        form, levels = pooled.form(weights, groups), int(groups.max()) + 1
        if not form.sd or levels == len(groups):
            continue
        gain = np.mean([np.sum(np.bincount(groups, weights * g) ** 2) for g in pooled.tested.T])
        # With a variance λ for each value, the effect's grows by (1 + λ gain) / (1 + λ rest).
        rest = form.mean / v
        needed = 0.1 / (gain - 1.1 * rest) if gain > 1.1 * rest else math.inf
        if (
            people and levels >= 6
        ):  # These may be people, and then the df are wrong for any contrast.
            needed = min(needed, 0.15)
        if needed == math.inf:
            continue
        seen, chance = (
            v * (x - form.mean) / max(v * form.square - x * form.mean, 1e-9 * form.square)
            for x in (form.observed, form.bound(z))
        )
        seen, limit = max(seen, 0), max(chance, needed)
        factor = (1 + seen * gain) / (1 + seen * rest)
        found.append((name, levels, seen / (1 + seen), float(limit / (1 + limit)), float(factor)))
    return found


def grouping_columns(question: Question, *, crossed: bool = False) -> dict[str, Array]:
    """The columns outside the model whose values repeat, as a number for each independent unit.

    With `crossed`, those instead that differ within units, as a number for each observation.
    """
    import pandas as pd

    plan, layout = question.plan, question.layout
    units: Units = question.units if question.subject_term else plan.units
    key = ("grouping", question.subject_term, crossed)
    if key not in plan.memo:
        variables = layout.terms.variables if layout.terms else pd.DataFrame()
        covariates = variables.select_dtypes("number").to_numpy(float).T
        found, modelled = {}, set(variables.columns)
        modelled |= {name for term in layout.random_terms for name in (term.slope, term.subject)}
        for name, values in () if layout.table is None else layout.table.items():
            try:
                codes, levels = pd.factorize(values, sort=crossed)
            except TypeError:  # Its cells are lists or arrays.
                continue
            own = codes if crossed else codes[units.firsts]
            nested = (codes[units.firsts][units.of_row] == codes).all()
            most = (own >= 0).sum() / (1 + crossed)
            if crossed and plan.subject and not layout.random_terms:
                # Rows of one subject may be alike in any way, since the subject gives one score.
                nested |= len(np.unique(codes * units.count + units.of_row)) == len(levels)
            if name in modelled or not 1 < len(levels) < most or nested == crossed:
                continue
            if not (crossed and any(_in_step(units, codes, each) for each in covariates)):
                found[str(name)] = np.where(own < 0, len(levels) + np.arange(len(own)), own)
        plan.memo[key] = found
    columns: dict[str, Array] = plan.memo[key]
    return columns


def _in_step(units: Units, codes: Array, covariate: Array) -> bool:
    """Whether both order every unit's rows alike, as a visit's number and its date do."""
    order = np.lexsort((covariate, units.of_row))
    within = np.diff(units.of_row[order]) == 0
    steps = np.sign(np.diff(np.array([codes, covariate], float)[:, order]))[:, within]
    return bool((steps[0] == steps[1]).all())
