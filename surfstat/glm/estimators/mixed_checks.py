"""Whether subjects differ in an effect by more than the random effects allow."""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.reml import Likelihood
from surfstat.glm.estimators.reml_sums import Visits

_HARMLESS = 1.1  # this ratio of variances takes a family-wise rate of 0.05 to about 0.07
_WHOLE, _LOCAL = 0.025, 0.01  # the chances of a false alarm from the mean and from the maximum


def dispersion(at: Likelihood, visits: Visits, tested: Array) -> Array:
    """(2, vertices) the subjects' squared scores over what the model expects of them, and its df.

    The ratio estimates the true variance of the tested effects over the model's. For a slope it
    is in essence the score test of a random slope.
    """
    directions = at.directions_of(tested)[0]
    residual = np.zeros(at.whiten.shape[:2])
    residual[:, -1] = np.sqrt(at.sums.df)
    observed = ((directions @ at.scores(visits, residual)) ** 2).sum(axis=(1, 2))
    expected, spread = np.zeros((2, len(observed)))
    for direction in directions.swapaxes(0, 1):
        # The scores have covariance diag(own) - shared'shared.
        shared = at.scores(visits, np.pad(direction, ((0, 0), (0, 1))))
        own, lost = (direction[:, None] @ shared)[:, 0], (shared**2).sum(axis=1)
        expected += (own - lost).sum(axis=1)
        squares = (own * (own - 2 * lost)).sum(axis=1) + ((shared @ shared.mT) ** 2).sum((1, 2))
        spread += np.sqrt(np.maximum(squares, 0))  # the most that correlated directions can give
    expected[expected < 1e-8] = np.nan  # an effect that rests on one subject
    return np.array([observed / expected, (expected / np.maximum(spread, 1e-12)) ** 2])


def excess(ratios: Array, df: Array, resels: float) -> tuple[float, float]:
    """The mean ratio and its limit, or one vertex's if that alone is beyond its own."""
    from scipy.special import chdtri

    known = np.isfinite(ratios)
    if not known.any():
        return 1.0, _HARMLESS
    ratios, df = ratios[known], df[known]
    independent = float(np.clip(resels, 1, len(df)))
    pooled = np.median(df) * independent
    mean, limit = ratios.mean(), max(_HARMLESS, chdtri(pooled, _WHOLE) / pooled)
    # A smooth field has a few more chances to be high than it has resels.
    limits = np.maximum(_HARMLESS, chdtri(df, _LOCAL / min(5 * independent, len(df))) / df)
    worst = np.argmax(ratios / limits)
    if mean <= limit and ratios[worst] > limits[worst]:
        return float(ratios[worst]), float(limits[worst])
    return float(mean), float(limit)
