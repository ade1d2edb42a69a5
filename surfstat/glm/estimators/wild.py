"""The restricted wild bootstrap of a sandwich statistic: one random sign for each unit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.cr2 import CR2
from surfstat.glm.estimators.refits import Refit, Shuffling, eliminated
from surfstat.glm.estimators.residuals import NullResiduals

if TYPE_CHECKING:
    from surfstat.glm.estimators.sandwich import Sandwich


class OwnDesigns(NamedTuple):
    """`some` of the vertices that were asked for, and `which` of the designs each one has."""

    some: slice
    design: CR2
    which: Array
    data: Array  # (vertices, rows, variates), with 0 where they are missing
    matrix: Array  # ([vertices,] rows, p)
    to_rows: Array  # ([vertices,] rows of the contrast, p)


class WildRefit(Refit):
    """The estimate and its sandwich are both recomputed, with the working covariance held fixed.

    All that changes with the signs is linear in the null model's residuals, and so comes from one
    matrix product. Vertices with designs of their own are summed by unit first.
    """

    def __init__(self, fit: Sandwich, shuffling: Shuffling) -> None:
        solution, hypothesis, estimate = fit.source.solution, fit.source.hypothesis, fit.estimate
        super().__init__(estimate.nominal or estimate.statistic, shuffling, estimate.df_map)
        (n, self.p), self.k, vertices = (
            fit.matrix.shape,
            hypothesis.k,
            np.flatnonzero(shuffling.mask),
        )
        self.q, self.sign, z = solution.problem.rows.n_variates, shuffling.sign, self.p - self.k
        self._own, self._firsts = (
            np.flatnonzero(np.isin(vertices, fit.own)),
            fit.source.units.firsts,
        )
        self.residuals = None
        if len(self._own) < len(vertices):
            self.residuals = NullResiduals(
                solution, hypothesis.nuisance, shuffling.mask, self.dtype, shuffling.memory
            )
            whiten = self.residuals.whiten
        else:
            whiten = np.linalg.inv(np.linalg.cholesky(solution.products[vertices]))
        self.columns = fit.complete.flipped_terms()[0]
        # The null model is not the least-squares one of `residuals`.
        dual = fit.complete.null_dual(fit.variances)[0]
        self._null = (fit.matrix @ fit.complete.to_matrix[0, :, :z], dual.T)
        self._by_unit = self._summed_by_unit(fit, vertices[self._own], whiten[self._own])
        if self.residuals is None or not self.residuals.streamed:
            self.nbytes = self.residuals.nbytes if self.residuals else self._by_unit.nbytes
        lost = self.k - 1 if self.q == 1 else 0
        self._df = np.full(len(vertices), self.statistic.v + lost, self.dtype)
        if estimate.df_map is not None:
            self._df[:] = estimate.df_map[vertices] + lost

        observed = fit.covariance[vertices].reshape(-1, self.k, self.q, self.k, self.q)
        observed = np.einsum("vab,vsbtc,vdc->satdv", whiten, observed, whiten)
        _, cross = self._terms(self.scheme.identity())
        self._constant = (observed.reshape(cross.shape[1:]) + cross[0]).astype(self.dtype)
        m, size = self.columns.shape[1], self.k * self.q
        self.width = len(vertices) * self.q * (m + 2 + 3 * size * size) + 3 * m * n

    def release(self) -> None:
        if self.residuals is not None:
            self.residuals.release()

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
        signs = self.scheme.apply(arrangements, np.ones((len(self.columns), 1), self.dtype))
        products = own = np.tensordot(signs[:, 0, self._firsts], self._by_unit, 1)
        if self.residuals is not None:
            left = self.scheme.apply(arrangements, self.columns)
            left -= left @ self._null[0] @ self._null[1]
            products = self.residuals.products(left)[0].reshape(count, left.shape[1], -1, q)
            products[:, :, self._own] = own
        fitted, terms = products[:, :p], products[:, p:].reshape(count, k, k, p, -1, q)
        cross = np.einsum("npva,nstpvb->nsatbv", fitted, terms).reshape(count, k * q, k * q, -1)
        effect = fitted[:, p - k :].swapaxes(2, 3).reshape(count, k * q, -1)
        return effect, cross + cross.swapaxes(1, 2)

    def _summed_by_unit(self, fit: Sandwich, vertices: Array, whiten: Array) -> Array:
        """(units, terms, vertices, variates)."""
        units, z = fit.source.units, self.p - self.k
        sums = np.empty((units.count, self.columns.shape[1], len(vertices), self.q), self.dtype)
        for some, design, which, data, matrix, _ in fit.own_designs(vertices):
            data = data @ whiten[some].mT
            nuisance = design.null_dual(fit.variances)[which].mT @ data
            data -= matrix @ (design.to_matrix[which, :, :z] @ nuisance)
            found = units.products(design.flipped_terms()[which], data)
            sums[:, :, some] = found.transpose(1, 2, 0, 3)
        return sums
