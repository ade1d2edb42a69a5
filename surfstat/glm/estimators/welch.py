"""Welch's t or F, generalised to any design as G (Winkler et al. 2014, NeuroImage 92:381).

It has no fixed df, and so exists only inside a permutation test.
"""

from __future__ import annotations

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.glm.estimators.base import Estimate, Shuffling, Source
from surfstat.glm.estimators.refits import ResidualRefit, Scale, eliminated
from surfstat.glm.estimators.residuals import NullResiduals


class WelchRefit(ResidualRefit):
    def __init__(
        self, source: Source, estimate: Estimate, shuffling: Shuffling, groups: Array
    ) -> None:
        solution, hypothesis, sign = source.solution, source.hypothesis, shuffling.sign
        residuals = NullResiduals(
            solution, hypothesis.nuisance, shuffling.mask, float, shuffling.memory
        )
        if len(residuals.partial) or solution.problem.rows.n_variates > 1:
            raise InputError(
                "variance_groups needs one variate and complete data. Leave it out, and fit with "
                "robust=True instead; with several variates, test differences of two levels."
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
        k, (g, m) = self.k, self.grams.shape[:2]
        member = np.abs(self.scheme.apply(arrangements, self.member))
        arranged = self.scheme.apply(arrangements, self.columns)
        parts, squares = self.residuals.products(arranged, of_squares=member)
        parts = parts.reshape(len(parts), g, m, -1)
        fitted = parts.sum(axis=1)
        squares += np.einsum("niv,ngiv->ngv", fitted, self.grams @ fitted[:, None] - 2 * parts)
        weights = self.df[:, None] / np.maximum(squares, 1e-10)
        precision = eliminated(
            (self.grams.reshape(g, -1).T @ weights).reshape(len(parts), m, m, -1), k
        )
        if self.statistic.signed:
            return np.asarray(fitted[:, 0] * np.sqrt(np.maximum(precision[:, 0, 0], 0)))
        shares = self.sizes[:, None] * weights
        spread = ((1 - shares / shares.sum(axis=1, keepdims=True)) ** 2 / self.df[:, None]).sum(
            axis=1
        )
        wald = np.einsum("niv,nijv,njv->nv", fitted[:, :k], precision, fitted[:, :k])
        return np.ascontiguousarray(wald / (k + 2 * (k - 1) / (k + 2) * spread))
