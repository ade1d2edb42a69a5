"""REML estimates at many vertices at once, and Satterthwaite's degrees of freedom.

Newton's method works on ln(1 + γ × the grouping's mean size), which is 0 at a singular fit and in
which the deviance is nearly quadratic. Derivatives are finite differences, as in lmerTest.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from surfstat._blocks import Block
from surfstat._types import Array
from surfstat.glm.estimators.crossed.covariance import Covariance
from surfstat.glm.estimators.estimate import mahalanobis

_STEP = 4e-3  # of the finite differences
_TOLERANCE = 1e-8  # of the deviance
_ROUNDING = 1e-5  # a rise of the deviance that inexact derivatives can cause
_LARGEST = 21.0  # beyond this the error has no variance, but for rounding
_MAX_STEPS = 60


class _Differences:
    """Points around each of (vertices, k) `centres`, none of which is negative."""

    def __init__(self, centres: Array) -> None:
        k = centres.shape[1]
        self._pairs = np.array(list(combinations(range(k), 2)), int).reshape(-1, 2).T
        moves = np.vstack([np.eye(k), np.eye(k)[self._pairs].sum(axis=0)])
        self._other = np.where(centres < _STEP, 2 * _STEP, -_STEP)
        offsets = np.broadcast_arrays(_STEP * moves, self._other[:, None] * moves)
        self.points = centres[:, None] + np.hstack([0 * centres[:, None], *offsets])

    def gradient(self, values: Array) -> Array:
        """(..., vertices, k) from (..., vertices, points)."""
        k, b = self._other.shape[1], self._other
        near, far = np.split(values[..., 1:] - values[..., :1], 2, axis=-1)
        return np.asarray((near[..., :k] * b / _STEP - far[..., :k] * _STEP / b) / (b - _STEP))

    def hessian(self, values: Array) -> Array:
        k, b, (i, j) = self._other.shape[1], self._other, self._pairs
        near, far = np.split(values[..., 1:] - values[..., :1], 2, axis=-1)
        own = 2 * (far[..., :k] / b - near[..., :k] / _STEP) / (b - _STEP)
        hessian = own[..., None] * np.eye(k)
        near, far = (side[..., k:] - side[..., i] - side[..., j] for side in (near, far))
        hessian[..., i, j] = hessian[..., j, i] = (near / _STEP**2 + far / (b[:, i] * b[:, j])) / 2
        return np.asarray(hessian)


def _newton(at: Array, gradient: Array, hessian: Array) -> tuple[Array, Array, Array]:
    """The step; a root of the inverse Hessian; and which variances are on their way to 0.

    Those take no part in the others' step (Bertsekas 1982).
    """
    diagonal = np.eye(at.shape[1], dtype=bool)
    held = gradient > at * np.abs(hessian[:, diagonal])
    hessian = np.where(held[:, None] | held[..., None], diagonal, hessian)
    curvatures, axes = np.linalg.eigh(hessian)
    root = ~held[..., None] * axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-6))[:, None]
    step = -(root @ (root.mT @ gradient[..., None]))[..., 0]
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / 3, 1)
    return np.where(held, -np.expm1(np.minimum(at, 1.5)) - _TOLERANCE, step), root, held


def fit_reml(model: Covariance, values: Array) -> Block:
    """Fit (rows, vertices) values. Each vertex's result depends on its own data alone.

    Arrays start with an axis of vertices, and are NaN where REML did not converge: the `ratios`
    γ, the error's `variance`, the `coordinates` on the basis with their `covariance`, the `df`
    of the error, and the covariance's `changes` along uncorrelated combinations of the ratios.
    Kenward and Roger's (1997) versions are `adjusted_covariance` and `adjusted_changes`.
    """
    parts = [_fit(model, values[:, some]) for some in model.batches(values.shape[1])]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _fit(model: Covariance, values: Array) -> Block:
    (count, k), p = (values.shape[1], len(model.sizes)), model.p
    # With residuals of length 1, neither the data's mean nor their unit costs accuracy.
    plain = model.basis.T @ values
    values = values - model.basis @ plain
    length = np.linalg.norm(values, axis=0)
    sums = model.sums((values / length)[..., None])

    found, roots = np.full((count, k), np.nan), np.zeros((count, k, k))
    corners = np.tile(np.eye(p + 1), (count, 1 + k + k * k, 1, 1))
    determinants = np.zeros(corners.shape[:2])  # the part of the deviance that lacks the data
    left, best = np.arange(count), np.full(count, np.inf)
    at, steps = np.tile(np.log1p(model.sizes / 2), (count, 1)), np.zeros((count, k))
    for iteration in range(_MAX_STEPS):
        # This makes the step exact for a x + b exp(-x), one variance's part of the deviance.
        trial = np.clip(at - np.log1p(-np.minimum(steps, 0.85)), 0, _LARGEST)
        near = _Differences(trial)
        factors, deviance = model.factors(np.expm1(near.points) / model.sizes, sums)
        fell = (deviance[:, 0] <= best + _ROUNDING) & np.isfinite(deviance).all(axis=1)
        deviance[~fell] = 0
        gradient = near.gradient(deviance)
        step, root, held = _newton(trial, gradient, near.hessian(deviance))
        at[fell], best[fell] = trial[fell], deviance[fell, 0]
        steps = np.where(fell[:, None], step, steps / 2)
        # Where rounding error keeps a vertex moving, the tolerance widens up to 1e-4.
        tolerance = _TOLERANCE * 2 ** np.clip(iteration - 15, 0, 13)
        done = (
            fell
            & (-(gradient * step * ~held).sum(axis=1) < tolerance)
            & ~(held & (at > 0)).any(axis=1)
        )
        found[left[done]], roots[left[done]] = at[done], root[done]
        corners[left[done]] = factors[done, :, -p - 1 :, -p - 1 :]
        determinants[left[done]] = deviance[done] - 2 * model.df * np.log(factors[done, :, -1, -1])
        going = ~done & (at.max(axis=1) < _LARGEST)
        if not going.any():
            break
        if not going.all():
            left, at, steps, best, sums = (x[going] for x in (left, at, steps, best, sums))

    length[np.isnan(found[:, 0])] = np.nan
    inverse = np.linalg.inv(corners[..., :-1, :-1])
    variance = (corners[..., -1, -1] * length[:, None]) ** 2 / model.df
    covariance = inverse.mT @ inverse * variance[..., None, None]
    near = _Differences(np.nan_to_num(found))
    slopes = near.gradient(covariance.transpose(2, 3, 0, 1))
    # Kenward and Roger take the expected information, which the determinants alone give. A second
    # derivative by γ is that by ln(1 + γ × size), less the first.
    traces = near.gradient(determinants)
    information = traces[..., None] * (np.eye(k) - traces[:, None] / model.df)
    values, axes = np.linalg.eigh(information - near.hessian(determinants))
    root = axes / np.sqrt(np.maximum(values, 1e-3))[:, None]
    held = (covariance * (variance[:, :1] / variance)[..., None, None]).transpose(2, 3, 0, 1)
    expected = near.gradient(held * np.exp((determinants[:, :1] - determinants) / model.df))
    curvature = near.hessian(held) - near.gradient(held)[..., None] * np.eye(k)
    return {
        "ratios": np.expm1(found) / model.sizes,
        "variance": variance[:, 0],
        "coordinates": plain.T + (corners[:, 0, -1:, :-1] @ inverse[:, 0])[:, 0] * length[:, None],
        "covariance": covariance[:, 0],
        "changes": np.einsum("abvk,vkl->vlab", slopes, roots),
        "adjusted_covariance": covariance[:, 0]
        - 2 * np.einsum("abvkl,vkl->vab", curvature, root @ root.mT),
        "adjusted_changes": np.einsum("abvk,vkl->vlab", expected, root),
        "df": np.full(count, float(model.df)),
    }


def wald(fit: Block, tested: Array) -> Array:
    """Kenward and Roger's t for one of the (p, q) directions `tested`, or F for several."""
    effects, covariance = (
        fit["coordinates"] @ tested,
        tested.T @ fit["adjusted_covariance"] @ tested,
    )
    if tested.shape[1] == 1:
        return np.asarray(effects[:, 0] / np.sqrt(covariance[:, 0, 0]))
    return np.asarray(mahalanobis(effects, covariance) / tested.shape[1])


def satterthwaite(fit: Block, tested: Array, changes: Array) -> Array:
    """The df of t for one of the (p, q) orthonormal directions `tested`, or of F for several.

    F has the df that give it the mean of q independent t² (Fai and Cornelius 1996).
    """
    variances, axes = np.linalg.eigh(tested.T @ fit["covariance"] @ tested)
    rows = tested @ axes / np.sqrt(variances)[:, None]
    changes = (changes @ rows[:, None] * rows[:, None]).sum(axis=2)
    df = 1 / (1 / fit["df"][:, None] + (changes**2).sum(axis=1))
    excess = (1 / np.maximum(df - 2, 1e-12)).mean(axis=1)
    return np.asarray(np.where(df.min(axis=1) > 2, 2 + 1 / excess, df.min(axis=1)))
