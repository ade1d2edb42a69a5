"""The SPM-style table, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import check_choice, check_count, plural
from surfstat._types import inner
from surfstat.domain import Domain, Grid, Interval
from surfstat.domain.base import point, points, volumes
from surfstat.glm import CSPM
from surfstat.glm.rules import refuse
from surfstat.inference.decision import NO_CLUSTER_LAW, decide
from surfstat.inference.fdr import tabulated
from surfstat.inference.result import all_checks
from surfstat.inference.sets import recorded_sets
from surfstat.inference.titles import result_title
from surfstat.report import comparison
from surfstat.report.bounds import sentence
from surfstat.report.measure import effect_heading
from surfstat.report.numbers import EFFECT_SIZES
from surfstat.report.numbers import format_number as format_number
from surfstat.report.numbers import format_p as format_p
from surfstat.report.sentence import finding
from surfstat.report.timing import timing_sentences
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference import Result

SORT_ORDERS = ("size", "peak", "p_cluster", "location")
_LEFT_ALIGNED = ("hemi", "label", "node", "region")
_SHARES = (
    "“alone 1” is the share of a peak's statistic that variate 1 gives by itself, and “without 1” "
    "(in the full tables) the share that is left without it; they describe, and are not tests"
)


def format_cluster_p(p: float, result: Result) -> str:
    """Theory's law of cluster sizes is an extrapolation in its far tail, and shows no digits."""
    return "<0.0001" if result.null is None and p < 1e-4 else format_p(p)


def heading(result: Result) -> list[str]:
    """What was tested, and how."""
    cspm, design = result.cspm, result.cspm.design
    how = "permutation" if result.null else f"random field theory ({result.method})"
    if not result.domain.dimension:
        how = "permutation (step-down)" if result.null else "Holm's rule"
    if result.method == "rank":
        how = "rank among the controls"
    lines = [f"{result_title(result)}: {SYMBOLS[cspm.kind]} test by {how}"]
    if result.permutation is not None:
        lines[0] += " and by permutation"
    if design is not None:
        lines += model_lines(cspm)
        lines += [f"  {line}" for line in design.coding]
    return lines + fitted_as(result) + hypothesis(result)


def model_lines(cspm: CSPM) -> list[str]:
    """The maps of a conjunction may each have their own."""
    lines = (
        f"Model: {'one sample' if each.formula == '1' else each.formula or 'design matrix'}; "
        + plural(each.n_rows, "observation")
        for each in inner(cspm).info.fits
        if each.n_rows
    )
    return list(dict.fromkeys(lines))


def fitted_as(result: Result) -> list[str]:
    description = inner(result.cspm).info.method.description
    return [f"Fitted as: {description}"] * bool(description)


def hypothesis(result: Result) -> list[str]:
    return [f"Null hypothesis: {result.cspm.hypothesis}"] * bool(result.cspm.hypothesis)


def footer(result: Result, significance: str | None = None) -> list[tuple[str, str]]:
    """The facts under the table, as (name, text)."""
    cspm, expected, domain = result.cspm, result.expected, result.domain
    symbol, unit = SYMBOLS[cspm.kind], domain.size_unit
    height = f"|{symbol}|" if result.alternative == "two-sided" else symbol
    flip = -1 if result.alternative == "less" else 1
    measure = "area" if domain.dimension == 2 else "length"

    def sized(size: float, digits: int = 5) -> str:
        return f"{format_number(size, digits)} {unit}".strip()

    def peaks(each: Result) -> str:
        family = f" over {each.family_size} contrasts" if each.family_size > 1 else ""
        return (
            f"{height} = {flip * each.critical:.3f} at alpha = {each.alpha:g}{family}; "
            f"the extreme has p = {format_p(each.p_max)}"
        )

    def counts(each: Result) -> str:
        family = f" over {each.family_size} contrasts" * (each.family_size > 1)
        found = int((each.p_corrected <= each.alpha).sum())
        return (
            f"{found:,} of {points(domain, int(domain.mask.sum()))} with corrected p ≤ "
            f"{each.alpha:g}{family}; smallest p = {format_p(each.p_max)}"
        )

    def sets(each: Result) -> str:
        count = len(inner(each).clusters["cluster"])
        if inner(cspm).peaks_only and each.null is None:
            why = "see the permutation test's" if each.permutation else NO_CLUSTER_LAW
            return f"{plural(count, 'cluster')}. No cluster or set-level p by theory: {why}"
        # Real data have long-range correlation, which makes clusters come in flocks.
        advice = "go by" if each.permutation else "use"
        caveat = f" (unreliable by theory; {advice} a permutation test)"
        caveat *= each.null is None and not math.isnan(each.p_set)
        p = (
            "; a conjunction has no set-level p"
            if math.isnan(each.p_set)
            else f", p = {format_cluster_p(each.p_set, each)}".replace("= <", "< ")
        )
        return plural(count, "cluster") + p + caveat

    tail = " per tail" if result.alternative == "two-sided" else ""
    facts = [
        ("Peak threshold", peaks(result)),
        (
            "Height threshold",
            f"{height} = {flip * result.threshold:.3f}, p = {format_p(result.forming_p)}{tail} "
            f"({format_p(expected.p_height)} corrected)",
        ),
        (
            "Extent threshold",
            f"{sized(result.min_size)}, p = {format_cluster_p(expected.p_size, result)} "
            f"({format_cluster_p(expected.p_cluster, result)} corrected)",
        ),
        ("Set level", sets(result)),
        ("Expected cluster size", sized(expected.cluster_size, 4)),
        ("Expected clusters", format_number(expected.n_clusters, 3)),
        (f"Expected {measure} above", sized(expected.size_above)),
    ]
    on_curve = isinstance(domain, Interval)
    if on_curve:  # Its readers go by each cluster's own p, and mostly at the peak threshold.
        used = (
            True,
            result.threshold != result.critical,
            bool(result.min_size),
            inner(cspm).peaks_only,
        )
        facts = list(compress(facts, used))
    clustered = bool(domain.dimension) and inner(result).tested is None
    if not clustered:
        facts = facts[:1] if domain.dimension else [("Family-wise error", counts(result))]
    if not clustered and result.method != "rank":
        found = int((result.q_fdr <= result.alpha).sum())
        line = f"{points(domain, found)} with q ≤ {result.alpha:g}"
        if found and domain.dimension:
            line += f", beyond {height} = {flip * result.threshold:.3f}"
            line += " (their clusters have no p of their own)"
        facts.append(
            ("False discovery rate", f"{line}; smallest q = {format_p(np.nanmin(result.q_fdr))}")
        )
    if not domain.dimension:
        name = decide(result, significance).name
        marked = "q" if name == "fdr" else "corrected p" + f" ({name[5:]})" * ("-" in name)
        facts.append(("Marked *", f"{marked} ≤ {result.alpha:g}. Intervals are not corrected"))
    if cspm.df is not None:
        facts.append(("Degrees of freedom", _degrees_of_freedom(result)))
    if cspm.variate_shares:
        named = (f"{j} is {name}; " for j, name in enumerate(inner(cspm).info.variates, 1))
        facts.append(("Variates", "".join(named) + _SHARES))
    if not math.isnan(result.fwhm):
        given = " (given)" if inner(result).fwhm_given else ""
        facts.append(
            ("Smoothness FWHM", f"{format_number(result.fwhm, 4)} {domain.unit}".strip() + given)
        )
        digits = 4 if on_curve else 7
        facts.append(("Resels", ", ".join(f"{count:.{digits}g}" for count in result.resels)))
    rim = (
        f", circumference {2 * volumes(domain)[1]:.2f} {domain.unit}"
        if domain.dimension == 2
        else ""
    )
    total = (
        f"{domain.size:,.1f} {unit}" if domain.dimension == 2 else f"length {sized(domain.size)}"
    )
    vertices = points(domain, int(domain.mask.sum()))
    if domain.dimension:
        shape = total + f"{rim}, Euler characteristic {domain.euler_characteristic}" * (
            not on_curve
        )
        loop = ", periodic" * getattr(domain, "periodic", False)
        facts.append(("Search region", f"{vertices}, {shape}{loop}"))
    if cspm.excluded:
        facts.append(
            (
                f"{point(domain, several=True).capitalize()} left out",
                "; ".join(f"{n:,} with {why}" for why, n in cspm.excluded.items()),
            )
        )
    if result.cluster_size == "resels":
        facts.append(("Cluster p", "from sizes in local resels"))
    shuffled = result.permutation or result
    if shuffled.null is not None:
        facts.append(("Ranks" if result.method == "rank" else "Shuffling", _shuffling(shuffled)))
    if result.permutation is not None and not domain.dimension:
        facts.append(("By shuffling", counts(shuffled)))
    elif result.permutation is not None:
        facts.append(("Shuffled peak threshold", peaks(shuffled)))
        facts += [("Shuffled set level", sets(shuffled))] * (clustered and not on_curve)
    if shuffled.p_tfce is not None:
        count = points(domain, int((shuffled.p_tfce <= result.alpha).sum()))
        facts.append(
            (
                "TFCE",
                f"{count} with p ≤ {result.alpha:g}; smallest p = "
                f"{format_p(np.nanmin(shuffled.p_tfce))}",
            )
        )
    if checks := all_checks(result):
        verdicts = (
            f"{c.check} " + ("ok" if c.passed else f"FAILED ({c.value:.3g}, limit {c.limit:.3g})")
            for c in checks
        )
        facts.append(("Checks", "; ".join(verdicts)))
    return facts


def _degrees_of_freedom(result: Result) -> str:
    def written(df: Any) -> str:
        return ", ".join(format_number(x, 4).replace(",", "") for x in np.atleast_1d(df))

    origin, text = inner(result.cspm), written(result.cspm.df)
    if origin.statistic.kind == "roy":
        statistic = origin.statistic
        return f"{written((statistic.k, statistic.v))}; the largest F over {statistic.q} variates"
    if origin.nominal is None:
        return text
    if origin.info.method.df == "estimated":
        far = origin.info.method.peak_df
        peaks = f" ({written(far)} for peaks)" if far else ""
        return f"{text}; matched in the tail, {written(origin.statistic.v)}{peaks}"
    epsilon = origin.statistic.k / origin.nominal.k
    return f"{text}; corrected by ε = {epsilon:.2f} to {written(origin.statistic.df)}"


def notes_and_warnings(result: Result) -> tuple[list[str], list[str]]:
    """Notes on the data and mesh, and warnings about the test."""
    defects = getattr(result.domain, "defects", None)
    notes = [*result.cspm.notes, *([f"The mesh has {defects}."] if defects else [])]
    cautions = [*result.warnings, *(result.permutation.warnings if result.permutation else ())]
    cautions += [warning for each in result.comparisons for warning in each.warnings]
    return [x for x in dict.fromkeys(notes) if x not in cautions], list(dict.fromkeys(cautions))


def remarks(result: Result) -> list[str]:
    notes, cautions = notes_and_warnings(result)
    return [f"Note: {note}" for note in notes] + [f"Warning: {caution}" for caution in cautions]


def text_table(
    result: Result,
    significance: str | None,
    sort_by: str,
    subpeaks: int,
    max_clusters: int | None,
    width: int | None,
) -> str:
    result = tabulated(result, significance)
    names, rows, closing = _cells(result, significance, sort_by, subpeaks, max_clusters)
    room = math.inf if width is None else max(check_count("width", width), 50)
    columns = [
        [
            (cell.ljust if name in _LEFT_ALIGNED else cell.rjust)(max(map(len, cells)))
            for cell in cells
        ]
        for name, cells in zip(names, zip(names, *rows, strict=True), strict=True)
    ]
    # Columns that do not fit continue below, after the cluster's number again.
    blocks = [columns[0]]
    for column in columns[1:]:
        if len(blocks[-1][0]) + 2 + len(column[0]) > room:
            blocks.append(columns[0])
        blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
    width = int(min(max(*(len(block[0]) for block in blocks), 88), room))
    body = [
        line.rstrip()
        for header, *lines in blocks[: len(blocks) if rows else 1]
        for line in ("", header, "-" * width, *lines)
    ]
    facts = footer(result, significance)
    indent = max(len(name) for name, _ in facts) + 2

    def wrapped(lines: list[str], hang: int) -> list[str]:
        return [
            textwrap.fill(line, width, subsequent_indent=" " * hang, break_on_hyphens=False)
            for line in lines
        ]

    return "\n".join(
        [
            *wrapped(heading(result), 4),
            "=" * width,
            *body[1:],
            *[""] * bool(rows),
            *wrapped(closing, 0),
            "-" * width,
            *wrapped([f"{name + ':':<{indent}}{text}" for name, text in facts], indent),
            *wrapped(remarks(result), 4),
        ]
    )


def html_table(result: Result) -> str:
    names, rows, closing = _cells(result, None, "size", 2, 30)

    def tags(tag: str, cells: Any, style: str = "") -> str:
        return "".join(f"<{tag}{style}>{html.escape(cell)}</{tag}>" for cell in cells)

    title, *about = heading(result)
    left = ' style="text-align:left"'
    return (
        f"<div>{tags('strong', [title])}{tags('div', about)}"
        f"<table><thead><tr>{tags('th', names)}</tr></thead><tbody>"
        + "".join(f"<tr>{tags('td', row)}</tr>" for row in rows)
        + f"</tbody></table>{tags('p', closing)}<table>"
        + "".join(
            f"<tr>{tags('th', [name], left)}{tags('td', [text], left)}</tr>"
            for name, text in footer(result)
        )
        + f"</table>{tags('p', remarks(result))}</div>"
    )


def _shuffling(result: Result) -> str:
    null = result.null
    assert null is not None
    n = null.n_arrangements
    if null.exhaustive:
        smallest = result.family_size * np.isclose(null.max_stat, null.max_stat.max(), 1e-7).mean()
        return f"all {n:,} {null.scheme}; smallest possible p = {min(smallest, 1):.3g}"
    return (
        f"{n - 1:,} random {null.scheme}, seed {null.seed}; smallest possible p = "
        f"{min(result.family_size / n, 1):.3g}; error of p = {result.alpha:g} is "
        f"±{null.standard_error(result.alpha):.2g}{_possible(null.log10_possible)}"
    )


def _possible(log10: float | None) -> str:
    if log10 is None:
        return ""
    count = f"{round(10**log10):,}" if log10 < 9 else f"{Decimal(10) ** Decimal(log10):.1e}"
    return f"; {count} arrangements exist"


def printed_columns(result: Result) -> list[tuple[str, str, Callable[[Any], str]]]:
    """(column, heading, format) of everything that the printed table can hold."""
    unit, size_name = result.domain.size_unit, result.cspm.effect_size_name or ""
    two_decimals = "{:.2f}".format
    size = EFFECT_SIZES.get(size_name, "η²")
    if not result.domain.dimension:
        digits, level = partial(format_number, digits=4), f"{100 * (1 - result.alpha):g}%"
        return [
            ("region", "region", lambda text: " ".join(text.split())),
            ("effect", effect_heading(result.cspm), digits),
            ("ci_low", f"{level} from", digits),
            ("ci_high", "to", digits),
            ("effect_size", size, two_decimals),
            ("stat", SYMBOLS[result.cspm.kind], "{:.3f}".format),
            ("df", "df", digits),
            ("p_uncorrected", "p(unc)", format_p),
            ("p_corrected", "p(corr)" if result.null else "p(Holm)", format_p),
            ("p_permutation", "p(perm)", format_p),
            ("q_fdr", "q(FDR)", format_p),
            ("significant", "", lambda significant: "*" * significant),
        ]
    columns: list[tuple[str, str, Callable[[Any], str]]] = [
        ("cluster", "#", str),
        ("n_vertices", point(result.domain, several=True), str),
        (
            "size",
            unit if result.domain.dimension == 2 else "length",
            two_decimals if unit == "mm²" else format_number,
        ),
        ("p_cluster", "p(cluster)", partial(format_cluster_p, result=result)),
        ("p_cluster_permutation", "perm", format_p),
        ("p_mass", "p(mass)", format_p),
        ("p_tfce", "p(TFCE)", format_p),
        ("true_discoveries", "active≥", str),
        ("true_discoveries_permutation", "perm", str),
        ("start", "start", format_number),
        ("end", "end", format_number),
        ("peak_stat", f"peak {SYMBOLS[result.cspm.kind]}", "{:.3f}".format),
        ("p_uncorrected", "p(unc)", format_p),
        ("q_fdr", "q(FDR)", format_p),
        ("p_peak", "p(peak)", format_p),
        ("p_peak_permutation", "perm", format_p),
        ("effect", effect_heading(result.cspm), lambda x: format_number(x, 4)),
        ("effect_size", size, two_decimals),
        ("peak_position", "at", format_number),
        ("peak_node", "node", str),
        *_place_columns(result.domain),
        ("label", "label", lambda text: " ".join(text.split())),
        *((name, name.replace("_", " "), "{:.0%}".format) for name in result.cspm.variate_shares),
    ]
    untested = inner(result).tested is not None
    return [each for each in columns if not (untested and each[0].startswith("p_cluster"))]


def _place_columns(domain: Domain) -> list[tuple[str, str, Callable[[Any], str]]]:
    if isinstance(domain, Grid):
        named = zip("yx", domain.axes, strict=True)
        return [(column, name, partial(format_number, digits=4)) for column, name in named]
    return [
        *((axis, axis, "{:.1f}".format) for axis in "xyz"),
        ("hemisphere", "hemi", lambda side: side[:1].upper()),
        ("file_vertex" if len(domain.parts) > 1 else "peak_vertex", "vertex", str),
    ]


def _cells(
    result: Result, significance: str | None, sort_by: str, subpeaks: int, max_clusters: int | None
) -> tuple[list[str], list[list[str]], list[str]]:
    """Headings, rows of clusters each followed by its sub-peaks, and lines to close with."""
    check_choice("sort_by", sort_by, SORT_ORDERS)
    check_count("subpeaks", subpeaks, 0)
    closing = [*map(sentence, recorded_sets(result)), *map(comparison.finding, result.comparisons)]
    closing += [comparison.MEANING] * bool(result.comparisons)
    closing += timing_sentences(result, significance)
    closing.insert(0, finding(result, significance))
    if not result.domain.dimension:
        limited = {"subpeaks": subpeaks != 2, "max_clusters": max_clusters not in (30, None)}
        refuse({"regions": True, "sort_by": sort_by, **limited})
        table = result.regions(significance)
        if sort_by == "peak":
            table = table.sort_values("p_uncorrected", kind="stable")
        columns = [each for each in printed_columns(result) if each[0] in table]
        rows = [[form(row[name]) for name, _, form in columns] for row in table.to_dict("records")]
        return [title for _, title, _ in columns], rows, closing
    clusters, peaks = _sorted(result.clusters, sort_by), result.peaks
    hidden = {"peak_vertex"} if result.domain.dimension == 1 else set()
    if not any(part.hemisphere for part in result.domain.parts):
        hidden |= {"hemisphere"}
    hidden |= {name for name in result.cspm.variate_shares if name.startswith("without")}
    columns = [c for c in printed_columns(result) if c[0] in clusters and c[0] not in hidden]
    if "hemisphere" in hidden:  # A number within its file would not say which file.
        columns = [("peak_vertex", *c[1:]) if c[0] == "file_vertex" else c for c in columns]
    shown = (
        clusters if max_clusters is None else clusters[: check_count("max_clusters", max_clusters)]
    )
    more: dict[int, list[dict[str, Any]]] = {}
    for peak in peaks.groupby("cluster").head(subpeaks + 1).to_dict("records"):
        more.setdefault(peak.pop("cluster"), []).append(peak)
    rows = [
        [form(row[name]) if name in row else "" for name, _, form in columns]
        for cluster in shown.to_dict("records")
        for row in (cluster, *more[cluster["cluster"]][1:])
    ]
    if not len(clusters):
        closing.insert(0, "No cluster passes the thresholds.")
    if left := len(clusters) - len(shown):
        closing.insert(0, f"... and {plural(left, 'more cluster')}, which the full table holds.")
    return [title for _, title, _ in columns], rows, closing


def _sorted(clusters: pd.DataFrame, sort_by: str) -> pd.DataFrame:
    key = {
        "size": clusters["cluster"],
        "peak": -clusters["peak_stat"].abs(),
        "p_cluster": clusters["p_cluster"],
        "location": clusters["peak_vertex"],
    }[sort_by]
    return clusters.iloc[np.argsort(key.to_numpy(), kind="stable")]
