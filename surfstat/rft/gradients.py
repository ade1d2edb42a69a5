"""rft1d's roughness: central differences of the raw residuals at each node of a 1D domain."""

import numpy as np

from surfstat._types import Array, inner
from surfstat.domain import Domain, Interval
from surfstat.rft.short_edges import trust


def gradient_pairs(domain: Domain) -> Array:
    """(n, 2) the two neighbours of every node that has exactly two."""
    starts, neighbours, _ = inner(domain).neighbours
    first = starts[:-1][np.diff(starts) == 2]
    return np.column_stack([neighbours[first], neighbours[first + 1]])


def open_edges(domain: Domain) -> Array:
    """True for all edges but the one that closes a loop, which rft1d does not know of."""
    if not isinstance(domain, Interval):
        return np.ones(len(domain.edges), bool)
    return np.asarray(domain.edges[:, 0] < domain.edges[:, 1])


def node_gradients(domain: Domain, region: Domain, differences: Array, squares: Array) -> Array:
    """(variates, n_vertices) sqrt(Σ gradient² / Σ residual²); NaN where undefined.

    `differences` holds, for the domain's edges followed by its `gradient_pairs`, the summed
    squared differences of residuals, and `squares` the sums of squares. Nodes
    at an end, a gap or a branch use the edges that they have. The mean of the result is
    sqrt(L) / FWHM.
    """
    n, n_edges, lengths = domain.n_vertices, len(domain.edges), domain.edge_lengths
    usable = region.mask[domain.edges].all(axis=1) & open_edges(domain)
    ends = domain.edges[usable].ravel()
    degree = np.bincount(ends, minlength=n)
    middle = np.flatnonzero(np.diff(inner(domain).neighbours[0]) == 2)
    central = degree[middle] == 2
    span = np.bincount(ends, np.repeat(lengths[usable], 2), n)[middle[central]]
    result = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for sums, norms in zip(differences, squares, strict=True):
            slopes = (sums[:n_edges] / lengths**2)[usable]
            squared = np.bincount(ends, np.repeat(slopes, 2), n) / degree
            squared[middle[central]] = sums[n_edges:][central] / span**2
            result.append(np.sqrt(squared / norms))
    return np.array(result)


def mean_gradients(region: Domain, gradients: Array) -> Array:
    """(variates,) the mean of `node_gradients` over a region; 0 if none is known."""
    known = region.mask & np.isfinite(gradients).all(axis=0)
    if not known.any():
        return np.zeros(len(gradients))
    # The step behind each gradient: half the span of a central difference, or the shortest edge.
    usable = open_edges(region)
    ends, lengths = region.edges[usable].ravel(), np.repeat(region.edge_lengths[usable], 2)
    steps = np.full(region.n_vertices, np.inf)
    np.minimum.at(steps, ends, lengths)
    central = np.bincount(ends, minlength=len(steps)) == 2
    steps[central] = np.bincount(ends, lengths, len(steps))[central] / 2
    weights = trust(steps[known], gradients[:, known].mean(axis=0), region)
    return np.asarray(np.average(gradients[:, known], axis=1, weights=weights))
