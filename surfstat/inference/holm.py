"""Corrected p-values by theory where no vertex has a neighbour."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from surfstat._errors import warn
from surfstat._types import Array, frozen, inner
from surfstat.inference import remedies
from surfstat.inference.checks import Setting, run_checks
from surfstat.inference.methods import first_step
from surfstat.inference.result import Expected, Record, Result
from surfstat.inference.search import Search
from surfstat.inference.tables import Evidence, build_tables


def holm(p: Array) -> Array:
    """Holm's (1979) adjusted p-values, which hold under any dependence."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def holm_test(search: Search) -> Result:
    """`critical` is the first step's height, at which intervals hold jointly."""
    origin, inside = inner(search.cspm), search.region.mask
    p = np.full(len(inside), np.nan)
    p[inside] = holm(search.p_uncorrected(search.heights[inside]))
    if search.family_size > 1:  # Šidák's rule, as on every other domain
        p = -special.expm1(search.family_size * special.log1p(-p))
    critical = first_step(search)
    facts = {"too_few": remedies.too_few_arrangements(search)}
    checks = run_checks(search, Setting("theory", critical, facts))
    cautions = tuple(check.warning for check in checks if not check.passed)
    for caution in cautions:
        warn(caution)
    none, no = search.clusters(math.inf), np.empty(0)
    clusters, peaks = build_tables(search, math.inf, none, Evidence(no, no, no, no, no))
    return Result(
        cspm=search.cspm,
        domain=search.region,
        method="holm",
        alternative=search.alternative,
        alpha=search.alpha,
        threshold=math.inf,
        min_size=0.0,
        family_size=search.family_size,
        critical=critical,
        p_max=float(np.nanmin(p)),
        p_set=math.nan,
        expected=Expected(*[math.nan] * 6),
        warnings=(*origin.cautions, *cautions),
        atlas=search.atlas,
        _inner=Record(
            labels=none.labels, clusters=clusters, peaks=peaks, corrected=frozen(p), checks=checks
        ),
    )
