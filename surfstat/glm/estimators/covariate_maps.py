"""t and F where the design differs from vertex to vertex, because it holds covariate maps."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from surfstat._errors import InputError, listing, warn
from surfstat._types import Array, frozen
from surfstat.glm.estimators.base import (
    Estimate,
    Estimator,
    Shuffling,
    Source,
    effect_size,
    squeezed,
)
from surfstat.glm.estimators.refits import Refit, Scale
from surfstat.glm.maps import MapFit
from surfstat.glm.solve import roughness_of, scatter
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic

METHOD = "covariate maps"


class CovariateMaps(Estimator):
    """Each vertex has its own orthonormal basis: the shared columns', and then the maps' own.

    `source.hypothesis` is that of the stand-ins, which tells what may be shuffled and no more.
    """

    @staticmethod
    def suits(source: Source) -> bool:
        return source.plan.maps is not None

    @cached_property
    def fit(self) -> MapFit:
        found: MapFit = self.source.memo[METHOD]
        return found

    def estimated(self) -> Estimate:
        source, solution, fit = self.source, self.source.solution, self.fit
        inside, k, v = solution.region.mask, source.hypothesis.k, solution.problem.df
        variance = np.where(inside, solution.products[:, 0, 0] / v, np.nan)
        estimator = self._estimator(inside)
        #: (vertices, rank) the data, and (vertices, k, rank) what is tested, on those bases.
        self.coordinates = np.where(
            inside[:, None], np.hstack([fit.overlaps[..., -1].T, fit.scores]), 0
        )
        self.tested = np.zeros((len(inside), k, estimator.shape[2]))
        self.tested[inside] = self._orthonormal(estimator[inside])
        scores = np.einsum("vkr,vr->kv", self.tested, self.coordinates)
        stat = source.hypothesis.from_scores(scores, variance)
        statistic = Statistic("f" if k > 1 or source.as_f else "t", k, v)
        stat = stat**2 if k == 1 and source.as_f else stat
        effect = np.where(inside, np.einsum("vkr,vr->kv", estimator, self.coordinates), np.nan)
        point = "vertex" if solution.region.dimension == 2 else "node"
        return Estimate(
            statistic,
            self._roughness(),
            frozen(stat),
            squeezed(effect[..., None]),
            squeezed(np.sqrt((estimator**2).sum(axis=2).T * variance)[..., None]),
            *effect_size(source, statistic, stat, np.full(len(stat), v), effect[0], variance),
            method=METHOD,
            model=f"least squares, with each {point}'s own {listing(fit.columns.names)}",
            excluded=fit.excluded,
            peaks_only=True,
        )

    def refit(self, shuffling: Shuffling) -> Refit:
        if shuffling.scheme.resamples:
            raise InputError(
                'shuffle="bootstrap" cannot be used with covariate maps. Leave it out, and '
                "transform skewed data to symmetry, for instance by their logarithm."
            )
        return MapRefit(self, shuffling)

    def at(self, vertices: Array) -> tuple[Array, Array, Array]:
        """The maps' part of the basis, the tested directions, and the residuals; rows first."""
        own, residuals = self.fit.own(self.fit.take(vertices), slice(None), vertices)
        return own, self._directions(own, slice(None), vertices), residuals

    def _directions(self, own: Array, rows: slice, vertices: Array | slice) -> Array:
        """(rows, vertices, k) the unit vectors a for which each tested score is a'y."""
        shared, rest = np.split(self.tested[vertices], [self.fit.basis.shape[1]], axis=2)
        common = np.tensordot(self.fit.basis[rows], shared, (1, 2))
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
            self._directions(self.fit.own(block, rows)[0], rows, slice(None))
            for rows, block in self.fit.batches()
        )
        products, differences = scatter(problem, directions, k)
        squares = np.einsum("vkk->kv", products)
        turns = roughness_of(problem.domain, solution.region, squares, differences, problem.df)
        added = turns.chords.mean(axis=0)
        chords = errors.chords + added - errors.chords * added / 2
        return Roughness(solution.region, chords, errors.df)


class MapRefit(Refit):
    """Freedman and Lane's method. What does not fit in memory is read again for every block."""

    def __init__(self, estimator: CovariateMaps, shuffling: Shuffling) -> None:
        fit, statistic = estimator.fit, estimator.estimate.statistic
        self._scheme, self._sign = shuffling.scheme, shuffling.sign * statistic.signed
        self.columns, self.dtype = fit.basis.astype(shuffling.dtype), np.dtype(shuffling.dtype)
        self.scale = Scale(1 if statistic.signed else 2, statistic.v / statistic.k)
        vertices, (n, rank) = np.flatnonzero(shuffling.mask), fit.basis.shape
        m = fit.slopes.shape[1]
        self.width = len(vertices) * (2 * rank + m + 3) + 2 * n * (rank + 1)
        self.nbytes = len(vertices) * n * (m + 1) * self.dtype.itemsize
        step = max(int(shuffling.memory / 4 / (8 * n * (4 * m + 4 + statistic.k))), 1)
        self._parts = np.split(vertices, range(step, len(vertices), step))
        self._estimator: CovariateMaps | None = estimator
        self._kept: list[tuple[Array, Array, Array]] = []
        if self.nbytes <= shuffling.memory / 2:
            self._kept, self._estimator = list(self._blocks()), None  # A cluster is sent no data.
            return
        warn(
            "The permutation test with covariate maps is many times faster with "
            f'memory="{np.ceil(2e-6 * self.nbytes):.0f}MB" or more.'
        )
        self.nbytes = 0

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import turning_correlations

        shared = self._scheme.apply(arrangements, self.columns).astype(self.dtype, copy=False)
        # From 1, so that a row's number can carry its sign.
        numbers = np.arange(1, len(self.columns) + 1)[:, None]
        rows, parts = np.ascontiguousarray(self._scheme.apply(arrangements, numbers)[:, 0]), []
        for own, tested, residuals in self._blocks():
            products = (shared.reshape(-1, len(residuals)) @ residuals).reshape(
                *shared.shape[:2], -1
            )
            parts.append(np.empty_like(products[:, 0]))
            turning_correlations(products, rows, own, residuals, tested, self._sign, parts[-1])
        return np.hstack(parts)

    def release(self) -> None:
        """Nothing is kept between calls."""

    def _blocks(self) -> Iterable[tuple[Array, Array, Array]]:
        """The maps' basis, what is tested, and the null model's unit residuals; vertices last."""
        if (estimator := self._estimator) is None:
            return self._kept

        def block(vertices: Array) -> tuple[Array, Array, Array]:
            own, directions, residuals = estimator.at(vertices)
            tested = estimator.tested[vertices]
            scores = np.einsum("vkr,vr->vk", tested, estimator.coordinates[vertices])
            residuals += np.einsum("ivk,vk->iv", directions, scores)
            residuals /= np.linalg.norm(residuals, axis=0)
            return (
                np.ascontiguousarray(own.transpose(2, 0, 1), self.dtype),
                np.ascontiguousarray(tested.transpose(1, 2, 0), self.dtype),
                np.ascontiguousarray(residuals, self.dtype),
            )

        return map(block, self._parts)
