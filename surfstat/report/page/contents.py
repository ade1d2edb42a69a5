"""What goes into report.html."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import listing
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.domain import Interval
from surfstat.domain.base import point, vertex_names
from surfstat.inference.bounds import means_table, model_table, regions
from surfstat.inference.coverage import covered, named_regions
from surfstat.inference.decision import tests_of
from surfstat.inference.effects import MOST, effects_at, places
from surfstat.inference.sets import recorded_sets
from surfstat.inference.titles import result_title
from surfstat.io.tables.write import write_rows
from surfstat.report import comparison, text
from surfstat.report import findings as found
from surfstat.report.bounds import sentence
from surfstat.report.figures.covariates import draw_against_maps
from surfstat.report.figures.curves import draw_residuals
from surfstat.report.figures.diagnostics import draw_design, draw_null
from surfstat.report.figures.effects import draw_effects, effects_caption
from surfstat.report.figures.trajectories import draw_trajectories
from surfstat.report.measure import effect_heading
from surfstat.report.page import viewer
from surfstat.report.page.images import Images, address, page
from surfstat.report.page.methods import methods_paragraph
from surfstat.report.sentence import finding
from surfstat.report.timing import timing_sentences

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference import Result

Column = tuple[str, str, Callable[[Any], str]]
MAX_ROWS = 1000
_INFERRED = (
    "The surface does not state its hemispheres. Left and right were inferred from its "
    "coordinates, taken as RAS."
)
_HEADINGS = {
    "cluster": ("Cluster", "Number, as in the figures"),
    "n_vertices": (None, "How many it holds"),
    "p_cluster": (None, "Corrected p of the cluster's size"),
    "p_cluster_permutation": ("p(cluster) perm.", "Corrected p of the size, by permutation"),
    "p_mass": (None, "Corrected p of the cluster's mass, by permutation"),
    "p_tfce": (None, "Smallest corrected TFCE p in the cluster"),
    "true_discoveries": ("active ≥", "At least this many of them have an effect"),
    "true_discoveries_permutation": ("active ≥ perm.", "The same bound, by permutation"),
    "p_uncorrected": (None, "Uncorrected p at the peak"),
    "q_fdr": (None, "False discovery rate at the peak"),
    "p_peak": (None, "Corrected p of the peak's height"),
    "p_peak_permutation": ("p(peak) perm.", "Corrected p of the height, by permutation"),
    "effect": (None, "Estimate at the peak, in the data's unit"),
    "file_vertex": (None, "Number within its hemisphere's file, from 0"),
    "significant_share": (None, "Share of the searched part that is significant"),
    "covers": (None, "The atlas regions that it covers, with their shares of its size"),
    "peak_vertex": (None, "Number of the peak's vertex, from 0"),
}


def contents(
    findings: found.Findings, images: Images, means: pd.DataFrame | None
) -> dict[str, Any]:
    """What the template is filled with. `means` stands in for observations that were not saved."""
    result, scene = findings.result, images.scene
    provenance = inner(result).provenance or Provenance.now()
    cspm, shuffled = result.cspm, tests_of(result)[-1]
    notes, warnings = text.notes_and_warnings(result)
    inferred = scene is not None and scene.is_brain and any(p.inferred for p in scene.pieces)
    return {
        "result": result,
        "design": cspm.design,
        "title": result_title(result),
        "finding": finding(result, findings.decision.name),
        "summary": found.summary(findings),
        "rule": found.verdict(findings.decision, "is"),
        "timing": timing_sentences(result, findings.decision.name),
        "least_p": found.least_p(findings),
        "model": text.model_lines(cspm) + text.fitted_as(result),
        "hypothesis": text.hypothesis(result),
        "meanings": findings.meanings,
        "grades": sorted(set(findings.grades.tolist()), reverse=True),
        "warnings": list(dict.fromkeys(filter(None, [*warnings, images.unmatched]))),
        "notes": notes + [_INFERRED] * inferred,
        "facts": [
            fact for fact in text.footer(result, findings.decision.name) if fact[0] != "Checks"
        ],
        "checks": result.checks.to_dict("records"),
        "effects": _effects(findings),
        "residuals": _residuals(result),
        "trajectories": _trajectories(findings, means),
        "against_maps": _against_maps(findings, means),
        "has_maps": any(each.maps for each in inner(cspm).info.fits),
        "counts": _counts(result),
        "figures": images.of_result(findings),
        "bounds": {sentence(s): address(images.of_sets(s)) for s in recorded_sets(result)},
        "comparisons": {
            comparison.finding(each): address(images.of_comparison(each))
            for each in result.comparisons
        },
        "comparison_meaning": comparison.MEANING,
        "points": point(result.domain, several=True),
        "smoothness": images.smoothness(findings),
        "design_figure": cspm.design and address(draw_design(cspm.design, page())),
        "null_figure": shuffled.null and address(draw_null(shuffled, page())),
        "conjunction": inner(cspm).conjoined is not None,
        "methods": methods_paragraph(result, provenance, findings.decision),
        "provenance": provenance,
        **(_tables if result.domain.dimension else _region_table)(findings, images),
    }


def _effects(findings: found.Findings) -> tuple[str, str] | None:
    """The figure and its caption."""
    result = findings.result
    every = places(result, findings.decision.name)
    pairs = zip(every, effects_at(result.cspm, every[:MOST]), strict=False)
    if not (shown := [(place, each) for place, each in pairs if each]):
        return None
    shown = shown[: max(MOST // sum(x.means.shape[1] for x in shown[0][1]), 1)]
    return address(draw_effects(result, shown, page())), effects_caption(result, shown, len(every))


def _residuals(result: Result) -> tuple[str, int] | None:
    """The figure, and its number of curves."""
    residuals = inner(result.cspm).residuals if isinstance(result.domain, Interval) else None
    if residuals is None:
        return None
    return address(draw_residuals(result.cspm, residuals, page())), len(residuals)


def _trajectories(findings: found.Findings, means: pd.DataFrame | None) -> str | None:
    result, info = findings.result, inner(findings.result.cspm).info
    if not (info.n_subjects or info.facts.get("subject_term")):
        return None
    means = means if inner(result.cspm).source is None else model_table(result)
    figure = None if means is None else draw_trajectories(findings, means, page())
    return None if figure is None else address(figure)


def _against_maps(findings: found.Findings, means: pd.DataFrame | None) -> str | None:
    origin = inner(findings.result.cspm)
    if not origin.info.maps or not len(findings.grades):
        return None
    means = means if origin.source is None else means_table(findings.result)
    return None if means is None else address(draw_against_maps(findings, means, page()))


def _tables(findings: found.Findings, images: Images) -> dict[str, Any]:
    """The tables, and the mesh of the 3D view that their rows turn."""
    result, peaks = findings.result, findings.result.peaks
    clusters = result.clusters[:MAX_ROWS]
    # Where there are too many, each cluster's highest peaks come before any cluster's lesser ones.
    ranks = peaks.groupby("cluster").cumcount().to_numpy()
    peaks = peaks.iloc[np.sort(np.argsort(ranks, kind="stable")[:MAX_ROWS])]
    columns, mesh = _columns(result), None
    by_region = result.atlas and _regions(findings, columns)
    if images.scene is not None:
        others = [row["vertex"] for row in by_region["rows"]] if by_region else []
        vertices = np.unique([*clusters["peak_vertex"], *peaks["peak_vertex"], *others]).astype(int)
        painting, named = images.painting(findings), named_regions(result)
        mesh = viewer.pack(images.scene, painting, images.sulc, vertices, named)
    if result.atlas is not None and any(covers := _covers(result, len(clusters))):
        clusters = clusters.assign(covers=covers)
        columns.insert(
            [name for name, _, _ in columns].index("label") + 1, ("covers", "covers", str)
        )
    return {
        "mesh": mesh,
        "clusters": _table(findings, clusters, columns, result.clusters),
        "peaks": _table(findings, peaks, columns, result.peaks),
        "regions": by_region,
    }


def _covers(result: Result, count: int) -> list[str]:
    """Empty for a cluster that lies in one region, or beyond the 50 largest."""
    found = [""] * count
    for number in range(min(count, 50)):
        shares = covered(result, inner(result).labels == number + 1, sides=False)
        names = (f"{name} {max(share, 0.01):.0%}" for name, share in shares)
        found[number] = listing(names, 3) * (len(shares) > 1)
    return found


def _region_table(findings: found.Findings, images: Images) -> dict[str, Any]:
    """A row for each region, which turns the 3D view if it is painted there."""
    result, mesh = findings.result, None
    frame, numbers = result.regions(findings.decision.name), np.flatnonzero(result.domain.mask)
    centres = np.full(result.domain.n_vertices, -1)
    if images.scene is not None and images.owner is not None:
        centres = viewer.centres(images.scene, images.owner, len(centres))
        painting = images.spread(images.painting(findings))
        mesh = viewer.pack(images.scene, painting, images.sulc, centres[centres >= 0])
        mesh["names"] = vertex_names(result.domain).tolist()
    whole = frame
    frame = frame.assign(
        peak_vertex=centres[numbers],
        significant=np.where(frame["significant"], "*", ""),
        number=numbers + 1,
    )
    frame = frame.sort_values("p_uncorrected", kind="stable")
    columns = [
        (x, title, str if x == "significant" else form)
        for x, title, form in text.printed_columns(result)
    ]
    table = _table(findings, frame[:MAX_ROWS], columns, whole)
    for row, number in zip(table["rows"], frame["number"], strict=False):
        row |= {"cluster": number if row["vertex"] >= 0 else None, "grade": None}
    for column in table["head"]:
        column["hint"] = column["hint"].replace(" at the peak", "")
    return {"mesh": mesh, "clusters": None, "regions": table}


def _regions(findings: found.Findings, columns: list[Column]) -> dict[str, Any]:
    whole = regions(findings.result, findings.decision.name)
    frame = whole.rename(columns={"region": "label"})
    frame = frame.sort_values(["significant_share", "peak_stat"], ascending=False, key=np.abs)
    means: list[Column] = [
        (
            name,
            effect_heading(findings.result.cspm, name.replace("_", " ")),
            lambda x: text.format_number(x, 4),
        )
        for name in frame
        if name.startswith("mean_effect")
    ]
    columns = [*columns, ("significant_share", "significant", "{:.1%}".format), *means]
    return _table(findings, frame[:MAX_ROWS], columns, whole)


def _counts(result: Result) -> list[tuple[str, int]]:
    """How the domain's vertices came down to the search region."""
    cspm = result.cspm
    fitted, searched = int(cspm.domain.mask.sum()), int(result.domain.mask.sum())
    masked = cspm.domain.n_vertices - fitted - sum(cspm.excluded.values())
    steps = [
        ("Outside the mask", masked),
        *((f"Excluded: {why}", n) for why, n in cspm.excluded.items()),
        ("Outside the region of interest", fitted - searched),
    ]
    kept = [step for step in steps if step[1] > 0]
    return [("In all", cspm.domain.n_vertices), *kept, ("Searched", searched)]


def _columns(result: Result) -> list[Column]:
    named = any(part.hemisphere for part in result.domain.parts)
    hidden = set() if named else {"hemisphere"}
    hidden |= {"peak_vertex"} if result.domain.dimension == 1 else set()
    columns = [
        ("peak_vertex" if name == "file_vertex" and not named else name, title, form)
        for name, title, form in text.printed_columns(result)
        if name not in hidden
    ]
    # Where a cluster is matters most, and a narrow window scrolls the last columns out of sight.
    return sorted(columns, key=lambda column: column[0] not in ("cluster", "hemisphere", "label"))


def _table(
    findings: found.Findings, frame: pd.DataFrame, columns: list[Column], whole: pd.DataFrame
) -> dict[str, Any]:
    """`frame` has the rows that are shown, and `whole` is the table for the file."""
    result, columns = findings.result, [column for column in columns if column[0] in frame]
    head: list[dict[str, Any]] = []
    for name, title, _ in columns:
        better, hint = _HEADINGS.get(name, (None, ""))
        hint = str(result.cspm.effect_size_name) if name == "effect_size" else hint
        head.append(
            {"title": better or title, "hint": hint, "text": frame[name].dtype.kind not in "iuf"}
        )
    rows = [
        {
            "cluster": row.get("cluster"),
            "vertex": row["peak_vertex"],
            "grade": findings.grades[row["cluster"] - 1] if "cluster" in row else None,
            "cells": [
                _cell(name, row[name], form, column["text"], result.alpha)
                for (name, _, form), column in zip(columns, head, strict=True)
            ],
        }
        for row in frame.to_dict("records")
    ]
    return {"head": head, "rows": rows, "total": len(whole), "file": _file(whole)}


def _file(table: pd.DataFrame) -> str:
    """As a data address, so that the link holds wherever the page is sent."""
    write_rows(file := io.StringIO(), table)
    return (
        "data:text/tab-separated-values;base64,"
        + base64.b64encode(file.getvalue().encode()).decode()
    )


def _cell(
    name: str, value: Any, form: Callable[[Any], str], is_text: bool, alpha: float
) -> tuple[str, str | None, str]:
    """The text, the exact number to sort by, and the class."""
    if is_text:
        return form(value), None, "text covers" if name == "covers" else "text"
    corrected = name.startswith(("p_", "q_")) and name != "p_uncorrected"
    key = "" if math.isnan(value) else repr(value).replace("inf", "Infinity")
    return form(value), key, "significant" if corrected and value <= alpha else ""
