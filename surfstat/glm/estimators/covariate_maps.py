"""t and F where the design differs from vertex to vertex, because it holds covariate maps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from surfstat._errors import listing, warn
from surfstat._types import Array, frozen
from surfstat._wording import option
from surfstat.design.linear import Hypothesis, LinearModel
from surfstat.domain import Domain
from surfstat.domain.base import point
from surfstat.glm.diagnostics import Diagnostics, diagnose_varying
from surfstat.glm.estimators.base import Estimator, Fitted, weighted
from surfstat.glm.estimators.covariate_fit import MapFit
from surfstat.glm.estimators.cr2 import CR2
from surfstat.glm.estimators.estimate import Estimate, effect_size, squeezed
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.estimators.sandwich import Sandwich
from surfstat.glm.estimators.wild import OwnDesigns
from surfstat.glm.info import Method
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Solution, roughness_of, scatter, solve
from surfstat.glm.source import Question, Source
from surfstat.glm.specification import Specification
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic


class CovariateMapModel(Fitted):
    def __init__(self, plan: Specification, rows: Rows) -> None:
        super().__init__(plan, rows)
        assert plan.maps is not None
        self.maps = MapFit(plan.maps, self.problem, plan.scales)
        self.design = self.maps.columns.shown(plan.design, self.maps.levels)
        self.problem = self.maps.problem
        self.solution  # noqa: B018 (fit now, so that bad data are reported here)

    @staticmethod
    def suits(plan: Specification) -> bool:
        return plan.maps is not None

    def test(self, question: Question) -> Estimator:
        plain = CovariateMaps(self.source(question), self.maps)
        return RobustCovariateMaps(plain) if question.wild else plain

    @cached_property
    def solution(self) -> Solution:
        return solve(weighted(self.problem, self.plan.scales, self.maps.model))

    @property
    def excluded(self) -> Mapping[str, int]:
        return self.maps.excluded

    @property
    def betas(self) -> Array:
        return self.maps.with_slopes(super().betas)


class CovariateMaps(Estimator):
    """Each vertex has its own orthonormal basis: the shared columns', and then the maps' own.

    `source.hypothesis` is that of the stand-ins, which tells what may be shuffled and no more.
    """

    def __init__(self, source: Source, fit: MapFit) -> None:
        self.fit = fit
        super().__init__(source)

    def estimated(self) -> Estimate:
        source, solution, fit = self.source, self.source.solution, self.fit
        inside, k, some = solution.region.mask, source.hypothesis.k, solution.partial
        df = np.where(inside, solution.df, np.nan)
        variance, shared = solution.products[:, 0, 0] / df, fit.overlaps[..., -1].T.copy()
        shared[fit.partial] = np.linalg.solve(fit.turns, shared[fit.partial, :, None])[..., 0]
        #: On those bases: (vertices, rank) the data, and (vertices, rows or k, rank) the
        #: contrast's rows and an orthonormal basis of them.
        self.coordinates = np.where(inside[:, None], np.hstack([shared, fit.scores]), 0)
        self.estimator = self._estimator(inside)
        self.tested = np.zeros((len(inside), k, self.estimator.shape[2]))
        self.tested[inside] = self._orthonormal(self.estimator[inside])
        scores = np.einsum("vkr,vr->kv", self.tested, self.coordinates)
        stat = source.hypothesis.from_scores(scores, variance)
        statistic = Statistic("f" if k > 1 or source.kind else "t", k, solution.problem.df)
        stat = stat**2 if k == 1 and source.kind else stat
        stat[some] = statistic.equivalent(stat[some], df[some], statistic.v)
        effect = np.einsum("vkr,vr->kv", self.estimator, self.coordinates)
        effect = np.where(inside, effect, np.nan)[..., None]
        where, names = point(solution.region), listing(fit.columns.names)
        return Estimate(
            statistic,
            solution.roughness if source.wild else self._roughness(),
            frozen(stat),
            squeezed(effect),
            squeezed(np.sqrt((self.estimator**2).sum(axis=2).T * variance)[..., None]),
            *effect_size(source, statistic, effect, (scores**2).sum(axis=0) / variance / df),
            frozen(df) if len(some) else None,
            Method(
                "covariate maps",
                f"least squares, with each {where}'s own {names}",
                sentences=(
                    f"The model at each {where} used that {where}’s own values of {names}.",
                ),
                peaks_only=True,
                smoothness="the variation of the design between neighbours (Cao and Worsley 1999)",
            ),
            excluded=fit.excluded,
        )

    def refit(self, shuffling: Shuffling) -> Refit:
        return MapRefit(self, shuffling)

    def diagnose(self, region: Domain) -> Diagnostics:
        vertices = self.source.solution.sample_in(region).vertices
        complete = np.setdiff1d(vertices, self.fit.partial)
        vertices = complete if len(complete) >= len(vertices) / 4 else vertices
        return diagnose_varying(self.source, *self.at(vertices))

    def at(self, vertices: Array) -> tuple[Array, Array, Array]:
        """The maps' part of the basis, the tested directions, and the residuals; rows first."""
        block = self.fit.take(vertices)
        own, residuals = self.fit.own(block, slice(None), vertices)
        return own, self.combined(self.tested[vertices], block, slice(None), vertices), residuals

    def combined(self, weights: Array, block: Array, rows: slice, vertices: Array) -> Array:
        """(rows, vertices, c) each vertex's basis times its (vertices, c, rank) `weights`."""
        shared, rest = np.split(weights.copy(), [self.fit.basis.shape[1]], axis=2)
        places, turns = self.fit.turned(vertices)
        shared[places] = shared[places] @ turns.mT
        common = np.tensordot(self.fit.basis[rows], shared, (1, 2)) * self.fit.present(block)
        own = self.fit.own(block, rows, vertices)[0]
        return np.asarray(common + np.einsum("iva,vka->ivk", own, rest))

    def _estimator(self, inside: Array) -> Array:
        """(vertices, rows of the contrast, rank) from coordinates to the estimates."""
        fit, contrast, columns = self.fit, self.source.contrast, self.fit.columns
        assert contrast.on_maps is not None
        rows = np.flatnonzero(contrast.weights.any(axis=1))[: len(self.source.hypothesis.estimator)]
        at_zero, per_unit = (each[rows] for each in contrast.on_maps)
        shared = contrast.weights[rows][:, ~columns.varying]
        shared = shared @ self.source.solution.problem.model.to_betas
        own = at_zero + per_unit * fit.means[inside][:, None, columns.owners]
        own -= np.einsum("kr,rva->vka", shared, fit.overlaps[:, inside, :-1])
        found = np.zeros((len(inside), len(rows), shared.shape[1] + own.shape[2]))
        found[inside, :, : shared.shape[1]] = shared
        found[fit.partial, :, : shared.shape[1]] = shared @ fit.turns
        found[inside, :, shared.shape[1] :] = own @ fit.whiten[inside].mT
        return found

    def _orthonormal(self, estimator: Array) -> Array:
        """Of all bases of the tested space, one that turns little and ignores the coding."""
        hypothesis = self.source.hypothesis
        if hypothesis.k == 1:
            return np.asarray(estimator / np.linalg.norm(estimator, axis=2, keepdims=True))
        if len(hypothesis.estimator) > hypothesis.k:
            estimator = np.linalg.pinv(hypothesis.estimator @ hypothesis.tested) @ estimator
        usual = np.linalg.cholesky(np.einsum("vkr,vlr->kl", estimator, estimator))
        left, _, right = np.linalg.svd(np.linalg.inv(usual) @ estimator, full_matrices=False)
        return np.asarray(left @ right)

    def _roughness(self) -> Roughness:
        """Scores at two vertices correlate as the errors do, times as their directions do."""
        solution, k = self.source.solution, self.source.hypothesis.k
        problem, errors = solution.problem, solution.roughness
        directions = (
            self.combined(self.tested, block, rows, np.arange(len(self.tested)))
            for rows, block in self.fit.batches()
        )
        products, differences = scatter(problem, directions, k)
        squares = np.einsum("vkk->kv", products)
        turns = roughness_of(problem.domain, solution.region, squares, differences, problem.df)
        added = turns.chords.mean(axis=0)
        chords = errors.chords + added - errors.chords * added / 2
        return Roughness(solution.region, chords, errors.df)


class RobustCovariateMaps(Sandwich):
    """The sandwich, with a design of its own at every vertex."""

    def __init__(self, plain: CovariateMaps) -> None:
        self.plain = plain
        super().__init__(plain.source, in_tail=False)  # No one design has every vertex's tail.

    @property
    def own(self) -> Array:
        return np.flatnonzero(self.source.solution.region.mask)

    def estimated(self) -> Estimate:
        found, maps = super().estimated(), self.plain.estimate.method
        where, names = point(self.source.solution.region), listing(self.plain.fit.columns.names)
        converted = f"Each {where}’s statistic was converted to the one with the same p at these."
        method = replace(
            found.method,
            description=f"{found.method.description}; with each {where}'s own {names}",
            sentences=(*maps.sentences, *found.method.sentences, converted),
            peaks_only=True,
        )
        return replace(found, method=method, excluded={**self.plain.fit.excluded, **found.excluded})

    def common_df(self, complete: float, own: Array) -> float:
        return float(np.median(own))

    def explained(self, effect: Array) -> Array:
        plain, own, found = self.plain, self.own, np.full(effect.shape[1], np.nan)
        along = np.linalg.pinv(plain.estimator[own] @ plain.tested[own].mT)
        scores = along @ effect[:, own].swapaxes(0, 1)
        found[own] = (scores**2).sum(axis=(1, 2)) / self.source.solution.products[own, 0, 0]
        return found

    def typical(self) -> tuple[Source, CR2]:
        """That of the vertex with the median residual variance, among those with most rows."""
        source, fit, solution = self.source, self.plain.fit, self.source.solution
        own = np.flatnonzero(self.estimate.roughness.domain.mask)
        own = own[solution.n_present[own] == solution.n_present[own].max()]
        vertex = own[np.argsort(solution.products[own, 0, 0])[[len(own) // 2]]]
        matrix = fit.columns.design.matrix.copy()
        matrix[:, fit.columns.varying] = np.nan_to_num(fit.take(vertex)[:, 0, :-1])
        model = LinearModel(matrix * fit.scales[:, None])
        hypothesis = Hypothesis(model, source.contrast.weights)
        return replace(source, hypothesis=hypothesis), next(self.own_designs(vertex)).design

    def own_designs(self, vertices: Array) -> Iterator[OwnDesigns]:
        plain, fit, k = self.plain, self.plain.fit, self.source.hypothesis.k
        chunks = self.chunks(len(vertices))
        step = chunks[0].stop
        held = max(int(fit.data.memory / 8 / len(fit.data) / step), 1) * step
        for some in chunks:
            if not (start := some.start % held):  # Lazy data are read as often as memory needs.
                values = fit.take(vertices[some.start : some.start + held])
            block, own = values[:, start : start + step], vertices[some]
            tested = plain.tested[own]
            turn = np.concatenate([np.linalg.svd(tested)[2][:, k:], tested], axis=1)
            matrix = plain.combined(turn, block, slice(None), own).swapaxes(0, 1)
            present = np.isfinite(block.sum(axis=2)).T
            data = np.where(present, block[..., -1].T * fit.scales, 0)[..., None]
            design, to_rows = self.cr2(matrix, present), plain.estimator[own] @ turn.mT
            yield OwnDesigns(some, design, np.arange(len(own)), data, matrix, to_rows)


class MapRefit(Refit):
    """Freedman and Lane's method. What does not fit in memory is read again for every block."""

    def __init__(self, estimator: CovariateMaps, shuffling: Shuffling) -> None:
        fit, statistic = estimator.fit, estimator.estimate.statistic
        super().__init__(statistic, shuffling, estimator.estimate.df_map)
        self._sign, self.columns = shuffling.sign * statistic.signed, fit.basis.astype(self.dtype)
        self.tolerance = 1e-7 if len(fit.partial) else 1e-10
        vertices, (n, rank) = np.flatnonzero(shuffling.mask), fit.basis.shape
        m = fit.slopes.shape[1]
        self.width = len(vertices) * (2 * rank + m + 3) + 2 * n * (rank + 1)
        self.nbytes = len(vertices) * n * (m + 1) * self.dtype.itemsize
        step = max(int(shuffling.memory / 4 / (8 * n * (4 * m + 4 + statistic.k))), 1)
        self._parts = np.split(vertices, range(step, len(vertices), step))
        self._estimator: CovariateMaps | None = estimator
        self._kept: list[tuple[Array, ...]] = []
        if self.nbytes <= shuffling.memory / 2:
            self._kept, self._estimator = list(self._blocks()), None  # A cluster is sent no data.
            return
        enough = option("memory", f"{np.ceil(2e-6 * self.nbytes):.0f}MB")
        warn(
            f"The permutation test with covariate maps is many times faster with {enough} or more."
        )
        self.nbytes = 0

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import turning_correlations

        shared = self.scheme.apply(arrangements, self.columns).astype(self.dtype, copy=False)
        # From 1, so that a row's number can carry its sign.
        numbers = np.arange(1, len(self.columns) + 1)[:, None]
        rows, parts = np.ascontiguousarray(self.scheme.apply(arrangements, numbers)[:, 0]), []
        for own, tested, residuals, gaps, turns in self._blocks():
            products = (shared.reshape(-1, len(residuals)) @ residuals).reshape(
                *shared.shape[:2], -1
            )
            products[..., gaps] = np.einsum("nav,vab->nbv", products[..., gaps], turns)
            parts.append(np.empty_like(products[:, 0]))
            turning_correlations(products, rows, own, residuals, tested, self._sign, parts[-1])
        return self.at_full_df(np.hstack(parts))

    def _blocks(self) -> Iterable[tuple[Array, ...]]:
        """The maps' basis, what is tested and the null model's unit residuals, with vertices last;
        then the vertices with gaps, which signs alone can move, and their `turns`."""
        if (estimator := self._estimator) is None:
            return self._kept

        def block(vertices: Array) -> tuple[Array, ...]:
            own, directions, residuals = estimator.at(vertices)
            tested = estimator.tested[vertices]
            scores = np.einsum("vkr,vr->vk", tested, estimator.coordinates[vertices])
            residuals += np.einsum("ivk,vk->iv", directions, scores)
            residuals /= np.linalg.norm(residuals, axis=0)
            return (
                np.ascontiguousarray(own.transpose(2, 0, 1), self.dtype),
                np.ascontiguousarray(tested.transpose(1, 2, 0), self.dtype),
                np.ascontiguousarray(residuals, self.dtype),
                *estimator.fit.turned(vertices),
            )

        return map(block, self._parts)
