"""t and F by least squares: with weights, missing values, or one stratum of repeated measures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surfstat._types import Array, frozen
from surfstat.glm.estimators.base import Estimator
from surfstat.glm.estimators.bootstrap import BootstrapRefit
from surfstat.glm.estimators.estimate import (
    Estimate,
    effect_size,
    squeezed,
    standardised,
    threshold_p,
)
from surfstat.glm.estimators.refits import LinearRefit, Refit, Shuffling
from surfstat.glm.estimators.regressor import RegressorRefit
from surfstat.glm.info import Method
from surfstat.glm.sphericity import multiplier, sphericity
from surfstat.rft.statistic import Statistic

SPHERICAL = Method(
    description="repeated-measures F that assumes sphericity",
    sentences=("The test was a repeated-measures F that assumes sphericity.",),
)


class LeastSquares(Estimator):
    """Vertices with gaps are fitted on their own rows."""

    def estimated(self) -> Estimate:
        source, solution, hypothesis = self.source, self.source.solution, self.source.hypothesis
        inside, some = solution.region.mask, solution.partial
        df = np.where(inside, solution.df, np.nan)
        variance = np.diagonal(solution.products, axis1=1, axis2=2) / df[:, None]
        estimator = hypothesis.estimator

        effect = np.einsum("kr,rvq->kvq", estimator, solution.coordinates)
        effect[:, ~inside] = np.nan
        spread = np.repeat((estimator**2).sum(axis=1)[:, None], len(df), axis=1)
        spread[:, some] = np.einsum("kr,vrs,ks->kv", estimator, solution.inverse_grams, estimator)

        statistic, stat = self.statistic(self.scores(), variance)
        explained = (stat**2 if statistic.signed else stat * statistic.divisor) / df
        size, name = effect_size(source, statistic, effect, explained)
        stat[some] = statistic.equivalent(stat[some], solution.df[some], statistic.v)
        estimate = Estimate(
            statistic,
            solution.roughness,
            frozen(stat),
            squeezed(effect),
            squeezed(np.sqrt(spread[:, :, None] * variance)),
            size,
            name,
            frozen(df) if len(some) else None,
        )
        if source.stratum is None or source.stratum.k == 1:
            return estimate
        if source.sphericity:
            return replace(estimate, method=SPHERICAL)
        return self._without_sphericity(estimate)

    def scores(self) -> Array:
        """(k, vertices, variates) projections on the tested directions."""
        solution, tested = self.source.solution, self.source.hypothesis.tested
        return standardised(
            solution, tested, np.einsum("rk,rvq->kvq", tested, solution.coordinates)
        )

    def statistic(self, scores: Array, variance: Array) -> tuple[Statistic, Array]:
        k, v = len(scores), self.source.solution.problem.df
        stat = self.source.hypothesis.from_scores(scores[..., 0], variance[:, 0])
        if k > 1 or self.source.kind:
            return Statistic("f", k, v), stat**2 if k == 1 else stat
        return Statistic("t", 1, v), stat

    def refit(self, shuffling: Shuffling) -> Refit:
        if shuffling.scheme.moves_regressor:
            return RegressorRefit(self.source, self.estimate, shuffling)
        kind = BootstrapRefit if shuffling.scheme.resamples else LinearRefit
        return kind(self.source, self.estimate, shuffling)

    def _without_sphericity(self, estimate: Estimate) -> Estimate:
        """Box's approximation: the same F, with both df multiplied by one pooled ε."""
        source, nominal = self.source, estimate.statistic
        assert source.stratum is not None
        epsilon = sphericity(
            source.solution.sample.values, source.units.of_row, source.stratum.k, nominal.v
        )
        p = threshold_p(estimate.roughness)
        epsilon = multiplier(epsilon, source.stratum.k, nominal.k, nominal.v, p)
        corrected = Statistic("f", nominal.k * epsilon, nominal.v * epsilon)
        method = Method(
            description="repeated-measures F that does not assume sphericity",
            sentences=(
                "Sphericity was not assumed: wherever the F distribution was used, its degrees of "
                f"freedom were multiplied by a pooled estimate of Box’s ε ({epsilon:.2f}), giving "
                f"{corrected.k:.3g} and {corrected.v:.4g}.",
            ),
        )
        return replace(estimate, statistic=corrected, nominal=nominal, method=method)
