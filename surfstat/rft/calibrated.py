"""The field behind `method="calibrated"`: sampled on a mesh, and not assumed stationary."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._types import Array
from surfstat.rft.field import RandomField
from surfstat.rft.holes import Holes
from surfstat.rft.local_extent import SizeLaw
from surfstat.rft.sampled import SampledGeometry, sampled_ec


class CalibratedField(RandomField):
    """Takes `RandomField`'s arguments too. Without a `law`, a cluster's size counts for nothing."""

    def __init__(
        self,
        geometry: SampledGeometry,
        holes: Holes | None = None,
        law: SizeLaw | None = None,
        **field: Any,
    ) -> None:
        super().__init__(**field)
        self._geometry, self._holes, self._size_law = geometry, holes, law

    def p_size(self, k: ArrayLike, u: ArrayLike) -> Any:
        size, height = np.broadcast_arrays(np.asarray(k, float), np.asarray(u, float))
        share = np.ones(size.shape)
        for level in np.unique(height[size > 0]):
            chosen = (height == level) & (size > 0)
            rho = self._statistic.densities(level, self.dimension)
            count = float(self._count(np.asarray(level), rho))
            if self._size_law is not None and rho[0] > 0 and np.isfinite(count):
                fewer = min(self._count_if_compact(np.asarray(level), rho), count)
                share[chosen] = np.max(
                    [self._size_law.sf(size[chosen], n, rho) * n / count for n in {count, fewer}],
                    axis=0,
                )
        return share[()]

    def _count_if_compact(self, u: Array, rho: list[Array]) -> float:
        """Expected clusters in a squarish patch of the same area; inf if the region is as compact.

        Islands and a ragged rim add small clusters, which lower the mean size without making
        large clusters any rarer. The compact region's count of large ones is then the safe one.
        """
        if self.dimension < 2:
            return math.inf
        euler, rim, area = self.resels
        allowed = 2.2 * math.sqrt(area)
        if rim <= allowed and euler <= 2:
            return math.inf
        effective = self._effective * [[allowed / max(rim, allowed)], [1]]
        return max(float(sampled_ec(self._statistic, 1, effective, u, rho)), float(rho[0]))

    def _ec(self, u: Array, rho: list[Array]) -> Array:
        if self._statistic.denominator_df < 3:
            # Too few dimensions to hold a triangle: count every vertex, as Bonferroni does.
            return (self.n_vertices or 1) * rho[0]
        ec = sampled_ec(self._statistic, self.resels[0], self._effective, u, rho)
        return ec if self._holes is None else ec + self._holes.surrounded(rho)

    @cached_property
    def _effective(self) -> Array:
        return self._geometry.effective_resels(self._statistic.denominator_df)
