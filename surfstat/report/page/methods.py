"""A methods paragraph that says what a result's settings were, and nothing that they were not."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import listing, plural
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.design.ids import names_relatives
from surfstat.domain import Interval
from surfstat.domain.base import point, points
from surfstat.glm.info import ModelInfo
from surfstat.inference.decision import Decision, decide, tests_of
from surfstat.inference.result import all_checks
from surfstat.inference.titles import contrast_title
from surfstat.report.bounds import methods_sentences
from surfstat.report.comparison import methods_sentence
from surfstat.report.findings import beyond, test_name, verdict
from surfstat.report.text import format_number
from surfstat.report.timing import registration_sentences
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    from surfstat.inference import Result

_PEAKS_ONLY = "Random field theory was not used for clusters."


def methods_paragraph(
    result: Result, provenance: Provenance, decision: Decision | None = None
) -> str:
    decision = decision or decide(result)
    sentences = [
        *_measure(result),
        *_smoothing(result, provenance),
        *[provenance.reduction] * bool(provenance.reduction),
        *registration_sentences(result),
        *_model(result),
        *_contrast(result),
        *_region(result),
        *([_clusters(result)] if result.domain.dimension else []),
    ]
    for index, test in enumerate(tests_of(result)):
        sentences += _theory(test) if test.null is None else _shuffling(test, also=index > 0)
    if result.family_size > 1:
        sentences.append(_family(result, provenance))
        sentences += [f"Each q was multiplied by {result.family_size}."] * (decision.kind == "fdr")
    if failed := [check.check for check in all_checks(result) if not check.passed]:
        sentences.append(f"The analysis did not pass the software’s check of {listing(failed)}.")
    version = provenance.versions.get("surfstat", "")
    sentences += [
        verdict(decision, "was"),
        *methods_sentences(result),
        *map(methods_sentence, result.comparisons),
        f"The analysis used surfstat {version}".strip() + ".",
    ]
    return " ".join(sentences)


def _family(result: Result, provenance: Provenance) -> str:
    how = f"by {'Šidák' if result.null is None else 'Bonferroni'}’s rule"
    if result.permutation is not None:
        how += f" for {test_name(result)} and by Bonferroni’s for {test_name(result.permutation)}"
    over = f" of parallel analyses, of which this is “{provenance.member}”" * bool(
        provenance.member
    )
    return f"These p-values were further corrected for {result.family_size} contrasts{over}, {how}."


def _amount(value: float, unit: str, digits: int = 3) -> str:
    return f"{format_number(value, digits)} {unit}".strip()


def _measure(result: Result) -> list[str]:
    info = inner(result.cspm).info
    if info.variates:
        return [f"The variates were {listing(info.variates)}."]
    return [f"The dependent variable was “{info.label}”."] * (info.label[:1] not in "([")


def _smoothing(result: Result, provenance: Provenance) -> list[str]:
    if not provenance.smoothing:
        return []
    along = "surface" if result.domain.dimension == 2 else "domain"
    width = _amount(provenance.smoothing, result.domain.unit, 6)
    return [f"The data were smoothed along the {along} with a Gaussian kernel (FWHM {width})."]


def _model(result: Result) -> list[str]:
    fits = [each for each in inner(result.cspm).info.fits if each.n_rows]
    return list(dict.fromkeys(x for each in fits for x in _fit(each, point(result.domain))))


def _fit(info: ModelInfo, point: str) -> list[str]:
    method = info.method
    model = f"A {method.model} ({info.formula})"
    if info.formula == "1" and not method.fitted_by:
        model = "A one-sample model"
    elif info.formula is None:
        model = f"A {method.model} with {plural(info.n_columns, 'regressor')}"
    rows = plural(info.n_rows, "observation")
    if info.n_subjects:
        nouns = ("family", "families") if names_relatives(info.facts["subject"]) else ("subject",)
        rows += f" of {plural(info.n_subjects, *nouns)}"
    how = f" by {method.fitted_by}" * bool(method.fitted_by)
    fitted = f"{model} was fitted{how} to {rows} at each {point}"
    if info.n_dropped:
        fitted += f", after leaving out {info.n_dropped:,} with a missing covariate"
    if info.facts.get("weights"):
        fitted += ", with weights that were taken as inversely proportional to their variances"
    selected = f"Only observations with {' and '.join(info.selection)} were analysed."
    gaps = (
        f"Where values were missing, a {point} was fitted on the remaining observations and its "
        "statistic converted to the one with the same p at the full degrees of freedom."
    )
    return [
        *[selected] * bool(info.selection),
        fitted + ".",
        *method.sentences,
        *[gaps] * bool(info.facts.get("gaps")),
    ]


def _statistic(result: Result) -> str:
    cspm, welch = result.cspm, inner(result.cspm).own_df
    name = {"t2": "Hotelling's T²", "roy": "Roy's largest root"}.get(cspm.kind, SYMBOLS[cspm.kind])
    if cspm.df is None or welch:
        return f"Welch's {name}" if welch else name
    df = [f"{round(x, 1):g}" for x in np.atleast_1d(cspm.df)]
    if cspm.kind == "t2":
        return f"{name} ({df[0]} variates, {df[1]} degrees of freedom)"
    if cspm.kind == "roy":
        return (
            f"{name} (MANOVA), expressed as the largest F of any combination of the {df[2]} "
            f"variates ({df[0]} and {df[1]} degrees of freedom; Taylor and Worsley 2008)"
        )
    return f"{name} ({' and '.join(df)} degrees of freedom)"


def _contrast(result: Result) -> list[str]:
    cspm, design, name, sentences = result.cspm, result.cspm.design, _statistic(result), []
    sides = ""
    if inner(cspm).statistic.signed:
        sides = {
            "two-sided": ", two-sided",
            "greater": ", one-sided for positive effects",
            "less": ", one-sided for negative effects",
        }[result.alternative]
    if inner(cspm).conjoined is not None:
        null = (
            "none of the effects is present"
            if inner(cspm).statistic.n_fields > 1
            else "at least one effect is absent"
        )
        sentences.append(
            f"The conjunction of {contrast_title(cspm)} was tested with the least extreme "
            f"{name}{sides}, against the null hypothesis that {null}."
        )
        if inner(cspm).statistic.signed:
            sentences.append("Effects counted only where their signs agreed.")
    elif design is None:
        sentences.append(f"A map of {name} for “{contrast_title(cspm)}” was tested{sides}.")
    else:
        sentences.append(f"The contrast “{contrast_title(cspm)}” was tested with {name}{sides}.")
        if hypothesis := inner(cspm).info.hypothesis:
            sentences.append(f"Null hypothesis: {hypothesis.rstrip('.')}.")
    if cspm.kind in ("t2", "roy") and inner(cspm).info.error_term == "within":
        sentences.append(
            "The variates were each subject’s contrasts between conditions, so sphericity was not "
            "assumed."
        )
    return sentences


def _region(result: Result) -> list[str]:
    domain, whole = result.domain, result.cspm.domain
    count = int(domain.mask.sum())
    size = ("" if domain.dimension == 2 else "length ") + _amount(domain.size, domain.size_unit, 4)
    held = f"{points(domain, count)} ({size})"
    sentences = [f"The search region comprised {held}."]
    if not domain.dimension:
        chosen = f", chosen from {whole.mask.sum():,}" * bool(count < whole.mask.sum())
        sentences = [f"The test covered {points(domain, count)}{chosen}."]
    elif count < whole.mask.sum():
        named = f", {listing(names)}," if (names := inner(result).within) else ""
        sentences = [
            f"The search was restricted to a region of interest{named} of {held}, and p-values "
            "were corrected for that region alone (small-volume correction)."
        ]
    if isinstance(domain, Interval) and domain.periodic:
        cut = ", although the resel counts treat them as cut open" * (result.method == "rft1d")
        sentences.append(f"The curves were taken as periodic{cut}.")
    if result.cspm.excluded:
        reasons = "; ".join(f"{why}: {n:,}" for why, n in result.cspm.excluded.items())
        total = sum(result.cspm.excluded.values())
        verb = "was" if total == 1 else "were"
        sentences.append(f"Beforehand, {points(domain, total)} {verb} excluded ({reasons}).")
    return sentences


def _clusters(result: Result) -> str:
    if inner(result).tested is not None:
        least = _amount(result.min_size, result.domain.size_unit, 6)
        listed = f", if they reached {least}" * bool(result.min_size)
        return f"Significant {point(result.domain, several=True)} were listed as clusters{listed}."
    if not math.isfinite(result.threshold):
        return "No height could reach corrected significance, so no clusters were formed."
    how = f"uncorrected p < {result.forming_p:.2g}"
    how += " per tail" if result.alternative == "two-sided" else ""
    if inner(result.cspm).own_df:
        how = f"nominal {how}"
    if result.threshold == result.critical:
        how = "the corrected peak threshold"
        how += " of random field theory" if result.permutation is not None else ""
    text = f"Clusters were formed at {beyond(result, result.threshold)} ({how})"
    if result.min_size:
        least = _amount(result.min_size, result.domain.size_unit, 6)
        text += f", and those smaller than {least} were not reported"
    return text + "."


def _theory(result: Result) -> list[str]:
    domain, given = result.domain, inner(result).fwhm_given
    if not domain.dimension:
        return ["P-values were corrected for the family-wise error rate by Holm’s (1979) rule."]
    measure = "area" if domain.dimension == 2 else "length"
    size = f"FWHM {_amount(result.fwhm, domain.unit)}, {_amount(result.resels[-1], 'resels')}"
    source = "was specified" if given else "was estimated from the residuals"
    if also := inner(result.cspm).info.method.smoothness:
        source += f" and from {also}"
    if result.method == "rft1d" and not given:
        source += "’ gradients"
    sentences = [
        "P-values were corrected for the family-wise error rate by random field theory.",
        f"Smoothness {source} ({size} in the search region).",
    ]
    peaks_only = inner(result.cspm).peaks_only or inner(result).tested is not None
    if peaks_only and result.method != "calibrated":
        how = (
            "Peak p-values came from the expected Euler characteristic of a continuous, stationary "
            f"field. {_PEAKS_ONLY}"
        )
    elif result.method == "caret":
        how = (
            "Peak p-values came from the expected Euler characteristic of a continuous, stationary "
            f"field, and cluster p-values from cluster {measure} by the Gaussian-field "
            "approximation (Diedrichsen 2005)."
        )
    elif result.method == "rft1d":
        how = (
            "Peak p-values came from the expected Euler characteristic of a continuous, stationary "
            "field, or from the Bonferroni bound where that was lower, and cluster p-values from "
            "interpolated cluster length, as in rft1d (Pataky 2016)."
        )
    else:
        how = _calibrated(result, measure)
    return [*sentences, how]


def _calibrated(result: Result, measure: str) -> str:
    df, dimension = inner(result.cspm).statistic.denominator_df, result.domain.dimension
    grid = "on the mesh" if dimension == 2 else "at the nodes"
    peaks = f"the expected Euler characteristic of the field as sampled {grid}"
    peaks += (
        ", assuming uniform smoothness" if inner(result).fwhm_given else ", with local resel counts"
    )
    peaks += ", or from the Bonferroni bound where that was lower"
    if df < 3:
        peaks = "the expected number of points above the threshold (a Bonferroni-type bound)"
    if inner(result.cspm).peaks_only or inner(result).tested is not None:
        return f"Peak p-values came from {peaks}. {_PEAKS_ONLY}"
    if df < 3 or not result.resels[-1]:
        return f"Peak p-values came from {peaks}. Cluster size was not counted as evidence."
    law = "the Gaussian-field extent distribution"
    law = law if math.isinf(df) else "the extent distribution of Cao (1999)"
    clusters = f"cluster {measure} by {law}"
    if result.cluster_size == "resels":
        clusters = "cluster size in local resels, which allows for non-uniform smoothness"
    elif not inner(result).fwhm_given:
        clusters += ", with the local smoothness taken from the residuals"
    if dimension == 2:
        clusters += ", allowing for the finite resolution of the mesh"
    return f"Peak p-values came from {peaks}. Cluster p-values came from {clusters}."


def _shuffling(result: Result, *, also: bool) -> list[str]:
    null, scheme = result.null, inner(result).scheme
    assert null is not None and scheme is not None
    n, measure = null.n_arrangements, "area" if result.domain.dimension == 2 else "length"
    runs = f"{n - 1:,} random {scheme.moves} (seed {null.seed}) and the observed arrangement"
    if null.exhaustive:
        runs = f"all {n:,} {scheme.moves}"
    source = (
        "from the null distributions of the most extreme statistic, the largest "
        f"cluster {measure} and the largest cluster mass"
    )
    if not result.domain.dimension:
        source = "by step-down of the maximum statistic (Westfall and Young 1993)"
    elif inner(result).tested is not None:
        source = "from the null distribution of the most extreme statistic"
    sentences = [
        f"P-values were {'also ' * also}corrected for the family-wise error rate by {scheme.title} "
        f"with {runs}, {source}.",
        *scheme.sentences,
    ]
    if inner(result.cspm).conjoined is not None:
        sentences.append("Each contrast was shuffled by itself, and the largest p-value was taken.")
    if null.tfce_exponents is not None:
        e, h = null.tfce_exponents
        sentences.append(
            f"Threshold-free cluster enhancement (TFCE, E = {e:g}, H = {h:g}; Smith and Nichols "
            "2009) was corrected by the null distribution of its maximum."
        )
    return sentences
