"""The restricted wild bootstrap of a sandwich statistic: one random sign for each unit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.base import Shuffling
from surfstat.glm.estimators.refits import ResidualRefit, eliminated
from surfstat.glm.estimators.residuals import NullResiduals

if TYPE_CHECKING:
    from surfstat.glm.estimators.sandwich import Sandwich


class WildRefit(ResidualRefit):
    """The estimate and its sandwich are both recomputed, with the working covariance held fixed.

    All that changes with the signs is linear in the null model's residuals, and so comes from one
    matrix product. Vertices with gaps have weights of their own, and are summed by unit first.
    """

    def __init__(self, fit: Sandwich, shuffling: Shuffling) -> None:
        solution, hypothesis, estimate = fit.source.solution, fit.source.hypothesis, fit.estimate
        residuals = NullResiduals(
            solution, hypothesis.nuisance, shuffling.mask, shuffling.dtype, shuffling.memory
        )
        super().__init__(estimate.statistic, residuals, shuffling, estimate.df_map)
        units, (n, self.p), self.k = fit.working.units, fit.matrix.shape, hypothesis.k
        self.q, self.sign, z = solution.problem.rows.n_variates, shuffling.sign, self.p - self.k
        self.columns = units.gathered(fit.complete.flipped_terms()[0])
        # The null model is not the least-squares one of `residuals`.
        dual = units.gathered(fit.complete.null_dual(fit.variances)[0])
        self._null = (fit.matrix @ fit.complete.to_matrix[0, :, :z], dual.T)
        self._firsts = np.unique(units.of_row, return_index=True)[1]
        self._by_unit = self._summed_by_unit(fit)
        lost = self.k - 1 if self.q == 1 else 0
        self._df = np.full(len(residuals.vertices), estimate.statistic.v + lost, residuals.dtype)
        if estimate.df_map is not None:
            self._df[:] = estimate.df_map[residuals.vertices] + lost

        whiten = residuals.whiten
        observed = fit.covariance[residuals.vertices].reshape(-1, self.k, self.q, self.k, self.q)
        observed = np.einsum("vab,vsbtc,vdc->satdv", whiten, observed, whiten)
        _, cross = self._terms(self.scheme.identity())
        self._constant = (observed.reshape(cross.shape[1:]) + cross[0]).astype(residuals.dtype)
        m, size = self.columns.shape[1], self.k * self.q
        self.width = residuals.shape[1] * (m + 2 + 3 * size * size) + 3 * m * n

    def maps(self, arrangements: Array) -> Array:
        effect, cross = self._terms(arrangements)
        covariance = np.subtract(self._constant, cross, out=cross)
        if effect.shape[1] == 1:
            d, total = effect[:, 0], covariance[:, 0, 0]
            np.maximum(total, 1e-30, out=total)
            total *= self._df
            total += d * d
            maps = self.sign * d / np.sqrt(total) if self.statistic.signed else d * d / total
        else:
            bordered = np.pad(covariance, ((0, 0), (1, 0), (1, 0), (0, 0)))
            bordered[:, 0, 1:] = bordered[:, 1:, 0] = effect
            wald = np.maximum(-eliminated(bordered, 1)[:, 0, 0], 0)
            maps = wald / (wald + self._df)
        return self.at_full_df(maps)

    def _terms(self, arrangements: Array) -> tuple[Array, Array]:
        """The (arrangements, k q, vertices) effect, and what it takes off the sandwich."""
        k, p, q, count = self.k, self.p, self.q, len(arrangements)
        left = self.scheme.apply(arrangements, self.columns)
        left -= left @ self._null[0] @ self._null[1]
        products = self.residuals.products(left)[0].reshape(count, left.shape[1], -1, q)
        if len(self.residuals.partial):
            signs = self.scheme.apply(arrangements, np.ones((len(self.columns), 1), products.dtype))
            gaps = np.tensordot(signs[:, 0, self._firsts], self._by_unit, 1)
            products[:, :, self.residuals.partial] = gaps
        fitted, terms = products[:, :p], products[:, p:].reshape(count, k, k, p, -1, q)
        cross = np.einsum("npva,nstpvb->nsatbv", fitted, terms).reshape(count, k * q, k * q, -1)
        effect = fitted[:, p - k :].swapaxes(2, 3).reshape(count, k * q, -1)
        return effect, cross + cross.swapaxes(1, 2)

    def _summed_by_unit(self, fit: Sandwich) -> Array:
        """(units, terms, vertices with gaps, variates)."""
        residuals, units, z = self.residuals, fit.working.units, self.p - self.k
        shape = (units.shape[0], self.columns.shape[1], len(residuals.partial), self.q)
        sums = np.empty(shape, residuals.dtype)
        for some, design, which, data in fit.with_gaps(residuals.vertices[residuals.partial]):
            data = data @ residuals.whiten[residuals.partial[some]].mT
            nuisance = (design.null_dual(fit.variances)[which].mT @ units.spread(data)).sum(axis=1)
            data -= fit.matrix @ design.to_matrix[which, :, :z] @ nuisance
            found = design.flipped_terms()[which].mT @ units.spread(data)
            sums[:, :, some] = found.transpose(1, 2, 0, 3)
        return sums
