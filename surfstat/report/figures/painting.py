"""What to paint on a surface or graph: values, their colours, and the regions that show them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surfstat._types import Array, inner
from surfstat.inference.titles import result_title
from surfstat.report import findings as found
from surfstat.report.figures.style import INK, Scale, colour_scale
from surfstat.report.findings import NOT_SIGNIFICANT, PARTLY, SIGNIFICANT, Findings

# The opacity, outline colour and outline width in points of each grade of cluster.
LOOKS = {
    NOT_SIGNIFICANT: (0.55, "#7d858f", 0.4),
    PARTLY: (1.0, "#4a515a", 0.4),
    SIGNIFICANT: (1.0, INK, 1.0),
}


@dataclass(frozen=True, eq=False)
class Region:
    """Vertices that show their colour. The border runs where `field`, if given, crosses 0."""

    inside: Array
    field: Array | None = None
    opacity: float = 1.0
    line: str = INK
    width: float = 0.0
    meaning: str = ""

    def margin(self, faces: Array) -> Array:
        """Positive exactly inside. Interpolated, it puts a smooth border between the vertices."""
        sign = np.where(self.inside, 1.0, -1.0)
        count = self.inside[faces[:, 0]].astype(np.int8) + self.inside[faces[:, 1]]
        rim = faces[(count + self.inside[faces[:, 2]]) % 3 > 0]
        a, b = rim.ravel(), np.roll(rim, 1, axis=1).ravel()
        a, b = np.append(a, b), np.append(b, a)
        size = np.full(len(sign), np.nan) if self.field is None else self.field * sign
        usable = np.isfinite(size) & (size > 0)
        # Without a field, a vertex with many neighbours across the border lies close to it.
        a, b = a[sign[a] != sign[b]], b[sign[a] != sign[b]]
        typical = np.median(size[a][usable[a]]) if usable[a].any() else 1.0
        size = np.where(usable, size, typical * 4 / (1 + np.bincount(a, minlength=len(sign))))
        # However narrowly a vertex passes, it keeps a patch that can be seen.
        np.maximum.at(size, a[self.inside[a]], 0.3 * size[b[self.inside[a]]])
        return np.asarray(size * sign)


@dataclass(frozen=True, eq=False)
class Painting:
    """`regions` are painted in order. `searched` is False where there is nothing to show."""

    values: Array
    scale: Scale
    regions: tuple[Region, ...]
    searched: Array
    label: str = ""
    title: str = ""
    subtitle: str = ""
    stepped: bool = False  # whole numbers, which must not be blended
    findings: Findings | None = None
    parcels: Array | None = None  # each vertex's region or -1, where the values are regions'


def on_parcels(painting: Painting, owner: Array) -> Painting:
    """A painting of `Regions`, moved to the vertices that each owns."""

    def spread(values: Array, blank: float) -> Array:
        return np.append(values, np.array(blank, values.dtype))[owner]

    regions = (replace(r, inside=spread(r.inside, False), field=None) for r in painting.regions)
    return replace(
        painting,
        values=spread(painting.values, np.nan),
        regions=tuple(replace(region, width=min(region.width, 0.6)) for region in regions),
        searched=spread(painting.searched, False),
        findings=None,
        parcels=owner,
    )


def map_painting(
    values: Array, threshold: float | None, limits: Any, cmap: Any, **options: Any
) -> Painting:
    present = ~np.isnan(values)
    scale = colour_scale(values, gap=threshold or 0, limits=limits, cmap=cmap)
    region = Region(present)
    if threshold is not None:
        region = Region(np.abs(values) > threshold, np.abs(values) - threshold)
    span = scale.high - scale.low
    shown = np.nan_to_num(values, nan=np.nan, posinf=scale.high + span, neginf=scale.low - span)
    return Painting(shown, scale, (region,), present, **options)


def result_painting(
    findings: Findings,
    *,
    subthreshold: bool = False,
    limits: Any = None,
    cmap: Any = None,
    title: str | None = None,
) -> Painting:
    result, grades = findings.result, findings.vertex_grades
    heights = found.heights(result)
    above = heights - result.threshold
    by_vertex = findings.decision.by_vertex
    regions = [Region(result.domain.mask, opacity=0.5)] if subthreshold else []
    for grade, look in LOOKS.items():
        inside, field = grades == grade, above
        if grade == SIGNIFICANT:
            inside, field = findings.significant, findings.evidence
        elif by_vertex and grade == NOT_SIGNIFICANT:
            inside = (grades >= 0) & (grades != PARTLY)
        if (inside if grade == SIGNIFICANT else inside & ~findings.significant).any():
            regions.append(Region(inside, field, *look, findings.meanings[grade]))
    lowest = result.threshold if result.domain.dimension else result.critical
    gap = float(heights[findings.significant].min(initial=lowest))
    gap = 0.0 if subthreshold or not np.isfinite(gap) else gap
    if limits is None:
        reach = float(np.nanmax(np.abs(result.stat) if subthreshold else heights))
        reach = max(reach, 1.5 * gap) or 1.0
        signed = inner(result.cspm).statistic.signed
        lower = signed and (subthreshold or result.alternative != "greater")
        limits = (-reach * lower, reach * (subthreshold or result.alternative != "less"))
    if cmap is None and not gap and not inner(result.cspm).statistic.signed:
        cmap = "YlOrRd"
    shown = np.where(subthreshold | (heights >= gap), result.stat, np.nan)
    return Painting(
        result.stat,
        colour_scale(shown, gap=gap, limits=limits, cmap=cmap),
        tuple(regions),
        result.domain.mask,
        found.statistic_label(result),
        result_title(result) if title is None else title,
        found.summary(findings),
        findings=findings,
    )
