"""All that random field theory needs to know about a model's residuals."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.base import volumes
from surfstat.rft.kernels import triangle_areas
from surfstat.rft.reach import Reach
from surfstat.rft.short_edges import pooled
from surfstat.rft.statistic import L


@dataclass(frozen=True, eq=False)
class Roughness:
    """`chords` is (variates, n_edges): d² between the unit residual vectors at an edge's ends.

    `df` is the residual degrees of freedom. `gradients` is rft1d's roughness at each node of a
    1D domain, and `reach` has d² between some vertices that are further apart. `memo` keeps what
    has been worked out, so that a second test is quick.
    """

    domain: Domain
    chords: Array
    df: float
    gradients: Array | None = None
    reach: Reach | None = None
    memo: dict[str, Any] = field(default_factory=dict, repr=False)

    def within(self, region: Domain) -> Roughness:
        if region is self.domain:
            return self
        chords = np.ascontiguousarray(self.chords[:, inner(self.domain).edges_of(inner(region))])
        reach = self.reach and self.reach.within(region)
        return Roughness(region, chords, self.df, self.gradients, reach)

    @cached_property
    def variate_resels(self) -> Array:
        """(variates, cells) resels of each triangle, or edge in 1D: edges are sqrt(d²/L) long."""
        if self.domain.dimension == 1:
            return np.asarray(np.sqrt(self.chords / L))
        return np.array([triangle_areas(row, inner(self.domain).sides) / L for row in self.chords])

    @cached_property
    def cell_resels(self) -> Array:
        return np.asarray(self.variate_resels.mean(axis=0))

    @cached_property
    def resels(self) -> tuple[float, ...]:
        """Worsley's local resel counts, which need neither stationarity nor coordinates."""
        euler, total = float(self.domain.euler_characteristic), float(self.cell_resels.sum())
        if self.domain.dimension == 1:
            # An element-sampled curve reaches beyond its outer nodes.
            return (euler, total and total * self.domain.size / self.domain.edge_lengths.sum())
        weights = inner(self.domain).edge_weights
        rim = np.flatnonzero(weights)
        return (euler, float(np.sqrt(self.chords[:, rim] / L).mean(axis=0) @ weights[rim]), total)

    @cached_property
    def vertex_resels(self) -> Array:
        """(n_vertices,) each vertex's share of the local resels."""
        return inner(self.domain).shared_out(self._corners, self.cell_resels)

    @property
    def cell_sizes(self) -> Array:
        """Area of each triangle, or length of each edge in 1D."""
        return (
            self.domain.edge_lengths if self.domain.dimension == 1 else self.domain.triangle_areas
        )

    @cached_property
    def local_fwhm(self) -> Array:
        """(n_vertices,) the FWHM that each vertex's share of size and resels implies."""
        sizes = inner(self.domain).shared_out(self._corners, self.cell_sizes)
        sizes, resels = pooled(self.domain, sizes, self.vertex_resels)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((sizes / resels) ** (1 / self.domain.dimension))

    @property
    def _corners(self) -> Array:
        return self.domain.edges if self.domain.dimension == 1 else self.domain.triangles


def stationary_resels(domain: Domain, fwhm: float) -> tuple[float, ...]:
    """Resel counts of a domain whose smoothness is the same everywhere."""
    return tuple(volume / fwhm**d for d, volume in enumerate(volumes(domain)))
