"""What a picture of a result marks as significant, and the words for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import plural
from surfstat._types import Array, inner
from surfstat.domain.base import point, points
from surfstat.inference.decision import Decision, decide
from surfstat.inference.fdr import tabulated
from surfstat.report.text import format_cluster_p, format_p
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    from surfstat.inference import Result

NOT_SIGNIFICANT, PARTLY, SIGNIFICANT = 0, 1, 2
_NAMES = {"cluster": "cluster", "mass": "cluster mass", "peak": "peak", "tfce": "TFCE"}


@dataclass(frozen=True, eq=False)
class Findings:
    """`grades` has one entry for each listed cluster, and `p` one row for each test that judges it.

    A cluster is PARTLY significant if only one of two tests finds it so, or only its peak is.
    `significant` marks vertices, and `evidence` is positive there and falls smoothly outside.
    """

    result: Result
    decision: Decision
    p: Array
    grades: Array
    labels: Array
    significant: Array
    evidence: Array
    meanings: dict[int, str]

    @property
    def vertex_grades(self) -> Array:
        """Each vertex's cluster's grade; -1 outside all clusters."""
        return np.append(-1, self.grades)[self.labels]

    def ranked(self, limit: int) -> Array:
        """The numbers of the clusters most worth a label."""
        order = np.argsort(-self.grades, kind="stable")
        others = len(order) if len(order) <= 12 else 6
        return order[: min(limit, np.count_nonzero(self.grades) + others)] + 1


def test_name(result: Result) -> str:
    if (scheme := inner(result).scheme) is not None:
        return scheme.name
    return "random field theory" if result.domain.dimension else "Holm's rule"


def written_p(decision: Decision, p: float, test: Result) -> str:
    """With no more digits than the law behind it supports."""
    return format_p(p) if decision.by_vertex else format_cluster_p(p, test)


def heights(result: Result) -> Array:
    """How extreme each vertex is in the direction tested; NaN outside the search region."""
    stat = result.stat
    return {"two-sided": np.abs(stat), "greater": stat, "less": -stat}[result.alternative]


def find(result: Result, significance: str | None = None) -> Findings:
    result = tabulated(result, significance)
    decision = decide(result, significance)
    tests, alpha, p = decision.tests, result.alpha, decision.cluster_p
    passed = p <= alpha
    partly, reasons = passed.any(axis=0), set()
    for test, own in zip(tests, passed, strict=True):
        if (own & ~passed.all(axis=0)).any():
            reasons.add(f"by {test_name(test)} only")
    if not decision.by_vertex:
        by_peak = np.any([inner(test).clusters["p_peak"] <= alpha for test in tests], axis=0)
        if (by_peak & ~partly).any():
            reasons.add("at its peak only")
        partly |= by_peak
    grades = np.where(passed.all(axis=0), SIGNIFICANT, partly.astype(int))
    labels = np.nan_to_num(result.cluster_map).astype(np.int32)
    own, evidence = decision.p, heights(result) - result.threshold
    if decision.by_vertex:
        evidence = np.log(alpha / np.maximum(own, 1e-300))
    rule = f"FDR q ≤ {alpha:g}"
    if decision.kind != "fdr":
        rule = (
            f"{_NAMES[decision.kind]} " * bool(result.domain.dimension)
            + f"p ≤ {alpha:g}, corrected"
        )
    meanings = {
        SIGNIFICANT: rule + ", in both tests" * (len(tests) > 1),
        PARTLY: "significant " + (reasons.pop() if len(reasons) == 1 else "by some p-values only"),
        NOT_SIGNIFICANT: "not significant",
    }
    return Findings(result, decision, p, grades, labels, own <= alpha, evidence, meanings)


def statistic_label(result: Result) -> str:
    df = result.cspm.df
    numbers = (
        ""
        if df is None
        else f"({', '.join(f'{x:.4g}' if x % 1 else f'{x:.0f}' for x in np.atleast_1d(df))})"
    )
    return SYMBOLS[result.cspm.kind] + numbers


def beyond(result: Result, height: float) -> str:
    """Such as `|t| > 3.12`."""
    symbol = SYMBOLS[result.cspm.kind]
    if result.alternative == "less":
        return f"{symbol} < −{height:.2f}"
    return f"{f'|{symbol}|' if result.alternative == 'two-sided' else symbol} > {height:.2f}"


def verdict(decision: Decision, verb: str) -> str:
    """The sentence that says which p-value decides."""
    result = decision.tests[0]
    one = point(result.domain)
    if decision.kind == "fdr":
        source = "parametric" if inner(result).uncorrected is None else test_name(result)
        return (
            f"A {one} {verb} considered significant if its false discovery rate q (Benjamini and "
            f"Hochberg 1995), from the {source} p-values, {verb} {result.alpha:g} or less. This "
            "limits the expected share of false findings, and not the chance of any."
        )
    subject, measure = {
        "cluster": ("cluster", "size"),
        "mass": ("cluster", "mass"),
        "peak": (one, "height (peak p)" if result.domain.dimension else "statistic"),
        "tfce": (one, "TFCE"),
    }[decision.kind]
    how = "both " * (len(decision.tests) > 1) + " and ".join(map(test_name, decision.tests))
    return (
        f"A {subject} {verb} considered significant if the corrected p of its {measure}, by {how}, "
        f"{verb} {result.alpha:g} or less."
    )


def least_p(findings: Findings) -> tuple[str, bool]:
    """The smallest p of the kind that decides, and whether it is significant."""
    decision, p = findings.decision, findings.decision.p
    if np.isnan(p).all():
        return "no cluster", False
    return written_p(decision, float(np.nanmin(p)), decision.tests[0]), bool(
        findings.significant.any()
    )


def summary(findings: Findings) -> str:
    """One line on what was found, by which test, and what it is corrected for."""
    result, line = findings.result, _found(findings)
    searched, whole = (int(each.domain.mask.sum()) for each in (result, result.cspm))
    if searched < whole:
        region = f"{searched:,} of {points(result.domain, whole)}"
        how = "small-volume correction, within a region of" if result.domain.dimension else "among"
        line += f"; {how} {region}"
    return line + f"; corrected for {result.family_size} contrasts" * (result.family_size > 1)


def _found(findings: Findings) -> str:
    result, n, tests = findings.result, len(findings.grades), findings.decision.tests
    how = " and ".join(map(test_name, tests)).capitalize()
    if findings.decision.by_vertex:
        count = points(result.domain, int(findings.significant.sum()))
        how = "Benjamini-Hochberg" if findings.decision.kind == "fdr" else how
        return f"{how}: {count} with {findings.meanings[SIGNIFICANT]}"
    where = f" at {beyond(result, result.threshold)}" if np.isfinite(result.threshold) else ""
    if not n:
        where += " reaches the minimum size" if inner(result).labels.any() else ""
        extremes = " and ".join(format_p(test.p_max) for test in tests)
        return f"{how}: no cluster{where}; the extreme has corrected p = {extremes}"
    passed = findings.p <= result.alpha
    n_passed = int(passed.all(axis=0).sum())
    by = "mass" if findings.decision.kind == "mass" else "size"
    split = int(passed.any(axis=0).sum()) - n_passed
    peaks = int(np.count_nonzero(findings.grades)) - n_passed - split
    share = (f"{n_passed:,} " if n_passed else "none ") if n > 1 else "" if n_passed else "not "
    found = f"{share}significant by {by}" + f" in both tests, {split:,} in one" * bool(split)
    found += f", {peaks:,} by peak height alone" * bool(peaks)
    return f"{how}: {plural(n, 'cluster')}{where}, {found}"
