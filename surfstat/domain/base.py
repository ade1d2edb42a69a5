"""The one abstraction that the GLM, smoothness, clusters and simulation all work on."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive, plural
from surfstat._types import Array, frozen, inner
from surfstat.domain.cells import Cells

if TYPE_CHECKING:
    import networkx
    from scipy.sparse import csr_array

Kind = TypeVar("Kind", bound="Domain")


@dataclass(frozen=True)
class Part:
    """The vertices `start:stop` that came from one file; `hemisphere` is left, right or None."""

    start: int
    stop: int
    hemisphere: str | None = None


class Domain:
    """Where the data lie: vertices, edges with lengths and, on surfaces, triangles with areas.

    Make one as a `Surface`, an `Interval`, a `Graph`, a `Grid` or `Regions`; it cannot be changed.
    A subset keeps the vertex numbers and `n_vertices` of its parent; `mask`, `edges` and
    `triangles` say what is in it.

    Attributes
    ----------
    dimension : int
        2 for a surface, 1 for an interval or a graph, 0 for regions.
    unit : str
        The unit of lengths, distances and FWHMs: "mm" on a surface.
    parts : tuple
        One for each file that was joined. Each has the vertices `start:stop`, and a `hemisphere` of
        "left", "right" or None.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101, unit="%")
    >>> stance = axis.subset(axis.positions <= 60)
    >>> stance.n_vertices, stance.size
    (101, 60.0)
    """

    dimension: ClassVar[int]
    _point: ClassVar[tuple[str, str] | None] = None  # what `point` says, if not by the dimension
    unit: str
    parts: tuple[Part, ...]
    _inner: Cells

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    @property
    def n_vertices(self) -> int:
        """Length of a map on this domain, counting vertices outside `mask` too."""
        return len(self._inner.mask)

    @property
    def mask(self) -> Array:
        """(n_vertices,) True for the vertices that are in the domain."""
        return self._inner.mask

    @property
    def edges(self) -> Array:
        """(n_edges, 2) vertex numbers; each edge appears once."""
        return self._inner.edges

    @property
    def edge_lengths(self) -> Array:
        """(n_edges,) in the domain's unit."""
        return self._inner.lengths

    @property
    def triangles(self) -> Array:
        """(n_triangles, 3) vertex numbers; empty in 1D."""
        return self._inner.triangles

    @property
    def triangle_areas(self) -> Array:
        """(n_triangles,); empty in 1D."""
        return self._inner.areas

    @cached_property
    def vertex_sizes(self) -> Array:
        """(n_vertices,) the area or length that each vertex stands for; 0 outside `mask`."""
        return frozen(self._inner.shared_out(self.edges, self.edge_lengths))

    @cached_property
    def size(self) -> float:
        """Total area of a surface, or total length of a 1D domain."""
        return float(self.vertex_sizes.sum())

    @property
    def euler_characteristic(self) -> int:
        """Vertices - edges + triangles."""
        return int(np.count_nonzero(self.mask)) - len(self.edges) + len(self.triangles)

    @cached_property
    def adjacency(self) -> csr_array:
        """Symmetric sparse matrix with 1 where two vertices share an edge."""
        from scipy.sparse import csr_array

        starts, neighbours, _ = self._inner.neighbours
        shape = (self.n_vertices, self.n_vertices)
        return csr_array((frozen(np.ones(len(neighbours))), neighbours, starts), shape=shape)

    def subset(self, mask: ArrayLike) -> Self:
        """The part inside a mask, with its edge lengths and areas inherited.

        A surface keeps the triangles whose three corners are inside and loses vertices that are
        left without one. A 1D domain keeps isolated vertices.

        Parameters
        ----------
        mask : (n_vertices,) array_like of bool
            True for the vertices to keep.

        Returns
        -------
        Domain
            Of the same kind and with the same vertex numbers, so the same data fit it.
        """
        inside = as_mask(self, mask)
        if inside[self.mask].all():
            return self
        cells = self._inner.restricted(inside, self.dimension)
        if not cells.mask.any():
            need = "all three corners of a triangle" if self.dimension == 2 else "one vertex"
            raise InputError(
                f"The region is empty: the mask holds {np.count_nonzero(inside & self.mask)} of "
                f"the domain's vertices, and a region needs at least {need}. "
                "Check that the mask belongs to this domain and is not inverted."
            )
        return altered(self, cells)

    def components(self) -> Array:
        """Number the connected pieces, such as the two hemispheres.

        Returns
        -------
        (n_vertices,) ndarray of int
            Each vertex's piece, from 0; -1 outside `mask`.
        """
        return self._components.copy()

    @cached_property
    def _components(self) -> Array:
        from scipy.sparse.csgraph import connected_components

        found = connected_components(self.adjacency, directed=False)[1]
        labels = np.full(self.n_vertices, -1)
        labels[self.mask] = np.unique(found[self.mask], return_inverse=True)[1]
        return labels

    def distances(self, vertex: int, *, limit: float = np.inf) -> Array:
        """The distance from one vertex to every other, along the domain.

        Paths on a surface may cut straight across two triangles, which keeps them within 4% of the
        true geodesic on a regular mesh.

        Parameters
        ----------
        vertex : int
            The number of a vertex inside `mask`, from 0.
        limit : float
            Look no further than this, in the domain's unit.

        Returns
        -------
        (n_vertices,) ndarray
            In the domain's unit; inf where unreached or over `limit`.
        """
        from surfstat.domain.geodesic import distances

        if not isinstance(vertex, int | np.integer) or not 0 <= vertex < self.n_vertices:
            raise InputError(
                f"Vertex {vertex!r} does not exist; numbers run from 0 to {self.n_vertices - 1}."
            )
        if not self.mask[vertex]:
            raise InputError(f"Vertex {vertex} is outside the domain's mask; choose one inside.")
        return distances(self._inner, int(vertex), limit)

    def disc(self, vertex: int, radius: float) -> Array:
        """The vertices within a distance of one vertex, measured along the domain.

        Parameters
        ----------
        vertex : int
            The number of a vertex inside `mask`, from 0.
        radius : float
            In the domain's unit.

        Returns
        -------
        (n_vertices,) ndarray of bool
            A mask, as `subset` and a test's `within` take.
        """
        reach = check_positive("radius", radius, zero=True) * (1 + 1e-9)
        return self.distances(vertex, limit=reach) <= reach

    def to_networkx(self) -> networkx.Graph[Any]:
        """The vertices inside `mask` and their edges, as a graph.

        Returns
        -------
        networkx.Graph
            Its nodes are the vertex numbers, or a `Graph`'s own. Edges have the attribute `length`.
        """
        import networkx

        names = vertex_names(self)
        graph: networkx.Graph[Any] = networkx.Graph()
        graph.add_nodes_from(names[self.mask])
        ends = names[self.edges]
        graph.add_weighted_edges_from(
            zip(ends[:, 0], ends[:, 1], self.edge_lengths.tolist(), strict=True), weight="length"
        )
        return graph

    def __repr__(self) -> str:
        inside = np.count_nonzero(self.mask)
        of = f"{inside:,} of " if inside < self.n_vertices else ""
        measure = "area" if self.dimension == 2 else "length"
        size = f"{measure} {self.size:.6g} {self.size_unit}".strip()
        return f"<{type(self).__name__}: {of}{self.n_vertices:,} vertices, {size}>"

    @property
    def size_unit(self) -> str:
        """The unit of `size`: mm² on a surface."""
        return f"{self.unit}²" if self.dimension == 2 else self.unit


def assembled(domain: Kind, cells: Cells, **attributes: object) -> Kind:
    """Gives a domain under construction its cells and its public attributes."""
    vars(domain).update(attributes, _inner=cells)
    return domain


def altered(domain: Kind, cells: Cells, **attributes: object) -> Kind:
    """A copy with other cells and attributes, and without anything cached from the old ones."""
    new = copy.copy(domain)
    for name in list(vars(new)):
        if isinstance(getattr(type(domain), name, None), cached_property):
            del vars(new)[name]
    return assembled(new, cells, **attributes)


def check_domain(domain: object) -> Domain:
    if not isinstance(domain, Domain):
        raise InputError(
            f"The domain is a {type(domain).__name__}; it must be a Surface, Interval or Graph, "
            "or Regions, given after the data. The order is data first, then the domain. Read a "
            "file with read_surface; a curve of n nodes is Interval(n)."
        )
    return domain


def point(domain: Domain, *, several: bool = False) -> str:
    """What users call one vertex of this domain, or several."""
    usual = ("vertex", "vertices") if domain.dimension == 2 else ("node", "nodes")
    return (domain._point or usual)[several]  # noqa: SLF001


def points(domain: Domain, count: int) -> str:
    """`1 vertex`, `2 nodes`, `3 regions`."""
    return plural(count, point(domain), point(domain, several=True))


def vertex_names(domain: Domain) -> Array:
    """A graph's nodes, the regions' names, or the vertex numbers."""
    names = getattr(domain, "nodes", getattr(domain, "names", range(domain.n_vertices)))
    return np.fromiter(names, object, domain.n_vertices)


def volumes(domain: Domain) -> tuple[float, ...]:
    """The resel counts at a FWHM of 1."""
    if domain.dimension < 2:
        return (float(domain.euler_characteristic), domain.size)
    rim = float((inner(domain).edge_weights * domain.edge_lengths).sum())
    return (float(domain.euler_characteristic), rim, domain.size)


def flattened(data: Any, domain: Domain) -> Any:
    """On a grid, (rows, columns) or (n, rows, columns[, variates]) with one axis of pixels."""
    _check_labels(data, getattr(domain, "names", ()))
    image = getattr(domain, "shape", None)
    if image is None:
        return data
    try:
        shape = tuple(np.shape(data))
    except ValueError:  # Ragged lists are refused where they are converted.
        return data
    first = int(len(shape) > 2)
    if shape[first : first + 2] == image:
        whole = data if hasattr(data, "reshape") else np.asarray(data)
        return whole.reshape((*shape[:first], domain.n_vertices, *shape[first + 2 :]))
    if len(shape) > 2 and shape[1] != domain.n_vertices:
        raise InputError(
            f"The data have shape {shape}, but the grid needs (n, {image[0]}, {image[1]}): "
            "observations, rows, columns. Reorder the axes with np.moveaxis or np.transpose."
        )
    return data


def _check_labels(data: Any, names: tuple[str, ...]) -> None:
    """Values are taken by position, so their own labels must not say otherwise."""
    labels = tuple(data.keys()) if names and hasattr(data, "iloc") else names
    if labels != names and set(labels) == set(names):
        raise InputError(
            "The data are labelled with the regions' names, but in another order. Put them in the "
            "domain's, as in data[list(domain.names)]."
        )


def as_mask(domain: Domain, mask: ArrayLike, name: str = "mask") -> Array:
    values = np.asarray(flattened(mask, domain))
    if values.shape != (domain.n_vertices,):
        raise InputError(
            f"The {name} has shape {values.shape}, but the domain has {domain.n_vertices:,} "
            "vertices. Give one True or False for each vertex, with hemispheres joined as in "
            "the surface; for a list of vertex numbers use np.isin(range(n_vertices), numbers)."
        )
    if values.dtype != bool and not np.isin(values, (0, 1)).all():
        raise InputError(
            f"The {name} holds values other than True and False (or 1 and 0). "
            "Say which vertices are meant, for instance `values > 0`."
        )
    return values.astype(bool)


def as_maps(data: ArrayLike, domain: Domain, name: str = "domain") -> Array:
    """(n_vertices,), (n, n_vertices) or (n, n_vertices, n_variates), with NaN where masked."""
    check_domain(domain)
    data = flattened(data, domain)
    values = np.asarray(data)
    if values.dtype.kind not in "biuf":
        raise InputError(f"The data have type {values.dtype}; they must be real numbers.")
    if isinstance(data, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    n = domain.n_vertices
    if not 1 <= values.ndim <= 3 or values.shape[min(values.ndim - 1, 1)] != n:
        turned = values.ndim == 2 and len(values) == n
        raise InputError(
            f"The data have shape {values.shape}, but the {name} has {n:,} vertices. "
            + (
                "They seem to be transposed: give one map in each row."
                if turned
                else f"Give ({n},), (n, {n}) or (n, {n}, n_variates), on the same mesh."
            )
        )
    return values
