"""The field behind `method="calibrated"`: sampled on a mesh, and not assumed stationary."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._types import Array
from surfstat.rft.extent import beta_exponent
from surfstat.rft.field import RandomField
from surfstat.rft.local_extent import Census, MeshLaw
from surfstat.rft.sampled import SampledGeometry, sampled_ec


class CalibratedField(RandomField):
    """`continuous` as a mesh sees it. Without a `census`, a cluster's size counts for nothing."""

    def __init__(
        self, continuous: RandomField, geometry: SampledGeometry, census: Census | None
    ) -> None:
        super().__init__(
            continuous.kind,
            continuous.df,
            continuous.resels,
            n_fields=continuous.n_fields,
            n_vertices=continuous.n_vertices,
            n_searches=continuous.n_searches,
        )
        self._continuous, self._geometry, self._census = continuous, geometry, census
        if census is not None and self.dimension == 2:
            self._mesh_law = MeshLaw(census, beta_exponent(self._statistic, 2))
        elif census is not None:
            continuous._law = census.curve_law(self._statistic)

    def p_size(self, k: ArrayLike, u: ArrayLike) -> Any:
        size, height = np.broadcast_arrays(np.asarray(k, float), np.asarray(u, float))
        share = np.ones(size.shape)
        for level in np.unique(height[size > 0]) if self._census is not None else ():
            chosen = (height == level) & (size > 0)
            share[chosen] = self._share(size[chosen], np.asarray(level))
        return share[()]

    def _share(self, k: Array, u: Array) -> Array:
        rho = self._statistic.densities(u, self.dimension)
        sampled = float(self._count(u, rho))
        if not (rho[0] > 0 and np.isfinite(sampled)):
            return np.ones(len(k))
        if self.dimension == 2:
            return self._mesh_law.sf(k, sampled / float(rho[0]) / (self.n_vertices or 1))
        # Nodes miss only short upcrossings, so the continuous count of longer ones stands.
        return np.asarray(
            np.fmin(self._continuous.expected_clusters(u, k) / self.n_searches / sampled, 1)
        )

    def _ec(self, u: Array, rho: list[Array]) -> Array:
        if self._statistic.denominator_df < 3:
            # Too few dimensions to hold a triangle: count every vertex, as Bonferroni does.
            return (self.n_vertices or 1) * rho[0]
        return sampled_ec(self._statistic, self.resels[0], self._effective, u, rho)

    @cached_property
    def _effective(self) -> Array:
        return self._geometry.effective_resels(self._statistic.denominator_df)
