"""Cluster sizes where smoothness varies, and where a cluster is only a few vertices.

A cluster's size in the field's own metric has a Beta law, and its area is that over the resel
density where it lies. Under stationarity the estimated density scatters as S does in Cao's law.
Reading the scatter from the residuals therefore gives Cao's law where that is right, and a heavier
tail where some of the cortex is smoother than the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from surfstat._jit import sized
from surfstat._types import Array, frozen, inner
from surfstat.domain import Domain
from surfstat.rft.extent import ExtentLaw, beta_exponent, cao_law, cao_shapes
from surfstat.rft.kernels import size_histogram
from surfstat.rft.roots import root
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic

_CHUNK = 1 << 15  # values that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class ReselSizes:
    """A histogram of a domain's vertices, by their own size and by the size of a resel there.

    Each bin has `counts` vertices of `vertex_sizes`, in mean resels, and the log of its resels'
    size in `log_scales`, of which only the differences matter.
    """

    counts: Array
    vertex_sizes: Array
    log_scales: Array

    @staticmethod
    def of(
        domain: Domain, vertex_sizes: Array, sizes: Array, resels: Array, total: float
    ) -> ReselSizes:
        """From each cell's size and its (variates, cells) resels, in a domain of `total` resels."""
        cells = domain.edges if domain.dimension == 1 else domain.triangles
        # Bins are 4% wide in vertex size and 10% in resel size; the outermost are open.
        relative = vertex_sizes / vertex_sizes[vertex_sizes > 0].mean()
        rows = np.rint(25 * np.log(np.clip(relative, math.exp(-3), math.exp(3)))).astype(np.int32)
        rows -= rows[vertex_sizes > 0].min()
        sums = np.zeros((rows.max() + 1, 141, 3))
        for variate in resels:
            with np.errstate(divide="ignore", invalid="ignore"):
                log_scales = np.fmin(np.log(sizes / variate * (variate.sum() / sizes.sum())), 7)
            np.maximum(log_scales, -7, out=log_scales)
            columns = (10 * log_scales + 70.5).astype(np.int32)
            sized(size_histogram, 2 * cells.size)(
                cells, frozen(sizes), columns, log_scales, rows, frozen(vertex_sizes), sums
            )
        counts, summed, log_scales = sums[sums[..., 0] > 0].T
        return ReselSizes(counts, summed / counts * total / vertex_sizes.sum(), log_scales / counts)

    @staticmethod
    def observed(statistic: Statistic, roughness: Roughness) -> ReselSizes:
        """Residuals have fewer dimensions than the null data, so their extra scatter is removed."""
        domain = roughness.domain
        if "histogram" not in roughness.memo:
            roughness.memo["histogram"] = ReselSizes.of(
                domain,
                domain.vertex_sizes,
                roughness.cell_sizes,
                roughness.variate_resels,
                roughness.resels[-1],
            )
        found: ReselSizes = roughness.memo["histogram"]
        centred = found.log_scales - np.average(found.log_scales, weights=found.shares)
        variance = max(float(np.average(centred**2, weights=found.shares)), 1e-12)
        wanted, noise = (
            special.polygamma(1, cao_shapes(each, domain.dimension)).sum()
            * (domain.dimension / 2) ** 2
            for each in (
                statistic,
                Statistic("t", 1, max(roughness.df - 1, domain.dimension + 0.5)),
            )
        )
        ratio = np.clip(
            1 + (wanted - noise) / variance, min(1, wanted / noise), max(1, wanted / noise)
        )
        return ReselSizes(found.counts, found.vertex_sizes, centred * math.sqrt(ratio))

    @staticmethod
    def in_resels(roughness: Roughness) -> ReselSizes:
        """For sizes that are measured in local resels, where every resel has the size 1."""
        resels = roughness.cell_resels
        return ReselSizes.of(
            roughness.domain, roughness.vertex_resels, resels, resels[None], roughness.resels[-1]
        )

    @staticmethod
    def stationary(statistic: Statistic, domain: Domain, total: float) -> ReselSizes:
        """With a known FWHM, every vertex has Cao's scatter."""
        sizes = domain.edge_lengths if domain.dimension == 1 else domain.triangle_areas
        even = ReselSizes.of(domain, domain.vertex_sizes, sizes, sizes[None], total)
        return ReselSizes.cao(statistic, domain.dimension, even.counts, even.vertex_sizes)

    @staticmethod
    def cao(statistic: Statistic, dimension: int, counts: Array, vertex_sizes: Array) -> ReselSizes:
        law = cao_law(statistic, dimension)
        scales = law.scales[::4] ** (dimension / 2)
        shares = law.weights[::4] * scales
        return ReselSizes(
            np.outer(counts, shares / shares.sum()).ravel(),
            np.repeat(vertex_sizes, len(scales)),
            np.tile(np.log(scales), len(counts)),
        )

    @property
    def shares(self) -> Array:
        """Proportional to the clusters that fall in each bin."""
        return np.asarray(self.counts * self.vertex_sizes * np.exp(-self.log_scales))


@dataclass(frozen=True, eq=False)
class CurveLaw:
    """In 1D, extents are interpolated, and cut off by the ends of the `lengths` (in resels).

    Upcrossings of the endless field, of length A, overlap a piece of length l by k or more at the
    rate ρ1 E[(l + A - 2k) for A >= k]. Nodes miss only short ones, so that continuous count stands
    until it exceeds the count of all sampled upcrossings.
    """

    law: ExtentLaw
    lengths: Array
    ends: Array  # 1 for a piece with ends, 0 for a loop

    @staticmethod
    def of(bins: ReselSizes, statistic: Statistic, domain: Domain, total: float) -> CurveLaw:
        piece = domain.components()[domain.mask]
        lengths = np.bincount(piece, domain.vertex_sizes[domain.mask]) * total / domain.size
        ends = np.bincount(piece, np.diff(inner(domain).neighbours[0])[domain.mask] != 2) > 0
        law = ExtentLaw(1, beta_exponent(statistic, 1), np.exp(2 * bins.log_scales), bins.shares)
        return CurveLaw(law, lengths, ends)

    def sf(self, k: Array, count: float, rho: list[Array]) -> Array:
        if not rho[1] > 0:
            return np.ones(len(k))
        # Local resels can exceed a piece's share of the mean; it then counts as filled.
        k = np.minimum(k, self.lengths.max())
        room = self.lengths - k[:, None] * (1 - 1e-9)
        sliding = ((room + k[:, None] * ~self.ends) * (room >= 0)).sum(axis=1)
        relative = k * rho[1] / rho[0]
        reaching = rho[1] * sliding * self.law.sf(relative)
        reaching += rho[0] * ((room >= 0) & self.ends).sum(axis=1) * self.law.overshoot(relative)
        return np.asarray(np.minimum(reaching / count, 1))


@dataclass(frozen=True, eq=False)
class MeshLaw:
    """On a surface, a cluster's area is counted in whole vertices.

    A patch of 2.3 vertices' area covers 3 with probability 0.3 and otherwise 2; one of 0.3 is
    mostly missed. The law's one free scale is set so that the patches that are not missed number
    what the sampled field's Euler characteristic says. That holds from white noise upwards.
    """

    bins: ReselSizes
    exponent: float
    n_vertices: int
    _means: dict[float, Array] = field(default_factory=dict)

    def sf(self, k: Array, count: float, rho: list[Array]) -> Array:
        means = self._mean_sizes(count / float(rho[0]) / self.n_vertices)
        return np.asarray(self._count(k, means) / self._count(np.zeros(1), means)[0])

    def _count(self, k: Array, means: Array) -> Array:
        """Expected clusters of size `k` or more in whole vertices, over the uncorrected p."""
        vertex_sizes, exponent = self.bins.vertex_sizes, self.exponent + 1

        def beyond(size: Array) -> Array:
            """E[max(S - size, 0)] / E[S] for a Beta law."""
            if exponent == math.inf:
                return np.asarray(np.exp(-size / means))
            with np.errstate(divide="ignore"):
                return np.exp(exponent * np.log1p(-np.minimum(size / (means * exponent), 1)))

        def count(some: Array) -> Array:
            least = np.maximum(some[:, None], vertex_sizes)
            return np.asarray(
                ((beyond(least - vertex_sizes) - beyond(least)) * self.bins.counts).sum(1)
            )

        step = _CHUNK // len(vertex_sizes) + 1
        return np.concatenate([count(some) for some in np.split(k, range(step, len(k), step))])

    def _mean_sizes(self, per_vertex: float) -> Array:
        """For `per_vertex` clusters to each vertex above the threshold."""
        if per_vertex not in self._means:
            bins = self.bins
            scales = np.exp(bins.log_scales)
            # Exact in the smooth limit, and too large by at most a vertex otherwise.
            scales *= bins.shares.sum() / bins.counts.sum() / per_vertex
            # Even in white noise, neighbours exceed the threshold together now and then.
            target = bins.counts.sum() * min(per_vertex, 1 - 1e-9)

            def excess(log_factor: float) -> float:
                return float(
                    np.log(self._count(np.zeros(1), scales * math.exp(log_factor))[0] / target)
                )

            self._means[per_vertex] = scales * math.exp(root(excess, -60, 1, atol=1e-11))
        return self._means[per_vertex]


@dataclass(frozen=True, eq=False)
class SizeLaw:
    """The law of the observed resel sizes, but never below a tenth of Cao's stationary law.

    They are a finite sample, so they have a largest, and would call any cluster beyond that
    impossible. The floor leaves p-values near the usual levels alone.
    """

    observed: CurveLaw | MeshLaw
    floor: CurveLaw | MeshLaw

    @staticmethod
    def of(bins: ReselSizes, statistic: Statistic, domain: Domain, total: float) -> SizeLaw:
        typical = np.average(bins.vertex_sizes, weights=bins.counts, keepdims=True)
        cao = ReselSizes.cao(statistic, domain.dimension, bins.counts.sum(keepdims=True), typical)
        if domain.dimension == 1:
            return SizeLaw(*(CurveLaw.of(each, statistic, domain, total) for each in (bins, cao)))
        exponent, n = beta_exponent(statistic, 2), int(domain.mask.sum())
        return SizeLaw(MeshLaw(bins, exponent, n), MeshLaw(cao, exponent, n))

    def sf(self, k: Array, count: float, rho: list[Array]) -> Array:
        """P(size >= k resels) among `count` expected clusters, at the densities `rho`."""
        return np.maximum(self.observed.sf(k, count, rho), self.floor.sf(k, count, rho) / 10)
