"""Whether the assumptions that a test relies on hold, and what to do where they do not.

Each limit is the larger of what chance explains and what would raise the false-positive rate by
about half. The second tightens as the search grows, since the threshold lies further in the tail.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from surfstat._types import inner
from surfstat._wording import Remedy
from surfstat.design.ids import names_relatives
from surfstat.glm.diagnostics import Diagnostics
from surfstat.glm.info import ModelInfo
from surfstat.glm.rules import PERMUTATION, Facts
from surfstat.inference import remedies
from surfstat.inference.search import Search
from surfstat.rft.reach import reach_check
from surfstat.rft.statistic import Statistic

_LOW_DF, _LOW_FOR_THEORY, _LOW_IN_TAIL = 6, 8, 10
REACH = "reach of correlation"  # the one check that concerns clusters alone


@dataclass(frozen=True)
class Check:
    """One row of `Result.checks`. `finding` says what was seen, and what it does to p.

    `change` is the remedy's, as in `Remedy`; empty if no option can help.
    """

    check: str
    value: float
    limit: float
    passed: bool
    remedy: str
    finding: str = ""
    change: Mapping[str, Any] = field(default_factory=dict)

    @property
    def warning(self) -> str:
        return f"{self.finding} {self.remedy}"


@dataclass(frozen=True)
class Setting:
    """The test at hand. `how` is "theory", or the name of a scheme."""

    how: str
    critical: float
    facts: Facts  # its options
    related: Collection[str] = ()  # columns whose shared values the shuffling allows for
    spherical: bool = False  # it relies on sphericity, whatever the map does


@dataclass(frozen=True)
class Case:
    """One fitted map under one test. `p` is about the uncorrected p of the peak threshold."""

    seen: Diagnostics
    info: ModelInfo
    statistic: Statistic
    p: float
    setting: Setting
    matched: bool = False  # the df are corrected, as robust ones are in the tail

    @property
    def theory(self) -> bool:
        return self.setting.how == "theory"

    @property
    def facts(self) -> Facts:
        return {**self.info.facts, **self.setting.facts}

    def check(
        self, name: str, value: float, limit: float, passed: bool, finding: str, *options: Remedy
    ) -> Check:
        """With the first of the remedies that can be followed."""
        remedy = remedies.first_possible(self.facts, *options)
        return Check(name, value, limit, passed, remedy.words(self.facts), finding, remedy.change)


def run_checks(search: Search, setting: Setting) -> tuple[Check, ...]:
    """For a conjunction, each check shows the map that fares worst."""
    origin, found = inner(search.cspm), dict[str, Check]()
    statistic = replace(origin.statistic, n_fields=1)
    p = float(np.clip(statistic.sf(setting.critical) * (1 + statistic.signed), 1e-7, 0.01))
    p = p if math.isfinite(setting.critical) else 1e-3
    for info, seen in origin.diagnostics(search.region):
        case = Case(seen, info, statistic, p, setting, origin.nominal is not None)
        for check in (check for each in _CHECKS for check in each(case)):
            if check.check not in found or found[check.check].passed > check.passed:
                found[check.check] = check
    # At the critical height, a cluster's p is at most alpha whatever its size.
    sized = setting.how == "theory" and search.threshold is not None and not origin.peaks_only
    case = Case(Diagnostics(), origin.info, statistic, p, setting)
    return (*found.values(), *(_reach(search, case) if sized else ()))


def _variances(case: Case) -> Iterator[Check]:
    seen, statistic, p = case.seen, case.statistic, case.p
    immune = case.info.method.variances != "equal" and not case.theory
    if math.isnan(seen.ratio) or immune or case.setting.how == "bootstrap":
        return
    k = statistic.divisor
    assumed = Statistic("f", k, statistic.denominator_df)
    value, limit = seen.ratio, max(float(assumed.isf(p) / assumed.isf(1.5 * p)), 1.05)
    if math.isnan(seen.df_share):
        limit = max(limit, seen.ratio_noise)
    else:
        true = Statistic("f", k * seen.top_share, assumed.v * seen.df_share)
        value *= float(true.isf(p) / assumed.isf(p))
    harms = [
        f"is {seen.ratio:.2f} times what this test assumes" * (seen.ratio >= 1.005),
        f"rests on {seen.df_share:.0%} of the df that it assumes" * (seen.df_share < 0.995),
    ]
    several = statistic.kind == "f" and statistic.k > 1 and case.theory
    yield case.check(
        "equal variances",
        value,
        limit,
        value <= limit,
        "The variances are unequal across groups or covariates: the effect's "
        f"{', and '.join(filter(None, harms)) or 'differs between its rows'}, so the p-values "
        "are too small.",
        *[remedies.ROBUST_AND_PERMUTATION] * several,
        remedies.ROBUST,
        remedies.ROBUST_MARGINAL,
        remedies.ROBUST_PAIRS,
    )


def _shape(case: Case) -> Iterator[Check]:
    if case.setting.how in ("permute", "bootstrap"):
        return
    seen, z = case.seen, -special.ndtri(case.p / 2)
    robust = case.info.method.variances != "equal"
    options = remedies.for_skewness(case.facts, seen.of_mean, robust)
    gain = seen.robust_skewness_gain if robust else seen.skewness_gain
    if gain > 1e-6:
        # The statistic's own skewness κ multiplies its tails by about exp(±κ z³ / 6).
        limit = max(seen.skewness_noise, max(4.5 / z**3, 0.05) / gain)
        yield case.check(
            "skewness",
            abs(seen.skewness),
            limit,
            abs(seen.skewness) <= limit,
            f"The residuals are skewed ({seen.skewness:.2f}), and this design passes that on "
            "to the statistic, so its p-values are too small in one direction.",
            *options,
        )
    if seen.kurtosis_gain > 1e-6 and not robust and case.theory:
        limit = max(seen.kurtosis_noise, 12 / z**4 / seen.kurtosis_gain)
        yield case.check(
            "leverage",
            seen.kurtosis,
            limit,
            seen.kurtosis <= limit,
            f"The residuals have heavy tails (excess kurtosis {seen.kurtosis:.1f}) and a few "
            "observations have high leverage, so p-values from theory are too small.",
            *options,
        )


def _sphericity(case: Case) -> Iterator[Check]:
    epsilon, term = case.seen.epsilon, case.facts.get("subject_term")
    assumed = term or case.setting.spherical or (case.theory and case.facts.get("sphericity"))
    if assumed and not math.isnan(epsilon):
        yield case.check(
            "sphericity",
            epsilon,
            0.85,
            epsilon >= 0.85,
            f"The repeated measures lack sphericity (ε = {epsilon:.2f}), which this test assumes, "
            "so its p-values are too small.",
            remedies.subject_for_term(term) if term else remedies.NO_SPHERICITY,
        )


def _independence(case: Case) -> Iterator[Check]:
    columns = [each for each in case.seen.columns if each[0] not in case.setting.related]
    if not columns:
        return
    name, levels, value, limit, factor = max(columns, key=lambda each: (each[2] > each[3], each[2]))
    relatives = levels >= 6 and names_relatives(name)
    yield case.check(
        "independence",
        value,
        limit,
        value <= limit,
        f"Rows that share a value of {name!r} have similar residuals (correlation {value:.2f}), "
        "but the model takes them as independent, so p-values "
        f"{'from theory ' * (case.theory and relatives)}are "
        f"{'too small' if factor > 1 else 'unreliable'}.",
        remedies.for_grouping(case.facts, name, levels, name in case.seen.crossed),
    )


def _combinations(case: Case) -> Iterator[Check]:
    value, limit = case.seen.combined_resels, 1.5
    if case.theory and not math.isnan(value):
        yield case.check(
            "smoothness of combinations",
            value,
            limit,
            value <= limit,
            f"Combinations of the variates have {value:.1f} times the resels of the variates "
            "themselves, as when these share a smooth part and differ by a rough one, so p-values "
            "from theory are too small.",
            PERMUTATION,
        )


def _reach(search: Search, case: Case) -> Iterator[Check]:
    origin = inner(search.cspm)
    found = origin.roughness and reach_check(
        search.roughness, origin.statistic, search.threshold or 0
    )
    if found:
        value, limit = found
        yield case.check(
            REACH,
            value,
            limit,
            value <= limit,
            f"The residuals stay correlated further than their FWHM implies (by {value:.2f} at "
            "twice that distance), as when smooth and rough noise are mixed, so cluster and "
            "set-level p-values from theory are too small. Those of peaks are not affected.",
            remedies.PERMUTATION_FOR_CLUSTERS,
        )


def _sample_size(case: Case) -> Iterator[Check]:
    """A robust standard error is only as good as the df behind it."""
    seen, statistic, p = case.seen, case.statistic, case.p
    if math.isnan(seen.df):
        return
    value, limit, remedy = seen.df, float(_LOW_DF), remedies.MORE_SUBJECTS
    what, effect = "its standard error rests", "are unreliable"
    if case.theory and case.matched:
        value = statistic.denominator_df
        limit, effect = _LOW_IN_TAIL, "may be too small"
        remedy = PERMUTATION if seen.df >= _LOW_DF else remedies.PERMUTATION_OR_MORE
    elif case.theory and value >= limit:
        limit, effect = _LOW_FOR_THEORY, "are unreliable: mostly too large, sometimes too small"
        remedy = PERMUTATION
    if case.theory and value >= limit and not math.isnan(seen.weakest_df):
        # F has the df of an average direction, but its far tail is that of the weakest. The
        # limit is the df at which that direction alone uses up half of p.
        k, v = statistic.k, statistic.v
        t = math.sqrt(float(statistic.isf(p)) * k * (v + k - 1) / v)
        value, limit = seen.weakest_df, float(special.stdtridf(p / 4, -t))
        what, effect = "one of its differences rests", "are too small"
    yield case.check(
        "sample size",
        value,
        float(limit),
        value >= limit,
        f"The sample is too small for this test: {what} on {value:.1f} degrees of freedom, so "
        f"p-values from {'theory' if case.theory else 'resampling'} {effect}.",
        remedy,
    )


def _group_size(case: Case) -> Iterator[Check]:
    if name := case.facts.get("alone"):
        yield case.check(
            "group size",
            1,
            2,
            False,
            f"The contrast rests on one person ({name}). Nothing then averages out the tails of "
            "real data, so p-values can be far too small.",
            remedies.NORM,
        )


_CHECKS = (_group_size, _variances, _shape, _sphericity, _independence, _combinations, _sample_size)
