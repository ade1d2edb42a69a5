"""Hotelling's T², for several variates or for the contrasts of a within-subject term."""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.base import Source
from surfstat.glm.estimators.least_squares import LeastSquares
from surfstat.rft.statistic import Statistic


class Multivariate(LeastSquares):
    @staticmethod
    def suits(source: Source) -> bool:
        return source.solution.problem.rows.n_variates > 1

    def statistic(self, scores: Array, variance: Array) -> tuple[Statistic, Array]:
        solution = self.source.solution
        inside, stat = solution.region.mask, np.full(len(variance), np.nan)
        covariance = solution.products[inside] / solution.df[inside, None, None]
        stat[inside] = mahalanobis(scores[0, inside], covariance)
        return Statistic("t2", variance.shape[1], solution.problem.df), stat


def mahalanobis(values: Array, covariance: Array) -> Array:
    """x' V⁻¹ x along the last axes, in standard units so that unlike ones cannot upset it."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    t, correlation = values / sd, covariance / sd[:, None] / sd[..., None]
    return np.asarray((t * np.linalg.solve(correlation, t[..., None])[..., 0]).sum(axis=1))
