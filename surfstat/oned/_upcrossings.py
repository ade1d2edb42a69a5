"""The stretches of one curve that lie above a threshold."""

from __future__ import annotations

import math
import numbers
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.domain import Interval
from surfstat.domain.mesh import Mesh
from surfstat.inference.upcrossings import end_points
from surfstat.permutation.kernels import label

if TYPE_CHECKING:
    import pandas as pd


def upcrossings(values: ArrayLike, domain: Interval, threshold: float) -> pd.DataFrame:
    """List the stretches of one curve that lie above a threshold.

    Parameters
    ----------
    values : (n_vertices,) array_like
        The curve. It is straight between nodes, and NaN is a gap.
    domain : Interval
        Its axis.
    threshold : float
        In the unit of `values`.

    Returns
    -------
    DataFrame
        One row for each stretch, by `start`. `start` and `end` are where it meets the threshold, a
        gap or an end of the domain, in the domain's unit; on a loop one that wraps has its `start`
        after its `end`. `extent` is its length, `height` its maximum, `integral` its area above the
        threshold, and `centroid` the position of that area's centre. `attrs["hc"]` is the Hadwiger
        characteristic, the number of upcrossings, and `attrs["ec"]` the Euler characteristic of
        Pataky (2016, Figure 2), which leaves out those that touch a right boundary. A loop that is
        wholly above the threshold has 0 of both.

    Examples
    --------
    >>> import surfstat as ss
    >>> found = ss.oned.upcrossings([0, 2, 0, 0, 3], ss.Interval(5, spacing=10), 1)
    >>> found.loc[0, ["start", "end", "height"]].tolist(), found.attrs
    ([5.0, 15.0, 2.0], {'hc': 2, 'ec': 1})
    """
    import pandas as pd

    if not isinstance(domain, Interval):
        raise InputError(
            f"upcrossings needs an Interval, not a {type(domain).__name__}. For a curve of n "
            "nodes give Interval(n); rft_test lists the clusters of graphs and surfaces."
        )
    found = Excursions(values, domain, threshold)
    start, end = found.ends()
    table = pd.DataFrame(
        {
            "start": start,
            "end": end,
            "extent": found.extents,
            "height": np.array([found.values[nodes].max() for nodes in found.nodes()], float),
            "integral": found.integrals,
            "centroid": found.centroids(),
        }
    ).sort_values("start", ignore_index=True)
    following = np.roll(found.domain.mask, -1)
    following[-1] &= domain.periodic
    hc = len(table) - int(domain.periodic and found.labels.all())
    table.attrs.update(hc=hc, ec=hc - int(np.count_nonzero(found.labels[~following])))
    return table


class Excursions:
    """The engine's clusters of one curve, numbered from 1 in the order of their lowest nodes."""

    values: Array
    domain: Interval
    threshold: float
    labels: Array
    extents: Array
    integrals: Array

    def __init__(self, values: ArrayLike, domain: Interval, threshold: float) -> None:
        curve: Array = np.ma.filled(np.ma.asarray(values, float), np.nan)
        if curve.shape != (domain.n_vertices,):
            raise InputError(
                f"The values have shape {curve.shape}; give one curve of {domain.n_vertices} nodes."
            )
        if not isinstance(threshold, numbers.Real) or math.isnan(threshold):
            raise InputError(f"The threshold is {threshold!r}; it must be one number.")
        self.values, self.threshold = np.where(domain.mask, curve, np.nan), float(threshold)
        if np.isinf(self.values).any():
            node = np.isinf(self.values).argmax()
            raise InputError(f"The curve is infinite at node {node}; use NaN for a gap.")
        self.domain, mesh = _without_gaps(domain, np.isfinite(self.values).tobytes())
        self.labels, self.extents, self.integrals = label(
            self.values, self.threshold, False, mesh.arrays
        )

    def ends(self) -> tuple[Array, Array]:
        return end_points(self.values, self.domain, self.threshold, self.labels)

    def nodes(self) -> list[Array]:
        """Each cluster's nodes from its start to its end, round the loop if it wraps."""
        # Starting at a node outside all clusters keeps a wrapped one in one piece.
        first = int(np.argmin(self.labels)) if self.domain.periodic and not self.labels.all() else 0
        order = np.roll(np.arange(len(self.labels)), -first)
        order = order[np.argsort(self.labels[order], kind="stable")]
        return np.split(order, np.cumsum(np.bincount(self.labels)))[1:-1]

    def positions(self, nodes: Array) -> Array:
        """Where a cluster's nodes lie, counting on past the end of a loop."""
        return np.asarray(
            self.domain.positions[nodes] + (nodes < nodes[0]) * (self.domain.period or 0)
        )

    def on_axis(self, position: float) -> float:
        """A position brought back into the loop's first turn."""
        origin, period = self.domain.positions[0], self.domain.period
        return float(position if period is None else origin + (position - origin) % period)

    def centroids(self) -> Array:
        """The centre of each cluster's area above the threshold; NaN if it fills a loop."""
        if self.domain.periodic and self.labels.all():
            return np.array([np.nan])
        clusters = zip(self.nodes(), self.ends()[0], self.extents, strict=True)
        return np.array([self._centroid(*cluster) for cluster in clusters], float)

    def _centroid(self, nodes: Array, start: float, extent: float) -> float:
        inner = self.positions(nodes)
        if extent == 0:
            return float(inner[0])
        start -= (start > inner[0]) * (self.domain.period or 0)
        x = np.concatenate([[start], inner, [start + extent]])
        y = np.pad(self.values[nodes] - self.threshold, 1, mode="edge")
        # The outline drops to the threshold wherever there is a node beyond it to cross towards.
        for side, beyond in ((0, nodes[0] - 1), (-1, nodes[-1] + 1)):
            exists = self.domain.periodic or 0 <= beyond < len(self.values)
            y[side] *= not (exists and self.domain.mask[beyond % len(self.values)])
        moments = np.diff(x) * (x[:-1] * (2 * y[:-1] + y[1:]) + x[1:] * (y[:-1] + 2 * y[1:])) / 6
        area = np.trapezoid(y, x)
        return self.on_axis(moments.sum() / area if area else inner[0])


@lru_cache(maxsize=16)
def _without_gaps(domain: Interval, present: bytes) -> tuple[Interval, Mesh]:
    """Cached, since simulations measure thousands of curves with the same gaps."""
    region = domain.subset(np.frombuffer(present, bool))
    return region, Mesh.of(region)
