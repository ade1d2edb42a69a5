"""Edges that are too short to measure roughness along.

Any noise that is not smooth, rounding included, gives neighbours a difference that does not shrink
with their distance. Divided by a length near 0, it outweighs the whole of the rest of the domain.
"""

import numpy as np

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.cells import connected

_SHORT = 0.25  # of the usual length
_HARMLESS = 0.02  # change in the mean slope


def trust(lengths: Array, slopes: Array, domain: Domain) -> Array:
    """Weights for `slopes` that were measured over `lengths`.

    Below the limit of a short edge they fall as length⁴, the inverse variance of a slope d²/δ²
    that is all noise. Where that would hardly matter they are all 1, as in the published methods.
    """
    weights, limit = np.ones(len(lengths)), _SHORT * inner(domain).usual_length
    short = np.flatnonzero(lengths < limit)
    if len(short):
        weights[short] = (lengths[short] / limit) ** 4
        trusted = np.average(slopes, weights=weights)
        if abs(slopes.mean() - trusted) <= _HARMLESS * trusted:
            weights[short] = 1
    return weights


def pooled(domain: Domain, sizes: Array, resels: Array) -> tuple[Array, Array]:
    """Each vertex's size and resels. A tiny one takes in all that short edges tie to it."""
    limit = _SHORT * inner(domain).usual_length
    tiny = domain.mask & (sizes < limit**domain.dimension)
    if not tiny.any():
        return sizes, resels
    a, b = domain.edges[domain.edge_lengths < limit].T
    group = connected(a, b, len(sizes))
    return (
        np.where(tiny, np.bincount(group, sizes)[group], sizes),
        np.where(tiny, np.bincount(group, resels)[group], resels),
    )
