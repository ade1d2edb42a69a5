"""The expected Euler characteristic of a field that is seen only at the vertices of a mesh.

Scaled to unit length, each vertex's data are a point on a sphere, and under the null hypothesis
the tested direction is uniform on it. A vertex is above threshold when that direction falls in a
cap around its point, so E[EC] = Σ P(vertex) - Σ P(edge) + Σ P(triangle) needs only the overlaps
of two and three caps. Three points span a 2-sphere, on which these have closed forms for a cap of
any angular radius φ. The threshold and the degrees of freedom only set how φ is distributed.
docs/methods.md has the formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from surfstat._blocks import thread_map
from surfstat._types import Array, frozen, inner
from surfstat.rft.kernels import triangle_histogram
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import TINY, L, Statistic

# Angles, for cap radii and half edges alike: 0, then even steps in log tan up to 89.4 degrees.
_FIRST, _STEP, _NODES = math.log(1e-5), 0.064, 254
_TANGENTS = np.append(0, np.exp(_FIRST + _STEP * np.arange(_NODES - 1)))
_COSINES = 1 / np.sqrt(1 + _TANGENTS**2)
_SINES = _TANGENTS * _COSINES
# Share of the 2-sphere in a cap, and what a short edge and a small triangle add, per resel.
_CAP = _SINES**2 / (1 + _COSINES) / 2
_PER_RESEL = np.stack([math.sqrt(L) * _SINES / (2 * math.pi), L * _COSINES / (4 * math.pi)])
_LOG_HEIGHTS = np.linspace(math.log(0.05), math.log(1e4), 300)
_CHUNK = 1 << 17


@dataclass(frozen=True, eq=False)
class SampledGeometry:
    """`terms` is (2, radii): the edge and triangle terms of E[EC], for each cap radius."""

    terms: Array

    @staticmethod
    def observed(roughness: Roughness) -> SampledGeometry:
        """From the residuals' own geometry, which scatters just as the null data's does."""
        if "sampled" not in roughness.memo:
            weights, sides = inner(roughness.domain).edge_weights, inner(roughness.domain).sides
            rim = np.flatnonzero(weights)
            terms = [
                (edge_term(row[rim], weights[rim]), triangle_term(row, sides))
                for row in roughness.chords
            ]
            roughness.memo["sampled"] = np.mean(terms, axis=0)
        return SampledGeometry(roughness.memo["sampled"])

    def effective_resels(self, df: float) -> Array:
        """(2, heights) the R1 and R2 that put the sampled field's E[EC] into the usual formula."""
        weights = _radius_weights(df)
        return np.asarray(np.einsum("hn,dn->dh", weights, self.terms) / _expected_per_resel(df))


def sampled_ec(
    statistic: Statistic, euler: float, effective: Array, u: Array, rho: list[Array]
) -> Array:
    """E[EC] at heights `u` with densities `rho`, from `SampledGeometry.effective_resels`.

    It is exact for z and t. Another field borrows the effective resels of the t field whose
    clusters have the same mean size, which is exact for both smooth and white noise.
    """
    dimension = len(rho) - 1
    if not dimension:
        return euler * rho[0]
    if statistic.signed and statistic.n_fields == 1:
        log_height = np.log(np.maximum(u, TINY))
    else:
        ratio = np.log(np.maximum(rho[-1], TINY)) - np.log(np.maximum(rho[0], TINY))
        known = _log_density_ratios(statistic.denominator_df)[dimension - 1]
        log_height = np.interp(ratio, known, _LOG_HEIGHTS)
    higher = zip(effective, rho[1:], strict=False)
    return np.asarray(
        euler * rho[0] + sum(np.interp(log_height, _LOG_HEIGHTS, r) * d for r, d in higher)
    )


def edge_term(chords: Array, weights: Array) -> Array:
    """Σ over edges of weight × P(exactly one end) / 2."""
    low, share = np.divmod(_places(chords), 1)
    counts = np.bincount(low.astype(int), weights * (1 - share), _NODES)
    counts += np.bincount(low.astype(int) + 1, weights * share, _NODES)
    return np.asarray(np.einsum("ph,h->p", _crescents(), counts))


def triangle_term(chords: Array, sides: Array) -> Array:
    """Σ over triangles of P(all three) - Σ P(two) / 2 + P(one) / 2.

    Once φ passes a triangle's circumradius this is its spherical area × cos φ / 4π, by
    Gauss-Bonnet. Below that, the three caps share nothing (acute) or the long side's lens (obtuse).
    """
    if not len(sides):
        return np.zeros(_NODES)
    jobs = None if len(sides) > _CHUNK else 1
    pieces = np.split(chords, range(_CHUNK // 8, len(chords), _CHUNK // 8))
    places = np.concatenate(list(thread_map(_places, pieces, jobs)))

    def histogram(some: Array) -> Array:
        part = np.zeros((_NODES, _NODES + 2))
        triangle_histogram(frozen(chords), places, frozen(some), _FIRST, _STEP, part)
        return part

    sums = np.zeros((_NODES, _NODES + 2))
    for part in thread_map(histogram, np.split(sides, range(_CHUNK, len(sides), _CHUNK)), jobs):
        sums += part
    wider = np.cumsum(sums[::-1, :-1], axis=0)[::-1]
    covered = np.append(0, np.cumsum(sums[:-1, -1]))
    uncovered = np.einsum("ph,ph->p", wider[:, :-1], _crescents()) / 2 - wider[:, -1] * _CAP
    return np.asarray(covered * _COSINES / (4 * math.pi) + uncovered)


def _places(chords: Array) -> Array:
    """Each edge's half angle as a fractional node number, linear in its sine."""
    with np.errstate(divide="ignore", invalid="ignore"):
        at = np.log(chords / np.maximum(4 - chords, 0)) / (2 * _STEP) + (1 - _FIRST / _STEP)
        low = np.fmin(np.fmax(at, 0), _NODES - 2).astype(np.intp)
        share = (np.sqrt(chords) / 2 - _SINES.take(low)) / np.diff(_SINES).take(low)
    return np.asarray(low + np.fmin(np.fmax(share, 0), 1 - 1e-12))


@cache
def _crescents() -> Array:
    """[φ, h] the share of the 2-sphere in one cap of radius φ but not in another 2h away."""
    sine, cosine, tangent = (x[1:, None] for x in (_SINES, _COSINES, _TANGENTS))
    outer = np.arcsin(np.minimum(_SINES / sine, 1))
    inner = np.arcsin(np.minimum(_TANGENTS / tangent, 1))
    return np.vstack([np.zeros(_NODES), (outer - cosine * inner) / math.pi])


@lru_cache(maxsize=32)
def _radius_weights(df: float) -> Array:
    """[height, φ] relative probability of each cap radius in a t field.

    tan²φ = (v/u²)(1 - exp(-2x/(v - 2))) for a standard exponential x, weighted by sec φ.
    """
    limits = np.exp(2 * (_FIRST + _STEP * (np.arange(_NODES - 2) + 0.5) + _LOG_HEIGHTS[:, None]))
    with np.errstate(divide="ignore"):
        log_tail = (
            -limits / 2 if math.isinf(df) else (df - 2) / 2 * np.log1p(-np.minimum(limits / df, 1))
        )
    masses = -np.diff(np.exp(log_tail), axis=1, prepend=1, append=0)
    return np.asarray(np.pad(masses, ((0, 0), (1, 0))) / _COSINES)


@lru_cache(maxsize=32)
def _expected_per_resel(df: float) -> Array:
    return np.asarray(np.einsum("hn,dn->dh", _radius_weights(df), _PER_RESEL))


@lru_cache(maxsize=32)
def _log_density_ratios(df: float) -> Array:
    """(2, heights) log(ρ1/ρ0) and log(ρ2/ρ0) of the t field."""
    ratios = np.log(_expected_per_resel(df) / np.einsum("hn,n->h", _radius_weights(df), _CAP))
    return np.asarray(np.maximum.accumulate(ratios, axis=1))
