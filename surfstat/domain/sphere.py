"""A registered sphere: where another mesh's vertices fall on it, and which atlas it is."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from surfstat._errors import InputError
from surfstat._types import Array, frozen, inner
from surfstat.domain.base import Part
from surfstat.domain.cells import neighbour_lists
from surfstat.domain.kernels import closest_points
from surfstat.domain.surface import Surface

_ROUND = 0.05  # how far a vertex may be off the sphere, in radii
_NO_WEIGHT = 1e-9
# Both atlases are regular icosahedra, turned differently; their first two vertices tell which.
_ATLASES: dict[str, list[list[float]]] = {
    "fsaverage": [[0, 0, 1], [0.27639, -0.85065, 0.44721]],
    "fs_LR": [[0.85065, 0, 0.52573], [0, -0.52573, 0.85065]],
}


class Sphere:
    """One part of a surface, scaled to a radius of 1 about the origin. `title` is for messages.

    A subset's mask becomes `mask`, and its whole mesh is still used.
    """

    def __init__(self, surface: Surface, part: Part, title: str) -> None:
        self.title, self.hemisphere = title, part.hemisphere
        own = slice(part.start, part.stop)
        faces = surface.faces
        if len(surface.parts) > 1:
            faces = faces[(faces[:, 0] >= part.start) & (faces[:, 0] < part.stop)] - part.start
        self.triangles, self.mask = frozen(faces), surface.mask[own]
        self.used = np.flatnonzero(np.bincount(faces.ravel(), minlength=len(self.mask)))
        self.points, radius = self._on_unit_sphere(surface.vertices[own])
        whole = surface if self.mask[self.used].all() else Surface(self.points * radius, faces)
        cells = inner(whole)
        self.areas = cells.shared_out(cells.triangles, cells.areas)[
            own if whole is surface else ...
        ]
        cover = self.areas.sum() / (4 * math.pi * radius**2)
        # The flat faces of a coarse mesh fall short of the sphere.
        if not 0.98 - 25 / len(faces) < cover < 1.5:
            raise InputError(
                f"The triangles of {title} have {cover:.0%} of a sphere's area, so "
                + ("it has a hole." if cover < 1 else "they do not belong to its vertices.")
                + " Give the whole registered sphere, such as lh.sphere.reg."
            )

    def __len__(self) -> int:
        return len(self.points)

    @property
    def atlas(self) -> str | None:
        """The name of the atlas, if this is the undeformed sphere of fsaverage or fs_LR."""
        for name, first in _ATLASES.items():
            sizes = (642, 2562, 10242, 40962) if name == "fsaverage" else (4002, 7842, 32492, 59292)
            if len(self) in (*sizes, 163842) and np.allclose(self.points[:2], first, atol=1e-3):
                return name
        return None

    def nearest(self, other: Sphere) -> csr_array:
        """(other's vertices, own) 1 at the nearest vertex."""
        rows, _, seeds = self._nearest(other)
        return csr_array((np.ones(len(rows)), (rows, seeds)), shape=(len(other), len(self)))

    def barycentric(self, other: Sphere) -> csr_array:
        """(other's vertices, own) the weights of the closest point on this mesh."""
        rows, queries, seeds = self._nearest(other)
        mesh = (self.points, self.triangles, *self._around)
        found, weights = closest_points(*mesh, queries, seeds[:, None])
        # Where registration has folded the mesh, the search can end on a crease: cast wider.
        again = np.flatnonzero((weights.min(axis=1) < _NO_WEIGHT) & (weights.max(axis=1) < 1))
        if len(again):
            seeds = self.used[self.tree.query(queries[again], min(12, len(self.used)))[1]]
            found[again], weights[again] = closest_points(*mesh, queries[again], seeds)
        corners, shares = np.zeros((len(other), 3), np.int32), np.zeros((len(other), 3))
        corners[rows], shares[rows] = self.triangles[found], weights * (weights > _NO_WEIGHT)
        starts = np.arange(0, corners.size + 1, 3, dtype=np.int32)
        matrix = csr_array((shares.ravel(), corners.ravel(), starts), shape=(len(other), len(self)))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.points[self.used], balanced_tree=False, compact_nodes=False)

    @cached_property
    def _around(self) -> tuple[Array, Array]:
        """Compressed rows: where each vertex's entries start, and the triangles that have it."""
        starts, _, numbers = neighbour_lists(self.triangles, len(self))
        return starts, numbers

    def _nearest(self, other: Sphere) -> tuple[Array, Array, Array]:
        """The other's vertices, their places, and the nearest own ones.

        They come in the order of the other's tree, which keeps successive searches in the cache.
        """
        rows = other.used[other.tree.indices]
        queries = other.points[rows]
        return rows, queries, self.used[self.tree.query(queries)[1]]

    def _on_unit_sphere(self, vertices: Array) -> tuple[Array, float]:
        points = vertices[self.used]
        middle = points.mean(axis=0)
        x = points - middle
        centre = middle + np.linalg.lstsq(2 * x.T @ x, x.T @ np.einsum("vi,vi->v", x, x))[0]
        # A centre this near the origin is the origin, and rounding.
        x = vertices - centre * (np.linalg.norm(centre) > 1e-3 * np.abs(x).max())
        radii = np.sqrt(np.einsum("vi,vi->v", x, x))
        low, radius, high = (float(f(radii[self.used])) for f in (np.min, np.mean, np.max))
        if not (1 - _ROUND) * radius < low <= high < (1 + _ROUND) * radius:
            raise InputError(
                f"The vertices of {self.title} lie {low:.3g} to {high:.3g} from their centre, so "
                "it is not a sphere. Resampling needs the registered sphere of each mesh, such as "
                "lh.sphere.reg, and not its white, pial or inflated surface."
            )
        return x / np.maximum(radii, 1e-300)[:, None], radius
