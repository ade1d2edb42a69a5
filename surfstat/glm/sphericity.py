"""How far repeated measures are from sphericity, and the df that allow for it."""

from __future__ import annotations

import numpy as np
from scipy import special

from surfstat._types import Array


def sphericity(residuals: Array, units: Array, k: int, df: float) -> float:
    """Box's ε for k contrasts a subject and `df` in all; it is 1 on average under sphericity.

    `residuals` is (rows, vertices, 1), with the same conditions in order for each of `units`.
    """
    scores = residuals[np.argsort(units, kind="stable"), :, 0]
    scores = scores.reshape(units.max() + 1, -1, scores.shape[1]).transpose(2, 0, 1)
    covariance, v = scores.mT @ scores, df / k
    spread = np.mean((covariance**2).sum(axis=(1, 2)) / np.einsum("vii->v", covariance) ** 2)
    if v < 1.5:
        return 1 / k
    return float(np.clip(_epsilon(spread, k, v), 1 / k, 1))


def multiplier(measured: float, q: int, k: float, v: float, p: float) -> float:
    """What to multiply the df of F(k, v) by, for q contrasts whose `sphericity` is `measured`.

    Two things would leave `measured` itself too large. In a small sample it is biased away from
    sphericity, and it matches two moments of F, whose tail at `p` follows the largest eigenvalue.
    Both are worked out for one large eigenvalue and equal others, which is close to drift.
    """
    if not 1 / q + 1e-6 < measured < 1 - 1e-6:
        return measured
    grid = np.linspace(1 / q, 1, 40)
    epsilon = float(np.interp(measured, _expected(grid, q, v / q), grid))
    grid, counts = np.linspace(1 / q, epsilon, 30), np.array([1, q - 1])
    u = v / k * (1 / special.betaincinv(v * epsilon / 2, k * epsilon / 2, p) - 1)
    tails, sides = np.log(special.fdtrc(k * grid, v * grid, u)), np.array([1 / k, -u / v])
    true = _log_tail(np.outer(_eigenvalues(grid[-1], q), sides), np.outer(counts, [k, v]) / q)
    box = _log_tail(sides, np.array([k, v]) * epsilon)
    return float(np.interp(box - true - tails[-1], -tails, grid))


def _epsilon(spread: Array, q: int, v: float) -> Array:
    """From the mean of tr(S²)/tr(S)², for sample covariances S with `v` df."""
    return np.asarray((v + 1 - 2 * spread) / (q * np.maximum(v * spread - 1, 1e-12)))


def _eigenvalues(epsilon: Array, q: int) -> Array:
    """(..., 2) the one and each of the others, which sum to 1."""
    largest = (1 + np.sqrt((q - 1) * (1 / epsilon - 1))) / q
    return np.stack([largest, (1 - largest) / (q - 1)], axis=-1)


def _expected(epsilon: Array, q: int, v: float) -> Array:
    """What `sphericity` gives at each true ε. It writes 1/tr(S)² as ∫ t exp(-t tr S) dt."""
    t, counts = np.geomspace(1e-3, 1e4, 80)[:, None, None] / v, np.array([1, q - 1])
    values = _eigenvalues(epsilon, q)
    tilted, weight = values / (1 + 2 * t * values), t[..., 0] ** 2
    weight = weight * np.exp(-v / 2 * np.log1p(2 * t * values) @ counts)
    squares, square = tilted**2 @ counts, (tilted @ counts) ** 2
    spread = (weight * ((v + 1) * squares + square)).sum(axis=0)
    return _epsilon(spread / (weight * (2 * squares + v * square)).sum(axis=0), q, v)


def _log_tail(weights: Array, dfs: Array) -> float:
    """log P(Σ weight χ²(df) > 0) by the saddlepoint formula, whose error cancels in a ratio."""
    low, high = 0.0, 0.5 / weights.max()
    for _ in range(40):
        s = (low + high) / 2
        slopes = weights / (1 - 2 * s * weights)
        low, high = (low, s) if np.vdot(dfs, slopes) > 0 else (s, high)
    w = np.sqrt(np.vdot(dfs, np.log1p(-2 * s * weights)))
    return float(special.log_ndtr(-w - np.log(s * np.sqrt(2 * np.vdot(dfs, slopes**2)) / w) / w))
