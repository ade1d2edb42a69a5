"""Triangulated surfaces."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_choice, warn
from surfstat._types import Array, frozen, inner
from surfstat.domain.base import Domain, Part, altered, assembled, volumes
from surfstat.domain.cells import Cells
from surfstat.domain.topology import Defects, build_cells

if TYPE_CHECKING:
    import trimesh


class Surface(Domain):
    """A triangle mesh, such as a cortex. `read_surface` reads one from files.

    Unused vertices and repeated, degenerate or surplus triangles are left out of `mask` and
    `triangles`, counted in `defects`, and draw a warning. It has all that a `Domain` has.

    Parameters
    ----------
    vertices : (n_vertices, 3) array_like
        Coordinates in mm; or (n_vertices, 2) for a flat map.
    faces : (n_faces, 3) array_like of int
        Each triangle's vertex numbers, from 0.
    hemisphere : str, optional
        "left" or "right", for tables, figures and files.

    Attributes
    ----------
    vertices : (n_vertices, 3) ndarray
        As given; a flat map has z = 0.
    faces : (n_faces, 3) ndarray
        As given, also in a subset.
    defects : Defects
        What was wrong with the mesh: the counts `unused_vertices`, `degenerate_triangles`,
        `repeated_triangles`, `surplus_triangles` and `zero_area_triangles`. False if all are 0.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.Surface([[0, 0], [2, 0], [2, 2], [0, 2]], [[0, 1, 2], [0, 2, 3]])
    <Surface: 4 vertices, area 4 mm²>
    """

    dimension = 2
    vertices: Array
    faces: Array
    defects: Defects

    def __init__(
        self, vertices: ArrayLike, faces: ArrayLike, *, hemisphere: str | None = None
    ) -> None:
        if hemisphere is not None:
            check_choice("hemisphere", hemisphere, ("left", "right"))
        points = _checked_vertices(vertices)
        corners = _checked_faces(faces, len(points))
        cells, defects = build_cells(points, corners)
        if not len(cells.triangles):
            raise InputError("The mesh has no triangle with three different corners.")
        if defects:
            warn(f"The mesh has {defects}.")
        assembled(
            self,
            cells,
            vertices=points,
            faces=corners,
            defects=defects,
            unit="mm",
            parts=(Part(0, len(points), hemisphere),),
        )

    @property
    def area(self) -> float:
        """Total area in mm²."""
        return self.size

    @property
    def circumference(self) -> float:
        """Total length of the edges that have one triangle, in mm."""
        return 2 * volumes(self)[1]

    @cached_property
    def vertex_sizes(self) -> Array:
        """(n_vertices,) a third of the area of each vertex's triangles; 0 outside `mask`."""
        sizes = self._inner.shared_out(self.triangles, self._inner.areas)
        return frozen(sizes if self._inner.area_scale is None else sizes * self._inner.area_scale)

    @property
    def triangle_areas(self) -> Array:
        """(n_triangles,) in mm²."""
        if self._inner.area_scale is None:
            return self._inner.areas
        return frozen(self._inner.areas * self._inner.area_scale[self.triangles].mean(axis=1))

    @staticmethod
    def join(*surfaces: Surface) -> Surface:
        """One domain from several, such as two hemispheres.

        Parameters
        ----------
        *surfaces : Surface
            In the order of the data's columns.

        Returns
        -------
        Surface
            Its vertices are numbered on from one surface to the next.
        """
        if not surfaces or not all(isinstance(surface, Surface) for surface in surfaces):
            raise InputError("Surface.join takes one or more surfaces: Surface.join(left, right).")
        if len(surfaces) == 1:
            return surfaces[0]
        cells = [inner(surface) for surface in surfaces]
        starts = np.cumsum([0, *(surface.n_vertices for surface in surfaces)]).tolist()
        edge_starts = np.cumsum([0, *(len(part.edges) for part in cells)]).tolist()

        def shifted(arrays: Iterable[Array], offsets: list[int]) -> Array:
            return np.concatenate([a + offset for a, offset in zip(arrays, offsets, strict=False)])

        scales = [inner(surface).area_scale for surface in surfaces]
        ones = [np.ones(surface.n_vertices) for surface in surfaces]
        joined = Cells(
            np.concatenate([part.mask for part in cells]),
            shifted((part.edges for part in cells), starts),
            np.concatenate([part.lengths for part in cells]),
            np.arange(edge_starts[-1], dtype=np.int32),
            shifted((part.triangles for part in cells), starts),
            shifted((part.sides for part in cells), edge_starts),
            np.concatenate([part.areas for part in cells]),
            area_scale=None
            if all(scale is None for scale in scales)
            else np.concatenate([o if s is None else s for s, o in zip(scales, ones, strict=True)]),
        )
        return altered(
            surfaces[0],
            joined,
            vertices=frozen(np.concatenate([surface.vertices for surface in surfaces])),
            faces=frozen(shifted((surface.faces for surface in surfaces), starts)),
            defects=sum((surface.defects for surface in surfaces), Defects()),
            parts=tuple(
                Part(part.start + start, part.stop + start, part.hemisphere)
                for surface, start in zip(surfaces, starts, strict=False)
                for part in surface.parts
            ),
        )

    @staticmethod
    def average(surfaces: Iterable[Surface]) -> Surface:
        """Mean coordinates, mean edge lengths and mean triangle areas of registered surfaces.

        Averaging coordinates alone shrinks variable sulci (Diedrichsen 2005, section 7), so the
        lengths and areas are averaged by themselves.

        Parameters
        ----------
        surfaces : iterable of Surface
            One for each subject, all with the same triangles. They are taken one at a time, so a
            generator keeps memory small.

        Returns
        -------
        Surface
        """
        remaining = iter(surfaces)
        first = next(remaining, None)
        if first is None:
            raise InputError("No surfaces to average; give one for each subject.")
        count, points = 1, first.vertices.copy()
        lengths, areas = first.edge_lengths.copy(), first.triangle_areas.copy()
        for surface in remaining:
            count += 1
            if surface.n_vertices != first.n_vertices or not np.array_equal(
                surface.triangles, first.triangles
            ):
                raise InputError(
                    f"Surface {count} ({surface.n_vertices:,} vertices) does not have the "
                    f"triangles of the first ({first.n_vertices:,} vertices). Resample all "
                    "subjects to one mesh before averaging."
                )
            points += surface.vertices
            lengths += surface.edge_lengths
            areas += surface.triangle_areas
        cells = replace(inner(first), lengths=lengths / count, areas=areas / count, area_scale=None)
        return altered(first, cells, vertices=frozen(points / count))

    def with_vertex_areas(self, areas: ArrayLike) -> Self:
        """This surface with other vertex areas, such as a group's mean areas.

        Parameters
        ----------
        areas : (n_vertices,) array_like
            In mm².

        Returns
        -------
        Surface
            Its `area`, and the sizes of clusters on it, come from these. Lengths are unchanged.
        """
        values = np.asarray(areas, float)
        values = values[0] if values.shape == (1, self.n_vertices) else values
        if values.shape != (self.n_vertices,):
            raise InputError(
                f"The areas have shape {values.shape}; give one for each of the surface's "
                f"{self.n_vertices:,} vertices."
            )
        own = self._inner.shared_out(self.triangles, self._inner.areas)
        wrong = self.mask & (~np.isfinite(values) | (values < 0) | ((own == 0) & (values > 0)))
        if wrong.any():
            vertex = int(wrong.argmax())
            raise InputError(
                f"Vertex {vertex} is given the area {values[vertex]}. Areas must be finite, not "
                "negative, and 0 where all of a vertex's triangles have no area."
            )
        scale = np.divide(values, own, np.ones_like(own), where=own > 0)
        return altered(self, replace(self._inner, area_scale=scale))

    @classmethod
    def from_trimesh(cls, mesh: trimesh.Trimesh) -> Self:
        """The surface of a trimesh object.

        Parameters
        ----------
        mesh : trimesh.Trimesh
            In mm. Load it with `process=False` to keep the order of its vertices.

        Returns
        -------
        Surface
        """
        return cls(mesh.vertices, mesh.faces)

    def to_trimesh(self) -> trimesh.Trimesh:
        """The surface as a trimesh object.

        Returns
        -------
        trimesh.Trimesh
            All vertices, in order, with the triangles that are in the domain.
        """
        import trimesh

        return trimesh.Trimesh(self.vertices.copy(), self.triangles.copy(), process=False)


def _checked_vertices(vertices: ArrayLike) -> Array:
    points = np.asarray(vertices)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or points.dtype.kind not in "iuf":
        raise InputError(
            f"The vertices have shape {points.shape} and type {points.dtype}; a surface needs "
            "numbers shaped (n, 3), or (n, 2) for a flat map."
        )
    if not np.isfinite(points).all():
        vertex = int(np.isfinite(points).all(axis=1).argmin())
        raise InputError(f"Vertex {vertex} is at {points[vertex]}; coordinates must be finite.")
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return frozen(padded)


def _checked_faces(faces: ArrayLike, n_vertices: int) -> Array:
    corners = np.asarray(faces)
    whole = corners.dtype.kind in "iu" or (corners.dtype.kind == "f" and (corners % 1 == 0).all())
    if corners.ndim != 2 or corners.shape[1] != 3 or not len(corners) or not whole:
        raise InputError(
            f"The faces have shape {corners.shape} and type {corners.dtype}; a surface needs "
            "whole vertex numbers shaped (m, 3), one row for each triangle."
        )
    low, high = int(corners.min()), int(corners.max())
    if low < 0 or high >= n_vertices:
        hint = " They seem to count from 1: subtract 1." if (low, high) == (1, n_vertices) else ""
        raise InputError(
            f"The faces name vertices {low} to {high}, but the mesh has vertices 0 to "
            f"{n_vertices - 1}.{hint}"
        )
    return frozen(np.array(corners, np.int32, order="C"))
