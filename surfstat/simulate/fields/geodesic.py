"""Field weights on folded surfaces and graphs, where no exact Gaussian covariance exists.

Sources of white noise are spread over the domain, and on past its boundary, and each is given a
Gaussian kernel in the distance along the domain. All lengths here are in units of the local σ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from surfstat._types import Array, inner
from surfstat.domain import Domain, Surface
from surfstat.domain.cells import Cells
from surfstat.domain.topology import build_cells, find_edges
from surfstat.simulate.fields.exact import shared, unit_rows
from surfstat.simulate.fields.kernels import distances_from, row_products, spread_sources

_REACH = 3.5  # of a kernel
_GAP = {1: 0.1, 2: 0.45}  # between sources, by dimension
_ROW = 0.45  # between the rows of vertices that are added past a boundary


@dataclass(frozen=True)
class _Mesh:
    """Triangles or edges, each with its own lengths. The domain's vertices keep their numbers."""

    corners: Array  # (n, 3) or (n, 2)
    lengths: Array  # (n, 3) opposite each corner, or (n,)

    @property
    def areas(self) -> Array:
        a, b, c = self.lengths.T
        return np.asarray(np.sqrt(np.maximum(4 * (a * b) ** 2 - (a**2 + b**2 - c**2) ** 2, 0)) / 4)


def along_domain(domain: Domain, sigma: Array) -> csr_array:
    """`sigma` is a number or a map."""
    cells = _before_masking(domain) if isinstance(domain, Surface) else inner(domain)
    n = domain.n_vertices
    links = csr_array((np.ones(len(cells.edges)), tuple(cells.edges.T)), shape=(n, n))
    if not domain.edge_lengths.any() or (not sigma.ndim and np.isinf(sigma)):
        return shared(domain.mask, connected_components(links, directed=False)[1])
    if sigma.ndim:  # Outside the mask, the nearest value inside holds.
        inside = np.flatnonzero(domain.mask)
        nearest = dijkstra(links, False, inside, return_predecessors=True, min_only=True)[2]
        sigma = sigma[np.where(nearest < 0, inside[0], nearest)]
    # Beyond these limits a field is white or constant to within rounding.
    sigma = np.clip(sigma, 1e-4 * cells.lengths.mean(), 1e6 * cells.lengths.sum())
    density = np.broadcast_to(1 / sigma, n)
    lengths = cells.lengths * density[cells.edges].mean(axis=1)
    mesh = _with_collar(cells, lengths) if domain.dimension == 2 else _with_tails(cells, lengths)
    extent = np.linalg.norm(lengths) / 2 if domain.dimension == 2 else lengths.sum()
    distances, sizes = _sources(mesh, domain.mask, float(extent))
    spans = domain.edge_lengths * density[domain.edges].mean(axis=1)
    return _calibrated(distances, sizes, domain.edges, spans)


def _before_masking(surface: Surface) -> Cells:
    """All of the surface's triangles, so that a mask cuts a window out of an undisturbed field."""
    if len(surface.triangles) == len(surface.faces):
        return inner(surface)
    whole = build_cells(surface.vertices, surface.faces)[0]
    keys, own = (np.sort(c.edges) @ np.array([surface.n_vertices, 1]) for c in (whole, surface))
    _, there, here = np.intersect1d(keys, own, assume_unique=True, return_indices=True)
    lengths = whole.lengths.copy()
    lengths[there] = surface.edge_lengths[here]
    return Cells(whole.mask, whole.edges, lengths, whole.edge_ids, whole.triangles, whole.sides)


def _with_collar(cells: Cells, lengths: Array) -> _Mesh:
    """The surface with a flat strip, as wide as a kernel reaches, on each edge of its rim."""
    lengths = np.maximum(lengths, 1e-6 * lengths.mean())
    # Vertices more than σ apart are too few to be the sources. Past 3σ little correlation is left.
    if 1 < np.median(lengths) < 3 and len(cells.triangles) <= 150_000:
        cells, lengths = _quartered(cells, lengths)
    corners, sides = [cells.triangles], [lengths[cells.sides]]
    rim = np.bincount(cells.sides.ravel(), minlength=len(lengths)) == 1
    inner, width = cells.edges[rim], lengths[rim]
    vertices, place = np.unique(inner, return_inverse=True)
    height, diagonal = np.full(len(width), _ROW), np.hypot(width, _ROW)
    for row in range(int(_REACH / _ROW)):
        outer = len(cells.mask) + row * len(vertices) + place.reshape(-1, 2)
        corners += [np.column_stack([inner, outer[:, 1]]), np.column_stack([outer, inner[:, 0]])]
        sides += [np.column_stack([height, diagonal, width])]
        sides += [np.column_stack([diagonal, height, width])]
        inner = outer
    return _Mesh(np.concatenate(corners), np.concatenate(sides))


def _quartered(cells: Cells, lengths: Array) -> tuple[Cells, Array]:
    """Each triangle cut into four of its own shape, by a new vertex in the middle of each edge."""
    n = len(cells.mask)
    points = np.hstack([cells.triangles, n + cells.sides])
    triangles = points[:, [0, 5, 4, 5, 1, 3, 4, 3, 2, 3, 4, 5]].reshape(-1, 3).astype(np.int32)
    edges, sides, _ = find_edges(np.ascontiguousarray(triangles), n + len(lengths))
    halves = np.empty(len(edges))
    halves[sides] = np.repeat(lengths[cells.sides] / 2, 4, axis=0)
    mask = np.append(cells.mask, np.ones(len(lengths), bool))
    return Cells(mask, edges, halves, np.arange(len(edges)), triangles, sides), halves


def _with_tails(cells: Cells, lengths: Array) -> _Mesh:
    """The graph with a tail on each loose end, and its long edges cut into pieces."""
    n = len(cells.mask)
    loose = np.flatnonzero(cells.mask & (np.bincount(cells.edges.ravel(), minlength=n) < 2))
    edges = np.concatenate([cells.edges, np.column_stack([loose, n + np.arange(len(loose))])])
    lengths = np.minimum(np.append(lengths, np.full(len(loose), _REACH)), 3 * _REACH)
    pieces = np.ceil(lengths / (2 * _GAP[1])).astype(int)
    last = np.cumsum(pieces) - 1
    joints = n + len(loose) + np.arange(pieces.sum())
    corners = np.column_stack([joints - 1, joints])
    corners[last - pieces + 1, 0], corners[last, 1] = edges.T
    return _Mesh(corners, np.repeat(lengths / pieces, pieces))


def _tables(mesh: _Mesh, n: int) -> tuple[Array, Array, Array]:
    """The mesh in the form that the search in `kernels` reads."""
    count, k = mesh.corners.shape
    turns = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    if k == 2:
        start = mesh.corners.T.ravel()
        ends = np.column_stack([mesh.corners.T[::-1].ravel(), np.full(2 * count, -1)])
        shape = np.tile(mesh.lengths[:, None], (2, 4))
    else:
        listed = mesh.corners[:, turns].reshape(-1, 3)
        start, ends = listed[:, 0], listed[:, 1:]
        facing, base, length = mesh.lengths[:, turns].reshape(-1, 3).T
        x = np.clip((length**2 + base**2 - facing**2) / (2 * base), -length, length)
        shape = np.column_stack([length, base, x, np.sqrt(length**2 - x**2)])
    order = np.argsort(start, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(start, minlength=n)))
    return starts, ends[order].astype(np.int32), shape[order]


def _sources(mesh: _Mesh, mask: Array, extent: float) -> tuple[csr_array, Array]:
    """Distances (vertices, sources), and the share of the mesh that each source stands for."""
    k = mesh.corners.shape[1]
    n = max(int(mesh.corners.max()) + 1, len(mask))
    tables = _tables(mesh, n)
    amounts = mesh.areas if k == 3 else mesh.lengths
    sizes = np.bincount(mesh.corners.ravel(), np.repeat(amounts / k, k), n)
    owner = spread_sources(tables, min(_GAP[k - 1], extent / 20))
    sources = np.unique(owner)
    found, vertices, starts = distances_from(tables, sources, _REACH)
    distances = csc_array((found, vertices, starts.astype("i4" if len(found) < 2**31 else "i8")))
    shares = _evened(distances, np.bincount(owner, sizes)[sources], sizes)
    inside = distances.tocsr()[np.flatnonzero(mask)]
    used = np.bincount(inside.indices, minlength=len(sources)) > 0
    starts = np.append(
        0, np.cumsum(np.bincount(np.flatnonzero(mask), np.diff(inside.indptr), len(mask)))
    )
    columns = (np.cumsum(used, dtype=np.int32) - 1)[inside.indices]
    return csr_array((inside.data, columns, starts.astype(inside.indptr.dtype))), shares[used]


def _evened(distances: csc_array, shares: Array, sizes: Array) -> Array:
    """Adjust the sources' shares until they cover the mesh evenly (Richardson-Lucy steps)."""
    kernel = csc_array((np.exp(-3 * distances.data**2), distances.indices, distances.indptr))
    sizes, shares = (np.maximum(x / (x.mean() or 1), 1e-6, dtype="f4") for x in (sizes, shares))
    total = sizes @ kernel
    for _ in range(10):
        shares *= (sizes / (kernel @ shares)) @ kernel / total
    return shares.astype(float)


def _calibrated(distances: csr_array, sizes: Array, edges: Array, spans: Array) -> csr_array:
    """Weights whose kernel is scaled until neighbours are, on average, as correlated as asked.

    That takes out the few percent that curvature, or a mesh coarser than the kernel, would add.
    """
    pick = slice(None, None, 1 + len(edges) // 50_000)
    pairs, wanted = edges[pick], -np.expm1(-(spans[pick] ** 2) / 4).sum()
    weights, squares = distances.astype(float), distances.data**2
    roots = np.sqrt(sizes)[distances.indices]
    sharpness, slope = 1.0, 1.0
    last: tuple[float, float] | None = None
    for _ in range(8):
        weights.data = np.exp(squares * np.float64(-sharpness / 2)) * roots
        unit_rows(weights)
        found = (1 - row_products(weights.indptr, weights.indices, weights.data, pairs)).sum()
        if abs(found - wanted) <= 2e-3 * wanted or found < 1e-13 * len(pairs):
            break
        if last is not None and last[0] != sharpness:  # Secant steps, on logarithmic scales.
            slope = np.clip(np.log(found / last[1]) / np.log(sharpness / last[0]), 0.5, 2)
        last = (sharpness, found)
        sharpness = float(np.clip(sharpness * (wanted / found) ** (1 / slope), 1e-6, 50))
    return weights
