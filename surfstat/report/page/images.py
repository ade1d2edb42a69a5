"""The page's figures, as PNG."""

from __future__ import annotations

import base64
import io
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from surfstat._types import Array, inner
from surfstat.domain import Domain, Graph, Grid, Interval, Regions
from surfstat.domain.atlas import match_atlas
from surfstat.inference import Comparison, Result
from surfstat.inference.sets import Sets
from surfstat.report import findings as found
from surfstat.report.figures.alignment import draw_alignment
from surfstat.report.figures.bounds import draw_curve_sets, sets_painting
from surfstat.report.figures.comparison import draw_comparison
from surfstat.report.figures.curves import draw_curve, draw_curves
from surfstat.report.figures.forest import draw_forest, draw_forest_sets
from surfstat.report.figures.graphs import draw_graph, layout
from surfstat.report.figures.painting import Painting, map_painting, on_parcels, result_painting
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.pixels import draw_pixels
from surfstat.report.figures.plots import checked_backdrop, parcel_owners
from surfstat.report.figures.raster import Stage
from surfstat.report.figures.surfaces import draw_surface
from surfstat.report.findings import Findings

PAGE_DPI, FILE_DPI = 200, 150
ALIGNMENT = "The curves before and after registration. Heavy lines are means, and any band is ± SD."


class Images:
    """Draws on one domain. A surface is rasterised once, for every figure of every contrast."""

    def __init__(self, result: Result, surface: Any, atlas: Any, sulc: Any) -> None:
        self.domain = domain = result.cspm.domain
        self.owner, self.unmatched = parcel_owners(domain, surface, atlas, result), ""
        if isinstance(domain, Regions) and self.owner is not None:
            atlas = atlas or result.atlas
            self.unmatched = match_atlas(domain, atlas, surface)[1]
        shape = domain if self.owner is None else surface
        self.scene, self.sulc = checked_backdrop(shape, surface, sulc)
        self._forest = isinstance(domain, Regions) and self.owner is None
        self._stage = self.scene and Stage(self.scene, self.sulc, None, page())
        self._positions = layout(domain) if isinstance(domain, Graph) else None
        self._paintings: dict[Findings, Painting] = {}

    def suits(self, other: Domain) -> bool:
        if isinstance(self.domain, Regions):
            return self.domain.names == getattr(other, "names", None)
        return self._stage is not None and all(
            np.array_equal(getattr(self.domain, name), getattr(other, name, ()))
            for name in ("vertices", "faces")
        )

    def painting(self, findings: Findings) -> Painting:
        if findings not in self._paintings:
            self._paintings = {findings: result_painting(findings)}
        return self._paintings[findings]

    def titled(self, findings: Findings) -> bytes:
        """The figure that `plot_result` draws."""
        paper = Paper(dpi=FILE_DPI)
        if isinstance(self.domain, Interval):
            return _png(draw_curves(findings, paper, title=None))
        if self._forest:
            return _png(draw_forest(findings, paper))
        return _png(self._painted(self.painting(findings), paper))

    def of_result(self, findings: Findings) -> dict[str, str]:
        """The main figure first, and then the others, by their captions."""
        result, main = findings.result, "The statistic and its clusters"
        if isinstance(self.domain, Interval):
            drawn = {main: draw_curves(findings, page(), caption=False)}
            if (alignment := inner(result.cspm).alignment) and alignment.before:
                drawn[ALIGNMENT] = draw_alignment(result.cspm, page())
            return {name: address(figure) for name, figure in drawn.items()}
        forest = {}
        if isinstance(self.domain, Regions):
            main = "The statistic in the significant regions"
            forest["Each region"] = address(draw_forest(findings, page(), title=""))
        if self._forest:
            return forest
        paintings = {main: replace(self.painting(findings), title="", subtitle="")}
        if findings.decision.kind == "tfce":
            by_size = result_painting(found.find(result, "cluster"), title="")
            paintings["Clusters judged by their size, which does not decide"] = by_size
        # A map of one sign keeps the colours of that sign.
        reach = float(np.nanmax(np.abs(result.stat)))
        limits = reach if inner(result.cspm).statistic.signed and 0 < reach < np.inf else None
        paintings["The statistic without a threshold"] = map_painting(
            result.stat, None, limits, None, label=found.statistic_label(result)
        )
        return {
            name: address(self._painted(each, page())) for name, each in paintings.items()
        } | forest

    def of_sets(self, sets: Sets, *, titled: bool = False) -> bytes:
        paper, title = (Paper(dpi=FILE_DPI), None) if titled else (page(), "")
        if isinstance(self.domain, Interval):
            return _png(draw_curve_sets(sets, paper, title=title))
        if self._forest:
            return _png(draw_forest_sets(sets, paper, title=title))
        return _png(self._painted(sets_painting(sets, title=title), paper))

    def of_comparison(self, comparison: Comparison, *, titled: bool = False) -> bytes:
        paper = Paper(dpi=FILE_DPI) if titled else page()
        return _png(draw_comparison(comparison, paper, titled=titled))

    def spread(self, painting: Painting) -> Painting:
        """On the vertices that are drawn."""
        return painting if self.owner is None else on_parcels(painting, self.owner)

    def smoothness(self, findings: Findings) -> str | None:
        roughness = inner(findings.result.cspm).roughness
        if roughness is None or not len(roughness.domain.edges):
            return None
        widths: Array = np.where(np.isfinite(roughness.local_fwhm), roughness.local_fwhm, np.nan)
        if np.isnan(widths).all():
            return None
        label = "Local FWHM" + (f" ({self.domain.unit})" if self.domain.unit else "")
        if isinstance(self.domain, Interval):
            return address(draw_curve(widths, self.domain, page(), label=label))
        low, high = np.nanpercentile(widths, [1, 99])
        painting = map_painting(
            widths, None, (low, high) if low < high else None, None, label=label
        )
        return address(self._painted(painting, page()))

    def _painted(self, painting: Painting, paper: Paper) -> Figure:
        if isinstance(self.domain, Grid):
            return draw_pixels(painting, self.domain, paper)
        if self._stage is None:
            return draw_graph(painting, self.domain, self._positions, paper)
        return draw_surface(self.spread(painting), self._stage, paper)


def page() -> Paper:
    return Paper(dpi=PAGE_DPI)


def address(figure: Figure | bytes) -> str:
    """The figure, or its PNG, as a data address."""
    png = figure if isinstance(figure, bytes) else _png(figure)
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _png(figure: Figure) -> bytes:
    """Drawn once, where `savefig` would lay it out twice, and without the unused alpha."""
    figure.canvas.draw()
    pixels, file = figure.canvas.buffer_rgba(), io.BytesIO()  # type: ignore[attr-defined]
    image = Image.fromarray(np.asarray(pixels)).convert("RGB")
    image.save(file, "png", dpi=(figure.dpi,) * 2, compress_level=1, compress_type=zlib.Z_RLE)
    return file.getvalue()
