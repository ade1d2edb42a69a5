"""Where the clusters of an interval begin and end, between its nodes."""

import numpy as np

from surfstat._types import Array, inner
from surfstat.domain import Interval


def end_points(
    values: Array, domain: Interval, threshold: float, labels: Array
) -> tuple[Array, Array]:
    """Start and end of each cluster, where the straight line between nodes meets the threshold.

    `labels` numbers the clusters from 1. One that wraps round a loop starts after it ends.
    """
    n, axis = domain.n_vertices, domain.positions
    ends = np.empty((2, labels.max(initial=0)))
    # A cluster that fills a loop has no ends.
    ends[0], ends[1] = axis[0], axis[0] + (domain.period or 0)
    for side, step in enumerate((-1, 1)):
        beside = (np.arange(n) + step) % n
        joined = domain.mask[beside]
        joined[-side] &= domain.periodic
        node = np.flatnonzero((labels > 0) & ~(joined & (labels[beside] == labels)))
        sign = np.where(values[node] > threshold, 1, -1)
        here, there = sign * values[node], sign * values[beside[node]]
        reach = np.full(len(node), 0.5 if domain.sampling == "element" else 0.0)
        np.divide(here - threshold, here - there, reach, where=joined[node])
        points = axis[node] + step * reach * inner(domain).steps[node, side]
        if domain.period is not None:
            points = np.where(points < axis[0], points + domain.period, points)
        ends[side, labels[node] - 1] = points
    return ends[0], ends[1]
