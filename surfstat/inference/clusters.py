"""Clusters and peaks of one map, on any domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.domain import Domain
from surfstat.domain.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Clusters:
    """Clusters by falling size. `labels` numbers them from 1 at each vertex, with 0 for none.

    `peaks` holds every local maximum's vertex, by cluster and then by falling height, and
    `tops` the highest of each cluster. A plateau is one peak, at its lowest vertex number.
    """

    labels: Array
    sizes: Array
    masses: Array
    counts: Array
    tops: Array
    peaks: Array

    def __len__(self) -> int:
        return len(self.sizes)


def find_clusters(
    values: Array, domain: Domain, threshold: float, *, both: bool = False, mesh: Mesh | None = None
) -> Clusters:
    """Connected sets with values above `threshold`; with `both`, also those below -`threshold`."""
    from surfstat.permutation.kernels import label

    values = np.where(domain.mask, values, np.nan)
    labels, sizes, masses = label(values, float(threshold), both, (mesh or Mesh.of(domain)).arrays)
    heights = np.abs(values) if both else values
    peaks = _peaks(heights, labels, domain)
    peaks = peaks[np.lexsort((-heights[peaks], labels[peaks]))]
    tops = peaks[np.searchsorted(labels[peaks], np.arange(len(sizes)) + 1)]
    # Sizes that differ by rounding alone count as equal, so that the order is reproducible.
    order = np.lexsort((-heights[tops], -sizes.astype(np.float32)))
    labels = np.append(0, np.argsort(order) + 1).astype(np.int32)[labels]
    peaks = peaks[np.argsort(labels[peaks], kind="stable")]
    counts = np.bincount(labels, minlength=len(sizes) + 1)[1:]
    return Clusters(labels, sizes[order], masses[order], counts, tops[order], peaks)


def _peaks(heights: Array, labels: Array, domain: Domain) -> Array:
    candidate = labels > 0
    a, b = domain.edges.compress(candidate[domain.edges[:, 0]], 0).T
    together = labels[a] == labels[b]
    a, b = a[together], b[together]
    candidate[a[heights[a] < heights[b]]] = candidate[b[heights[b] < heights[a]]] = False
    level = heights[a] == heights[b]
    if not level.any():
        return np.flatnonzero(candidate)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    flat = coo_array((np.ones(level.sum()), (a[level], b[level])), shape=(len(labels),) * 2)
    plateau = connected_components(flat, directed=False)[1]
    first = np.unique(plateau, return_index=True)[1]
    return np.sort(first[np.bincount(plateau, ~candidate) == 0])
