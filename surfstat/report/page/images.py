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
from surfstat.domain import Domain, Grid, Interval, Surface
from surfstat.inference.sets import Sets
from surfstat.report import findings as found
from surfstat.report.figures.bounds import draw_curve_sets, sets_painting
from surfstat.report.figures.curves import draw_curve, draw_curves
from surfstat.report.figures.graphs import draw_graph, layout
from surfstat.report.figures.painting import Painting, map_painting, result_painting
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.pixels import draw_pixels
from surfstat.report.figures.plots import checked_backdrop
from surfstat.report.figures.raster import Stage
from surfstat.report.figures.surfaces import draw_surface
from surfstat.report.findings import Findings

PAGE_DPI, FILE_DPI = 200, 150


class Images:
    """Draws on one domain. A surface is rasterised once, for every figure of every contrast."""

    def __init__(self, domain: Domain, surface: Any, sulc: Any) -> None:
        self.domain = domain
        self.scene, self.sulc = checked_backdrop(domain, surface, sulc)
        self._stage = self.scene and Stage(self.scene, self.sulc, None, page())
        self._positions = None if isinstance(domain, Interval | Surface) else layout(domain)
        self._paintings: dict[Findings, Painting] = {}

    def suits(self, other: Domain) -> bool:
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
        return _png(self._painted(self.painting(findings), paper))

    def of_result(self, findings: Findings) -> dict[str, str]:
        """The main figure first, and then the others, by their captions."""
        result, main = findings.result, "The statistic and its clusters"
        if isinstance(self.domain, Interval):
            return {main: address(draw_curves(findings, page(), caption=False))}
        paintings = {main: replace(self.painting(findings), title="", subtitle="")}
        if findings.decision.kind == "tfce":
            by_size = result_painting(found.find(result, "cluster"), title="")
            paintings["Clusters judged by their size, which does not decide"] = by_size
        paintings["The statistic without a threshold"] = map_painting(
            result.stat, None, None, None, label=found.statistic_label(result)
        )
        return {name: address(self._painted(each, page())) for name, each in paintings.items()}

    def of_sets(self, sets: Sets, *, titled: bool = False) -> bytes:
        paper, title = (Paper(dpi=FILE_DPI), None) if titled else (page(), "")
        if isinstance(self.domain, Interval):
            return _png(draw_curve_sets(sets, paper, title=title))
        return _png(self._painted(sets_painting(sets, title=title), paper))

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
        return draw_surface(painting, self._stage, paper)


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
