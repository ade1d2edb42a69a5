"""Statistic maps of many arrangements at once, by the method of Freedman and Lane (1983).

The null model's residuals stay put and the design is rearranged. With residuals of unit length
and an orthonormal design, each statistic is monotone in a partial or canonical correlation that
takes one matrix product, so maps stay on that scale.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import special

from surfstat._types import Array
from surfstat.glm.estimators.base import Estimate, Shuffling, Source
from surfstat.glm.estimators.residuals import NullResiduals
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


class Refit(ABC):
    """An estimator's statistic under shuffles, on `scale`. Threads share it, and Dask sends it."""

    scale: Scale
    columns: Array  # what the arrangements act on
    width: int  # values held for each arrangement
    dtype: np.dtype[Any]
    nbytes: int  # kept in memory throughout; 0 if the data are read again for every block

    @abstractmethod
    def maps(self, arrangements: Array) -> Array:
        """(arrangements, vertices in the mask)."""

    @abstractmethod
    def release(self) -> None:
        """Frees what the calls of `maps` have kept for speed."""


class ResidualRefit(Refit):
    """Works by products with `residuals`. `df` holds each vertex's own, if some have gaps."""

    def __init__(
        self, statistic: Statistic, residuals: NullResiduals, shuffling: Shuffling, df: Array | None
    ) -> None:
        self.statistic, self.residuals, self.scheme = statistic, residuals, shuffling.scheme
        self.dtype, self.nbytes = residuals.dtype, 0 if residuals.streamed else residuals.nbytes
        factor = statistic.v / statistic.divisor
        self.scale = Scale(1 if statistic.signed else 2, float(factor))
        self._equivalents = []
        if df is not None:
            own = df[residuals.vertices[residuals.partial]]
            self._equivalents = [
                (residuals.partial[own == each], self._equivalent(each))
                for each in np.unique(own).tolist()
            ]

    def release(self) -> None:
        self.residuals.release()

    def at_full_df(self, maps: Array) -> Array:
        """`maps`, with the vertices that have gaps moved to the value with the same p."""
        for some, equivalent in self._equivalents:
            own, form = maps[:, some], self.scale.form
            odds = np.clip(
                special.logit(np.minimum(np.abs(own), 1) ** (2 / form)), *_LOG_ODDS[[0, -1]]
            )
            maps[:, some] = np.sign(own) * special.expit(equivalent(odds)) ** (form / 2)
        return maps

    def _equivalent(self, df: float) -> Callable[[Array], Array]:
        """From the log odds of r² at `df` to those with the same p at the full df."""
        from scipy.interpolate import CubicSpline

        full, form = self.statistic.v, self.scale.form
        own = (np.exp(_LOG_ODDS) * self.scale.factor * df / full) ** (form / 2)
        odds = self.statistic.equivalent(own, df, full) ** (2 / form) / self.scale.factor
        return cast(
            Callable[[Array], Array], CubicSpline(_LOG_ODDS, np.log(np.maximum(odds, 1e-300)))
        )


class LinearRefit(ResidualRefit):
    """t, F, T² or Roy's root."""

    def __init__(self, source: Source, estimate: Estimate, shuffling: Shuffling) -> None:
        solution, hypothesis = source.solution, source.hypothesis
        self.k, self.q = hypothesis.k, solution.problem.rows.n_variates
        dtype = shuffling.dtype if self.q == 1 and not len(solution.partial) else float
        residuals = NullResiduals(
            solution, hypothesis.nuisance, shuffling.mask, dtype, shuffling.memory
        )
        super().__init__(estimate.nominal or estimate.statistic, residuals, shuffling, solution.df)
        basis = hypothesis.model.basis
        nuisance = basis @ hypothesis.nuisance
        if not len(residuals.partial):
            # What no arrangement moves stays orthogonal to the residuals, and needs no product.
            _, moved, axes = np.linalg.svd(
                nuisance - self.scheme.unmoved(nuisance), full_matrices=False
            )
            nuisance = nuisance @ axes[moved > 1e-9].T
        self.columns = np.hstack([shuffling.sign * basis @ hypothesis.tested, nuisance]).astype(
            residuals.dtype
        )
        m = self.columns.shape[1]
        self.width = residuals.shape[1] * (m + (m > 1 or self.q > 1))
        self.width += len(residuals.partial) * 3 * m * m + 2 * m * residuals.shape[0]

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import largest_roots, partial_correlations

        arranged, partial = self.scheme.apply(arrangements, self.columns), self.residuals.partial
        pairs = arranged[:, :, None] * arranged[:, None] if len(partial) else None
        products, *grams = self.residuals.products(arranged, of_presence=pairs)
        shaped = products.reshape(*products.shape[:2], -1, self.q)
        if len(partial):
            shaped[:, :, partial] = orthonormalised(shaped[:, :, partial], grams[0])
        if self.q > 1:
            maps = np.empty((len(shaped), shaped.shape[2]))
            largest_roots(np.ascontiguousarray(shaped), self.k, np.eye(self.q)[None], maps)
        elif products.shape[1] == 1:
            maps = products[:, 0]
        else:
            maps = np.empty_like(products[:, 0])
            partial_correlations(products, self.k, maps)
        if self.k == self.q == 1 and not self.statistic.signed:
            maps *= maps
        return self.at_full_df(maps)


def orthonormalised(products: Array, grams: Array) -> Array:
    """Products with the design made orthonormal on each vertex's own rows, nuisance first."""
    for j in reversed(range(products.shape[1])):
        pivot = grams[:, j, j]
        scale = np.where(pivot > 1e-9, np.maximum(pivot, 1e-9) ** -0.5, 0)
        products[:, j] *= scale[..., None]
        overlap = grams[:, :j, j] * scale[:, None]
        products[:, :j] -= overlap[..., None] * products[:, None, j]
        grams[:, :j, :j] -= overlap[:, :, None] * overlap[:, None]
    return products


def eliminated(matrices: Array, keep: int) -> Array:
    """Schur complements on the first `keep` rows of (n, m, m, vertices) symmetric matrices."""
    for j in reversed(range(keep, matrices.shape[1])):
        side = matrices[:, :j, j]
        pivot = np.maximum(matrices[:, j, j], 1e-12)[:, None, None]
        matrices = matrices[:, :j, :j] - side[:, :, None] * side[:, None] / pivot
    return matrices
