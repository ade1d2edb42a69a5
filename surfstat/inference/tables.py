"""The columns of the cluster and peak tables, given the p-values from either kind of test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from surfstat._types import Array
from surfstat.domain import Domain, Graph, Grid, Interval, Regions, Surface
from surfstat.domain.base import vertex_names
from surfstat.domain.grid import pixel_places
from surfstat.inference.clusters import Clusters
from surfstat.inference.search import Search
from surfstat.inference.upcrossings import end_points

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Evidence:
    """p-values for all peaks and all clusters, listed or not.

    `peak_among_peaks` and `cluster_among_clusters` are the chances that one null peak or cluster
    is as extreme, from which the false discovery rates follow (Chumbley et al. 2010).
    """

    uncorrected: Array
    peak: Array
    peak_among_peaks: Array
    cluster: Array
    cluster_among_clusters: Array
    more: Columns = field(default_factory=dict)

    @staticmethod
    def weakest(each: Sequence[Evidence]) -> Evidence:
        """The largest of each p-value."""
        names = [item.name for item in fields(Evidence) if item.name != "more"]
        largest = {name: np.max([getattr(one, name) for one in each], axis=0) for name in names}
        return replace(each[0], **largest)


def false_discovery(p: Array, family_size: int) -> Array:
    """Benjamini-Hochberg q-values, without the wait for scipy.stats to load."""
    order = np.argsort(-p)
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return np.minimum(q * family_size, 1)


def build_tables(
    search: Search, threshold: float, clusters: Clusters, evidence: Evidence
) -> tuple[Columns, Columns]:
    """The columns for the clusters that reach `min_size`, and for their peaks."""
    n, stat = search.n_listed(clusters), search.cspm.stat
    owner = clusters.labels[clusters.peaks]
    m = int((owner <= n).sum())
    vertices = clusters.peaks[:m]
    about_peak = {
        "peak_vertex": vertices,
        "peak_stat": stat[vertices],
        "p_uncorrected": evidence.uncorrected[:m],
        "p_peak": evidence.peak[:m],
    }
    place, effects = (
        location(search.region, vertices, search.coordinates),
        _effects(search, vertices),
    )
    effects["q_peak"] = false_discovery(evidence.peak_among_peaks, search.family_size)[:m]
    peaks = {
        "cluster": owner[:m].astype(int),
        "sign": np.where(stat[vertices] < 0, -1, 1),
        **about_peak,
        **place,
        **effects,
    }
    top = np.searchsorted(owner, np.arange(n) + 1)
    span = {}
    if isinstance(search.region, Interval):
        start, end = end_points(search.values, search.region, threshold, clusters.labels)
        span = {"start": start[:n], "end": end[:n]}
    table = {
        "cluster": peaks["cluster"][top],
        "sign": peaks["sign"][top],
        "n_vertices": clusters.counts[:n],
        "size": clusters.sizes[:n],
        **{name: values[top] for name, values in about_peak.items()},
        "p_cluster": evidence.cluster[:n],
        **span,
        **{name: values[top] for name, values in (place | effects).items()},
        "q_cluster": false_discovery(evidence.cluster_among_clusters, search.family_size)[:n],
        "mass": clusters.masses[:n],
        **{name: values[:n] for name, values in evidence.more.items()},
    }
    return table, peaks


def location(domain: Domain, vertices: Array, coordinates: Array | None) -> Columns:
    if isinstance(domain, Interval):
        return {"peak_position": domain.positions[vertices]}
    if isinstance(domain, Graph | Regions):
        return {"peak_node": vertex_names(domain)[vertices]}
    if isinstance(domain, Grid):
        return pixel_places(domain, vertices)
    assert isinstance(domain, Surface)
    places = domain.vertices if coordinates is None else coordinates
    columns = dict(zip("xyz", places[vertices].T, strict=True))
    starts = np.array([part.start for part in domain.parts])
    part = np.searchsorted(starts, vertices, side="right") - 1
    columns["hemisphere"] = np.array([each.hemisphere or "" for each in domain.parts])[part]
    if len(starts) > 1:
        columns["file_vertex"] = vertices - starts[part]
    return columns


def _effects(search: Search, vertices: Array) -> Columns:
    cspm, columns = search.cspm, {}
    for name in ("effect", "standard_error", "effect_size"):
        values = getattr(cspm, name)
        if values is not None and values.ndim == 1:
            columns[name] = values[vertices]
    columns |= {name: values[vertices] for name, values in cspm.variate_shares.items()}
    if search.atlas is not None:
        columns["label"] = np.array(search.atlas.names_at(vertices), str)
    return columns
