"""Statistic maps of many arrangements at once, by the method of Freedman and Lane (1983).

The null model's residuals stay put and the design is rearranged. With residuals of unit length
and an orthonormal design, t, F and T² are monotone in a partial correlation that takes one matrix
product, so maps stay on that scale. Welch's statistic has no such form and is computed in full.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.glm.cspm import Source
from surfstat.permutation.residuals import NullResiduals
from surfstat.permutation.shuffles import Shuffler
from surfstat.rft.statistic import Statistic

_LOG_ODDS = np.linspace(-36, 36, 1441)


@dataclass(frozen=True)
class Scale:
    """How map values stand for statistics: `kernels.to_statistic`, and its inverse."""

    form: int
    factor: float

    def of(self, stat: Array | float) -> Array:
        stat = np.clip(stat, -1e150, 1e150)
        if self.form == 1:
            return np.asarray(stat / np.sqrt(stat * stat + self.factor))
        return np.asarray(stat / (stat + self.factor) if self.form else stat)

    def to_statistic(self, x: Array) -> Array:
        if self.form == 1:
            return np.asarray(x * np.sqrt(self.factor / np.maximum(1 - x * x, 1e-15)))
        return np.asarray(self.factor * x / np.maximum(1 - x, 1e-15) if self.form else x)


class LinearStatistic:
    """t, F or T². `sign` is -1 to test the lower tail."""

    def __init__(
        self,
        source: Source,
        statistic: Statistic,
        residuals: NullResiduals,
        shuffler: Shuffler,
        sign: int,
    ) -> None:
        hypothesis = source.hypothesis
        self.residuals, self.shuffler, self.statistic = residuals, shuffler, statistic
        self.k, self.q = hypothesis.k, source.observations.n_variates
        basis = hypothesis.model.basis
        nuisance = basis @ hypothesis.nuisance
        if not len(residuals.partial):
            # What no arrangement moves stays orthogonal to the residuals, and needs no product.
            _, moved, axes = np.linalg.svd(
                nuisance - shuffler.unmoved(nuisance), full_matrices=False
            )
            nuisance = nuisance @ axes[moved > 1e-9].T
        self.columns = np.hstack([sign * basis @ hypothesis.tested, nuisance]).astype(
            residuals.dtype
        )
        factor = statistic.v / (statistic.k if statistic.kind == "f" else 1)
        self.scale = Scale(1 if statistic.signed else 2, float(factor))
        self._partial_df = source.solution.df[residuals.vertices[residuals.partial]]
        self._equivalents = {
            df: self._equivalent(df) for df in np.unique(self._partial_df).tolist()
        }
        m = self.columns.shape[1]
        #: Values held for each arrangement.
        self.width = residuals.shape[1] * (m + (m > 1) + 3 * m * m * (self.q > 1))
        self.width += len(residuals.partial) * 3 * m * m + 2 * m * residuals.shape[0]

    def maps(self, arrangements: Array) -> Array:
        from surfstat.permutation.kernels import partial_correlations

        arranged, partial = self.shuffler.apply(arrangements, self.columns), self.residuals.partial
        pairs = arranged[:, :, None] * arranged[:, None] if len(partial) else None
        products, *grams = self.residuals.products(arranged, of_presence=pairs)
        shaped = products.reshape(*products.shape[:2], -1, self.q)
        if len(partial):
            shaped[:, :, partial] = _orthonormalised(shaped[:, :, partial], grams[0])
        if self.q > 1:
            maps = _multiple_correlation(shaped)
        elif products.shape[1] == 1:
            maps = products[:, 0]
        else:
            maps = np.empty_like(products[:, 0])
            partial_correlations(products, self.k, maps)
        if self.k == self.q == 1 and not self.statistic.signed:
            maps *= maps
        for df, equivalent in self._equivalents.items():
            some = partial[self._partial_df == df]
            own, form = maps[:, some], self.scale.form
            odds = np.clip(
                special.logit(np.minimum(np.abs(own), 1) ** (2 / form)), *_LOG_ODDS[[0, -1]]
            )
            maps[:, some] = np.sign(own) * special.expit(equivalent(odds)) ** (form / 2)
        return maps

    def _equivalent(self, df: int) -> Callable[[Array], Array]:
        """From the log odds of r² at `df` to those with the same p at the full df."""
        from scipy.interpolate import CubicSpline

        full, form = self.statistic.v, self.scale.form
        own = (np.exp(_LOG_ODDS) * self.scale.factor * df / full) ** (form / 2)
        odds = self.statistic.equivalent(own, df, full) ** (2 / form) / self.scale.factor
        return cast(
            Callable[[Array], Array], CubicSpline(_LOG_ODDS, np.log(np.maximum(odds, 1e-300)))
        )


def _orthonormalised(products: Array, grams: Array) -> Array:
    """Products with the design made orthonormal on each vertex's own rows, nuisance first."""
    for j in reversed(range(products.shape[1])):
        pivot = grams[:, j, j]
        scale = np.where(pivot > 1e-9, np.maximum(pivot, 1e-9) ** -0.5, 0)
        products[:, j] *= scale[..., None]
        overlap = grams[:, :j, j] * scale[:, None]
        products[:, :j] -= overlap[..., None] * products[:, None, j]
        grams[:, :j, :j] -= overlap[:, :, None] * overlap[:, None]
    return products


def _eliminate(matrices: Array, keep: int) -> Array:
    """Schur complements on the first `keep` rows of (n, m, m, vertices) symmetric matrices."""
    for j in reversed(range(keep, matrices.shape[1])):
        side = matrices[:, :j, j]
        pivot = np.maximum(matrices[:, j, j], 1e-12)[:, None, None]
        matrices = matrices[:, :j, :j] - side[:, :, None] * side[:, None] / pivot
    return matrices


def _multiple_correlation(products: Array) -> Array:
    """T² / (T² + v): the share of the tested column that the variates explain."""
    unexplained = -np.einsum("nivq,njvq->nijv", products, products)
    for j in range(1, products.shape[1]):
        unexplained[:, j, j] += 1
    return np.ascontiguousarray(-_eliminate(unexplained, 1)[:, 0, 0])


class WelchStatistic:
    """Welch's t or F, generalised to any design as G (Winkler et al. 2014, NeuroImage 92:381)."""

    scale = Scale(0, 1.0)

    def __init__(
        self,
        source: Source,
        statistic: Statistic,
        residuals: NullResiduals,
        shuffler: Shuffler,
        sign: int,
        groups: Array,
    ) -> None:
        if len(residuals.partial) or source.observations.n_variates > 1:
            raise InputError(
                "variance_groups needs one variate and complete data. Fit with min_coverage=1, "
                "and test each variate by itself."
            )
        hypothesis = source.hypothesis
        self.residuals, self.shuffler, self.signed = residuals, shuffler, statistic.signed
        self.k = hypothesis.k
        basis = hypothesis.model.basis @ np.hstack([sign * hypothesis.tested, hypothesis.nuisance])
        self.member = (groups[:, None] == np.unique(groups)).astype(float)
        self.columns = (self.member[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        self.grams = np.einsum("ng,ni,nj->gij", self.member, basis, basis)
        self.sizes = self.member.sum(axis=0) * source.solution.problem.row_share
        self.df = self.sizes - np.trace(self.grams, axis1=1, axis2=2)
        if self.df.min() < 1 - 1e-9:
            raise InputError(
                "A variance group has too few observations to estimate its variance; each needs "
                "at least one more than its own parameters. Merge the smallest groups."
            )
        g, m = self.grams.shape[:2]
        self.width = residuals.shape[1] * (2 * g * m + 3 * m * m + 4 * g) + 2 * g * m * len(basis)

    def maps(self, arrangements: Array) -> Array:
        k, (g, m) = self.k, self.grams.shape[:2]
        member = np.abs(self.shuffler.apply(arrangements, self.member))
        arranged = self.shuffler.apply(arrangements, self.columns)
        parts, squares = self.residuals.products(arranged, of_squares=member)
        parts = parts.reshape(len(parts), g, m, -1)
        fitted = parts.sum(axis=1)
        squares += np.einsum("niv,ngiv->ngv", fitted, self.grams @ fitted[:, None] - 2 * parts)
        weights = self.df[:, None] / np.maximum(squares, 1e-10)
        precision = _eliminate(
            (self.grams.reshape(g, -1).T @ weights).reshape(len(parts), m, m, -1), k
        )
        if self.signed:
            return np.asarray(fitted[:, 0] * np.sqrt(np.maximum(precision[:, 0, 0], 0)))
        shares = self.sizes[:, None] * weights
        spread = ((1 - shares / shares.sum(axis=1, keepdims=True)) ** 2 / self.df[:, None]).sum(
            axis=1
        )
        wald = np.einsum("niv,nijv,njv->nv", fitted[:, :k], precision, fitted[:, :k])
        return np.ascontiguousarray(wald / (k + 2 * (k - 1) / (k + 2) * spread))
