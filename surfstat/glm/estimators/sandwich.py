"""Standard errors from the scatter of independent rows (HC2) or of whole subjects (CR2).

With subjects whose visits differ, the fit is generalised least squares under a pooled working
covariance: a marginal model. The sandwich stays valid if that covariance is wrong.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array, frozen
from surfstat._wording import in_python
from surfstat.design.linear import column_space
from surfstat.domain import Domain
from surfstat.domain.base import point
from surfstat.glm.diagnostics import Diagnostics, diagnose
from surfstat.glm.estimators.base import Estimator
from surfstat.glm.estimators.cr2 import CR2
from surfstat.glm.estimators.estimate import (
    Estimate,
    effect_size,
    mahalanobis,
    squeezed,
    threshold_p,
)
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.estimators.tail_df import matched
from surfstat.glm.estimators.wild import OwnDesigns, WildRefit
from surfstat.glm.info import Method
from surfstat.glm.solve import projections, roughness_of, scaled_scatter, scatter
from surfstat.glm.source import Source
from surfstat.glm.variance_profile import variance_profile
from surfstat.glm.working import Working, working_covariance
from surfstat.rft.statistic import Statistic

_FORMING_P = 0.001
_LARGE_DF = 2000  # beyond which df hardly move a threshold
_CHUNK = 2e6  # values in the arrays of one group of vertices with designs of their own


@dataclass(frozen=True, eq=False)
class _Parts:
    """Per vertex, with k tested directions and q variates."""

    effect: Array  # (vertices, k, q) along the directions
    loadings: Array  # (vertices, rows, k) from there to the contrast's own rows
    df: Array  # (vertices,) η; 0 where the variance cannot be estimated
    covariance: Array  # (vertices, k q, k q)
    differences: Array  # (k q, pairs) of the scores


class Sandwich(Estimator):
    """Most vertices share the `complete` design; those in `own` have their own, as with gaps."""

    def __init__(self, source: Source, *, in_tail: bool = True) -> None:
        self.in_tail = in_tail  # whether p-values take df that are matched there
        super().__init__(source)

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
    def complete(self) -> CR2:
        return self.cr2(self.matrix[None], np.ones((1, len(self.matrix)), bool))

    @property
    def own(self) -> Array:
        return self.source.solution.partial

    @cached_property
    def variances(self) -> Array:
        """What the df take the whitened rows' variances to be."""
        return self.profile if self.source.plan.robust else np.ones((len(self.matrix), 1))

    @cached_property
    def profile(self) -> Array:
        """(rows, 1) relative variances of the whitened rows, pooled over vertices."""
        solution = self.source.solution
        basis = column_space(self.working.whiten(solution.problem.model.basis))
        residuals = self.working.whiten(solution.sample.values.reshape(len(basis), -1))
        if self.source.longitudinal:
            residuals = residuals - basis @ (basis.T @ residuals)
        return variance_profile(residuals, basis, solution.problem.row_share)[:, None]

    def estimated(self) -> Estimate:
        source, solution, k = self.source, self.source.solution, self.source.hypothesis.k
        q, df = solution.problem.rows.n_variates, float(self.complete.df(self.variances)[0])
        self._check(df - k * q + 1)
        parts = self._parts(df)
        region = self._region(parts)
        inside, lost = region.mask, int(solution.region.mask.sum() - region.mask.sum())
        self.covariance, own = parts.covariance, np.where(inside, parts.df, np.nan)
        df = self.common_df(df, own[inside])
        statistic, stat = self._statistic(parts, inside, df)
        own -= df - statistic.v
        effect = np.einsum("vrk,vkq->rvq", parts.loadings, parts.effect)
        blocks = parts.covariance.reshape(-1, k, q, k, q)
        variance = np.einsum("vrs,vsata,vrt->rva", parts.loadings, blocks, parts.loadings)
        effect[:, ~inside] = variance[:, ~inside] = np.nan
        some = self.own[inside[self.own]]
        stat[some] = statistic.equivalent(stat[some], own[some], statistic.v)
        # The k scores of a variate make one unit vector, which does not depend on their coding.
        differences = parts.differences.reshape(k, q, -1).sum(axis=0)
        squares = np.einsum("vsasa->av", blocks)
        # Below 3 df theory is Bonferroni's, and needs the FWHM only for the record.
        spread = max(k * df, min(solution.problem.df, 3))
        found = Estimate(
            statistic,
            roughness_of(solution.problem.domain, region, squares, differences, spread),
            frozen(stat),
            squeezed(effect),
            squeezed(np.sqrt(variance)),
            *effect_size(source, statistic, effect, self.explained(effect)),
            frozen(own) if len(some) else None,
            self.method(),
            excluded={"too few values for a robust variance": lost} if lost else {},
        )
        wanted = self.in_tail and df < _LARGE_DF and not self._is_welch
        return self._matched(found) if wanted else found

    @property
    def _is_welch(self) -> bool:
        """Means of groups are independent of their variances, as Satterthwaite's df assume."""
        model, k = self.source.hypothesis.model, self.source.hypothesis.k
        groups = len(np.unique(model.matrix.round(10) + 0.0, axis=0))
        return k == 1 and not self.source.units.repeated and groups == model.rank

    def _matched(self, found: Estimate) -> Estimate:
        """With the df that give the statistic its true tail where the search reads it."""
        nominal, p = found.statistic, threshold_p(found.roughness)
        # Clusters form at 0.001 per tail, but the peak threshold of a large search lies far beyond:
        # at p, or with few df or a family of contrasts at up to a tenth of it.
        clustered = found.roughness.domain.dimension > 0
        forming = _FORMING_P * (1 + nominal.signed)
        levels = [forming, p, p / 10] if clustered and p < _FORMING_P / 2 else [p]
        statistic, *far = matched(nominal, self.complete, self.profile, levels)
        peak_df = min((each.v for each in far), default=None)
        sentence = (
            f"For p-values and thresholds they were replaced by {statistic.v:.1f}"
            f"{f' ({peak_df:.1f} for peaks)' if peak_df else ''}, which give the statistic its "
            "true tail under the pooled variances."
        )
        sentences = (*found.method.sentences, sentence)
        method = replace(found.method, sentences=sentences, peak_df=peak_df)
        return replace(found, statistic=statistic, nominal=nominal, method=method)

    def refit(self, shuffling: Shuffling) -> Refit:
        return WildRefit(self, shuffling)

    def diagnose(self, region: Domain) -> Diagnostics:
        source, design = self.typical()
        df = (self.estimate.nominal or self.estimate.statistic).denominator_df

        def lost_df(_: object, profile: Array | None) -> dict[str, float]:
            """Unequal variances leave the standard error right, but less certain than it seems."""
            if profile is None or source.plan.robust:
                return {"df": df}
            lost = (design.df(self.variances) - design.df(self.profile))[0]
            own = float(np.clip(df - lost, 1, df))
            if self.estimate.nominal is not None:  # The matched df allow for them.
                return {"df": own}
            return {"ratio": 1, "ratio_noise": 1, "top_share": 1, "df_share": own / df, "df": own}

        found = diagnose(source, region, lost_df)
        averaged = design.k > 1 and self.estimate.nominal is None
        weakest = design.df(self.profile, weakest=True)[0] if averaged else np.nan
        return replace(found, df=df if np.isnan(found.df) else found.df, weakest_df=float(weakest))

    def typical(self) -> tuple[Source, CR2]:
        """The design that stands for all vertices in the checks."""
        return self.source, self.complete

    def common_df(self, complete: float, own: Array) -> float:
        return complete

    def explained(self, effect: Array) -> Array | None:
        """As for `effect_size`."""
        return None

    def own_designs(self, vertices: Array) -> Iterator[OwnDesigns]:
        """Those of some of the `vertices` at a time."""
        values = self.source.solution.problem.rows.take(vertices) if len(vertices) else np.empty(0)
        to_rows = self.source.hypothesis.estimator @ self.directions
        for some in self.chunks(len(vertices)):
            block = values[:, some].swapaxes(0, 1)
            present = np.isfinite(block)
            patterns, which = np.unique(present[..., 0], axis=0, return_inverse=True)
            data, design = np.where(present, block, 0), self.cr2(self.matrix[None], patterns)
            yield OwnDesigns(some, design, which.ravel(), data.astype(float), self.matrix, to_rows)

    def chunks(self, count: int) -> list[slice]:
        step = max(int(_CHUNK / self.matrix.size / (self.source.hypothesis.k**2 + 1)), 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def cr2(self, matrix: Array, present: Array) -> CR2:
        """For (designs, rows) `present`."""
        used, k = present[..., None], self.source.hypothesis.k
        return CR2(self.source.units, matrix * used, k, self.working.factor * used)

    def _parts(self, df: float) -> _Parts:
        source, solution, units = self.source, self.source.solution, self.source.units
        k, (_, n_vertices, q) = source.hypothesis.k, solution.coordinates.shape
        if len(self.own) == solution.region.mask.sum():
            fitted = np.zeros((self.matrix.shape[1], n_vertices, q))
        elif source.longitudinal:
            fitted = projections(solution.problem, self.complete.dual[0])
        else:
            fitted = np.tensordot(self.directions.T, solution.coordinates, 1)
        to_rows = source.hypothesis.estimator @ self.directions
        effect = fitted[-k:].swapaxes(0, 1).copy()
        loadings = np.repeat(to_rows @ self.complete.to_matrix[..., -k:], n_vertices, axis=0)
        own, scores = np.full(n_vertices, df), np.empty((units.count, len(self.own), k, q))
        for some, design, which, data, _, to_rows in self.own_designs(self.own):
            coordinates, vertices = design.dual[which].mT @ data, self.own[some]
            found = units.products(design.adjusted[which], data)
            found -= design.leak[which] @ coordinates[:, None]
            scores[:, some], effect[vertices] = found.swapaxes(0, 1), coordinates[:, -k:]
            loadings[vertices] = to_rows @ design.to_matrix[which][..., -k:]
            own[vertices] = _rounded(design.df(self.variances) * (design.unseen < 1e-6))[which]
        if k == 1 and not units.repeated and not len(self.own):  # Each score is one residual.
            scales, leak = self.complete.adjusted[0, :, 0], self.complete.leak[0, units.of_row, 0]
            sums = scaled_scatter(solution.problem, scales, leak, fitted)
        else:
            sums = scatter(solution.problem, self._scores(fitted, scores), k * q)
        return _Parts(effect, loadings, own, *sums)

    def _scores(self, fitted: Array, of_own: Array) -> Iterator[Array]:
        """(units, vertices, k q), a batch of units at a time."""
        from scipy.sparse import csr_array

        solution, units, k = self.source.solution, self.source.units, self.source.hypothesis.k
        weights = self.complete.adjusted[0]
        rows, columns = np.indices(weights.shape).reshape(2, -1)
        mixing = csr_array((weights.ravel(), (units.of_row[rows] * k + columns, rows)))
        for some, block in solution.problem.rows.mixed(mixing, k).batches():
            scores = np.tensordot(self.complete.leak[0, some], fitted, 1).swapaxes(1, 2)
            np.subtract(block.reshape(scores.shape), scores, out=scores)
            scores[:, self.own] = of_own[some]
            yield scores.reshape(block.shape)

    def _check(self, df: float) -> None:
        source, units = self.source, self.source.units
        noun = "observation" if not units.repeated and source.stratum is None else "subject"
        if self.complete.unseen[0] > 1e-6:
            rows = np.flatnonzero(self.complete.leverage[0, units.of_row] > 1 - 2e-9)
            names = dict.fromkeys(source.solution.problem.names[row] for row in rows.tolist())
            raise InputError(
                f"Part of {source.contrast.title!r} rests on a single {noun} ({listing(names)}), "
                "so its robust variance cannot be estimated. Merge or leave out the levels that "
                f"have one {noun}. To compare one person with controls, use `surfstat "
                f"norm`{in_python('fit_norm')}."
            )
        if df < 1 - 1e-9:
            raise InputError(
                f"{plural(units.count, noun)} are too few for a robust test of "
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
                f"No point has values enough for a robust test of {self.source.contrast.title!r}. "
                "Check the data, or simplify the model."
            )
        return solution.region.subset(usable)

    def _statistic(self, parts: _Parts, inside: Array, df: float) -> tuple[Statistic, Array]:
        (_, k, q), stat = parts.effect.shape, np.full(len(inside), np.nan)
        effect, covariance = parts.effect[inside].reshape(-1, k * q), parts.covariance[inside]
        if k * q == 1:
            t = effect[:, 0] / np.sqrt(covariance[:, 0, 0])
            stat[inside] = t * t if self.source.kind else t
            return Statistic("f" if self.source.kind else "t", 1, df), stat
        stat[inside] = mahalanobis(effect, covariance)
        if q > 1:
            return Statistic("t2", q, df), stat
        stat[inside] *= (parts.df[inside] - k + 1) / (parts.df[inside] * k)
        return Statistic("f", k, df - k + 1, hotelling=True), stat

    def method(self) -> Method:
        source, units, slopes = self.source, self.source.units, self.working.slopes
        clustered = units.repeated or source.longitudinal
        robust = f"cluster-robust by {units.name} (CR2)" if clustered else "robust (HC2)"
        df = "Satterthwaite (Bell and McCaffrey 2002)"
        if source.hypothesis.k * source.solution.problem.rows.n_variates > 1:
            df = "approximate Hotelling (HTZ)"
        errors = (
            f"Standard errors were {robust}, which does not assume equal variances, with one "
            f"estimate of the {df} degrees of freedom for the whole map."
        )
        method = Method(sentences=(errors,), variances="any", df="estimated")
        if not source.longitudinal:
            kind = f"CR2, by {units.name}" if clustered else "HC2"
            name = f"least squares with robust ({kind}) standard errors"
            return replace(method, estimator="sandwich", description=name)
        working = "a random intercept" + f" and slope on {listing(slopes)}" * bool(slopes)
        where = point(source.solution.region)
        return replace(
            method,
            estimator="marginal",
            description=f"marginal model of {plural(units.count, 'subject')} with cluster-robust "
            f"(CR2) standard errors; working covariance of {working}",
            model="marginal model",
            fitted_by="generalised least squares",
            sentences=(f"The working covariance, common to every {where}, had {working}.", errors),
        )


def _rounded(df: Array) -> Array:
    """To two digits, so that shuffled maps need few tables to reach the common df."""
    step = 10.0 ** np.floor(np.log10(np.maximum(df, 1)) - 1)
    return np.asarray(np.floor(df / step + 1e-6) * step)
