"""A methods paragraph that says what a result's settings were, and nothing that they were not."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import listing, plural
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.domain import Interval
from surfstat.glm.cspm import WEIGHTED
from surfstat.inference.decision import Decision, decide, tests_of
from surfstat.inference.result import all_checks
from surfstat.inference.titles import contrast_title
from surfstat.report.bounds import methods_sentences
from surfstat.report.findings import beyond, test_name, verdict, vertices
from surfstat.report.text import format_number
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    from surfstat.inference import Result

_MODELS = {
    "marginal": ("marginal model", " by generalised least squares"),
    "mixed": ("linear mixed model", " by restricted maximum likelihood"),
}
_PEAKS_ONLY = "Random field theory was not used for clusters."


def methods_paragraph(
    result: Result, provenance: Provenance, decision: Decision | None = None
) -> str:
    sentences = [
        *_smoothing(result, provenance),
        *_model(result),
        *_contrast(result),
        *_region(result),
        _clusters(result),
    ]
    for index, test in enumerate(tests_of(result)):
        sentences += _theory(test) if test.null is None else _shuffling(test, also=index > 0)
    if result.family_size > 1:
        sentences.append(_family(result))
    if failed := [check.check for check in all_checks(result) if not check.passed]:
        sentences.append(f"The analysis did not pass the software’s check of {listing(failed)}.")
    version = provenance.versions.get("surfstat", "")
    sentences += [
        verdict(decision or decide(result), "was"),
        *methods_sentences(result),
        f"The analysis used surfstat {version}".strip() + ".",
    ]
    return " ".join(sentences)


def _family(result: Result) -> str:
    how = f"by {'Šidák' if result.null is None else 'Bonferroni'}’s rule"
    if result.permutation is not None:
        how += f" for random field theory and by Bonferroni’s for {test_name(result.permutation)}"
    return f"These p-values were further corrected for {result.family_size} contrasts, {how}."


def _amount(value: float, unit: str, digits: int = 3) -> str:
    return f"{format_number(value, digits)} {unit}".strip()


def _point(result: Result) -> str:
    return "vertex" if result.domain.dimension == 2 else "node"


def _smoothing(result: Result, provenance: Provenance) -> list[str]:
    if not provenance.smoothing:
        return []
    along = "surface" if result.domain.dimension == 2 else "domain"
    width = _amount(provenance.smoothing, result.domain.unit, 6)
    return [f"The data were smoothed along the {along} with a Gaussian kernel (FWHM {width})."]


def _model(result: Result) -> list[str]:
    design, origin = result.cspm.design, inner(result.cspm)
    if design is None or origin.conjoined is not None:
        return [f"The maps came from: {origin.model}."] if origin.model else []
    kind, how = _MODELS.get(origin.method, ("general linear model", ""))
    model = f"A {kind} ({design.formula})"
    if design.formula == "1" and not how:
        model = "A one-sample model"
    elif design.formula is None:
        model = f"A {kind} with {plural(len(design.columns), 'regressor')}"
    n, people = len(design.matrix), len(set(design.observations))
    rows = plural(n, "observation") + f" of {plural(people, 'subject')}" * (people < n)
    fitted = f"{model} was fitted{how} to {rows} at each {_point(result)}"
    if design.dropped:
        fitted += f", after leaving out {len(design.dropped):,} with a missing covariate"
    if WEIGHTED in result.cspm.hypothesis:
        fitted += ", with weights that were taken as inversely proportional to their variances"
    return [fitted + ".", *_errors(result)]


def _errors(result: Result) -> list[str]:
    """Where standard errors and degrees of freedom came from, if not from least squares."""
    origin, point = inner(result.cspm), _point(result)
    if origin.method == "covariate maps":
        names = origin.model.partition(" own ")[2]
        return [f"The model at each {point} used that {point}’s own values of {names}."]
    if origin.method == "mixed":
        return [
            "Standard errors and degrees of freedom were those of Kenward and Roger (1997), and "
            f"each {point}’s statistic was converted to the one with the same p at common degrees "
            "of freedom."
        ]
    if origin.method in ("sandwich", "marginal"):
        robust = "cluster-robust by subject (CR2)" if "CR2" in origin.model else "robust (HC2)"
        several = origin.statistic.k > 1
        df = "approximate Hotelling (HTZ)" if several else "Satterthwaite (Bell and McCaffrey 2002)"
        working = origin.model.partition("working covariance of ")[2]
        return [
            *[f"The working covariance, common to every {point}, had {working}."] * bool(working),
            f"Standard errors were {robust}, which assumes no equal variances, with one estimate "
            f"of the {df} degrees of freedom for the whole map.",
        ]
    if origin.nominal is not None:
        epsilon, corrected = origin.statistic.k / origin.nominal.k, origin.statistic
        return [
            "Sphericity was not assumed: wherever the F distribution was used, its degrees of "
            f"freedom were multiplied by a pooled estimate of Box’s ε ({epsilon:.2f}), giving "
            f"{corrected.k:.3g} and {corrected.v:.4g}."
        ]
    return [f"The test was a {origin.model}."] if origin.model else []


def _statistic(result: Result) -> str:
    cspm, welch = result.cspm, inner(result.cspm).welch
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
    elif design is None:
        sentences.append(f"A map of {name} for “{contrast_title(cspm)}” was tested{sides}.")
    else:
        sentences.append(f"The contrast “{contrast_title(cspm)}” was tested with {name}{sides}.")
        if cspm.hypothesis:
            sentences.append(
                f"Null hypothesis: {cspm.hypothesis.replace(WEIGHTED, '').rstrip('.')}."
            )
    if cspm.kind in ("t2", "roy") and "Error term: within" in cspm.hypothesis:
        sentences.append(
            "The variates were each subject’s contrasts between conditions, so sphericity was not "
            "assumed."
        )
    if cspm.df_map is not None and inner(cspm).method != "mixed":
        sentences.append(
            f"Where values were missing, a {_point(result)} was fitted on the remaining "
            "observations and its statistic converted to the one with the same p at the full "
            "degrees of freedom."
        )
    return sentences


def _region(result: Result) -> list[str]:
    domain, whole = result.domain, result.cspm.domain
    count = int(domain.mask.sum())
    size = ("" if domain.dimension == 2 else "length ") + _amount(domain.size, domain.size_unit, 4)
    held = f"{vertices(domain, count)} ({size})"
    sentences = [f"The search region comprised {held}."]
    if count < whole.mask.sum():
        sentences = [
            f"The search was restricted to a region of interest of {held}, and p-values were "
            "corrected for that region alone (small-volume correction)."
        ]
    if isinstance(domain, Interval) and domain.periodic:
        cut = ", although the resel counts treat them as cut open" * (result.method == "rft1d")
        sentences.append(f"The curves were taken as periodic{cut}.")
    if result.cspm.excluded:
        reasons = "; ".join(f"{why}: {n:,}" for why, n in result.cspm.excluded.items())
        total = sum(result.cspm.excluded.values())
        verb = "was" if total == 1 else "were"
        sentences.append(f"Beforehand, {vertices(domain, total)} {verb} excluded ({reasons}).")
    return sentences


def _clusters(result: Result) -> str:
    if not math.isfinite(result.threshold):
        return "No height could reach corrected significance, so no clusters were formed."
    how = f"uncorrected p < {result.forming_p:.2g}"
    how += " per tail" if result.alternative == "two-sided" else ""
    if inner(result.cspm).welch:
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
    measure = "area" if domain.dimension == 2 else "length"
    size = f"FWHM {_amount(result.fwhm, domain.unit)}, {_amount(result.resels[-1], 'resels')}"
    source = "was specified" if given else "was estimated from the residuals"
    if inner(result.cspm).method == "covariate maps":
        source += " and from the variation of the design between neighbours (Cao and Worsley 1999)"
    if result.method == "rft1d" and not given:
        source += "’ gradients"
    sentences = [
        "P-values were corrected for the family-wise error rate by random field theory.",
        f"Smoothness {source} ({size} in the search region).",
    ]
    if inner(result.cspm).peaks_only and result.method != "calibrated":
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
    if inner(result.cspm).peaks_only:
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
    null = result.null
    assert null is not None
    n, measure = null.n_arrangements, "area" if result.domain.dimension == 2 else "length"
    wild, scheme = null.scheme.startswith("wild"), null.scheme.removeprefix("wild-bootstrap ")
    runs = f"{n - 1:,} random {scheme} (seed {null.seed}) and the observed arrangement"
    if null.exhaustive:
        runs = f"all {n:,} {scheme}"
    test = "a bootstrap-t test" if "bootstrap" in scheme else "a permutation test"
    test = "a wild bootstrap of the null model’s residuals" if wild else test
    sentences = [
        f"P-values were {'also ' * also}corrected for the family-wise error rate by {test} with "
        f"{runs}, from the null distributions of the most extreme statistic, the largest cluster "
        f"{measure} and the largest cluster mass."
    ]
    if "nested blocks" in scheme:
        sentences.append(
            "At each level of the nested exchangeability blocks, only those of like kind and "
            "structure were exchanged, as wholes (Winkler et al. 2015)."
        )
    design = result.cspm.design
    if inner(result.cspm).conjoined is not None:
        sentences.append("Each contrast was shuffled by itself, and the largest p-value was taken.")
    if design is not None and len(design.columns) > 1 and "bootstrap" not in null.scheme:
        sentences.append("Any nuisance terms were handled as by Freedman and Lane (1983).")
    if null.tfce_exponents is not None:
        e, h = null.tfce_exponents
        sentences.append(
            f"Threshold-free cluster enhancement (TFCE, E = {e:g}, H = {h:g}; Smith and Nichols "
            "2009) was corrected by the null distribution of its maximum."
        )
    return sentences
