"""The statistic, estimate, standard error and effect size of one hypothesis at every vertex."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array, frozen
from surfstat.design.linear import Hypothesis
from surfstat.glm.solve import Solution
from surfstat.rft.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Maps:
    statistic: Statistic
    stat: Array
    effect: Array
    standard_error: Array
    effect_size: Array
    effect_size_name: str


def contrast_maps(
    solution: Solution, hypothesis: Hypothesis, *, of_means: bool, as_f: bool
) -> Maps:
    """Maps with NaN outside the search region. Vertices with gaps are fitted on their own rows."""
    inside, some = solution.region.mask, solution.partial
    q, k, v = solution.products.shape[1], hypothesis.k, solution.problem.df
    df = np.where(inside, solution.df, np.nan)
    variance = np.diagonal(solution.products, axis1=1, axis2=2) / df[:, None]
    estimator, tested = hypothesis.estimator, hypothesis.tested

    effect = np.einsum("kr,rvq->kvq", estimator, solution.coordinates)
    effect[:, ~inside] = np.nan
    spread = np.repeat((estimator**2).sum(axis=1)[:, None], len(df), axis=1)
    spread[:, some] = np.einsum("kr,vrs,ks->kv", estimator, solution.inverse_grams, estimator)
    error = np.sqrt(spread[:, :, None] * variance)

    scores = np.einsum("rk,rvq->kvq", tested, solution.coordinates)
    if len(some):
        root = np.linalg.cholesky(tested.T @ solution.inverse_grams @ tested)
        scores[:, some] = np.linalg.solve(root, scores[:, some].swapaxes(0, 1)).swapaxes(0, 1)

    if q > 1:
        statistic, stat = Statistic("t2", q, v), np.full(len(df), np.nan)
        # In units of each variate's own spread, so that unlike units cannot upset the solver.
        sd = np.sqrt(variance[inside])
        correlation = (
            solution.products[inside] / df[inside, None, None] / sd[:, None] / sd[..., None]
        )
        t = scores[0, inside] / sd
        stat[inside] = (t * np.linalg.solve(correlation, t[..., None])[..., 0]).sum(axis=1)
        size, name = stat / (stat + df), "partial eta squared"
    else:
        stat = hypothesis.from_scores(scores[..., 0], variance[:, 0])
        if k > 1 or as_f:
            statistic, stat = Statistic("f", k, v), stat**2 if k == 1 else stat
            size, name = k * stat / (k * stat + df), "partial eta squared"
        elif of_means:
            statistic = Statistic("t", 1, v)
            size, name = effect[0, :, 0] / np.sqrt(variance[:, 0]), "Cohen's d"
        else:
            statistic, size, name = Statistic("t", 1, v), stat / np.sqrt(stat**2 + df), "partial r"
    stat[some] = statistic.equivalent(stat[some], solution.df[some], v)

    def shaped(values: Array) -> Array:
        return frozen(
            values[0 if len(values) == 1 else slice(None), :, 0 if q == 1 else slice(None)]
        )

    return Maps(statistic, frozen(stat), shaped(effect), shaped(error), frozen(size), name)
