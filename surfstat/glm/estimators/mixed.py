"""Tests of a mixed model that is fitted by REML at each vertex, with Kenward-Roger's df."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from surfstat._errors import InputError, plural, warn
from surfstat._progress import progress_bar
from surfstat._types import Array, frozen, inner
from surfstat._wording import option
from surfstat.domain import Domain
from surfstat.domain.base import point
from surfstat.glm.diagnostics import Diagnostics
from surfstat.glm.estimators.base import Estimator, Fitted
from surfstat.glm.estimators.estimate import Estimate, effect_size, squeezed
from surfstat.glm.estimators.kenward_roger import kenward_roger
from surfstat.glm.estimators.mixed_checks import dispersion
from surfstat.glm.estimators.mixed_fit import Blocks, Reml, marginal_instead
from surfstat.glm.estimators.mixed_flips import CommonDf, Flips, flips
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.estimators.reml import Likelihood
from surfstat.glm.estimators.reml_sums import Sums
from surfstat.glm.estimators.sandwich import Sandwich
from surfstat.glm.info import Method
from surfstat.glm.rows import Rows
from surfstat.glm.source import Question, Source
from surfstat.glm.specification import Specification
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic

_FEWEST_DF = 5


class MixedModel(Fitted):
    def __init__(self, plan: Specification, rows: Rows) -> None:
        super().__init__(plan, rows)
        self.reml = Reml(plan, self.solution)
        self.cautions = self.reml.cautions

    @staticmethod
    def suits(plan: Specification) -> bool:
        return inner(plan.design).random is not None

    def test(self, question: Question) -> Estimator:
        return Mixed(self.source(question), self.reml)

    @property
    def region(self) -> Domain:
        return self.reml.region

    @property
    def excluded(self) -> Mapping[str, int]:
        return self.reml.excluded

    @property
    def components(self) -> Mapping[str, Array]:
        return self.reml.components

    @property
    def betas(self) -> Array:
        return np.tensordot(self.plan.model.to_betas, self.reml.coordinates, 1)

    @property
    def residual_variance(self) -> Array:
        return self.components["residual_variance"][:, None].copy()


class Mixed(Estimator):
    """The map holds, at the median df, the statistic with each vertex's own p."""

    def __init__(self, source: Source, fit: Reml) -> None:
        self.fit = fit
        super().__init__(source)

    def estimated(self) -> Estimate:
        source, fit, k = self.source, self.fit, self.source.hypothesis.k
        maps, effect, error = self._tests(np.flatnonzero(fit.region.mask))
        roughness = self._roughness(maps[1] >= 1 - 1e-6)
        inside, signed = roughness.domain.mask, k == 1 and not source.kind
        maps[:, ~inside] = effect[:, ~inside] = error[:, ~inside] = np.nan
        self.own, df, *spread = maps
        statistic = Statistic("t" if signed else "f", k, float(np.median(df[inside])))
        stat = self.own**2 if k == 1 and not signed else self.own.copy()
        stat[inside] = statistic.equivalent(stat[inside], df[inside], statistic.v)
        understated = "" if fit.omitted else fit.understated(source.contrast.title, *spread)
        lost = int(fit.region.mask.sum() - inside.sum())
        return Estimate(
            statistic,
            roughness,
            frozen(stat),
            squeezed(effect[..., None]),
            squeezed(error[..., None]),
            *effect_size(source, statistic, effect[..., None]),
            frozen(df),
            self._method(),
            excluded=fit.excluded | ({"values from too few subjects": lost} if lost else {}),
            components=fit.components,
            notes=fit.notes,
            cautions=(*fit.cautions, *filter(None, [understated])),
        )

    def refit(self, shuffling: Shuffling) -> Refit:
        return MixedRefit(self, shuffling)

    def diagnose(self, region: Domain) -> Diagnostics:
        return replace(super().diagnose(region), df=self.estimate.statistic.denominator_df)

    def _method(self) -> Method:
        slope, n = self.fit.random.slope, self.fit.visits.n_subjects
        return Method(
            "mixed",
            f"linear mixed model of {plural(n, 'subject')} with a random intercept"
            f"{f' and slope on {slope}' * bool(slope)}, by REML with Kenward-Roger standard errors "
            "and df",
            "linear mixed model",
            "restricted maximum likelihood",
            (
                "Standard errors and degrees of freedom were those of Kenward and Roger (1997), "
                f"and each {point(self.fit.region)}’s statistic was converted to the one with the "
                "same p at common degrees of freedom.",
            ),
            df="estimated",
        )

    def _roughness(self, usable: Array) -> Roughness:
        """That of the subjects' scores under the pooled covariance, at the `usable` vertices.

        Intercepts, slopes and errors differ in smoothness, and each contrast has its own mixture.
        """
        found = self.source.solution.roughness
        # An effect that rests on a few subjects has too few scores, and the residuals must do.
        with suppress(InputError):
            scores = Sandwich(self.source, in_tail=False).estimate.roughness
            found = scores if scores.df >= _FEWEST_DF else found
        try:
            return found.within(self.fit.region.subset(found.domain.mask & usable))
        except InputError:
            raise InputError(
                f"Too few subjects have repeated visits for {self.fit.random}: the test of "
                f"{self.source.contrast.title!r} has less than 1 degree of freedom. Simplify the "
                f"term, or {marginal_instead(self.fit.random)}."
            ) from None

    def _tests(self, inside: Array) -> tuple[Array, Array, Array]:
        """Each vertex's statistic, df and `dispersion`; then the effects, and their errors."""
        fit, hypothesis = self.fit, self.source.hypothesis
        rows = len(hypothesis.estimator)

        def work(vertices: Array, sums: Sums) -> Array:
            at = Likelihood(sums, fit.roots[vertices])
            tests = kenward_roger(at, hypothesis.estimator, hypothesis.tested)
            spread = dispersion(at, fit.visits, hypothesis.tested)
            return np.vstack([tests.stat, tests.df, spread, tests.effect.T, tests.standard_error.T])

        maps = np.full((4 + 2 * rows, len(fit.roots)), np.nan)
        with progress_bar("Testing", len(inside), self.source.plan.progress) as advance:
            for vertices, values in fit.blocks.each(work, inside):
                maps[:, vertices] = values
                advance(len(vertices))
        return maps[:4], maps[4 : 4 + rows], maps[4 + rows :]


class MixedRefit(Refit):
    """The wild bootstrap of `mixed_flips`. What does not fit in memory is made for each batch."""

    def __init__(self, mixed: Mixed, shuffling: Shuffling) -> None:
        fit, statistic, df_map = mixed.fit, mixed.estimate.statistic, mixed.estimate.df_map
        assert df_map is not None
        super().__init__(statistic, shuffling)
        self._hypothesis, self._vertices = mixed.source.hypothesis, np.flatnonzero(shuffling.mask)
        self._roots, self._own = fit.roots, mixed.own
        self._sign, self._firsts = shuffling.sign * statistic.signed, fit.plan.units.firsts
        self._common = CommonDf(df_map[self._vertices], round(statistic.k), statistic.v)
        self._df = float(statistic.v)
        self._observed = self.scale.of(mixed.estimate.stat[self._vertices]) * (self._sign or 1)
        self.columns = fit.visits.basis @ self._hypothesis.tested
        self.width = 8 * len(self._vertices)

        forms = 2 if statistic.k == 1 else 3 if fit.random.slope is None else 5
        each = 4 * (1 + forms) * fit.visits.n_subjects * fit.visits.basis.shape[1]
        self.nbytes, self._kept = each * len(self._vertices), []
        rows = replace(fit.blocks.rows, memory=min(fit.blocks.rows.memory, shuffling.memory))
        self._blocks: Blocks | None = Blocks(rows, fit.visits)
        if self.nbytes <= shuffling.memory / 2:
            self._kept, self._blocks = list(self._flips()), None  # A cluster is sent no data.
            return
        enough = option("memory", f"{np.ceil(2e-6 * self.nbytes):.0f}MB")
        warn(f"The mixed model's permutation test is many times faster with {enough} or more.")
        self.nbytes = 0

    def maps(self, arrangements: Array) -> Array:
        ones = np.ones((len(self.columns), 1), np.float32)
        signs = self.scheme.apply(arrangements, ones)[:, 0, self._firsts]
        parts = zip(*((*block.squares(signs), block.gain) for block in self._flips()), strict=True)
        squares, effects, gain = (np.hstack(part) for part in parts)
        squares = self._common(squares * gain)
        maps = squares / (squares + self._df)
        if self._sign:
            maps = np.copysign(np.sqrt(maps), self._sign * effects)
        # The observed map and its mirror image must tie with it, whatever the rounding.
        maps, alike = maps.astype(self.dtype, copy=False), np.ptp(signs, axis=1) == 0
        maps[alike] = self._observed * (signs[alike, :1] if self._sign else 1)
        return np.asarray(maps)

    def _flips(self) -> Iterable[Flips]:
        if (blocks := self._blocks) is None:
            return self._kept

        def work(vertices: Array, sums: Sums) -> Flips:
            at, own = Likelihood(sums, self._roots[vertices]), self._own[vertices]
            tests = kenward_roger(at, self._hypothesis.estimator, self._hypothesis.tested)
            if not np.allclose(tests.stat, own, 1e-3, 1e-4):
                raise InputError("The data have changed since they were fitted. Run fit_glm again.")
            return flips(at, blocks.visits, tests)

        return (found for _, found in blocks.each(work, self._vertices))
