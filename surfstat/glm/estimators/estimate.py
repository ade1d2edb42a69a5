"""The maps that an estimator gives, and the effect sizes among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from surfstat._types import Array, frozen
from surfstat.design.linear import Hypothesis
from surfstat.design.units import contrast_scale
from surfstat.glm.info import Method
from surfstat.glm.solve import Solution
from surfstat.glm.source import Source
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maps of a `CSPM`, with NaN outside `roughness.domain`, which is their search region.

    `nominal` has the textbook's df, where `statistic` corrects them for sphericity or in the tail.
    `excluded` counts the vertices that least squares kept and this estimator could not. `shares` is
    `CSPM.variate_shares`. `adjusted` holds the standard errors and df behind p, if they differ.
    """

    statistic: Statistic
    roughness: Roughness
    stat: Array
    effect: Array
    standard_error: Array | None
    effect_size: Array
    effect_size_name: str
    df_map: Array | None = None
    method: Method = field(default_factory=Method)
    nominal: Statistic | None = None
    excluded: Mapping[str, int] = field(default_factory=dict)
    components: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    shares: Mapping[str, Array] = field(default_factory=dict)
    adjusted: tuple[Array, Array] | None = None


def threshold_p(roughness: Roughness) -> float:
    """About the uncorrected p of the peak threshold, for df that depend on the tail."""
    region, resels = roughness.domain, max(roughness.resels[-1], 0)
    searched = int(region.mask.sum())
    return 0.05 / (
        min(searched, 1 + 3**region.dimension * resels) if region.dimension else searched
    )


def effect_size(
    source: Source, statistic: Statistic, effect: Array, explained: Array | None = None
) -> tuple[Array, str]:
    """The size of a (rows, vertices, variates) `effect` beside the scatter of the data.

    It never comes from the test's statistic or df, which depend on how rows are correlated. The
    scatter is that of the observations about the model. In a complete design of repeated measures
    it is that of the error term, as in an ANOVA table, bar a slope within subjects. `explained` is
    the effect's sum of squares over the residuals', if the estimator knows it better.
    """
    solution, hypothesis, stratum = source.solution, source.hypothesis, source.stratum
    of_means = source.contrast.of_means
    if stratum and stratum.within and not of_means and not source.facts["conditions"]:
        solution, explained = source.whole(), None
        hypothesis = Hypothesis(source.plan.model, source.contrast.weights)
    if statistic.signed and of_means:
        scale = 1.0  # A stratum's scores are scaled to the contrast.
        if stratum is None:
            plain = Hypothesis(source.layout.model, source.contrast.weights)
            scale = contrast_scale(source.layout, plain.model.basis @ plain.estimator[0])
        variance = solution.products[:, 0, 0] / np.where(solution.region.mask, solution.df, np.nan)
        return frozen(effect[0, :, 0] / scale / np.sqrt(variance)), "Cohen's d"
    explained = _explained(solution, hypothesis, effect) if explained is None else explained
    share = explained / (1 + explained)
    if statistic.signed:
        return frozen(np.copysign(np.sqrt(share), effect[0, :, 0])), "partial r"
    return frozen(share), "partial eta squared"


def _explained(solution: Solution, hypothesis: Hypothesis, effect: Array) -> Array:
    """The sum of squares that the effect would explain in least squares, over the residuals'."""
    along = np.linalg.pinv(hypothesis.estimator @ hypothesis.tested)
    scores = standardised(solution, hypothesis.tested, np.tensordot(along, effect, 1))
    inside = solution.region.mask & np.isfinite(scores[0, :, 0])
    found = np.full(len(inside), np.nan)
    found[inside] = sum(mahalanobis(each[inside], solution.products[inside]) for each in scores)
    return found


def standardised(solution: Solution, tested: Array, scores: Array) -> Array:
    """(k, vertices, variates) coordinates on `tested`, made orthonormal at vertices with gaps."""
    if len(some := solution.partial):
        root = np.linalg.cholesky(tested.T @ solution.inverse_grams @ tested)
        scores[:, some] = np.linalg.solve(root, scores[:, some].swapaxes(0, 1)).swapaxes(0, 1)
    return scores


def mahalanobis(values: Array, covariance: Array) -> Array:
    """x' V⁻¹ x along the last axes, in standard units so that unlike ones cannot upset it."""
    if values.shape[1] == 1:
        return np.asarray(values[:, 0] ** 2 / covariance[:, 0, 0])
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    t, correlation = values / sd, covariance / sd[:, None] / sd[..., None]
    return np.asarray((t * np.linalg.solve(correlation, t[..., None])[..., 0]).sum(axis=1))


def squeezed(values: Array) -> Array:
    """(rows, vertices, variates) without the outer axes that have one entry."""
    rows, _, variates = values.shape
    return frozen(values[0 if rows == 1 else slice(None), :, 0 if variates == 1 else slice(None)])
