"""Kenward and Roger's (1997) standard errors and degrees of freedom, at many vertices at once.

They do not change with a linear change of the variance parameters. Taking V itself as the first
direction, and coefficients whose covariance is the identity, most of the paper's terms vanish.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.reml import Likelihood
from surfstat.glm.estimators.reml_sums import inner_products, product, whitener


@dataclass(frozen=True, eq=False)
class Tests:
    """At each vertex, t for one tested direction or F for several, with its own df."""

    stat: Array
    df: Array
    effect: Array  # (vertices, rows of the contrast)
    standard_error: Array
    directions: Array  # (vertices, q, p) what is tested, orthonormal on the whitened X
    scores: Array  # (vertices, q) the effects along them, over σ
    correction: Array  # (vertices, q, q) turns the scores into t, or into terms of q F
    inflation: Array  # (vertices,) its factor on their variance, for weights that are estimated
    changes: Array  # (vertices, 1 + k, q, q) of their covariance, along V and each V_k
    weights: Array  # (vertices, 1 + k, 1 + k) the covariance of the variance parameters


def kenward_roger(at: Likelihood, estimator: Array, tested: Array) -> Tests:
    """Test `estimator @ coordinates = 0`, whose rows span the (p, q) directions `tested`."""
    weights = np.linalg.inv(at.information)
    inflation = _inflation(at, weights)
    rows = estimator @ at.whiten[:, :-1, :-1].mT
    error = at.sigma[:, None] * np.sqrt(((rows @ inflation) * rows).sum(axis=2))

    directions, unit = at.directions_of(tested)
    scores = (unit @ (at.coordinates @ tested)[..., None])[..., 0] / at.sigma[:, None]
    inflation = directions @ inflation @ directions.mT
    correction = whitener(inflation)
    changes = directions[:, None] @ at.changes[:, :, :-1, :-1] @ directions[:, None].mT
    itself = np.broadcast_to(np.eye(q := tested.shape[1]), changes[:, :1].shape)
    changes = np.concatenate([itself, changes], axis=1)
    traces = np.trace(changes, axis1=2, axis2=3)
    a1 = np.einsum("vk,vkl,vl->v", traces, weights, traces)
    if q == 1:
        stat, df = correction[:, 0, 0] * scores[:, 0], 2 / a1
    else:
        flat = changes.reshape(*traces.shape, -1)
        scale, df = _matched_f(a1, (weights * (flat @ flat.mT)).sum(axis=(1, 2)), q)
        correction *= np.sqrt(scale)[:, None, None]
        stat = ((correction @ scores[..., None]) ** 2).mean(axis=(1, 2))
    effect = at.coordinates @ estimator.T
    factor = np.trace(inflation, axis1=1, axis2=2) / q
    return Tests(stat, df, effect, error, directions, scores, correction, factor, changes, weights)


def _inflation(at: Likelihood, weights: Array) -> Array:
    """The adjusted covariance of the whitened coefficients, I + 2 Σ W_kl (Q_kl - P_k P_l)."""
    weights, x, changes = weights[:, 1:, 1:], at.zd[:, :, :-1], at.changes[:, :, :-1, :-1]
    count, r, p, n = x.shape
    picks = np.einsum("kab,lcd->kladbc", at.basis, at.basis)
    mixing = np.tensordot(weights, picks, 2).reshape(count, r * r, r * r)
    middle = (mixing @ at.zz.reshape(count, r * r, n)).reshape(at.zz.shape)
    mixed = (weights @ changes.reshape(count, -1, p * p)).reshape(changes.shape)
    excess = inner_products(x, product(middle, x)) - (changes @ mixed).sum(axis=1)
    return np.asarray(np.eye(p) + 2 * excess)


def _matched_f(a1: Array, a2: Array, q: int) -> tuple[Array, Array]:
    """The scale and df of the F distribution with the Wald statistic's mean and variance."""
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    h = (a1 + 6 * a2) / (2 * q * (3 * q + 2 - 2 * g))
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = (1 - a2 / q) ** 2 * (1 + g * h) / (q * (1 - (q - g) * h) ** 2 * (1 - (q + 2 - g) * h))
        df = 4 + (q + 2) / (q * rho - 1)
        scale = df / (df - 2) * (1 - a2 / q)
    # With about 2 df or fewer those moments do not exist. This is exact in a balanced design.
    matched = (a2 < q) & (df > 2) & np.isfinite(df)
    return np.where(matched, scale, 1), np.where(matched, df, 2 * q / a2)
