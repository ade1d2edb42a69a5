"""What a picture of a result marks as significant, and the words for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import InputError, check_choice, plural
from surfstat._types import Array, inner
from surfstat.report.text import format_p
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
    kind: str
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


def tests_of(result: Result) -> list[Result]:
    return [result] if result.permutation is None else [result, result.permutation]


def test_name(result: Result) -> str:
    return "random field theory" if result.null is None else "permutation"


def heights(result: Result) -> Array:
    """How extreme each vertex is in the direction tested; NaN outside the search region."""
    stat = result.stat
    return {"two-sided": np.abs(stat), "greater": stat, "less": -stat}[result.alternative]


def find(result: Result, significance: str | None = None) -> Findings:
    tests = tests_of(result)
    shuffled = tests[-1]
    kind = significance
    if kind is None:
        kind = "cluster" if shuffled.p_tfce is None else "tfce"
    check_choice("significance", kind, _NAMES)
    if kind in ("mass", "tfce"):
        tests = [shuffled]
        if f"p_{kind}" not in inner(shuffled).clusters:
            need = "permutation_test" + ("(..., tfce=True)" if kind == "tfce" else "")
            raise InputError(f"significance={kind!r} needs a result from {need}.")
    alpha = result.alpha
    p = np.array([inner(test).clusters[f"p_{kind}"] for test in tests], float)
    passed = p <= alpha
    partly, reasons = passed.any(axis=0), set()
    for test, own in zip(tests, passed, strict=True):
        if (own & ~passed.all(axis=0)).any():
            reasons.add(f"by {test_name(test)} only")
    if kind in ("cluster", "mass"):
        by_peak = np.any([inner(test).clusters["p_peak"] <= alpha for test in tests], axis=0)
        if (by_peak & ~partly).any():
            reasons.add("at its peak only")
        partly |= by_peak
    grades = np.where(passed.all(axis=0), SIGNIFICANT, partly.astype(int))
    labels = np.nan_to_num(result.cluster_map).astype(np.int32)
    if kind in ("cluster", "mass"):
        significant = np.append(False, grades == SIGNIFICANT)[labels]
        evidence = heights(result) - result.threshold
    else:
        own = np.max([t.p_tfce if kind == "tfce" else t.p_corrected for t in tests], axis=0)  # type: ignore[arg-type]
        significant, evidence = own <= alpha, np.log(alpha / np.maximum(own, 1e-300))
    meanings = {
        SIGNIFICANT: f"{_NAMES[kind]} p ≤ {alpha:g}, corrected"
        + ", in both tests" * (len(tests) > 1),
        PARTLY: "significant " + (reasons.pop() if len(reasons) == 1 else "by some p-values only"),
        NOT_SIGNIFICANT: "not significant",
    }
    return Findings(result, kind, p, grades, labels, significant, evidence, meanings)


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


def summary(findings: Findings) -> str:
    """One line on what was found, and by which test."""
    result, n = findings.result, len(findings.grades)
    tests = tests_of(result)[-len(findings.p) :]
    how = " and ".join(map(test_name, tests)).capitalize()
    if findings.kind in ("peak", "tfce"):
        names = ("vertex", "vertices") if result.domain.dimension == 2 else ("node", "nodes")
        count = plural(int(findings.significant.sum()), *names)
        return f"{how}: {count} with {findings.meanings[SIGNIFICANT]}"
    where = f" at {beyond(result, result.threshold)}" if np.isfinite(result.threshold) else ""
    if not n:
        where += " reaches the minimum size" if inner(result).labels.any() else ""
        extremes = " and ".join(format_p(test.p_max) for test in tests)
        return f"{how}: no cluster{where}; the extreme has corrected p = {extremes}"
    passed = findings.p <= result.alpha
    n_passed, by = int(passed.all(axis=0).sum()), "mass" if findings.kind == "mass" else "size"
    split = int(passed.any(axis=0).sum()) - n_passed
    peaks = int(np.count_nonzero(findings.grades)) - n_passed - split
    share = (f"{n_passed:,} " if n_passed else "none ") if n > 1 else "" if n_passed else "not "
    found = f"{share}significant by {by}" + f" in both tests, {split:,} in one" * bool(split)
    found += f", {peaks:,} by peak height alone" * bool(peaks)
    return f"{how}: {plural(n, 'cluster')}{where}, {found}"
