"""The geometry that data of a known FWHM would show, for maps that come without residuals.

With n observations, the angles between neighbouring vertices' data scatter about the true ones as
a Wishart matrix does. On a coarse mesh that scatter makes clusters fewer and larger, so it is
integrated over, with fixed quasi-random points.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import special

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.rft.kernels import triangle_areas
from surfstat.rft.sampled import SampledGeometry, edge_term, triangle_term
from surfstat.rft.statistic import L

_POINTS = 1 << 15


def stationary_geometry(domain: Domain, fwhm: float, df: float) -> SampledGeometry:
    """For a Gaussian correlation of this FWHM, seen in `df` + 1 observations."""
    terms = []
    weights, lengths = inner(domain).edge_weights, domain.edge_lengths
    rim = lengths[weights > 0]
    # An edge is a triangle with two corners in one place.
    chords = _seen(np.column_stack([rim, rim, 0 * rim]), fwhm, df)[:, 0].copy()
    terms.append(edge_term(chords, np.full(len(chords), weights.sum() / _POINTS)))

    # Each triangle is scaled to the area that the domain gives it, which may be a group's mean.
    sides = inner(domain).sides
    own = triangle_areas(lengths**2, sides)
    stretch = np.divide(domain.triangle_areas, own, np.ones_like(own), where=own > 0)
    chords = _seen(np.sort(lengths[sides]) * np.sqrt(stretch)[:, None], fwhm, df)
    numbers = np.arange(chords.size, dtype=np.int32).reshape(-1, 3)
    terms.append(triangle_term(chords.ravel(), numbers) * len(sides) / _POINTS)
    return SampledGeometry(np.array(terms))


def _seen(lengths: Array, fwhm: float, df: float) -> Array:
    """(points, 3) sample chords of triangles picked evenly by size from (n, 3) side lengths."""
    if not len(lengths):
        return np.empty((0, 3))
    picks = ((np.arange(_POINTS) + 0.5) * len(lengths) / _POINTS).astype(int)
    # Ranked by a number that neither renumbering nor rounding can tie differently.
    lengths = lengths[np.argsort(lengths @ [1, math.e, math.pi])[picks]]
    with np.errstate(divide="ignore", invalid="ignore"):
        chords = np.nan_to_num(-2 * np.expm1(-L / 2 * (lengths / fwhm) ** 2))
        if math.isinf(df):
            return np.asarray(chords)
        a, b, c = chords.T
        sine = np.sqrt(a * (1 - a / 4))
        y = np.nan_to_num(((a + b - c) / 2 - a * b / 4) / sine, posinf=0, neginf=0)
    corners = np.zeros((_POINTS, 3, 3))
    corners[:, 0, 0], corners[:, 1, 0], corners[:, 1, 1] = 1, 1 - a / 2, sine
    corners[:, 2] = np.column_stack([1 - b / 2, y, np.sqrt(np.maximum(b * (1 - b / 4) - y * y, 0))])
    data = corners @ _bartlett(max(df, 3) + 1)
    data /= np.linalg.norm(data, axis=2, keepdims=True)
    return np.asarray(((data[:, [0, 0, 1]] - data[:, [1, 2, 2]]) ** 2).sum(axis=2))


@lru_cache(maxsize=8)
def _bartlett(n: float) -> Array:
    """(points, 3, 3) triangular roots of a standard Wishart matrix with n degrees of freedom."""
    from scipy.stats import qmc

    # The first Sobol coordinate is sorted and dropped: it is the choice of triangle.
    points = qmc.Sobol(7, scramble=False).random(_POINTS) + 0.5 / _POINTS
    points = points[np.argsort(points[:, 0]), 1:]
    roots = np.zeros((_POINTS, 3, 3))
    roots[:, [0, 1, 2], [0, 1, 2]] = np.sqrt(special.chdtri(n - np.arange(3), points[:, :3]))
    roots[:, [1, 2, 2], [0, 0, 1]] = special.ndtri(points[:, 3:])
    return roots
