"""The field behind `method="calibrated"`: sampled on a mesh, and not assumed stationary."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._types import Array
from surfstat.rft.extent import ExtentLaw
from surfstat.rft.field import RandomField
from surfstat.rft.sampled import SampledGeometry, sampled_ec


class CalibratedField(RandomField):
    """Counts peaks as the mesh sees them, and large clusters as the `continuous` field has them.

    The mesh misses small clusters and only those, so the continuous count of clusters above a
    size holds until it exceeds the count of all sampled ones.
    """

    def __init__(
        self, continuous: RandomField, geometry: SampledGeometry, law: ExtentLaw | None
    ) -> None:
        super().__init__(
            continuous.kind,
            continuous.df,
            continuous.resels,
            n_fields=continuous.n_fields,
            n_vertices=continuous.n_vertices,
            n_searches=continuous.n_searches,
        )
        self._continuous, self._geometry = continuous, geometry
        if law is not None:
            continuous._law = law

    def p_size(self, k: ArrayLike, u: ArrayLike) -> Any:
        u = np.asarray(u, float)
        sampled = self.n_searches * self._count(u, self._statistic.densities(u, self.dimension))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.fmin(self._continuous.expected_clusters(u, k) / sampled, 1)
        return np.where(np.asarray(k) == 0, 1.0, share)[()]

    def _ec(self, u: Array, rho: list[Array]) -> Array:
        if self._statistic.denominator_df < 3:
            # Too few dimensions to hold a triangle: count every vertex, as Bonferroni does.
            return (self.n_vertices or 1) * rho[0]
        return sampled_ec(self._statistic, self.resels[0], self._effective, u, rho)

    @cached_property
    def _effective(self) -> Array:
        return self._geometry.effective_resels(self._statistic.denominator_df)
