"""The heat equation on a domain, solved for one time as a Chebyshev series in its Laplacian."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from surfstat._types import Array, inner
from surfstat.domain.base import Domain
from surfstat.domain.cells import Cells
from surfstat.domain.smoothing.kernels import flip_to_delaunay
from surfstat.domain.smoothing.series_kernels import LANES, chebyshev_series

_TOLERANCE = {4: 2e-8, 8: 1e-9}  # by the bytes of a number
_MOST_SINGLE = 500  # terms, past which rounding in single precision may reach 1e-5 of the spread
# The series needs about sqrt(20 × time × largest eigenvalue) terms. Past this product, the few
# dozen sparse solves of the implicit form are cheaper.
_STIFF = 2e5


def delaunay(cells: Cells) -> tuple[Array, Array, Array, Array, Array]:
    """Triangles, sides, edges, lengths and cotangent weights of the intrinsic Delaunay mesh.

    Every length first grows by the little that gives each triangle an area (Sharp and Crane 2020).
    """
    around = cells.lengths[cells.sides]
    slack = float((around.sum(axis=1) - 2 * around.max(axis=1)).min())
    lengths = cells.lengths + max(1e-6 * (float(cells.lengths.mean()) or 1) - slack, 0)
    triangles, sides, edges = cells.triangles.copy(), cells.sides.copy(), cells.edges.copy()
    return triangles, sides, edges, lengths, flip_to_delaunay(triangles, sides, edges, lengths)


def heat_flow(domain: Domain, sigma: float) -> tuple[Array, Callable[[Array], Array]]:
    """The domain's vertices in working order, and the function that smooths (vertices, maps)."""
    if domain.dimension == 2:
        _, _, edges, lengths, weights = delaunay(inner(domain))
        # Beside an edge of next to no length, conductance is a short circuit however large it is.
        weights = np.minimum(weights, 20 * np.quantile(weights, 0.99))
    else:
        edges, lengths, weights = domain.edges, domain.edge_lengths, 1 / domain.edge_lengths
    links = _links(edges, weights, domain.n_vertices)
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    order = order[domain.mask[order]]
    # Runs of vertices with as many neighbours let the processor foresee the length of each loop.
    degrees = np.diff(links.indptr)[order]
    order = order[np.lexsort((degrees, np.arange(len(order)) // 128))]
    place = np.zeros(domain.n_vertices, np.int32)
    place[order] = np.arange(len(order))
    links = links[order]
    links = csr_array((links.data, place[links.indices], links.indptr), (len(order),) * 2)
    conductance = links @ np.ones(len(order))
    sizes = domain.vertex_sizes[order]
    masses = np.maximum(sizes, 1e-9 * (sizes.mean() or 1))
    decay = _Decay.of(sigma, weights, lengths, domain)

    if domain.dimension == 2:
        # A few tiny vertices would set the length of the series. Give them more mass, provided
        # that this adds at most 1% to the mass under any kernel.
        rates = conductance / masses
        limit = 1.25 * float(np.quantile(rates, 0.99))
        while 0 < limit < rates.max() / 1.5 and decay.time * limit < _STIFF:
            eased = np.maximum(masses, conductance / limit)
            flow = _Explicit(links, eased, decay)
            if flow(np.array(1 - masses / eased, np.float32)[:, None]).max() <= 0.01:
                return order, flow
            limit *= 3
    stiff = decay.time * (conductance / masses).max() > _STIFF
    return order, (_Implicit if stiff else _Explicit)(links, masses, decay)


def _links(edges: Array, weights: Array, n_vertices: int) -> csr_array:
    """The symmetric matrix of weights. A flipped edge may join a vertex to itself, to no effect."""
    links = csr_array((weights * (edges[:, 0] != edges[:, 1]), tuple(edges.T)), (n_vertices,) * 2)
    return csr_array(links + links.T)


@dataclass(frozen=True)
class _Decay:
    """The factor on an eigenvector of the Laplacian: exp(-time (λ + lag λ²))."""

    time: float
    lag: float

    @staticmethod
    def of(sigma: float, weights: Array, lengths: Array, domain: Domain) -> _Decay:
        """Edges of length h turn a wave's k² into λ = k² - h²k⁴/12, or /16 on a surface.

        Left alone, that sharpens the kernel's peak on coarse meshes; `lag` undoes it.
        """
        # A kernel wider than this has nothing left to even out.
        time = min(sigma, 5 * float(lengths.sum())) ** 2 / 2
        shares = weights * lengths**2
        square = float(shares @ lengths**2 / shares.sum()) if shares.any() else 0.0
        # One factor serves the whole domain, so its coarse parts must not overdo it for the fine.
        square = min(square, 4 * float(np.quantile(lengths, 0.1)) ** 2)
        if domain.dimension == 1:
            return _Decay(time, min(square / 12, time / 4))
        stretch = domain.size / (float(shares.sum()) / 2)  # 1 unless the areas are inherited
        return _Decay(time, min(stretch * square / 16, time / 4))

    def __call__(self, eigenvalues: Array) -> Array:
        return np.exp(-self.time * eigenvalues * (1 + self.lag * eigenvalues))


def _series(function: Callable[[Array], Array], points: int, itemsize: int) -> Array:
    """Chebyshev coefficients of a function on [-1, 1] that is 1 at 1, and stays exactly so."""
    series = dct(function(np.cos(np.pi * (np.arange(points) + 0.5) / points))) / points
    series[0] /= 2
    series = series[np.cumsum(np.abs(series[::-1]))[::-1] > _TOLERANCE[itemsize]]
    return np.asarray(series / series.sum())


class _Explicit:
    """A polynomial in the Laplacian itself."""

    def __init__(self, links: csr_array, masses: Array, decay: _Decay) -> None:
        bound = _eigenvalue_bound(links, masses) or 1.0
        points = 64 + int(12 * np.sqrt(decay.time * bound))
        rows = np.repeat(np.arange(len(masses), dtype=np.int32), np.diff(links.indptr))
        self.band = int(np.abs(links.indices - rows).max(initial=64))
        self.pattern = links.indptr.astype(np.uint32), links.indices.astype(np.uint32)
        rates = links.data * (4 / bound / masses)[rows]
        self.rates = {size: rates.astype(f"f{size}", copy=False) for size in _TOLERANCE}
        self.series = {
            size: _series(lambda x: decay(bound * (1 - x) / 2), points, size) for size in _TOLERANCE
        }

    def __call__(self, x: Array) -> Array:
        """In the precision of `x`, unless the series is too long for that."""
        x = np.asarray(x, float) if len(self.series[4]) > _MOST_SINGLE else x
        rates, series = self.rates[x.itemsize], self.series[x.itemsize]
        series, result = np.pad(series, (0, -len(series) % 3)), np.empty_like(x)
        even, odd, total = _aligned((3, len(x), LANES), x.dtype)
        for start in range(0, x.shape[1], LANES):
            some = x[:, start : start + LANES]
            even[:, : some.shape[1]], even[:, some.shape[1] :], odd[:], total[:] = some, 0, 0, 0
            chebyshev_series(*self.pattern, rates, self.band, series, even, odd, total)
            result[:, start : start + LANES] = total[:, : some.shape[1]]
        return result


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An empty array whose rows do not straddle the lines of the processor's cache."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _eigenvalue_bound(links: csr_array, masses: Array) -> float:
    """Gershgorin's bound, tightened by rescaling with a few power steps (Collatz and Wielandt)."""
    vector = np.ones(len(masses))
    conductance = links @ vector
    for _ in range(4):
        vector = (links @ vector + conductance * vector) / masses
        vector = vector / (vector.max() or 1) + 1e-30
    return float(((links @ vector / vector + conductance) / masses).max())


class _Implicit:
    """A polynomial in one backward Euler step, whose length no fineness of the mesh affects."""

    def __init__(self, links: csr_array, masses: Array, decay: _Decay) -> None:
        step = decay.time / 16
        self.series = _series(lambda x: decay((1 - x) / (1 + x) / step), 256, 8)
        stiffness = diags_array(links.sum(axis=1)) - links
        self.system = (diags_array(masses) + step * stiffness).tocsc()
        self.masses = masses[:, None]

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self.system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_factors"}

    def __call__(self, x: Array) -> Array:
        def stepped(y: Array) -> Array:
            return np.asarray(2 * self._factors.solve(self.masses * y) - y)

        x = np.asarray(x, float)
        last, before = np.zeros_like(x), np.zeros_like(x)
        for term in self.series[:0:-1]:
            last, before = term * x + 2 * stepped(last) - before, last
        return np.asarray(self.series[0] * x + stepped(last) - before)
