"""t and F with variances shrunk towards the map's, by empirical Bayes (Smyth 2004, SAGMB 3:3).

The prior is estimated anew for every arrangement, so a permutation test stays exact whether or not
the variances follow it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from surfstat._types import Array, frozen
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.refits import LinearRefit, Refit, Scale, Shuffling
from surfstat.glm.solve import Solution
from surfstat.rft.statistic import Statistic

_LEAST_SPREAD = 0.001  # of the true log variances, which allows a prior of 2,000 df
_LEAST_SHARE = 1e-5  # of the null model's variance: tied data can leave none, which has no log
_SAMPLE = 256  # vertices that give the prior


def variance_prior(squares: Array, df: float) -> tuple[Array, Array]:
    """The df and the variance of each map's prior, from its (..., vertices) sums of `squares`."""
    logs, n = np.log(squares), squares.shape[-1]
    mean = logs.mean(axis=-1)
    logs -= mean[..., None]
    spread = np.einsum("...v,...v->...", logs, logs) / max(n - 1, 1) - special.zeta(2, df / 2)
    half = np.exp(np.interp(np.log(np.maximum(spread, _LEAST_SPREAD)), *_inverse_trigamma()))
    return 2 * half, np.exp(mean + special.digamma(half) - special.digamma(df / 2)) / (2 * half)


@cache
def _inverse_trigamma() -> tuple[Array, Array]:
    """log ψ'(x), rising, and log x."""
    x = np.geomspace(2 / _LEAST_SPREAD, 0.01, 4000)
    return np.log(special.zeta(2, x)), np.log(x)


class ModeratedRefit(Refit):
    """Maps hold the statistic itself. The prior is that of the search region."""

    def __init__(self, plain: Refit, solution: Solution, shuffling: Shuffling) -> None:
        assert isinstance(plain, LinearRefit)
        super().__init__(plain.statistic, shuffling)
        self.plain, self.df, self.scale = plain, solution.problem.df, Scale(0, 1.0)
        self.dtype, self.nbytes, self.tolerance = plain.dtype, plain.nbytes, 1e-8
        self.width, self.nuisance_cost = plain.width, plain.nuisance_cost
        self.rss = np.where(solution.region.mask, solution.products[:, 0, 0], np.nan)
        # No arrangement changes the null model's sums of squares, so the sample can go by them.
        totals = plain.residuals.whiten[:, 0, 0] ** -2
        count = min(len(totals), _SAMPLE)
        self.sample = np.argsort(totals)[(2 * np.arange(count) + 1) * len(totals) // (2 * count)]
        self.unit = float(np.median(totals))
        self.totals = totals[self.sample] / self.unit
        self.inverse_totals = (self.unit / totals).astype(self.dtype)

    def release(self) -> None:
        self.plain.release()

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import moderate

        products = self.plain.products(arrangements)
        some = products.take(self.sample, axis=2)
        shares = np.maximum(1 - np.einsum("mjv,mjv->mv", some, some), _LEAST_SHARE)
        df, variance = variance_prior(shares * self.totals.astype(self.dtype), self.df)
        gains = (df + self.df) / self.statistic.divisor
        priors = np.column_stack([df * variance, gains]).astype(self.dtype)
        moderate(products, self.plain.k, self.statistic.signed, priors, self.inverse_totals)
        return np.ascontiguousarray(products[:, 0])

    def estimate(self, plain: Estimate) -> Estimate:
        """The observed maps."""
        rss = self.rss / self.unit
        sampled = rss[self.plain.residuals.vertices[self.sample]]
        df, variance = variance_prior(np.maximum(sampled, _LEAST_SHARE * self.totals), self.df)
        ratio = (df * variance + rss) / (df + self.df) / (rss / self.df)
        # Clusters must form at a height that does not depend on which arrangement was observed.
        nominal = float(variance_prior(self.totals, self.df + self.plain.k)[0])
        gain = 1 + min(nominal / self.df, len(self.inverse_totals) - 1)

        def moderated(statistic: Statistic) -> Statistic:
            return replace(statistic, v=statistic.v * gain)

        sentence = (
            "Variances were moderated by empirical Bayes (Smyth 2004), with a prior that was "
            f"estimated anew in every arrangement ({df:,.1f} degrees of freedom as observed)."
        )
        method = replace(
            plain.method,
            description=f"{plain.method.description or 'least squares'}, with moderated variances",
            sentences=(*plain.method.sentences, sentence),
        )
        assert plain.standard_error is not None
        return replace(
            plain,
            statistic=moderated(plain.statistic),
            nominal=plain.nominal and moderated(plain.nominal),
            stat=frozen(plain.stat / (np.sqrt(ratio) if self.statistic.signed else ratio)),
            standard_error=frozen(plain.standard_error * np.sqrt(ratio)),
            method=method,
        )
