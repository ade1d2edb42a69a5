"""Welch's t or F, generalised to any design as G (Winkler et al. 2014, NeuroImage 92:381).

It has no fixed df, and so exists only inside a permutation test.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array, frozen
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.refits import ResidualRefit, Scale, Shuffling, eliminated
from surfstat.glm.estimators.residuals import NullResiduals
from surfstat.glm.info import Method
from surfstat.glm.source import Source


class WelchRefit(ResidualRefit):
    def __init__(
        self, source: Source, estimate: Estimate, shuffling: Shuffling, groups: Array
    ) -> None:
        solution, hypothesis, sign = source.solution, source.hypothesis, shuffling.sign
        residuals = NullResiduals(
            solution, hypothesis.nuisance, shuffling.mask, float, shuffling.memory
        )
        super().__init__(estimate.statistic, residuals, shuffling, None)
        self.scale, self.k = Scale(0, 1.0), hypothesis.k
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
        k, (fitted, weights) = self.k, self._fit(arrangements)
        precision = eliminated(self._gram(weights), k)
        if self.statistic.signed:
            return np.asarray(fitted[:, 0] * np.sqrt(np.maximum(precision[:, 0, 0], 0)))
        wald = np.einsum("niv,nijv,njv->nv", fitted[:, :k], precision, fitted[:, :k])
        return np.ascontiguousarray(wald / (k + 2 * (k - 1) / (k + 2) * self._spread(weights)))

    def own_df(self) -> Array:
        """The observed map's: Satterthwaite's for one row, and Welch's (1951) for several."""
        weights = self._fit(self.scheme.identity())[1]
        if self.k > 1:
            return np.asarray(self.k * (self.k + 2) / 3 / self._spread(weights)[0])
        tested = np.linalg.inv(np.moveaxis(self._gram(weights)[0], -1, 0))[:, 0]
        parts = np.einsum("vi,gij,vj->gv", tested, self.grams, tested) * weights[0]
        return np.asarray(parts.sum(axis=0) ** 2 / (parts**2 / self.df[:, None]).sum(axis=0))

    def _gram(self, weights: Array) -> Array:
        g, m = self.grams.shape[:2]
        return np.asarray(self.grams.reshape(g, -1).T @ weights).reshape(len(weights), m, m, -1)

    def _spread(self, weights: Array) -> Array:
        shares = self.sizes[:, None] * weights
        shares /= shares.sum(axis=1, keepdims=True)
        return np.asarray(((1 - shares) ** 2 / self.df[:, None]).sum(axis=1))

    def _fit(self, arrangements: Array) -> tuple[Array, Array]:
        """The coordinates of least squares, and the inverse of each group's variance."""
        g, m = self.grams.shape[:2]
        member = np.abs(self.scheme.apply(arrangements, self.member))
        arranged = self.scheme.apply(arrangements, self.columns)
        parts, squares = self.residuals.products(arranged, of_squares=member)
        parts = parts.reshape(len(parts), g, m, -1)
        fitted = parts.sum(axis=1)
        squares += np.einsum("niv,ngiv->ngv", fitted, self.grams @ fitted[:, None] - 2 * parts)
        return fitted, self.df[:, None] / np.maximum(squares, 1e-10)


def as_welch(estimate: Estimate, refit: WelchRefit, mask: Array, observed: Array) -> Estimate:
    """The estimate with the `observed` statistic, and its df, at the vertices of `mask`."""
    stat, df = np.full((2, len(mask)), np.nan)
    stat[mask], df[mask] = observed, refit.own_df()
    error = np.divide(estimate.effect, stat, np.full_like(estimate.effect, np.nan), where=stat != 0)
    small = (
        "A variance group has fewer than 8 observations. If it is also the noisier one, p-values "
        "can be too small by a factor of two."
    )
    return replace(
        estimate,
        stat=frozen(stat),
        standard_error=frozen(error) if estimate.statistic.signed else None,
        df_map=frozen(df),
        method=Method("welch", variances="by group", df="own"),
        cautions=(small,) * bool(refit.sizes.min() < 8),
    )
