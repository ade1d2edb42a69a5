"""The fit and its tests, as lmerTest gives them at each vertex."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array, frozen
from surfstat._wording import Remedy
from surfstat.design.groupings import allowing_for, indicators, nested
from surfstat.domain import Domain
from surfstat.domain.base import point, points
from surfstat.glm.diagnostics import Diagnostics, grouping_columns
from surfstat.glm.estimators.base import Estimator, Fitted
from surfstat.glm.estimators.crossed.covariance import Covariance
from surfstat.glm.estimators.crossed.pooled import Omissions, Pooled, Smoothness
from surfstat.glm.estimators.crossed.refit import ScoreRefit
from surfstat.glm.estimators.crossed.reml import fit_reml, satterthwaite, wald
from surfstat.glm.estimators.estimate import Estimate, effect_size, squeezed
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.info import Method
from surfstat.glm.rows import Rows
from surfstat.glm.source import Question, Source
from surfstat.glm.specification import Specification
from surfstat.glm.vertex_blocks import VertexBlocks
from surfstat.rft.statistic import Statistic

_CHANCE = 0.01  # of a false alarm from each kind of check
_HARMLESS = 0.1  # this excess of variance takes a family-wise rate of 0.05 to about 0.07
_FLIPS = Remedy(
    "Use a permutation test with {shuffle}.",
    {"n_resamples": 4999, "shuffle": "flip"},
    "Go by the permutation test.",
)


class CrossedModel(Fitted):
    """`fit` holds the arrays of `fit_reml` at the vertices of the region."""

    def __init__(self, plan: Specification, rows: Rows) -> None:
        super().__init__(plan, rows)
        scales = np.ones(len(rows)) if plan.scales is None else plan.scales
        self.model = Covariance(plan.model.basis, [x.of_row for x in plan.groupings], scales)
        before = self.solution.region
        inside = np.flatnonzero(before.mask)
        blocks = VertexBlocks(self.solution.problem.rows, inside)
        fit = blocks.run(partial(fit_reml, self.model), plan, "fit")
        fitted = before.mask.copy()
        fitted[inside] = np.isfinite(fit["variance"])
        try:
            self._region = before if fitted[inside].all() else before.subset(fitted)
        except InputError:
            raise InputError(
                f"The variances of {plan.facts['random']} cannot be estimated: these terms and the "
                "fixed effects leave no error. Check the data, or simplify the model."
            ) from None
        self.fit = {name: values[self.region.mask[inside]] for name, values in fit.items()}
        failed = len(inside) - int(fitted.sum())
        lost = {"no convergence": failed, "no triangle left": fitted.sum() - self.region.mask.sum()}
        self._excluded = {why: int(count) for why, count in lost.items() if count}
        self.cautions = (
            f"REML did not converge at {points(before, failed)}, which left the "
            "search region. That happens where the random terms leave almost no error.",
        ) * bool(failed)

    @staticmethod
    def suits(plan: Specification) -> bool:
        return bool(plan.groupings)

    def test(self, question: Question) -> Estimator:
        return Crossed(self.source(question), self)

    @property
    def region(self) -> Domain:
        return self._region

    @property
    def excluded(self) -> Mapping[str, int]:
        return self._excluded

    @cached_property
    def components(self) -> Mapping[str, Array]:
        ratios, variance = self.fit["ratios"], self.fit["variance"]
        names = _labels([str(each.name) for each in self.plan.groupings])
        maps = {f"{x}_variance": ratio * variance for x, ratio in zip(names, ratios.T, strict=True)}
        maps |= {"residual_variance": variance, "singular": (ratios == 0).any(axis=1)}
        return {name: frozen(self.mapped(values)) for name, values in maps.items()}

    @property
    def betas(self) -> Array:
        return self.mapped(self.plan.model.to_betas @ self.fit["coordinates"].T)[..., None]

    @property
    def residual_variance(self) -> Array:
        return self.mapped(self.fit["variance"])[:, None]

    @cached_property
    def pooled(self) -> Pooled:
        return Pooled.of(self.model, self.fit["ratios"], self.solution.sample.values)

    @cached_property
    def smoothness(self) -> Smoothness:
        return Smoothness(self.pooled, self.solution.problem)

    def omissions(self, region: Domain) -> Omissions:
        key = "omissions " + np.packbits(region.mask).tobytes().hex()
        if key not in self.memo:
            residuals = self.solution.sample_in(region).values
            ratios = self.fit["ratios"][region.mask[self.region.mask]]
            resels = sum(self.solution.roughness.within(region).resels)
            pooled = Pooled.of(self.model, ratios, residuals)
            self.memo[key] = Omissions(pooled, residuals[..., 0], max(resels, 1))
        found: Omissions = self.memo[key]
        return found

    def mapped(self, values: Array) -> Array:
        """(..., all vertices) from (..., those of the region)."""
        full = np.full((*values.shape[:-1], len(self.region.mask)), np.nan)
        full[..., self.region.mask] = values
        return full


class Crossed(Estimator):
    """The map holds, at the median df, the statistic with each vertex's own p.

    Standard errors and df are lmerTest's, but p has Kenward and Roger's. Satterthwaite's test takes
    the weights, and any variance of 0, as known. That matters little at p = 0.05, but makes the
    far tail too heavy for a corrected p.
    """

    def __init__(self, source: Source, fitted: CrossedModel) -> None:
        self.fitted = fitted
        super().__init__(source)

    @cached_property
    def tested(self) -> Array:
        return np.asarray(self.fitted.model.basis @ self.source.hypothesis.tested)

    @cached_property
    def weights(self) -> Array:
        return self.fitted.pooled.estimator(self.tested, self.source.nuisance)

    def estimated(self) -> Estimate:
        source, fitted, fit = self.source, self.fitted, self.fitted.fit
        hypothesis, singular = source.hypothesis, (fit["ratios"] == 0).any(axis=1)
        own, df = (
            wald(fit, hypothesis.tested),
            satterthwaite(fit, hypothesis.tested, fit["changes"]),
        )
        # Below 1 df, the tails of t overflow.
        used = np.maximum(satterthwaite(fit, hypothesis.tested, fit["adjusted_changes"]), 1)
        signed = hypothesis.k == 1 and not source.kind
        statistic = Statistic("t" if signed else "f", hypothesis.k, float(np.median(used)))
        own = own**2 if hypothesis.k == 1 and not signed else own
        rows = hypothesis.estimator
        effect = fitted.mapped(rows @ fit["coordinates"].T)[..., None]
        error, adjusted = (
            squeezed(fitted.mapped(np.einsum("ra,vab,rb->rv", rows, x, rows))[..., None] ** 0.5)
            for x in (fit["covariance"], fit["adjusted_covariance"])
        )
        zeros = zip(source.plan.groupings, (fit["ratios"] == 0).sum(axis=0).tolist(), strict=True)
        which = listing(f"{units.name} at {count:,}" for units, count in zeros if count)
        return Estimate(
            statistic,
            fitted.smoothness.of(self.weights, fitted.region),
            frozen(fitted.mapped(statistic.equivalent(own, used, statistic.v))),
            squeezed(effect),
            error,
            *effect_size(source, statistic, effect),
            frozen(fitted.mapped(df)),
            self._method(),
            excluded=fitted.excluded,
            components=fitted.components,
            notes=(
                f"Singular fits (a variance of 0): {singular.sum():,} of "
                f"{points(fitted.region, len(df))}"
                + (f" ({which}). They are kept." if which else "."),
            ),
            cautions=(*fitted.cautions, *list(self._understated())[:1]),
            adjusted=(adjusted, frozen(fitted.mapped(used))),
        )

    def refit(self, shuffling: Shuffling) -> Refit:
        ratios = self.fitted.fit["ratios"][shuffling.mask[self.fitted.region.mask]]
        return ScoreRefit(self.source, self.estimate, ratios, self.weights, shuffling)

    def diagnose(self, region: Domain) -> Diagnostics:
        omissions, found = self.fitted.omissions(region), []
        columns = grouping_columns(self.source)
        for name, codes in columns.items():
            z = indicators(codes, self.fitted.model.scales)
            seen = omissions.of(z, self.weights, _CHANCE / len(columns))
            if seen is not None and seen.gain > _HARMLESS / 10:
                variance, limit = max(seen.variance, 0), max(seen.noise, _HARMLESS / seen.gain)
            elif seen is not None and z.shape[0] >= 6:  # These may be people, as in `diagnose`.
                variance, limit = max(seen.variance, 0), max(seen.noise, 0.15)
            else:
                continue
            shares = min(variance, 1.0), min(limit, 1.0)
            found.append((name, z.shape[0], *shares, 1 + variance * seen.gain))
        return Diagnostics(df=self.estimate.statistic.denominator_df, columns=tuple(found))

    def _understated(self) -> Iterator[str]:
        """A random slope of the tested columns, for each grouping and for the rows, worst first.

        Where the columns are constant within the levels, it stands for unequal variances.
        """
        from scipy import sparse

        source, fitted, terms = self.source, self.fitted, self.source.layout.terms
        omissions, found = fitted.omissions(fitted.region), []
        for units in (*source.plan.groupings, source.units):
            z = sparse.vstack([indicators(units.of_row, x) for x in self.tested.T], format="csr")
            seen = omissions.of(z, self.weights, _CHANCE / len(fitted.pooled.parts))
            if seen is not None and abs(seen.variance) > seen.noise:
                found.append((1 + seen.variance * seen.gain, units))
        for factor, units in sorted(found, key=lambda each: -each[0]):
            if factor <= 1 + _HARMLESS:
                return
            own = units.firsts[units.of_row]
            values = {x: terms.factors[x].values for x in source.contrast.factors} if terms else {}
            harm = f"the effect's variance is about {factor:.1f} times the model's, so"
            if varying := [name for name, x in values.items() if not np.allclose(x, x[own])]:
                yield (
                    f"The data show a random slope of {listing(map(repr, varying))} by "
                    f"{units.name!r} that the model leaves out: {harm} p-values are too small. "
                    + allowing_for(source.layout, source.plan.groupings, units, varying)
                )
            else:
                yield (
                    f"The variances are unequal across groups or covariates: {harm} p-values "
                    f"that assume equal ones are too small. {_FLIPS.words()}"
                )

    def _method(self) -> Method:
        groupings = self.source.plan.groupings
        ordered = sorted(groupings, key=lambda each: each.count)
        nests = {nested(b.of_row, a.of_row) for a, b in combinations(ordered, 2)}
        kind = " and ".join(["nested"] * (True in nests) + ["crossed"] * (False in nests))
        levels = listing(f"{each.name} ({each.count:,} levels)" for each in groupings)
        where = point(self.fitted.region)
        return Method(
            "crossed",
            f"linear mixed model with {kind} random intercepts of {levels}, by REML with "
            "Kenward-Roger p-values",
            "linear mixed model",
            "restricted maximum likelihood",
            (
                f"It had {kind} random intercepts of {levels}.",
                "The tests had the standard errors and degrees of freedom of Kenward and Roger "
                f"(1997), and each {where}’s statistic was converted to the one with the same p "
                "at common degrees of freedom.",
            ),
            df="estimated",
        )


def _labels(names: list[str]) -> list[str]:
    """Distinct words that can name files. The inner grouping of family/id is called id."""
    found = ["residual"]
    for name in names:
        outer, _, own = name.rpartition(":")
        label = re.sub(r"\W+", "_", own if outer in names and own not in names + found else name)
        while label in found:
            label += "_"
        found.append(label)
    return found[1:]
