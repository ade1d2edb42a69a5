"""The atlas regions that a set of vertices covers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surfstat._types import Array

if TYPE_CHECKING:
    from surfstat.inference.result import Result


def named_regions(result: Result, sides: bool = True) -> tuple[Array, list[str]]:
    """Each vertex's region, and their names with the side, as "left insula". Region 0 is none."""
    atlas, domain = result.atlas, result.domain
    if atlas is None:
        return np.zeros(domain.n_vertices, int), [""]
    names, owner = [""], np.zeros(domain.n_vertices, int)
    for part in domain.parts:
        labels = atlas.labels[part.start : part.stop]
        owner[part.start : part.stop] = np.where(labels < 0, 0, labels + len(names))
        for name, own in zip(atlas.names, atlas.hemispheres, strict=True):
            side = (part.hemisphere or own) if sides else None
            names.append(" ".join(filter(None, [side, *name.split()])))
    return owner, names


def region_names(result: Result, vertices: Array) -> list[str]:
    owner, names = named_regions(result)
    return [names[number] for number in owner[vertices]]


def covered(result: Result, inside: Array, sides: bool = True) -> list[tuple[str, float]]:
    """Each region with its share of the size of `inside`, the largest first."""
    owner, names = named_regions(result, sides)
    sizes = np.bincount(owner[inside], np.maximum(result.domain.vertex_sizes[inside], 1e-100))
    order = np.argsort(-sizes, kind="stable")
    return [(names[i], float(sizes[i] / sizes.sum())) for i in order if i and sizes[i]]
