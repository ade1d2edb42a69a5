"""Whether the assumptions that a test relies on hold, and what to do where they do not.

Each limit is the larger of what chance explains and what would raise the false-positive rate by
about half. The second tightens as the search grows, since the threshold lies further in the tail.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from surfstat._types import inner
from surfstat.design.ids import names_relatives
from surfstat.design.maps import FOR_VARIANCES, one_row_each
from surfstat.glm.symptoms import Symptoms
from surfstat.inference.search import Search
from surfstat.rft.reach import reach_check
from surfstat.rft.statistic import Statistic

_LOW_DF, _LOW_FOR_THEORY = 6, 8


@dataclass(frozen=True)
class Check:
    """One row of `Result.checks`. `finding` says what was seen, and what it does to p."""

    check: str
    value: float
    limit: float
    passed: bool
    remedy: str
    finding: str = ""

    @property
    def warning(self) -> str:
        return f"{self.finding} {self.remedy}"


@dataclass(frozen=True)
class Setting:
    """The test at hand. `how` is "theory", "permute", "flip" or "bootstrap"."""

    how: str
    critical: float
    related: Collection[str] = ()  # columns whose shared values the shuffling allows for
    spherical: bool = False  # whether it relies on sphericity


def run_checks(search: Search, setting: Setting) -> tuple[Check, ...]:
    """For a conjunction, each check shows the map that fares worst."""
    origin, found = inner(search.cspm), dict[str, Check]()
    statistic = replace(origin.statistic, n_fields=1)
    p = float(np.clip(statistic.sf(setting.critical) * (1 + statistic.signed), 1e-7, 0.01))
    p = p if math.isfinite(setting.critical) else 1e-3
    for symptoms in origin.symptoms(search.region):
        symptoms = replace(symptoms, method="welch") if origin.welch else symptoms
        for check in (
            *_variances(symptoms, statistic, p, setting),
            *_shape(symptoms, p, setting),
            *_sphericity(symptoms, setting),
            *_independence(symptoms, setting),
            *_combinations(symptoms, setting),
            *_sample_size(symptoms, statistic, p, setting),
        ):
            if check.check not in found or found[check.check].passed > check.passed:
                found[check.check] = check
    # At the critical height, a cluster's p is at most alpha whatever its size.
    sized = setting.how == "theory" and search.threshold is not None and not origin.peaks_only
    return (*found.values(), *(_reach(search, search.threshold or 0) if sized else ()))


def _variances(seen: Symptoms, statistic: Statistic, p: float, setting: Setting) -> Iterator[Check]:
    wild = seen.method == "marginal" and setting.how != "theory"
    wild |= seen.method == "covariate maps" and setting.how == "flip"
    if math.isnan(seen.ratio) or seen.method == "welch" or setting.how == "bootstrap" or wild:
        return
    k = statistic.divisor
    assumed = Statistic("f", k, statistic.denominator_df)
    value, limit = seen.ratio, max(float(assumed.isf(p) / assumed.isf(1.5 * p)), 1.05)
    if math.isnan(seen.df_share):
        limit = max(limit, seen.ratio_noise)
    else:
        true = Statistic("f", k * seen.top_share, assumed.v * seen.df_share)
        value *= float(true.isf(p) / assumed.isf(p))
    fewer = f", and rests on {seen.df_share:.0%} of its df" * (seen.df_share < 0.95)
    yield Check(
        "equal variances",
        value,
        limit,
        value <= limit,
        "Leave the random term out of the model, and give subject=... with robust=True."
        if seen.method == "mixed"
        else FOR_VARIANCES
        if seen.method == "covariate maps"
        else "Test differences of two levels instead, with robust=True."
        if statistic.kind == "roy"
        else "Fit with robust=True, and use a permutation test (n_resamples=4999)."
        if statistic.kind == "f" and statistic.k > 1 and setting.how == "theory"
        else "Fit with robust=True.",
        "The variances are unequal across groups or covariates: the effect's is "
        f"{seen.ratio:.2f} times what this test assumes{fewer}, so its p-values are too small.",
    )


def _shape(seen: Symptoms, p: float, setting: Setting) -> Iterator[Check]:
    if setting.how in ("permute", "bootstrap"):
        return
    robust, z = seen.method in ("welch", "sandwich", "marginal"), -special.ndtri(p / 2)
    transform = "Transform the data to symmetry, for instance by their logarithm"
    if seen.method in ("marginal", "mixed") or (seen.method == "covariate maps" and seen.of_mean):
        remedy = f"{transform}."
    elif seen.of_mean:
        remedy = 'Use a permutation test with shuffle="bootstrap"' + (
            f', with subject="{seen.subject_term}" in place of that term.'
            if seen.subject_term
            else ", and without robust=True."
            if robust
            else "."
        )
    elif robust:
        remedy = f"{transform}; if the variances are alike, use a plain permutation test instead."
    elif setting.how == "theory" and seen.method != "multivariate":
        remedy = "Use a permutation test (n_resamples=4999)."
    else:
        remedy = f"{transform}, or for groups and slopes use a plain permutation test."
    gain = seen.robust_skewness_gain if robust else seen.skewness_gain
    if gain > 1e-6:
        # The statistic's own skewness κ multiplies its tails by about exp(±κ z³ / 6).
        limit = max(seen.skewness_noise, max(4.5 / z**3, 0.05) / gain)
        yield Check(
            "skewness",
            abs(seen.skewness),
            limit,
            abs(seen.skewness) <= limit,
            remedy,
            f"The residuals are skewed ({seen.skewness:.2f}), and this design passes that on "
            "to the statistic, so its p-values are too small in one direction.",
        )
    if seen.kurtosis_gain > 1e-6 and not robust and setting.how == "theory":
        limit = max(seen.kurtosis_noise, 12 / z**4 / seen.kurtosis_gain)
        yield Check(
            "leverage",
            seen.kurtosis,
            limit,
            seen.kurtosis <= limit,
            remedy,
            f"The residuals have heavy tails (excess kurtosis {seen.kurtosis:.1f}) and a few "
            "observations have high leverage, so p-values from theory are too small.",
        )


def _sphericity(seen: Symptoms, setting: Setting) -> Iterator[Check]:
    if math.isnan(seen.epsilon):
        return
    if seen.subject_term is not None and seen.method == "covariate maps":
        remedy = f"Take that term out of the model, and {one_row_each(seen.subject_term)}."
    elif seen.subject_term is not None:
        remedy = f'Take that term out of the model, and give subject="{seen.subject_term}".'
    elif setting.spherical:
        remedy = 'Leave out sphericity=True and method="rft1d", so that p is corrected for it.'
    else:
        return
    yield Check(
        "sphericity",
        seen.epsilon,
        0.85,
        seen.epsilon >= 0.85,
        remedy,
        f"The repeated measures lack sphericity (ε = {seen.epsilon:.2f}), which this test assumes, "
        "so its p-values are too small.",
    )


def _independence(seen: Symptoms, setting: Setting) -> Iterator[Check]:
    columns = [each for each in seen.columns if each[0] not in setting.related]
    if not columns:
        return
    name, levels, value, limit, factor = max(columns, key=lambda each: (each[2] > each[3], each[2]))
    unit = f'give subject="{name}"'
    if seen.method == "mixed":
        unit = f"make {name} the subject of the random-effects term"
    elif seen.method == "covariate maps":
        unit = one_row_each(name)
    # Written bare, a column of numbers would enter as a slope, and so only hide the fault.
    remedy = (
        f"If it tells who was measured, or what is tested is constant within it, {unit}; "
        f"otherwise add C({name}) to the model."
    )
    if levels >= 6 and names_relatives(name):
        remedy = (
            "For relatives, go by a permutation test with nested blocks=..., the family and then "
            f"the zygosity; or without repeated measures {unit}."
        )
    yield Check(
        "independence",
        value,
        limit,
        value <= limit,
        remedy,
        f"Rows that share a value of {name!r} have similar residuals (correlation {value:.2f}), "
        "but the model takes them as independent, so p-values "
        f"{'from theory ' * (setting.how == 'theory' and names_relatives(name))}are "
        f"{'too small' if factor > 1 else 'unreliable'}.",
    )


def _combinations(seen: Symptoms, setting: Setting) -> Iterator[Check]:
    value, limit = seen.combined_resels, 1.5
    if setting.how == "theory" and not math.isnan(value):
        yield Check(
            "smoothness of combinations",
            value,
            limit,
            value <= limit,
            "Use a permutation test (n_resamples=4999).",
            f"Combinations of the variates have {value:.1f} times the resels of the variates "
            "themselves, as when these share a smooth part and differ by a rough one, so p-values "
            "from theory are too small.",
        )


def _reach(search: Search, u: float) -> Iterator[Check]:
    origin = inner(search.cspm)
    found = origin.roughness and reach_check(search.roughness, origin.statistic, u)
    if found:
        value, limit = found
        yield Check(
            "reach of correlation",
            value,
            limit,
            value <= limit,
            "Use a permutation test for clusters (n_resamples=4999).",
            f"The residuals stay correlated further than their FWHM implies (by {value:.2f} at "
            "twice that distance), as when smooth and rough noise are mixed, so cluster and "
            "set-level p-values from theory are too small. Those of peaks are not affected.",
        )


def _sample_size(
    seen: Symptoms, statistic: Statistic, p: float, setting: Setting
) -> Iterator[Check]:
    """A robust standard error is only as good as the df behind it."""
    if math.isnan(seen.df):
        return
    value, limit, theory = seen.df, float(_LOW_DF), setting.how == "theory"
    remedy = "Only more subjects, above all in the smallest or most variable group, can mend that."
    what, effect = "its standard error rests", "are unreliable"
    if theory and value >= limit:
        limit, effect = _LOW_FOR_THEORY, "are unreliable: mostly too large, sometimes too small"
        remedy = "Use a permutation test (n_resamples=4999), which needs fewer."
    if theory and value >= limit and not math.isnan(seen.weakest_df):
        # F has the df of an average direction, but its far tail is that of the weakest. The
        # limit is the df at which that direction alone uses up half of p.
        k, v = statistic.k, statistic.v
        t = math.sqrt(float(statistic.isf(p)) * k * (v + k - 1) / v)
        value, limit = seen.weakest_df, float(special.stdtridf(p / 4, -t))
        what, effect = "one of its differences rests", "are too small"
    yield Check(
        "sample size",
        value,
        float(limit),
        value >= limit,
        remedy,
        f"The sample is too small for this test: {what} on {value:.1f} degrees of freedom, so "
        f"p-values from {'theory' if theory else 'the wild bootstrap'} {effect}.",
    )
