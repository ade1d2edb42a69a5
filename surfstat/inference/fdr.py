"""A result whose clusters are the connected vertices that pass the false discovery rate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from surfstat._types import Array, inner
from surfstat.inference.checks import REACH
from surfstat.inference.clusters import find_clusters
from surfstat.inference.decision import decide
from surfstat.inference.result import Expected, Result
from surfstat.inference.search import Search
from surfstat.inference.tables import Evidence, build_tables

_OF_CLUSTERS = ("threshold", "p_set", "expected", "permutation")
_TABLES = ("labels", "clusters", "peaks", "checks")


def tabulated(result: Result, significance: str | None = None) -> Result:
    """With the clusters that show what the deciding p finds: the test's own, or the FDR's."""
    wanted = decide(result, significance).kind == "fdr" and result.domain.dimension > 0
    if wanted == (inner(result).tested is not None):
        return result
    return _by_fdr(result, result.q_fdr) if wanted else as_tested(result)


def as_tested(result: Result) -> Result:
    """With the clusters that the test formed, and has p-values for."""
    if (tested := inner(result).tested) is None:
        return result
    tables = {name: getattr(inner(tested), name) for name in _TABLES}
    own = {name: getattr(tested, name) for name in _OF_CLUSTERS}
    own["warnings"] = tuple(dict.fromkeys([*tested.warnings, *result.warnings]))
    return replace(result, **own, _inner=replace(inner(result), **tables, tested=None))


def cluster_warnings(result: Result) -> list[str]:
    """Those that say nothing of the false discovery rate."""
    return [check.warning for check in inner(result).checks if check.check == REACH]


def _by_fdr(result: Result, q: Array) -> Result:
    """Clusters formed at a height that the data chose have no p-values of their own."""
    settings = (result.alternative, result.alpha, None, result.min_size, result.family_size)
    search = Search(result.cspm, result.domain, *settings, result.atlas, inner(result).coordinates)
    passed = q <= result.alpha
    share = max(passed.sum(), 1) / result.domain.mask.sum() / result.family_size / search.sides
    height = float(inner(result.cspm).statistic.isf(result.alpha * share))
    height = max(min(height, np.min(search.heights[passed], initial=np.inf) * (1 - 1e-12)), 0)
    # With uncorrected p-values from shuffles, a higher vertex need not have the smaller q.
    values = np.where(passed, search.values, 0)
    clusters = find_clusters(values, result.domain, height, both=search.both)
    peaks, none = clusters.peaks, np.full(len(clusters), np.nan)
    least, member = np.ones(len(clusters)), clusters.labels > 0
    np.minimum.at(least, clusters.labels[member] - 1, q[member])
    p = (result.p_uncorrected[peaks], result.p_corrected[peaks], np.full(len(peaks), np.nan))
    evidence = Evidence(*p, none, none, {"q_fdr": least})
    cluster_table, peak_table = build_tables(search, height, clusters, evidence)
    peak_table["q_fdr"] = q[peak_table["peak_vertex"]]
    checks = tuple(check for check in inner(result).checks if check.check != REACH)
    record = replace(
        inner(result), labels=clusters.labels, clusters=cluster_table, peaks=peak_table
    )
    return replace(
        result,
        threshold=height,
        p_set=math.nan,
        expected=Expected(*[math.nan] * 6),
        warnings=tuple(x for x in result.warnings if x not in cluster_warnings(result)),
        permutation=result.permutation and _by_fdr(result.permutation, q),
        _inner=replace(record, checks=checks, tested=result),
    )
