"""Standard errors from the scatter of independent rows (HC2) or of whole subjects (CR2).

With subjects whose visits differ, the fit is generalised least squares under a pooled working
covariance: a marginal model. The sandwich stays valid if that covariance is wrong.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array, frozen
from surfstat.domain import Domain
from surfstat.glm.estimators.base import (
    Estimate,
    Estimator,
    Shuffling,
    Source,
    effect_size,
    squeezed,
)
from surfstat.glm.estimators.multivariate import mahalanobis
from surfstat.glm.estimators.refits import Refit
from surfstat.glm.estimators.subjects import Linearised
from surfstat.glm.estimators.wild import WildRefit
from surfstat.glm.estimators.working import Working, working_covariance
from surfstat.glm.pooling import variance_profile
from surfstat.glm.solve import projections, roughness_of, scaled_scatter, scatter
from surfstat.rft.statistic import Statistic

_CHUNK = 2e6  # values in the arrays of one group of vertices with gaps


@dataclass(frozen=True, eq=False)
class _Parts:
    """Per vertex, with k tested directions and q variates."""

    effect: Array  # (vertices, k, q) along the directions
    loadings: Array  # (vertices, rows, k) from there to the contrast's own rows
    df: Array  # (vertices,) η; 0 where the variance cannot be estimated
    covariance: Array  # (vertices, k q, k q)
    differences: Array  # (k q, pairs) of the scores


class Sandwich(Estimator):
    wild = True

    @staticmethod
    def suits(source: Source) -> bool:
        return source.plan.robust or source.longitudinal

    @cached_property
    def working(self) -> Working:
        return working_covariance(self.source)

    @cached_property
    def directions(self) -> Array:
        return np.hstack([self.source.hypothesis.nuisance, self.source.hypothesis.tested])

    @cached_property
    def matrix(self) -> Array:
        """The design, orthonormal and with the tested columns last."""
        return np.asarray(self.source.hypothesis.model.basis @ self.directions)

    @cached_property
    def complete(self) -> Linearised:
        return self._linearised(np.ones((1, len(self.matrix)), bool))

    @cached_property
    def variances(self) -> Array:
        """What the df take the whitened rows' variances to be."""
        return self.profile if self.source.plan.robust else np.ones((*self.working.units.shape, 1))

    @cached_property
    def profile(self) -> Array:
        """(units, slots, 1) relative variances of the whitened rows, pooled over vertices."""
        units, solution = self.working.units, self.source.solution
        basis = units.gathered(self.complete.basis[0])
        residuals = self.working.whiten(solution.sample.values.reshape(len(basis), -1))
        if self.source.longitudinal:
            residuals = residuals - basis @ (basis.T @ residuals)
        return units.spread(variance_profile(residuals, basis, solution.problem.row_share)[:, None])

    def estimated(self) -> Estimate:
        source, solution, k = self.source, self.source.solution, self.source.hypothesis.k
        q, df = solution.problem.rows.n_variates, float(self.complete.df(self.variances)[0])
        self._check(df - k * q + 1)
        parts = self._parts(df)
        region = self._region(parts)
        inside, lost = region.mask, int(solution.region.mask.sum() - region.mask.sum())
        self.covariance, own = parts.covariance, np.where(inside, parts.df, np.nan)
        statistic, stat = self._statistic(parts, inside, df)
        own -= df - statistic.v
        effect = np.einsum("vrk,vkq->rvq", parts.loadings, parts.effect)
        blocks = parts.covariance.reshape(-1, k, q, k, q)
        variance = np.einsum("vrs,vsata,vrt->rva", parts.loadings, blocks, parts.loadings)
        effect[:, ~inside] = variance[:, ~inside] = np.nan
        # The scatter of independent rows has the residual df, however well it is known.
        sized = own if source.longitudinal else np.where(inside, solution.df, np.nan)
        size, name = effect_size(source, statistic, stat, sized, effect[0, :, 0])
        some = solution.partial[inside[solution.partial]]
        stat[some] = statistic.equivalent(stat[some], own[some], statistic.v)
        # The k scores of a variate make one unit vector, which does not depend on their coding.
        differences = parts.differences.reshape(k, q, -1).sum(axis=0)
        squares = np.einsum("vsasa->av", blocks)
        # Below 3 df theory is Bonferroni's, and needs the FWHM only for the record.
        spread = max(k * df, min(solution.problem.df, 3))
        return Estimate(
            statistic,
            roughness_of(solution.problem.domain, region, squares, differences, spread),
            frozen(stat),
            squeezed(effect),
            squeezed(np.sqrt(variance)),
            size,
            name,
            frozen(own) if len(some) else None,
            "marginal" if source.longitudinal else "sandwich",
            self._name(),
            excluded={"too few values for a robust variance": lost} if lost else {},
        )

    def refit(self, shuffling: Shuffling) -> Refit:
        return WildRefit(self, shuffling)

    def with_gaps(self, vertices: Array) -> Iterator[tuple[slice, Linearised, Array, Array]]:
        """Some of the `vertices` at a time: their patterns, each one's pattern, and its data.

        The data are (vertices, rows, variates), with 0 where they are missing.
        """
        if not len(vertices):
            return
        values = self.source.solution.problem.rows.take(vertices)
        k, p = self.source.hypothesis.k, self.matrix.shape[1]
        step = max(int(_CHUNK / np.prod(self.working.units.shape) / (k * k + 1) / p), 1)
        for start in range(0, len(vertices), step):
            block = values[:, start : start + step].swapaxes(0, 1)
            present = np.isfinite(block)
            patterns, which = np.unique(present[..., 0], axis=0, return_inverse=True)
            data = np.where(present, block, 0).astype(float)
            yield slice(start, start + step), self._linearised(patterns), which.ravel(), data

    def _linearised(self, present: Array) -> Linearised:
        units, factor = self.working.units, self.working.factor
        return Linearised(units, self.matrix, self.source.hypothesis.k, factor, present)

    def _parts(self, df: float) -> _Parts:
        source, solution, units = self.source, self.source.solution, self.working.units
        k, (_, n_vertices, q) = source.hypothesis.k, solution.coordinates.shape
        if source.longitudinal:
            fitted = projections(solution.problem, units.gathered(self.complete.dual[0]))
        else:
            fitted = np.tensordot(self.directions.T, solution.coordinates, 1)
        to_rows = source.hypothesis.estimator @ self.directions
        effect = fitted[-k:].swapaxes(0, 1).copy()
        loadings = np.repeat(to_rows @ self.complete.to_matrix[..., -k:], n_vertices, axis=0)
        own, partial = np.full(n_vertices, df), solution.partial
        scores = np.empty((units.shape[0], len(partial), k, q))
        for some, design, which, data in self.with_gaps(partial):
            spread, vertices = units.spread(data), partial[some]
            coordinates = (design.dual[which].mT @ spread).sum(axis=1)
            found = design.adjusted[which].mT @ spread - design.leak[which] @ coordinates[:, None]
            scores[:, some], effect[vertices] = found.swapaxes(0, 1), coordinates[:, -k:]
            loadings[vertices] = to_rows @ design.to_matrix[which][..., -k:]
            own[vertices] = _rounded(design.df(self.variances) * (design.unseen < 1e-6))[which]
        if k == units.shape[1] == 1 and not len(partial):  # Each score is one residual, scaled.
            scales = units.gathered(self.complete.adjusted[0])[:, 0]
            sums = scaled_scatter(
                solution.problem, scales, units.gathered(self.complete.leak[0]), fitted
            )
        else:
            sums = scatter(solution.problem, self._scores(fitted, scores), k * q)
        return _Parts(effect, loadings, own, *sums)

    def _scores(self, fitted: Array, with_gaps: Array) -> Iterator[Array]:
        """(units, vertices, k q), a batch of units at a time."""
        from scipy.sparse import csr_array

        solution, units, k = self.source.solution, self.working.units, self.source.hypothesis.k
        weights = units.gathered(self.complete.adjusted[0])
        rows, columns = np.indices(weights.shape).reshape(2, -1)
        mixing = csr_array((weights.ravel(), (units.of_row[rows] * k + columns, rows)))
        for some, block in solution.problem.rows.mixed(mixing, k).batches():
            scores = np.tensordot(self.complete.leak[0, some], fitted, 1).swapaxes(1, 2)
            np.subtract(block.reshape(scores.shape), scores, out=scores)
            scores[:, solution.partial] = with_gaps[some]
            yield scores.reshape(block.shape)

    def _check(self, df: float) -> None:
        source, units = self.source, self.working.units
        noun = "observation" if units.shape[1] == 1 and source.stratum is None else "subject"
        if self.complete.unseen[0] > 1e-6:
            leverage = np.linalg.norm(self.complete.basis[0], 2, axis=(1, 2))
            rows = np.flatnonzero(leverage[units.of_row] > 1 - 1e-9)
            names = dict.fromkeys(source.solution.problem.names[row] for row in rows.tolist())
            raise InputError(
                f"Part of {source.contrast.title!r} rests on a single {noun} ({listing(names)}), "
                "so its robust variance cannot be estimated. Merge or leave out the levels that "
                f"have one {noun}."
            )
        if df < 1 - 1e-9:
            raise InputError(
                f"{plural(units.shape[0], noun)} are too few for a robust test of "
                f"{source.contrast.title!r}. Test one difference, and one variate, at a time."
            )

    def _region(self, parts: _Parts) -> Domain:
        solution, size = self.source.solution, parts.covariance.shape[1]
        usable = solution.region.mask & (parts.df >= size - 1e-9)
        rss = np.diagonal(solution.products[usable], axis1=1, axis2=2)
        sd = np.sqrt(np.tile(rss, self.source.hypothesis.k) / len(self.matrix))
        relative = parts.covariance[usable] / sd[:, None] / sd[..., None]
        usable[usable] = (np.linalg.eigvalsh(relative) if size > 1 else relative[:, 0])[
            :, 0
        ] > 1e-14
        if not usable.any():
            raise InputError(
                f"No vertex has values enough for a robust test of {self.source.contrast.title!r}. "
                "Check the data, or simplify the model."
            )
        return solution.region.subset(usable)

    def _statistic(self, parts: _Parts, inside: Array, df: float) -> tuple[Statistic, Array]:
        (_, k, q), stat = parts.effect.shape, np.full(len(inside), np.nan)
        effect, covariance = parts.effect[inside].reshape(-1, k * q), parts.covariance[inside]
        if k * q == 1:
            t = effect[:, 0] / np.sqrt(covariance[:, 0, 0])
            stat[inside] = t * t if self.source.as_f else t
            return Statistic("f" if self.source.as_f else "t", 1, df), stat
        stat[inside] = mahalanobis(effect, covariance)
        if q > 1:
            return Statistic("t2", q, df), stat
        stat[inside] *= (parts.df[inside] - k + 1) / (parts.df[inside] * k)
        return Statistic("f", k, df - k + 1, hotelling=True), stat

    def _name(self) -> str:
        working = self.working
        if not self.source.longitudinal:
            kind = "HC2" if working.units.shape[1] == 1 else "CR2"
            return f"least squares with robust ({kind}) standard errors"
        slopes = f" and slope on {listing(working.slopes)}" if working.slopes else ""
        return (
            f"marginal model of {plural(working.units.shape[0], 'subject')} with cluster-robust "
            f"(CR2) standard errors; working covariance of a random intercept{slopes}"
        )


def _rounded(df: Array) -> Array:
    """To two digits, so that shuffled maps need few tables to reach the common df."""
    step = 10.0 ** np.floor(np.log10(np.maximum(df, 1)) - 1)
    return np.asarray(np.floor(df / step + 1e-6) * step)
