"""What goes into report.html."""

from __future__ import annotations

import base64
import hashlib
import io
import math
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from surfstat._provenance import Provenance
from surfstat._types import Array, inner
from surfstat.domain import Interval
from surfstat.report import findings as found
from surfstat.report import text
from surfstat.report.figures.curves import draw_curve, draw_curves
from surfstat.report.figures.diagnostics import draw_design, draw_null
from surfstat.report.figures.graphs import draw_graph, layout
from surfstat.report.figures.painting import Painting, map_painting, result_painting
from surfstat.report.figures.scene import Scene
from surfstat.report.figures.surfaces import draw_surface
from surfstat.report.page import viewer
from surfstat.report.page.methods import methods_paragraph

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference import Result

MAX_ROWS = 1000
IMAGE_DPI = 200
_HEADINGS = {
    "cluster": ("Cluster", "Number, as in the figures"),
    "n_vertices": (None, "How many it holds"),
    "p_cluster": (None, "Corrected p of the cluster's size"),
    "p_cluster_permutation": ("p(cluster) perm.", "Corrected p of the size, by permutation"),
    "p_mass": (None, "Corrected p of the cluster's mass, by permutation"),
    "p_tfce": (None, "Smallest corrected TFCE p in the cluster"),
    "p_uncorrected": (None, "Uncorrected p at the peak"),
    "p_peak": (None, "Corrected p of the peak's height"),
    "p_peak_permutation": ("p(peak) perm.", "Corrected p of the height, by permutation"),
    "effect": (None, "Estimate at the peak, in the data's unit"),
    "file_vertex": (None, "Number within its hemisphere's file, from 0"),
    "peak_vertex": (None, "Number of the peak's vertex, from 0"),
}


def render_page(result: Result, scene: Scene | None, sulc: Array | None) -> str:
    provenance = inner(result).provenance or Provenance.now()
    findings, cspm, shuffled = found.find(result), result.cspm, found.tests_of(result)[-1]
    figures = _Figures(result, scene, sulc)
    clusters = result.clusters[:MAX_ROWS]
    peaks = result.peaks
    # Where there are too many, each cluster's highest peaks come before any cluster's lesser ones.
    peaks = peaks.iloc[
        np.sort(
            np.argsort(peaks.groupby("cluster").cumcount().to_numpy(), kind="stable")[:MAX_ROWS]
        )
    ]
    mesh = None
    if scene is not None:
        vertices = np.union1d(clusters["peak_vertex"], peaks["peak_vertex"]).astype(np.int64)
        mesh = viewer.pack(scene, _painting(findings), sulc, vertices)
    assets = files("surfstat.report.page") / "assets"
    script, style, template = (
        "\n".join((assets / name).read_text("utf-8") for name in names)
        for names in (["renderer.js", "viewer.js", "tables.js"], ["report.css"], ["report.html"])
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    remarks = [line.split(": ", 1) for line in text.remarks(result)]
    return environment.from_string(template).render(
        result=result,
        design=cspm.design,
        heading=text.heading(result),
        summary=found.summary(findings),
        meanings=findings.meanings,
        grades=sorted(set(findings.grades.tolist()), reverse=True),
        warnings=[line for kind, line in remarks if kind == "Warning"],
        notes=[line for kind, line in remarks if kind != "Warning"],
        facts=text.footer(result),
        counts=_counts(result),
        clusters=_table(findings, clusters, len(inner(result).clusters["cluster"])),
        peaks=_table(findings, peaks, len(inner(result).peaks["cluster"])),
        figures=figures.of_result(findings),
        smoothness=figures.smoothness(),
        design_figure=cspm.design and _image(draw_design(cspm.design)),
        null_figure=shuffled.null and _image(draw_null(shuffled)),
        conjunction=inner(cspm).conjoined is not None,
        methods=methods_paragraph(result, provenance),
        provenance=provenance,
        mesh=mesh,
        brain=scene is not None and scene.is_brain,
        inferred=scene is not None and scene.is_brain and any(p.inferred for p in scene.pieces),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _painting(findings: found.Findings) -> Painting:
    return result_painting(findings, subthreshold=False, limits=None, cmap=None, title="")


class _Figures:
    def __init__(self, result: Result, scene: Scene | None, sulc: Array | None) -> None:
        self.result, self.scene, self.sulc = result, scene, sulc
        self.domain = result.cspm.domain
        is_graph = scene is None and not isinstance(self.domain, Interval)
        self.positions = layout(self.domain) if is_graph else None

    def of_result(self, findings: found.Findings) -> dict[str, str]:
        """The main figure first, and then the others, by their captions."""
        result = self.result
        if isinstance(self.domain, Interval):
            curves = draw_curves(findings, panels=None, label="", title="", ax=None, managed=False)
            return {"The statistic and its clusters": _image(curves)}
        figures = {
            "The statistic and its clusters": self._painted(
                replace(_painting(findings), subtitle="")
            )
        }
        if findings.kind == "tfce":
            by_size = _painting(found.find(result, "cluster"))
            figures["Clusters judged by their size"] = self._painted(by_size)
        figures["The statistic without a threshold"] = self._map(
            result.stat, found.statistic_label(result), None
        )
        return figures

    def smoothness(self) -> str | None:
        roughness = inner(self.result.cspm).roughness
        if roughness is None or not len(roughness.domain.edges):
            return None
        widths = np.where(np.isfinite(roughness.local_fwhm), roughness.local_fwhm, np.nan)
        if np.isnan(widths).all():
            return None
        low, high = np.nanpercentile(widths, [1, 99])
        limits = (low, high) if low < high and not isinstance(self.domain, Interval) else None
        unit = self.domain.unit
        return self._map(widths, "Local FWHM" + (f" ({unit})" if unit else ""), limits)

    def _map(self, values: Array, label: str, limits: tuple[float, float] | None) -> str:
        if isinstance(self.domain, Interval):
            options: dict[str, Any] = {"threshold": None, "title": "", "ax": None, "managed": False}
            return _image(draw_curve(values, self.domain, limits=limits, label=label, **options))
        return self._painted(map_painting(values, None, limits, None, label=label))

    def _painted(self, painting: Painting) -> str:
        options: dict[str, Any] = {"ax": None, "managed": False}
        if self.scene is None:
            return _image(draw_graph(painting, self.domain, positions=self.positions, **options))
        return _image(draw_surface(painting, self.scene, sulc=self.sulc, views=None, **options))


def _image(figure: Figure) -> str:
    """The figure as a PNG data address."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=IMAGE_DPI, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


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


def _table(findings: found.Findings, frame: pd.DataFrame, total: int) -> dict[str, Any]:
    result = findings.result
    named = any(part.hemisphere for part in result.domain.parts)
    hidden = set() if named else {"hemisphere"}
    hidden |= {"peak_vertex"} if result.domain.dimension == 1 else set()
    columns = [
        ("peak_vertex" if name == "file_vertex" and not named else name, title, form)
        for name, title, form in text.printed_columns(result)
        if name in frame and name not in hidden
    ]
    # Where a cluster is matters most, and a narrow window scrolls the last columns out of sight.
    columns.sort(key=lambda column: column[0] not in ("cluster", "hemisphere", "label"))
    head: list[dict[str, Any]] = []
    for name, title, _ in columns:
        better, hint = _HEADINGS.get(name, (None, ""))
        hint = str(result.cspm.effect_size_name) if name == "effect_size" else hint
        head.append(
            {"title": better or title, "hint": hint, "text": frame[name].dtype.kind not in "iuf"}
        )
    rows = [
        {
            "cluster": row["cluster"],
            "vertex": row["peak_vertex"],
            "grade": findings.grades[row["cluster"] - 1],
            "cells": [
                _cell(name, row[name], form, column["text"], result.alpha)
                for (name, _, form), column in zip(columns, head, strict=True)
            ],
        }
        for row in frame.to_dict("records")
    ]
    return {"head": head, "rows": rows, "total": total}


def _cell(
    name: str, value: Any, form: Callable[[Any], str], is_text: bool, alpha: float
) -> tuple[str, str | None, str]:
    """The text, the exact number to sort by, and the class."""
    if is_text:
        return form(value), None, "text"
    corrected = name.startswith("p_") and name != "p_uncorrected"
    key = "" if math.isnan(value) else repr(value).replace("inf", "Infinity")
    return form(value), key, "significant" if corrected and value <= alpha else ""
