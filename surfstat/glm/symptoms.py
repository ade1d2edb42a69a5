"""What a fit's residuals, pooled over a region, say about the assumptions of its tests.

These are measurements. Whether one matters depends on the test, which `inference.checks` knows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.glm.estimators import Estimator, Source
from surfstat.glm.estimators.covariate_maps import CovariateMaps
from surfstat.glm.estimators.sandwich import Sandwich
from surfstat.glm.panel import Form, Panel
from surfstat.glm.pooling import variance_profile
from surfstat.glm.solve import Solution
from surfstat.glm.sphericity import sphericity

# How often each measure may pass its bound when the assumptions hold.
_RATIO, _PROFILE, _SIMILARITY, _SHAPE = 0.015, 0.004, 0.01, 0.005


@dataclass(frozen=True)
class Symptoms:
    """NaN marks what does not apply. Each `_noise` is the most that chance explains.

    The field names are those of the saved format.
    """

    method: str = "least squares"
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
    subject_term: str | None = None
    # For each column outside the model: its name, its number of values, the correlation of rows
    # that share one, the limit of that, and the factor on the effect's variance.
    columns: tuple[tuple[str, int, float, float, float], ...] = ()


def examine(estimator: Estimator, region: Domain) -> Symptoms:
    source = estimator.source
    key = f"symptoms {hash(region.mask.tobytes())}"
    if key not in estimator.memo and isinstance(estimator, CovariateMaps):
        found = _with_maps(estimator, source.solution.sample_in(region).vertices)
        estimator.memo[key] = Symptoms(
            estimator.estimate.method, subject_term=source.subject_term, **found
        )
    if key not in estimator.memo:
        residuals = source.solution.sample_in(region).values
        panel, found = Panel.of(source, residuals), _sphericity(source, residuals)
        if panel.df >= 3 and np.abs(panel.residuals).max() > 1e-6:
            profile = _profile(panel)
            found |= _variances(estimator, panel, profile) | _similar_rows(source, panel)
            if source.stratum is None or source.stratum.k == 1:
                found |= _shape(panel, profile)
        if estimator.wild:
            found.setdefault("df", estimator.estimate.statistic.denominator_df)
        if isinstance(estimator, Sandwich) and source.hypothesis.k > 1:
            found["weakest_df"] = float(estimator.complete.df(estimator.profile, weakest=True)[0])
        compared = np.abs(panel.constant @ panel.tested).max() < 1e-7 * np.linalg.norm(
            panel.constant
        )
        estimator.memo[key] = Symptoms(
            estimator.estimate.method,
            not compared and source.hypothesis.k == 1 == residuals.shape[2],
            subject_term=source.subject_term,
            combined_resels=_combined_resels(source.solution, region),
            **found,
        )
    symptoms: Symptoms = estimator.memo[key]
    return symptoms


def _with_maps(estimator: CovariateMaps, vertices: Array) -> dict[str, Any]:
    """What depends on the design is found at each vertex from its own, and then averaged."""
    source, shared = estimator.source, estimator.fit.basis
    (own, directions, residuals), v = estimator.at(vertices), source.solution.problem.df
    if v < 3:
        return {}
    n, residuals = len(shared), residuals / np.linalg.norm(residuals, axis=0)
    some = directions[:, :: -(-len(vertices) // 32)].reshape(n, -1)
    panel = Panel(residuals[..., None], shared, some, estimator.fit.scales, source.units)
    basis = np.concatenate([np.repeat(shared[:, None], len(vertices), axis=1), own], axis=2)
    spare = np.maximum(1 - (basis**2).sum(axis=2), 0)
    weights = (directions**2).mean(axis=2) / np.maximum(spare, 1e-9) * (spare > 1e-9)
    weights /= np.maximum((weights * spare).sum(axis=0), 1e-9)
    overlaps = (basis * weights[..., None]).transpose(1, 2, 0) @ basis.swapaxes(0, 1)
    squares = (weights**2 * (2 * spare - 1)).sum(axis=0) + (overlaps**2).sum(axis=(1, 2))
    sd = math.sqrt(max(2 * (squares.mean() - 1 / v) * v / (v + 2) / panel.n_independent, 0))
    ratio = Form(float(v * (weights * residuals**2).sum(axis=0).mean()), 1, 0, sd, 2 * sd)
    found = _shape(panel, _profile(panel)) | _similar_rows(source, panel)
    found |= {"ratio": ratio.observed, "ratio_noise": ratio.bound(-special.ndtri(_RATIO))}
    found["of_mean"] = _of_mean(source)
    found["kurtosis_gain"] = float((directions**4).sum(axis=0).mean() - 3 / n)
    if "skewness" in found:
        gains = (directions**3 - 3 * directions * spare[..., None] / v).sum(axis=0)
        found["skewness_gain"] = float(np.sqrt(np.mean(gains**2)))
    sizes = np.bincount(source.units)
    if source.subject_term is not None and not np.ptp(sizes) and sizes[0] > 2:
        order = np.lexsort(estimator.fit.columns.shared.matrix.T)
        found["epsilon"] = sphericity(panel.residuals[order], source.units[order], sizes[0] - 1, v)
    return found


def _of_mean(source: Source) -> bool:
    """Whether a single row tests the overall level, which only sign flips can do."""
    hypothesis, scales = source.hypothesis, source.solution.problem.scales
    constant = np.ones(len(hypothesis.model.basis)) if scales is None else scales
    share = constant @ hypothesis.model.basis @ hypothesis.tested / np.linalg.norm(constant)
    return hypothesis.k == 1 and bool(np.abs(share).max() > 1e-7)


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


def _profile(panel: Panel) -> Array | None:
    """The rows' relative variances, if they surely differ with the design."""
    profile = variance_profile(panel.flat, panel.basis)
    if np.ptp(profile) < 1e-6:
        return None
    form, freedom = panel.form(np.sqrt(profile)), panel.basis.shape[1]
    levels = len(np.unique(np.round(profile, 7)))
    z = math.sqrt(special.chdtri(min(levels - 1, freedom), _PROFILE))
    return profile if form.sd and form.observed > form.bound(z) else None


def _variances(estimator: Estimator, panel: Panel, profile: Array | None) -> dict[str, Any]:
    if isinstance(estimator, Sandwich):
        if profile is None or estimator.source.plan.robust:
            return {}
        df = estimator.estimate.statistic.denominator_df
        lost = (
            estimator.complete.df(estimator.variances) - estimator.complete.df(estimator.profile)
        )[0]
        own = float(np.clip(df - lost, 1, df))
        return {"ratio": 1.0, "ratio_noise": 1.0, "top_share": 1.0, "df_share": own / df, "df": own}
    weights = (panel.tested**2).mean(axis=1) / np.maximum(panel.spare, 1e-9) * (panel.spare > 1e-9)
    form = panel.form(np.sqrt(weights))
    if form.mean < 1e-9 or (not form.sd and panel.basis.shape[1] == 1):
        return {}
    found = {
        "ratio": form.observed / form.mean,
        "ratio_noise": form.bound(-special.ndtri(_RATIO)) / form.mean,
    }
    if profile is not None:
        spread, top = panel.form(np.sqrt(profile)), panel.tested.T * profile @ panel.tested
        found["df_share"] = spread.mean**2 / spread.square / panel.df
        found["top_share"] = float(top.trace() ** 2 / np.vdot(top, top) / len(top))
    return found


def _shape(panel: Panel, profile: Array | None) -> dict[str, Any]:
    """Pooled skewness and kurtosis, in the direction of the contrast that they affect most."""
    n, v, spare = len(panel.basis), panel.df, panel.spare
    sd = np.ones(n) if profile is None else np.sqrt(profile)
    z = panel.residuals if profile is None else panel.residuals / sd[:, None, None]
    squares = z * z
    scale = v / np.maximum(squares.sum(axis=0), 1e-300)
    leaving = spare if n > 400 else np.eye(n) - panel.basis @ panel.basis.T
    cubes = np.vdot(leaving * leaving, leaving)
    skewness = (np.einsum("ivq,ivq->vq", squares, z) * scale**1.5).mean(axis=0)
    fourth = (np.einsum("ivq,ivq->vq", squares, squares) * scale**2).mean(axis=0).max()
    quartics = (spare**4).sum()
    g = panel.tested @ panel.tested[(panel.tested**2).sum(axis=1).argmax()] * sd
    g /= np.linalg.norm(g)
    rare = -special.ndtri(_SHAPE / 2 / z.shape[2]) / math.sqrt(panel.n_independent / z.shape[2])
    found = {
        "kurtosis": float((fourth - 3 * (spare**2).sum() * v / (v + 2)) / quartics),
        "kurtosis_noise": float(rare * math.sqrt(24 / quartics)),
        "kurtosis_gain": float((g**4).sum() - 3 / n),
    }
    if cubes < 0.5:  # As in pairs, whose residuals are symmetric whatever the data.
        return found
    return found | {
        "skewness": float(skewness[np.abs(skewness).argmax()] / cubes),
        "skewness_noise": float(rare * math.sqrt(6 / cubes)),
        "skewness_gain": float(abs((g**3).sum() - 3 * g @ spare / v)),
        "robust_skewness_gain": float(2 * abs((g**3).sum())),
    }


def _sphericity(source: Source, residuals: Array) -> dict[str, Any]:
    if source.stratum is not None and source.stratum.k > 1 and not source.plan.robust:
        df = source.solution.problem.df
        return {"epsilon": sphericity(residuals, source.units, source.stratum.k, df)}
    hypothesis, sizes = source.hypothesis, np.bincount(source.units)
    if source.subject_term is None or source.plan.robust or np.ptp(sizes) or sizes[0] < 3:
        return {}
    tested = np.round(hypothesis.model.basis @ hypothesis.tested, 9)
    order, k = np.lexsort(tested.T), int(sizes[0]) - 1
    return {"epsilon": sphericity(residuals[order], source.units[order], k, hypothesis.df)}


def _similar_rows(source: Source, panel: Panel) -> dict[str, Any]:
    """The correlation of rows that share a value, for the columns where it would matter."""
    candidates, found, v = grouping_columns(source), [], panel.df
    z = -special.ndtri(_SIMILARITY / max(len(candidates), 1))
    for name, codes in candidates.items():
        groups = np.unique(codes[panel.units], return_inverse=True)[1]
        weights = panel.constant / math.sqrt(np.mean(panel.constant**2))
        form, levels = panel.form(weights, groups), int(groups.max()) + 1
        if not form.sd or levels == len(groups):
            continue
        gain = np.mean([np.sum(np.bincount(groups, weights * g) ** 2) for g in panel.tested.T])
        # With a variance λ for each value, the effect's grows by (1 + λ gain) / (1 + λ rest).
        rest = form.mean / v
        needed = 0.1 / (gain - 1.1 * rest) if gain > 1.1 * rest else math.inf
        if levels >= 6:  # These may be people, and then the df are wrong for any contrast.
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
    return {"columns": tuple(found)}


def grouping_columns(source: Source) -> dict[str, Array]:
    """The columns outside the model whose values repeat, as a number for each of `source.units`."""
    import pandas as pd

    plan, layout, key = source.plan, inner(source.design), ("grouping", source.subject_term)
    if key not in plan.memo:
        units = source.units if plan.repeated is None else plan.repeated.who
        firsts, found = np.unique(units, return_index=True)[1], {}
        modelled = layout.terms.variables.columns if layout.terms else ()
        for name, values in () if layout.table is None else layout.table.items():
            try:
                codes, levels = pd.factorize(values)
            except TypeError:  # Its cells are lists or arrays.
                continue
            own = codes[firsts]
            if (
                name not in modelled
                and 1 < len(levels) < (own >= 0).sum()
                and (own[units] == codes).all()
            ):
                found[str(name)] = np.where(own < 0, len(levels) + np.arange(len(own)), own)
        plan.memo[key] = found
    columns: dict[str, Array] = plan.memo[key]
    return columns
