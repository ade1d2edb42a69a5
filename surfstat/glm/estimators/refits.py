"""Statistic maps of many arrangements at once, by the method of Freedman and Lane (1983).

The null model's residuals stay put and the design is rearranged. With residuals of unit length
and an orthonormal design, each statistic is monotone in a partial or canonical correlation that
takes one matrix product, so maps stay on that scale.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np
from scipy import special

from surfstat._types import Array
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.residuals import NullResiduals
from surfstat.glm.source import Source
from surfstat.rft.statistic import Statistic

_LOG_ODDS = np.linspace(-36, 36, 1441)


class Arranger(Protocol):
    """The part of a permutation scheme that a refit needs."""

    @property
    def resamples(self) -> bool:
        """Whether arrangements count how often each row is drawn, with zeros for the observed."""

    @property
    def moves_regressor(self) -> bool:
        """Whether the tested columns alone are rearranged, and not the whole design."""

    def apply(self, arrangements: Array, columns: Array) -> Array:
        """(arrangements, m, rows): (rows, m) design columns as each arrangement places them."""

    def unmoved(self, columns: Array) -> Array:
        """The part of each column that no arrangement changes."""

    def identity(self) -> Array:
        """(1, units) the observed arrangement."""


@dataclass(frozen=True, eq=False)
class Shuffling:
    """What a refit is for: the vertices in `mask`, with `sign` -1 to test the lower tail."""

    scheme: Arranger
    mask: Array
    sign: int
    dtype: Any  # single precision will do if this is float32
    memory: float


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
    """An estimator's statistic under shuffles, on `scale`. Threads share it, and Dask sends it.

    `df` holds each vertex's own, where these differ from the statistic's.
    """

    columns: Array  # what the arrangements act on
    width: int  # values held for each arrangement
    nbytes = 0  # kept in memory throughout; 0 if the data are read again for every block
    nuisance_cost = 0  # multiplications for each arrangement, if covariates are most of the work
    tolerance = 1e-7  # bounds the relative error of a map in double precision

    def __init__(self, statistic: Statistic, shuffling: Shuffling, df: Array | None = None) -> None:
        self.statistic, self.scheme = statistic, shuffling.scheme
        self.dtype = np.dtype(shuffling.dtype)
        self.scale = Scale(1 if statistic.signed else 2, float(statistic.v / statistic.divisor))
        own = np.empty(0) if df is None else df[shuffling.mask]
        self._equivalents = [
            (np.flatnonzero(own == each), self._equivalent(each))
            for each in np.unique(own[own != statistic.v]).tolist()
        ]

    @abstractmethod
    def maps(self, arrangements: Array) -> Array:
        """(arrangements, vertices in the mask)."""

    def release(self) -> None:  # noqa: B027
        """Frees what the calls of `maps` have kept for speed."""

    def at_full_df(self, maps: Array) -> Array:
        """`maps`, with the vertices of other df moved to the value with the same p."""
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


class ConvertedRefit(Refit):
    """Another's maps, moved from their `own` distribution to the same p under `statistic`."""

    def __init__(
        self, refit: Refit, own: Statistic, statistic: Statistic, shuffling: Shuffling
    ) -> None:
        super().__init__(statistic, shuffling)
        self.refit, self.dtype, self.nbytes = refit, refit.dtype, refit.nbytes
        self.width = refit.width + 4 * int(shuffling.mask.sum())
        self.tolerance = 1e-5  # that of the interpolation
        values = np.sinh(np.arange(0, 12, 1e-3))
        self._table = refit.scale.of(values), self.scale.of(statistic.matching(own, values))

    def maps(self, arrangements: Array) -> Array:
        maps = self.refit.maps(arrangements)
        return np.asarray(np.copysign(np.interp(np.abs(maps), *self._table), maps), self.dtype)

    def release(self) -> None:
        self.refit.release()


class ResidualRefit(Refit):
    """Works by products with `residuals`."""

    def __init__(
        self, statistic: Statistic, residuals: NullResiduals, shuffling: Shuffling, df: Array | None
    ) -> None:
        super().__init__(statistic, shuffling, df)
        self.residuals, self.dtype = residuals, residuals.dtype
        self.nbytes = 0 if residuals.streamed else residuals.nbytes

    def release(self) -> None:
        self.residuals.release()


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
        basis, nuisance = hypothesis.model.basis, source.nuisance
        if not len(residuals.partial):
            self.tolerance = 1e-10 if self.q == 1 else self.tolerance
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
        self.nuisance_cost = (m - self.k) * math.prod(residuals.shape) * (m > 3 * self.k)

    def products(self, arrangements: Array) -> Array:
        """(arrangements, columns, vertices × variates) with orthonormal columns, tested first."""
        arranged, partial = self.scheme.apply(arrangements, self.columns), self.residuals.partial
        pairs = arranged[:, :, None] * arranged[:, None] if len(partial) else None
        products, *grams = self.residuals.products(arranged, of_presence=pairs)
        if len(partial):
            shaped = products.reshape(*products.shape[:2], -1, self.q)
            shaped[:, :, partial] = orthonormalised(shaped[:, :, partial], grams[0])
        return products

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import largest_roots, partial_correlations

        products = self.products(arrangements)
        if self.q > 1:
            shaped = products.reshape(*products.shape[:2], -1, self.q)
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
