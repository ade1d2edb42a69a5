"""Whether correlation reaches further than the FWHM implies, which makes clusters too large.

The cluster laws know only how quickly neighbours differ, and take the correlation to fall as
exp(-s²/2), where s is the angle through which the unit residual vector turns along the way.
Measured so, distance allows for smoothness that varies with place and direction.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.rays import Rays
from surfstat.rft.statistic import TINY, Statistic

if TYPE_CHECKING:
    from surfstat.rft.roughness import Roughness

# Ranges of s, of which 1.67 make a FWHM: the size of a significant cluster, and well beyond it.
_NEAR, _WIDE = (2, 4), (6, 20)
_FEW = 20  # pairs


def far_pairs(domain: Domain) -> Array:
    """(m, 2) the vertex pairs, at all distances, whose d² a fit must find for `Reach.of`."""
    return _rays(domain).pairs


@dataclass(frozen=True, eq=False)
class Reach:
    """Vertex `pairs` (m, 2), their `chords` (variates, m) and their `spans` (m,).

    A span is the pair's s, or inf for a pair that was picked at random.
    """

    pairs: Array
    chords: Array
    spans: Array

    @staticmethod
    def of(domain: Domain, region: Domain, edge_chords: Array, chords: Array) -> Reach:
        """From d² along `region`'s edges, and between `far_pairs(domain)`, in the region or not."""
        rays, ids = _rays(domain), inner(region).edge_ids
        if not len(ids):
            return Reach(rays.pairs[:0], chords[:, :0], np.empty(0))
        places = rays.edges
        walked = inner(domain).edge_ids[places]
        if len(ids) < len(domain.edges):
            places = np.minimum(np.searchsorted(ids, walked), len(ids) - 1)
        angles = 2 * np.arcsin(np.sqrt(edge_chords[:, places]) / 2).mean(axis=0)
        kept = (rays.sums(ids[places] != walked) == 0) & region.mask[rays.pairs].all(axis=1)
        spans = np.where(rays.stop > rays.start, rays.sums(angles), np.inf)
        return Reach(rays.pairs[kept], chords[:, kept], spans[kept])

    def within(self, region: Domain) -> Reach:
        kept = region.mask[self.pairs].all(axis=1)
        return Reach(self.pairs[kept], self.chords[:, kept], self.spans[kept])


def reach_check(
    roughness: Roughness, statistic: Statistic, threshold: float
) -> tuple[float, float] | None:
    """The excess correlation at 1.2 to 2.4 FWHM, and the most that clusters at `threshold` bear.

    None if it cannot be measured, or if so few clusters are expected that their size is idle.
    """
    reach, df, resels = roughness.reach, roughness.df, roughness.resels
    if reach is None or not df >= 3 or not resels[-1] > 1:
        return None
    dimension, spans = roughness.domain.dimension, reach.spans
    rho = statistic.densities(threshold, dimension)
    p = max(float(rho[0]), TINY)
    expected = sum(max(count, 0) * density for count, density in zip(resels, rho, strict=True))
    near = (spans >= _NEAR[0]) & (spans < _NEAR[1])
    if near.sum() < _FEW or (p < 0.01 and min(expected, p * roughness.domain.mask.sum()) < 0.06):
        return None
    wide = (spans >= _WIDE[0]) & (spans < _WIDE[1])
    if wide.sum() < _FEW:
        wide = spans >= _WIDE[0]
    r = 1 - reach.chords.mean(axis=0) / 2
    # With few df the vector runs round a small sphere, and so overshoots 0 by about 0.5/df.
    value = float(np.mean(r[near] - np.exp(-(spans[near] ** 2) / 2))) + 0.5 / df
    # What a whole region shares, such as a subject's offset, enlarges clusters only at loose
    # thresholds: it is discounted in full up to p = 0.005, and not at all from 0.05.
    shared = float(r[wide].mean()) if wide.any() else 0.0
    value -= min(max(-math.log10(p / 0.05), 0), 1) * shared
    # In a small sample, a shared part also favours the pairs that happen to turn slowly.
    chance = _chance(roughness, int(near.sum())) + max(shared, 0) / df
    return value, max(_harmless(p, resels[-1], dimension), chance)


def _harmless(p: float, resels: float, dimension: int) -> float:
    """The excess at which a nominal 0.05 becomes about 0.07; fitted to `validation/reach.py`."""
    return float(
        np.clip((0.5, 0.2)[dimension - 1] * (0.001 / p) ** 0.8 * (100 / resels) ** 0.5, 0.05, 1)
    )


def _chance(roughness: Roughness, n_pairs: int) -> float:
    """What a Gaussian correlation exceeds in under 1% of studies; walks zigzag, which adds 0.02."""
    variance = 1.1 / roughness.resels[-1] + 2 * roughness.domain.dimension / n_pairs
    return 0.02 + 2.6 * math.sqrt(variance / roughness.df)


def _rays(domain: Domain) -> Rays:
    memo = inner(domain).memo
    if "rays" not in memo:
        memo["rays"] = Rays.across(inner(domain), getattr(domain, "vertices", None))
    rays: Rays = memo["rays"]
    return rays
