"""Corrected p-values from random field theory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from surfstat._blocks import thread_map
from surfstat._errors import InputError, check_choice, check_positive, warn
from surfstat._types import inner
from surfstat.domain import Atlas, Surface
from surfstat.domain.mesh import Mesh
from surfstat.glm import CSPM
from surfstat.inference import methods
from surfstat.inference.result import Expected, Record, Result
from surfstat.inference.search import Search, define_search
from surfstat.inference.tables import Evidence, build_tables
from surfstat.rft.smoothness import METHODS, estimate_smoothness
from surfstat.rft.statistic import TINY

_LOW_DF = 6
_SIDE_BY_SIDE = 100_000  # edges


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
    """Peak, cluster and set-level p-values of a statistic map, corrected for its search region.

    `alternative` is "two-sided", "greater" or "less"; F and T² have one tail. Clusters form at
    `threshold` (a value of the statistic, or "critical" for the corrected peak threshold) or at
    `forming_p` (uncorrected, per tail). The default is `forming_p=0.001` on a surface and
    "critical" in 1D. Clusters below `min_size` (mm² or length) are not listed.

    `within` narrows the search without a refit: a mask, or names of `atlas` regions. `fwhm`
    replaces the estimated smoothness. `method` is "calibrated", "caret" (Diedrichsen 2005) or
    "rft1d" (spm1d's numbers). `cluster_size="resels"` judges clusters by their size in local
    resels rather than by area or length. `family_size` corrects for that many contrasts.

    `atlas` labels the peaks, and `coordinates` is another surface to read their x, y, z from.
    """
    search = define_search(
        cspm,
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
    local = cluster_size == "resels"
    if local and (method != "calibrated" or fwhm is not None):
        raise InputError('cluster_size="resels" needs method="calibrated" and an estimated FWHM.')
    if fwhm is not None:
        fwhm = check_positive("fwhm", fwhm, zero=method == "calibrated", inf=True)
    width, model = _null_model(search, method, fwhm, local)
    field = model.field

    critical = float(field.isf(search.alpha))
    u = search.forming_threshold(lambda: critical)
    clusters = search.clusters(u, model.mesh)
    k = methods.local_resel_sizes(search, u, clusters) if local else model.in_resels(clusters.sizes)
    heights = search.heights[clusters.peaks]
    with np.errstate(invalid="ignore"):
        among_peaks = np.fmin(field.expected_clusters(heights) / field.expected_clusters(u), 1)
    p_cluster = field.p_cluster(k, u)
    if search.threshold is None:  # Rounding must not lift a cluster at this height over alpha.
        p_cluster[np.isclose(p_cluster, search.alpha, rtol=1e-9, atol=0)] = search.alpha
    evidence = Evidence(
        search.p_uncorrected(heights),
        field.sf(heights),
        np.maximum(among_peaks, TINY),
        p_cluster,
        np.maximum(field.p_size(k, u), TINY),
        {"size_resels": k} if local else {},
    )
    listed, k_min = search.n_listed(clusters), model.in_resels(search.min_size)
    # rft1d's set is the clusters that were found, down to the smallest of them.
    k_set = k[listed - 1] if method == "rft1d" and listed else k_min
    cluster_table, peak_table = build_tables(search, u, clusters, evidence)
    cautions = (*model.cautions, *_cautions(search, u))
    for caution in cautions:
        warn(caution)
    return Result(
        cspm=cspm,
        domain=search.region,
        method=method,
        alternative=search.alternative,
        alpha=search.alpha,
        threshold=u,
        min_size=search.min_size,
        family_size=search.family_size,
        critical=critical,
        p_max=float(field.sf(np.nanmax(search.heights))),
        p_set=math.nan
        if inner(cspm).conjoined is not None and field.n_fields == 1
        else float(field.p_set(listed, k_set, u)),
        expected=_expected(search, model, u),
        warnings=cautions,
        atlas=atlas,
        cluster_size=cluster_size,
        _inner=Record(
            smoothness=(width, field.resels),
            fwhm_given=fwhm is not None,
            labels=clusters.labels,
            clusters=cluster_table,
            peaks=peak_table,
            corrected=field.sf,
        ),
    )


def _null_model(
    search: Search, method: str, fwhm: float | None, local: bool
) -> tuple[float, methods.NullModel]:
    """The overall FWHM, and the null field."""

    def width() -> float:
        return estimate_smoothness(search.cspm, method=method).fwhm if fwhm is None else fwhm

    if method != "calibrated":
        build = methods.caret_model if method == "caret" else methods.rft1d_model
        overall = width()
        return overall, build(search, overall)
    if inner(search.cspm).roughness is None or len(search.region.edges) < _SIDE_BY_SIDE:
        return width(), methods.calibrated_model(search, fwhm, local)
    # This field does not depend on the overall FWHM, so the two are worked out side by side.
    steps: tuple[Callable[[], Any], ...] = (
        width,
        lambda: methods.calibrated_model(search, fwhm, local),
        lambda: Mesh.of(search.region),
    )
    found: list[Any] = list(thread_map(lambda step: step(), steps))
    return found[0], found[1]


def _expected(search: Search, model: methods.NullModel, u: float) -> Expected:
    field, k = model.field, model.in_resels(search.min_size)
    above = search.region.size * float(inner(search.cspm).statistic.sf(u))
    size = (
        float(field.expected_size(u)) * model.resel_size if field.dimension else search.region.size
    )
    return Expected(
        float(field.expected_clusters(u, k)) / search.family_size,
        size,
        search.sides * above,
        float(field.sf(u)),
        float(field.p_size(k, u)),
        float(field.p_cluster(k, u)),
    )


def _cautions(search: Search, u: float) -> tuple[str, ...]:
    statistic, cautions = inner(search.cspm).statistic, []
    p = float(statistic.sf(u))
    # The margin admits thresholds that were rounded for print, such as z = 3.09.
    if search.threshold is not None and p > 0.00105:
        cautions.append(
            f"Clusters are formed at p = {p:.2g}, looser than 0.001, where cluster and set-level "
            "p-values from theory are often too small on real data. Use a permutation test for "
            "them."
        )
    if statistic.denominator_df < _LOW_DF:
        cautions.append(
            f"With {statistic.denominator_df:g} residual degrees of freedom, random field theory "
            "is unreliable. Use a permutation test."
        )
    return tuple(cautions)
