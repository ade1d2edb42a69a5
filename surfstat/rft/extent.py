"""Laws for the size of one cluster, in units of its mean size."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import special

from surfstat._types import Array
from surfstat.rft.statistic import Statistic


@dataclass(frozen=True, eq=False)
class ExtentLaw:
    """size^(2/D) is proportional to B × S, with B ~ Beta(1, `exponent`).

    B is the squared radius of a cluster in the field's own metric, and is exponential when
    `exponent` is inf. S, which takes the values `scales` with `weights`, is how much the metric
    is stretched where the cluster lies.
    """

    dimension: int
    exponent: float = math.inf
    scales: Array = field(default_factory=lambda: np.ones(1))
    weights: Array = field(default_factory=lambda: np.ones(1))

    def sf(self, relative_size: Array) -> Array:
        """P(size >= relative_size × mean size)."""
        x, m = self._standardised(relative_size), self.exponent
        with np.errstate(divide="ignore"):
            tail = np.exp(-x if math.isinf(m) else m * np.log1p(-np.minimum(x / m, 1)))
        return np.asarray(np.minimum(tail @ self.weights / self.weights.sum(), 1))

    def overshoot(self, relative_size: Array) -> Array:
        """E[max(size - relative_size × mean size, 0)], in units of the mean size."""
        x, m, half = self._standardised(relative_size), self.exponent, self.dimension / 2
        if math.isinf(m):
            tail = special.gammaincc(half, x)
        else:
            tail = special.betainc(m + 1, half, np.maximum(1 - x / m, 0))
        weights = self.weights * self.scales**half
        return np.asarray(tail @ weights / weights.sum())

    def _standardised(self, relative_size: Array) -> Array:
        """(..., scales) the value of `exponent` × B that gives this size at each scale."""
        half, m = self.dimension / 2, self.exponent
        # Mean of (m B)^(D/2), which tends to the exponential's as m grows.
        moment = math.gamma(1 + half) * (
            1 if math.isinf(m) else m**half / special.poch(m + 1, half)
        )
        mean = moment * np.average(self.scales**half, weights=self.weights)
        return np.asarray((np.asarray(relative_size)[..., None] * mean) ** (1 / half) / self.scales)


def beta_exponent(statistic: Statistic, dimension: int) -> float:
    return (statistic.denominator_df - dimension) / 2


def cao_shapes(statistic: Statistic, dimension: int) -> tuple[float, float]:
    """Shapes of the gamma variables above and below the line in Cao's S."""
    v = statistic.denominator_df
    return (v + statistic.k - dimension) / 2, (v + 1) / 2 if dimension == 1 else v


@lru_cache(maxsize=64)
def cao_law(statistic: Statistic, dimension: int) -> ExtentLaw:
    """Cao (1999): S = U0 / (U1 ... UD)^(1/D), U0 ~ χ²(v + k - D), Ub ~ χ²(v + 2 - b).

    The geometric mean of χ²(v + 1) and χ²(v) is χ²(2v) / 2, so S is a ratio of two gamma
    variables in both dimensions. Needs v > D.
    """
    if math.isinf(statistic.v):
        return ExtentLaw(dimension)
    a, b = cao_shapes(statistic, dimension)
    spread = math.sqrt(special.polygamma(1, a) + special.polygamma(1, b))
    log_ratio = math.log(a / b) + spread * np.linspace(-12, 40, 521)
    log_density = a * log_ratio - (a + b) * np.logaddexp(0, log_ratio)
    weights = np.exp(log_density - log_density.max())
    return ExtentLaw(dimension, beta_exponent(statistic, dimension), np.exp(log_ratio), weights)
