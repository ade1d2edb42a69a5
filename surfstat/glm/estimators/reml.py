"""Restricted maximum likelihood at many vertices at once, by Newton's method.

A subject's rows have covariance σ²V, V = I + ZΛΛ'Z'. Λ has no bounds, so a singular fit is an
ordinary minimum. σ² and the coefficients are profiled out (Bates et al. 2015).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.reml_sums import Sums, Visits, inner_products, product, whitener

# For one and for two random effects, a basis of their symmetric matrices.
_BASES = {
    1: np.ones((1, 1, 1)),
    2: np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]]),
}
_SINGULAR = 1e-4  # lme4's limit, here on standardised times
_TOLERANCE = 1e-7  # of the deviance, before one last step
_MAX_STEPS = 200
_FEW_SUBJECTS = 25  # two minima: at 1 vertex in 200 with 10 subjects, 1 in 1,500 with 20
_NOISE = 0.3  # about the error variance of a subject's own effects, in units of σ²


def principal_axes(roots: Array) -> tuple[Array, Array]:
    """The eigenvectors of each ΛΛ', and the standard deviations along them, largest first."""
    if roots.shape[1] == 1:
        return np.ones_like(roots), np.abs(roots[:, 0])
    (a, b), (_, c) = (roots @ roots.mT).transpose(1, 2, 0)
    angle = np.arctan2(2 * b, a - c) / 2
    axes = np.stack([np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)], axis=1)
    axes = axes.reshape(-1, 2, 2)
    return axes, np.linalg.norm(axes.mT @ roots, axis=2)


def singular(roots: Array) -> Array:
    """Where a random effect has no variance, or the two are perfectly correlated."""
    return np.asarray(principal_axes(roots)[1][:, -1] < _SINGULAR)


class Likelihood:
    """Generalised least squares for given (vertices, r, r) roots Λ, with REML's derivatives.

    Z is turned to `axes`, along which Λ is diagonal (`sd`) and a step of 1 is a long one.
    Derivatives are along V_k = Z basis[k] Z'. `whiten` turns [X y] into orthonormal columns
    under V^-1: a basis of X, and the residual.
    """

    def __init__(self, sums: Sums, roots: Array) -> None:
        self.sums, self.roots, self.basis = sums, roots, _BASES[roots.shape[1]]
        axes, sd = principal_axes(roots)
        reach = np.sqrt(sd**2 + _NOISE)
        self.axes, self.sd = axes * reach[:, None], sd / reach
        self._z = self.axes.mT[:, None] @ sums.factors
        self._inverse, determinants = _inverses(self._z * self.sd[:, None, :, None])
        self._weighted = product(self._inverse, sums.between)  # Q_i'V^-1 [X y]
        self.whiten = whitener(sums.within + inner_products(sums.between, self._weighted))
        logs = -2 * np.log(np.diagonal(self.whiten, axis1=1, axis2=2))
        #: For y of length 1, on the orthonormal basis, and without constant terms.
        self.deviance = np.log(determinants).sum(1) + logs[:, :-1].sum(1) + sums.df * logs[:, -1]

    @property
    def coordinates(self) -> Array:
        """(vertices, p) coefficients on the basis, in the data's unit."""
        shift = self.whiten[:, -1, :-1] / self.whiten[:, -1, -1:]
        return np.asarray(self.sums.coordinates - shift * self.sums.length[:, None])

    @property
    def sigma(self) -> Array:
        """The residual standard deviation, in the data's unit."""
        return np.asarray(self.sums.length / self.whiten[:, -1, -1] / np.sqrt(self.sums.df))

    @cached_property
    def zz(self) -> Array:
        """(vertices, r, r, subjects) Z'V^-1 Z."""
        return product(self._z.swapaxes(1, 2), product(self._inverse, self._z))

    @cached_property
    def zd(self) -> Array:
        """(vertices, r, p + 1, subjects) Z'V^-1 D, where D is the whitened [X y]."""
        return np.asarray(self.whiten[:, None] @ product(self._z.swapaxes(1, 2), self._weighted))

    @cached_property
    def changes(self) -> Array:
        """(vertices, k, p + 1, p + 1) D'V^-1 V_k V^-1 D."""
        count, r, m, _ = self.zd.shape
        pairs = (self.zd[:, :, None] @ self.zd[:, None].mT).reshape(count, r * r, m * m)
        return np.asarray(self.basis.reshape(-1, r * r) @ pairs).reshape(count, -1, m, m)

    @cached_property
    def information(self) -> Array:
        """(vertices, 1 + k, 1 + k) the expected information, along V itself and each V_k."""
        x, changes = self.zd[:, :, :-1], self.changes[:, :, :-1, :-1]
        leverage = product(x, x.swapaxes(1, 2))
        count, k = changes.shape[:2]
        flat = changes.reshape(count, k, -1)
        traces = np.empty((count, 1 + k, 1 + k))
        traces[:, 0, 0] = self.sums.df
        first = np.einsum("kab,vab->vk", self.basis, (self.zz - leverage).sum(axis=3))
        traces[:, 0, 1:] = traces[:, 1:, 0] = first
        traces[:, 1:, 1:] = self._traces(self.zz - 2 * leverage) + flat @ flat.mT
        return traces / 2

    def derivatives(self) -> tuple[Array, Array]:
        """The deviance's gradient and Hessian along the V_k."""
        df, residual = self.sums.df[:, None], self.zd[:, :, -1]
        shares, mixed = self.changes[:, :, -1, -1], self.changes[:, :, -1, :-1]
        second = self._traces(residual[:, :, None] * residual[:, None]) - mixed @ mixed.mT
        observed = df[..., None] * (2 * second - shares[:, :, None] * shares[:, None])
        information = 2 * self.information
        return information[:, 0, 1:] - df * shares, observed - information[:, 1:, 1:]

    def directions_of(self, tested: Array) -> tuple[Array, Array]:
        """Orthonormal (vertices, q, p) mixtures of `tested` on the whitened X, and the mixing."""
        rows = tested.T @ self.whiten[:, :-1, :-1].mT
        unit = whitener(rows @ rows.mT)
        return unit @ rows, unit

    def scores(self, visits: Visits, mixture: Array) -> Array:
        """(vertices, p, subjects) X_i'V^-1 D_i `mixture`, with X and D whitened."""
        mixture = (mixture[:, None] @ self.whiten)[:, 0]
        between = self.sums.between
        shrunk = (mixture[:, None, None] @ (between - self._weighted))[:, :, 0]
        explained = np.einsum("vapn,van->vpn", between[:, :, :-1], shrunk)
        plain = visits.by_subject(self.sums, mixture)
        return np.asarray(self.whiten[:, :-1, :-1] @ (plain - explained))

    def _traces(self, other: Array) -> Array:
        """The sum over subjects of tr(basis[k] zz basis[l] other)."""
        count, r, _, n = other.shape
        sums = self.zz.reshape(count, r * r, n) @ other.reshape(count, r * r, n).mT
        picks = np.einsum("kab,lcd->bcdakl", self.basis, self.basis).reshape(r**4, -1)
        k = len(self.basis)
        traces = (sums.reshape(count, -1) @ picks).reshape(count, k, k)
        return np.asarray((traces + traces.mT) / 2)


def _inverses(roots: Array) -> tuple[Array, Array]:
    """The inverse and determinant of each subject's I + roots roots'."""
    if roots.shape[1] == 1:
        determinants = 1 + roots**2
        return 1 / determinants, determinants[:, 0, 0]
    (a, b), (c, d) = roots.transpose(1, 2, 0, 3)
    upper, lower, across = 1 + a * a + b * b, 1 + c * c + d * d, -(a * c + b * d)
    determinants = upper + lower - 1 + (a * d - b * c) ** 2  # no large terms cancel
    adjugate = np.stack([lower, across, across, upper], axis=1).reshape(roots.shape)
    return adjugate / determinants[:, None, None], determinants


def identified(information: Array) -> Array:
    """Where the rows can tell the variance components apart."""
    usable = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    values = np.linalg.eigvalsh(np.where(usable, information, 0))
    return np.asarray(values[:, 0] > 1e-11 * values[:, -1])


@dataclass(frozen=True, eq=False)
class Estimates:
    """Λ at each vertex. It is NaN where the model is not `estimable`, or did not converge."""

    roots: Array
    estimable: Array


def fit_reml(sums: Sums) -> Estimates:
    """The REML estimates. Each vertex's depends on its own data alone."""
    rss, df = sums.error
    estimable = rss > 0
    roots = np.full(sums.factors.shape[:3], np.nan)
    if estimable.any():
        roots[estimable] = _start(sums.take(estimable), rss[estimable] / df[estimable])
        estimable = np.isfinite(roots[:, 0, 0])
    if estimable.any():
        roots[estimable] = _lowest(sums.take(estimable), roots[estimable])
    return Estimates(roots, estimable)


def _lowest(sums: Sums, start: Array) -> Array:
    """With few subjects there can be a minimum on the boundary and another inside: try both."""
    roots, deviance = _minimise(sums, start)
    if sums.factors.shape[-1] < _FEW_SUBJECTS:
        sd = np.where(singular(roots), 5, 0.1)
        other, lower = _minimise(sums, sd[:, None, None] * np.eye(start.shape[1]))
        better = lower < deviance - 1e-4
        roots[better] = other[better]
    return roots


def _start(sums: Sums, error: Array) -> Array:
    """One step of Fisher scoring, kept off the boundary. In a balanced design that is the fit."""
    identity = np.eye(sums.factors.shape[1])
    guess = np.sqrt(np.maximum(1 / (sums.df * error) - 1, _NOISE) / len(identity))
    at = Likelihood(sums, guess[:, None, None] * identity)
    usable = identified(at.information)[:, None, None]
    shares = np.column_stack([np.ones(len(error)), at.changes[:, :, -1, -1]])[..., None]
    information = np.where(usable, at.information, np.eye(shares.shape[1]))
    parts = np.linalg.solve(information, np.where(usable, shares, 1) / 2)[..., 0]
    covariance = np.tensordot(parts[:, 1:], at.basis, 1)
    covariance += parts[:, :1, None] * at.sd[:, None] ** 2 * identity
    variance = np.fmax(parts[:, 0], error * at.whiten[:, -1, -1] ** 2)
    values, vectors = np.linalg.eigh(at.axes @ covariance @ at.axes.mT)
    sd = np.sqrt(np.maximum(values / variance[:, None], _NOISE / 30))
    return np.where(usable, vectors * sd[:, None], np.nan)


def _minimise(sums: Sums, trial: Array) -> tuple[Array, Array]:
    """Newton steps, each halved until the deviance falls. A vertex leaves when it has converged."""
    found, deviance = np.full(trial.shape, np.nan), np.full(len(trial), np.inf)
    vertices = np.arange(len(trial))
    roots, steps, best = trial.copy(), np.zeros(trial.shape), np.full(len(trial), np.inf)
    for _ in range(_MAX_STEPS):
        at = Likelihood(sums, roots + steps)
        step, gain = _newton(at)
        # Rounding error in the deviance grows with the ratio of the variances.
        rounding = 1e-15 * sums.df * np.einsum("vij,vij->v", at.whiten, at.whiten)
        fell = at.deviance <= best + rounding
        best[fell], roots[fell] = at.deviance[fell], (at.axes * at.sd[:, None])[fell]
        steps = np.where(fell[:, None, None], step, steps / 2)
        done = fell & (gain < _TOLERANCE + rounding)
        found[vertices[done]], deviance[vertices[done]] = (roots + steps)[done], best[done]
        if done.all():
            break
        sums = sums.take(~done)
        vertices, roots, steps, best = (part[~done] for part in (vertices, roots, steps, best))
    return found, deviance


def _newton(at: Likelihood) -> tuple[Array, Array]:
    """The step in Λ, lower triangular along the axes, and the fall in deviance that it promises."""
    gradient, hessian = (np.nan_to_num(part) for part in at.derivatives())
    rows, columns = np.tril_indices(at.sd.shape[1])
    slopes = np.tensordot(gradient, at.basis, 1) / (2 - np.eye(at.sd.shape[1]))
    rates = np.where(rows == columns, 2, 1) * at.sd[:, columns]
    hessian = hessian * rates[:, :, None] * rates[:, None]
    hessian += 2 * slopes[:, rows[:, None], rows] * (columns[:, None] == columns)
    curvatures, vectors = np.linalg.eigh(hessian)
    pull = -np.einsum("vk,vkl->vl", gradient * rates, vectors)
    moves = pull / np.maximum(np.abs(curvatures), 1e-8)
    # A variance of 0 is always stationary, so a saddle there has to be left on purpose.
    saddle = curvatures < -1e-4
    moves = np.where(saddle, np.copysign(np.maximum(np.abs(moves), 0.1), moves), moves)
    gain = np.where(saddle.any(axis=1), np.inf, (pull * moves).sum(axis=1) / 2)
    step = np.zeros(at.axes.shape)
    step[:, rows, columns] = np.einsum("vkl,vl->vk", vectors, np.clip(moves, -0.5, 0.5))
    return at.axes @ step, gain
