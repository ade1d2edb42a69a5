"""Corrected p-values from random field theory."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surfstat._errors import check_choice, check_positive, warn
from surfstat._types import Array, inner
from surfstat.domain import Atlas, Surface
from surfstat.glm import CSPM, conjunction
from surfstat.glm.estimators.least_squares import SPHERICAL
from surfstat.glm.rules import PERMUTATION, Facts, allowed, refuse
from surfstat.inference import methods, remedies
from surfstat.inference.checks import Setting, run_checks
from surfstat.inference.clusters import Clusters
from surfstat.inference.holm import holm_test
from surfstat.inference.result import Expected, Record, Result
from surfstat.inference.search import Search, define_search
from surfstat.inference.tables import Evidence, build_tables
from surfstat.rft.field import RandomField
from surfstat.rft.roughness import Roughness
from surfstat.rft.smoothness import METHODS
from surfstat.rft.statistic import TINY, Statistic

_LOW_DF = 6


def rft_test(
    cspm: CSPM,
    *,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    forming_p: float | None = None,
    threshold: float | str | None = None,
    min_size: float = 0,
    within: Any = None,
    fwhm: float | None = None,
    method: str = "calibrated",
    cluster_size: str = "extent",
    family_size: int = 1,
    atlas: Atlas | None = None,
    coordinates: Surface | None = None,
) -> Result:
    """Peak, cluster and set-level p-values from random field theory, corrected for the search.

    On `Regions` the p-values are corrected by Holm's rule, and options about clusters are refused.

    Parameters
    ----------
    cspm : CSPM
        The statistic map, from `GLMFit.contrast`.
    alternative : {"two-sided", "greater", "less"}
        The direction of the effect. F, T² and Roy's root have one tail.
    alpha : float
        The family-wise error rate: the accepted chance of any false positive.
    forming_p : float, optional
        Clusters form at this uncorrected p, per tail. On a surface the default is 0.001.
    threshold : float or "critical", optional
        Or they form at this value of the statistic. "critical", the default in 1D, is the corrected
        peak threshold.
    min_size : float
        Smaller clusters are not listed. In mm², or the unit of a 1D domain.
    within : (n_vertices,) array_like of bool, str or list of str, optional
        Search only here, without a refit: a mask, or names of `atlas` regions.
    fwhm : float, optional
        The smoothness of the residuals in the domain's unit, to replace the estimate. It is not the
        width of the kernel that the data were smoothed with.
    method : {"calibrated", "caret", "rft1d"}
        "calibrated" allows for the mesh's coarseness and for smoothness that varies. "caret" is
        Diedrichsen's (2005), and "rft1d" gives spm1d's numbers.
    cluster_size : {"extent", "resels"}
        Judge clusters by area or length, or in resels: patches as wide as the local FWHM, so that a
        cluster counts for less where the noise is smoother.
    family_size : int
        Also correct for this many contrasts.
    atlas : Atlas, optional
        Labels the peaks.
    coordinates : Surface, optional
        Another surface with the same vertices, to read the peaks' x, y and z from.

    Returns
    -------
    Result
        Print it for the table. Roy's root gets p-values for its peaks only; those of its clusters
        are NaN.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101)
    >>> curves = ss.random_fields(axis, 20, fwhm=15, rng=0) + 3 * axis.disc(70, 10)
    >>> result = ss.rft_test(ss.fit_glm(curves, axis).contrast())
    >>> result.p_max < 0.05, bool(result.p_corrected[70] < 0.05)
    (True, True)
    """
    search = define_search(
        _spherical(cspm) if method == "rft1d" else cspm,
        alternative=alternative,
        alpha=alpha,
        forming_p=forming_p,
        threshold=threshold,
        min_size=min_size,
        within=within,
        family_size=family_size,
        atlas=atlas,
        coordinates=coordinates,
    )
    check_choice("method", method, METHODS)
    check_choice("cluster_size", cluster_size, ("extent", "resels"))
    facts = {
        "method": method,
        "cluster_size": cluster_size,
        "fwhm": fwhm is not None,
        "tested": True,
    }
    facts["regions"] = not cspm.domain.dimension
    refuse({**inner(cspm).info.facts, **facts, "peaks_only": inner(cspm).peaks_only})
    if not cspm.domain.dimension:
        return holm_test(search)
    if fwhm is not None:
        fwhm = check_positive("fwhm", fwhm, zero=method == "calibrated", inf=True)
    return _result(search, method, fwhm, cluster_size)


def _result(search: Search, method: str, fwhm: float | None, cluster_size: str) -> Result:
    """A conjunction gets the largest p that any of its maps would give to the same excursion."""
    local, origin = cluster_size == "resels", inner(search.cspm)
    searches, common = [_as_field(search, *each) for each in origin.null_fields], origin.statistic
    searches = searches or [search]
    scales = [inner(each.cspm).statistic if origin.common else common for each in searches]
    far = [each.for_peaks() for each in searches]
    searches = far if search.threshold is None else searches
    widths, models = zip(
        *(methods.null_model(each, method, fwhm, local) for each in searches), strict=True
    )
    fields = [
        (own, model.field if peaks is each else _field(peaks, method, fwhm, width))
        for own, model, width, each, peaks in zip(
            scales, models, widths, searches, far, strict=True
        )
    ]
    criticals = [float(common.matching(own, field.isf(search.alpha))) for own, field in fields]
    strictest = int(np.argmax(criticals))
    model, critical = models[strictest], criticals[strictest]
    u = search.forming_threshold(lambda: critical)
    clusters = search.clusters(u, model.mesh)
    levels = [float(own.matching(common, u)) for own in scales]
    evidence = Evidence.weakest(
        [_evidence(*each, clusters, local) for each in zip(searches, models, levels, strict=True)]
    )
    corrected = partial(_largest_p, fields, common)
    evidence = replace(evidence, peak=corrected(search.heights[clusters.peaks]))
    listed, k_set = search.n_listed(clusters), model.in_resels(search.min_size)
    if method == "rft1d" and listed:  # Its set is the clusters found, down to the smallest of them.
        k_set = model.in_resels(clusters.sizes[listed - 1])
    cluster_table, peak_table = build_tables(search, u, clusters, evidence)
    facts = {"too_few": remedies.too_few_arrangements(search)}
    checks = run_checks(search, Setting("theory", critical, facts, spherical=method == "rft1d"))
    cautions = (
        *model.cautions,
        *_cautions(search, u, {**origin.info.facts, **facts}),
        *(c.warning for c in checks if not c.passed),
    )
    for caution in cautions:
        warn(caution)
    no_set = origin.peaks_only or (origin.conjoined is not None and model.field.n_fields == 1)
    return Result(
        cspm=search.cspm,
        domain=search.region,
        method=method,
        alternative=search.alternative,
        alpha=search.alpha,
        threshold=u,
        min_size=search.min_size,
        family_size=search.family_size,
        critical=critical,
        p_max=float(corrected(np.nanmax(search.heights))),
        p_set=math.nan if no_set else float(model.field.p_set(listed, k_set, u)),
        expected=_expected(
            searches[strictest] if origin.common else search, model, levels[strictest]
        ),
        warnings=(*origin.cautions, *cautions),
        atlas=search.atlas,
        cluster_size=cluster_size,
        _inner=Record(
            smoothness=(widths[strictest], model.field.resels),
            fwhm_given=fwhm is not None,
            labels=clusters.labels,
            clusters=cluster_table,
            peaks=peak_table,
            corrected=corrected,
            checks=checks,
            coordinates=search.coordinates,
            within=search.within,
        ),
    )


def _as_field(search: Search, statistic: Statistic, roughness: Roughness | None) -> Search:
    """A conjunction's excursions, as those of one of its maps."""
    cspm, origin = search.cspm, inner(search.cspm)
    stat = statistic.matching(origin.common or statistic, cspm.stat)
    origin = replace(origin, statistic=statistic, roughness=roughness)
    return replace(search, cspm=replace(cspm, stat=stat, _inner=origin))


def _field(search: Search, method: str, fwhm: float | None, width: float) -> RandomField:
    """Without estimating the overall FWHM, `width`, again."""
    if method == "calibrated":
        return methods.calibrated_model(search, fwhm, False).field
    return methods.null_model(search, method, width, False)[1].field


def _largest_p(
    fields: list[tuple[Statistic, RandomField]], common: Statistic, heights: Array
) -> Array:
    return np.asarray(
        np.max([field.sf(own.matching(common, heights)) for own, field in fields], axis=0)
    )


def _spherical(cspm: CSPM) -> CSPM:
    """The map with the uncorrected df of repeated measures, as spm1d has them."""
    if not isinstance(cspm, CSPM):
        return cspm
    if inner(cspm).conjoined and inner(cspm).null_fields:
        return conjunction(*map(_spherical, inner(cspm).conjoined or ()))
    if (nominal := inner(cspm).nominal) is None or inner(cspm).info.method.df == "estimated":
        return cspm
    info = replace(inner(cspm).info, method=SPHERICAL)
    origin = replace(inner(cspm), statistic=nominal, nominal=None, info=info)
    return replace(cspm, _inner=origin)


def _evidence(
    search: Search, model: methods.NullModel, u: float, clusters: Clusters, local: bool
) -> Evidence:
    field, heights = model.field, search.heights[clusters.peaks]
    k = methods.local_resel_sizes(search, u, clusters) if local else model.in_resels(clusters.sizes)
    with np.errstate(invalid="ignore"):
        among_peaks = np.fmin(field.expected_clusters(heights) / field.expected_clusters(u), 1)
    p_cluster, p_size = _of_sizes(search, field, k, u)
    if search.threshold is None:  # Rounding must not lift a cluster at this height over alpha.
        p_cluster[np.isclose(p_cluster, search.alpha, rtol=1e-9, atol=0)] = search.alpha
    return Evidence(
        search.p_uncorrected(heights),
        field.sf(heights),
        np.maximum(among_peaks, TINY),
        p_cluster,
        np.maximum(p_size, TINY),
        {"size_resels": k} if local else {},
    )


def _of_sizes(search: Search, field: RandomField, k: Array, u: float) -> tuple[Array, Array]:
    """The corrected and uncorrected p of clusters of `k` resels."""
    if inner(search.cspm).peaks_only:
        return np.full(k.shape, np.nan), np.full(k.shape, np.nan)
    return field.p_cluster(k, u), field.p_size(k, u)


def _expected(search: Search, model: methods.NullModel, u: float) -> Expected:
    field, k = model.field, model.in_resels(search.min_size)
    above = search.region.size * float(inner(search.cspm).statistic.sf(u))
    size = (
        float(field.expected_size(u)) * model.resel_size if field.dimension else search.region.size
    )
    p_cluster, p_size = map(float, _of_sizes(search, field, k, u))
    return Expected(
        float(field.expected_clusters(u)) * (p_size if k else 1) / search.family_size,
        size,
        search.sides * above,
        float(field.sf(u)),
        p_size,
        p_cluster,
    )


def _cautions(search: Search, u: float, facts: Facts) -> tuple[str, ...]:
    statistic, cautions = inner(search.cspm).statistic, []
    p = float(statistic.sf(u))
    # The margin admits thresholds that were rounded for print, such as z = 3.09.
    if search.threshold is not None and p > 0.00105 and not inner(search.cspm).peaks_only:
        cautions.append(
            f"Clusters are formed at p = {p:.2g}, looser than 0.001, where cluster and set-level "
            "p-values from theory are often too small on real data. "
            + remedies.first_possible(facts, remedies.PERMUTATION_FOR_CLUSTERS).words()
        )
    robust = inner(search.cspm).info.method.variances == "any"  # These have their own check.
    if statistic.denominator_df < _LOW_DF and not robust:
        advice, skewed = remedies.first_possible(facts, PERMUTATION), remedies.bootstrap(facts)
        cautions.append(
            f"With {statistic.denominator_df:.3g} residual degrees of freedom, random field theory "
            f"is unreliable. {advice.words()}"
        )
        if facts.get("mean") and allowed(skewed, facts):
            cautions[-1] += (
                f" So few values cannot show skewness. If it may be there: {skewed.words(facts)}"
            )
    return tuple(cautions)
