"""The mesh and colours that the report's 3D view draws, packed as text."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from surfstat._types import Array
from surfstat.report import findings as found
from surfstat.report.figures import kernels
from surfstat.report.figures.painting import LOOKS, Painting, Region
from surfstat.report.figures.raster import relief, underlay
from surfstat.report.figures.scene import Scene, adjacency
from surfstat.report.findings import NOT_SIGNIFICANT, PARTLY

MAX_VERTICES = 100_000


def pack(
    scene: Scene,
    painting: Painting,
    sulc: Array | None,
    peaks: Array,
    atlas: tuple[Array, list[str]] | None = None,
) -> dict[str, Any]:
    """Little-endian arrays in base64. The vertices in `peaks` survive any coarsening.

    `atlas` has each vertex's place among some names.
    """
    faces = coarsened(scene.faces, len(scene.points), peaks)
    kept = np.union1d(np.flatnonzero(np.bincount(faces.ravel())), peaks)
    piece = np.zeros(len(scene.points), int)
    for index, each in enumerate(scene.pieces):
        piece[each.vertices] = index
    points = scene.points[kept] - scene.points[kept].min(axis=0)
    grey = underlay(relief(sulc, len(scene.points)), painting.searched)
    labels, clusters, significant, opacity = _layers(painting)
    arrays = {
        "points": (np.rint(points / (points.max() or 1) * 65535), "u2"),
        "faces": (np.searchsorted(kept, faces), "u2" if len(kept) <= 65536 else "u4"),
        "grey": (grey[kept] * 255, "u1"),
        "colours": (painting.scale(painting.values[kept]) * 255, "u1"),
        "opacity": (opacity[kept] * 255, "u1"),
        "labels": (labels[kept], "u4"),
        "stat": (painting.values[kept], "f4"),
        "inCluster": (_bytes(clusters.margin(faces)[kept]), "i1"),
        "significant": (_bytes(significant.margin(faces)[kept]), "i1"),
    }
    owner, names = atlas or (np.zeros(len(piece), int), [""])
    arrays["parcels"] = (owner[kept], "u1" if len(names) < 256 else "u4")
    colours, ticks = painting.scale.bar()
    ends = np.cumsum(np.bincount(piece[faces[:, 0]], minlength=len(scene.pieces))).tolist()
    return {
        "arrays": {
            name: [kind, base64.b64encode(values.astype("<" + kind).tobytes()).decode()]
            for name, (values, kind) in arrays.items()
        },
        "pieces": [
            {"start": start, "stop": stop, "side": each.side, "inferred": each.inferred}
            for start, stop, each in zip([0, *ends], ends, scene.pieces, strict=False)
        ],
        "peaks": {
            str(vertex): [at, int(piece[vertex])]
            for vertex, at in zip(
                peaks.tolist(), np.searchsorted(kept, peaks).tolist(), strict=True
            )
        },
        "atlas": names,
        "bar": {"colours": [to_hex(each) for each in colours[2::4]], "ticks": _apart(ticks)},
        "flat": scene.flat,
        "symbol": painting.label,
        "shown": len(kept),
        "coarsened": len(faces) < len(scene.faces),
    }


def _apart(ticks: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """Those that fit on a narrow bar, from the most needed on. Labels take 3% for a character."""
    kept: list[tuple[float, str]] = []
    for place, name in ticks:
        if all(abs(place - x) > 0.015 * (len(name) + len(other) + 1) for x, other in kept):
            kept.append((place, name))
    return kept


def _layers(painting: Painting) -> tuple[Array, Region, Region, Array]:
    """Each vertex's row of the table from 1, what has a row, what is significant, and opacities."""
    if (owner := painting.parcels) is not None:
        strong = painting.regions[-1] if painting.regions else Region(np.zeros(len(owner), bool))
        labels = (owner + 1) * painting.searched
        return labels, Region(painting.searched), strong, np.zeros(len(owner))
    findings = painting.findings
    assert findings is not None
    above = found.heights(findings.result) - findings.result.threshold
    return (
        findings.labels,
        Region(findings.labels > 0, above),
        Region(findings.significant, findings.evidence),
        np.where(findings.vertex_grades == PARTLY, LOOKS[PARTLY][0], LOOKS[NOT_SIGNIFICANT][0]),
    )


def centres(scene: Scene, owner: Array, n_regions: int) -> Array:
    """For each region the vertex nearest to its middle, or -1 if it owns none."""
    inside, found = np.flatnonzero(owner >= 0), np.full(n_regions, -1)
    own, points = owner[inside], scene.points[inside]
    middles = np.array([np.bincount(own, x)[own] for x in points.T]) / np.bincount(own)[own]
    order = np.argsort(-np.linalg.norm(points - middles.T, axis=1))
    found[own[order]] = inside[order]  # The last, which is the nearest, stays.
    return found


def coarsened(faces: Array, n_vertices: int, kept: Array) -> Array:
    """Faces, in the same order, on at most about `MAX_VERTICES` of the same vertices.

    Neighbours merge along edges, never across a sulcus; each round leaves about a quarter.
    """
    for _ in range(8):
        if np.count_nonzero(np.bincount(faces.ravel())) <= MAX_VERTICES:
            break
        links = adjacency(faces, n_vertices)
        merged = kernels.owners(links.indptr, links.indices, kept)[faces]
        faces = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
    return faces


def _bytes(margin: Array) -> Array:
    """A margin in one byte on a log scale, since only ratios matter: 8 steps to a doubling."""
    size = np.log2(np.abs(margin) / np.median(np.abs(margin)))
    return np.asarray(np.sign(margin) * np.clip(np.rint(64 + 8 * size), 1, 127))
