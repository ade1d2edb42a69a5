"""`rft1d.geom`: smoothness, resel counts and the metrics of upcrossings.

`y` is one curve, with NaN for gaps, and `u` a threshold. Extents are in node spacings. `interp`
measures them to where the curve meets the threshold rather than between the outer nodes, and
`wrap` joins the last node to the first. As in rft1d, a node exactly at `u` counts towards extents
but not towards counts and minima.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive
from surfstat._types import Array
from surfstat.domain import Interval
from surfstat.oned._arguments import whole_interval
from surfstat.oned._upcrossings import Excursions
from surfstat.rft.gradients import gradient_pairs, node_gradients
from surfstat.rft.roughness import stationary_resels
from surfstat.rft.statistic import L

__all__ = [
    "ClusterMetricCalculator",
    "ClusterMetricCalculatorInitialized",
    "bwlabel",
    "estimate_fwhm",
    "resel_counts",
    "resels2fieldsize",
    "resels2fwhm",
    "resels2fwhm_masked",
    "resels2nelements",
    "resels2nnodes",
]


def estimate_fwhm(R: ArrayLike) -> float:
    """The FWHM, in nodes, of residuals (n_observations, n_nodes), from their gradients.

    Kiebel et al. (1999). Nodes that hold NaN or do not vary are left out, with their neighbours.
    """
    residuals = np.asarray(R, float)
    if residuals.ndim != 2 or min(residuals.shape) < 2:
        raise InputError(
            f"The residuals have shape {residuals.shape}; give (n_observations, n_nodes), with 2 "
            "or more of each."
        )
    spread = np.ptp(residuals, axis=0)
    # Where the data are constant, rounding can leave residuals that are not exactly 0.
    varies = spread > 1e-9 * spread.max(initial=0, where=np.isfinite(spread))
    residuals = np.where(varies, residuals, np.nan)
    domain = whole_interval(residuals.shape[1], False)
    a, b = np.vstack([domain.edges, gradient_pairs(domain)]).T
    differences = np.square(residuals[:, a] - residuals[:, b]).sum(axis=0)
    gradients = node_gradients(domain, domain, differences[None], (residuals**2).sum(axis=0)[None])
    gradients = gradients[np.isfinite(gradients)]
    if not len(gradients):
        raise InputError("The residuals have no run of nodes that vary, so they have no FWHM.")
    return math.sqrt(L) / float(gradients.mean()) if gradients.any() else math.inf


def resel_counts(R: ArrayLike, fwhm: float = 1, element_based: bool = False) -> tuple[int, float]:
    """(segments, length / fwhm) of residuals (n_observations, n_nodes); all-NaN nodes are gaps.

    As in rft1d, a 1D `R` is a mask that is True in the gaps, the reverse of `nodes` elsewhere.
    With `element_based` each node counts for a whole spacing.
    """
    inside = _inside(R)
    if not inside.any():
        raise InputError("No node is left. Here a 1D mask is True in the gaps; is it inverted?")
    domain = Interval(len(inside), sampling="element" if element_based else "node").subset(inside)
    segments, length = stationary_resels(domain, check_positive("fwhm", fwhm, inf=True))
    return int(segments), length


def _inside(R: ArrayLike) -> Array:
    values = np.asarray(R, float)
    if values.ndim not in (1, 2):
        raise InputError(f"The array has shape {values.shape}; give residuals (2D) or a 1D mask.")
    return np.asarray(values == 0 if values.ndim == 1 else ~np.isnan(values).all(axis=0))


def resels2nelements(resels: ArrayLike, fwhm: float) -> int:
    """The field's length in whole node spacings."""
    # The margin keeps 100 / fwhm * fwhm from being cut to 99.
    return int(np.asarray(resels)[1] * fwhm + 1e-9)


def resels2nnodes(resels: ArrayLike, fwhm: float) -> int:
    """The number of nodes: one more than the spacings in each segment."""
    return resels2nelements(resels, fwhm) + int(np.asarray(resels)[0])


def resels2fieldsize(resels: ArrayLike, fwhm: float, element_based: bool = False) -> int:
    """The field's length in whole node spacings, however it is sampled."""
    return resels2nelements(resels, fwhm)


def resels2fwhm(resels: ArrayLike, nNodes: int, element_based: bool = False) -> float:
    """The FWHM at which `nNodes` nodes have these resel counts."""
    segments, length = np.asarray(resels, float).tolist()
    return float(nNodes - (0 if element_based else segments)) / length if length else math.inf


def resels2fwhm_masked(resels: ArrayLike, mask: ArrayLike, element_based: bool = False) -> float:
    """`resels2fwhm` for a mask that is True in the gaps, as in `resel_counts`."""
    return resels2fwhm(resels, int(_inside(mask).sum()), element_based)


def bwlabel(b: ArrayLike, merge_wrapped: bool = False) -> tuple[Array, int]:
    """Each node's run of True numbered from 1 (0 for False), and the number of runs."""
    found = _above(np.asarray(b, bool), 0.5, merge_wrapped)
    return found.labels.astype(float), len(found.extents)


def _above(y: ArrayLike, u: float, wrap: bool = False) -> Excursions:
    return Excursions(y, whole_interval(int(np.size(y)), bool(wrap)), u)


def _extents(found: Excursions, interp: bool) -> list[float]:
    return [*map(float, found.extents)] if interp else [len(nodes) - 1 for nodes in found.nodes()]


def _minima(found: Excursions, u: float, interp: bool) -> list[float]:
    return [
        float(u if interp and _crosses(found, nodes) else found.values[nodes].min())
        for nodes in found.nodes()
    ]


def _crosses(found: Excursions, nodes: Array) -> bool:
    """Whether the curve falls to the threshold beside these nodes, rather than just ending."""
    beside = found.domain.adjacency[nodes[[0, -1]]].indices
    return not found.labels[beside].all()


class ClusterMetricCalculatorInitialized:
    """The metrics of one curve's upcrossings, from left to right; one that wraps comes first."""

    def __init__(self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False) -> None:
        self.y, self.u, self.interp, self.wrap = y, u, interp, wrap
        self._found = _above(y, math.nextafter(u, -math.inf), wrap)

    def cluster_extents(self) -> list[float]:
        """The extent of each upcrossing."""
        return _extents(self._found, self.interp)

    def cluster_minima(self) -> list[float]:
        """The lowest height of each upcrossing."""
        return _minima(self._found, self.u, self.interp)

    def cluster_centroids(self) -> list[tuple[float, float]]:
        """The mean position of each upcrossing's nodes, and halfway from `u` to their mean."""
        found = self._found
        return [
            (
                found.on_axis(found.positions(nodes).mean()),
                float(found.values[nodes].mean() + self.u) / 2,
            )
            for nodes in found.nodes()
        ]

    def get_all(self) -> tuple[list[float], list[float], list[tuple[float, float]], Array]:
        """Extents, minima, centroids and each node's label."""
        labels = self._found.labels.astype(float)
        return self.cluster_extents(), self.cluster_minima(), self.cluster_centroids(), labels


class ClusterMetricCalculator:
    """The metrics of any curve's upcrossings. Lists hold one 0 if there is no upcrossing."""

    def cluster_extents(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> list[float]:
        """The extent of each upcrossing."""
        return ClusterMetricCalculatorInitialized(y, u, interp, wrap).cluster_extents() or [0]

    def cluster_extents_locations(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> tuple[list[float], list[float]]:
        """The extent and the midpoint of each upcrossing; one NaN each if there is none."""
        found = _above(y, math.nextafter(u, -math.inf), wrap)
        extents = _extents(found, interp)
        starts = found.ends()[0] if interp else [nodes[0] for nodes in found.nodes()]
        middles = [found.on_axis(x + k / 2) for x, k in zip(starts, extents, strict=True)]
        return extents or [math.nan], middles or [math.nan]

    def cluster_minima(self, y: ArrayLike, u: float, interp: bool = True) -> list[float]:
        """The lowest height of each upcrossing."""
        return _minima(_above(y, u), u, interp) or [0]

    def max_cluster_extent(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> float:
        """The largest extent."""
        return max(self.cluster_extents(y, u, interp, wrap))

    def mean_cluster_extent(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> float:
        """The mean extent."""
        return float(np.mean(self.cluster_extents(y, u, interp, wrap)))

    def total_excursion_set_extent(self, y: ArrayLike, u: float, interp: bool = True) -> float:
        """The sum of the extents."""
        return sum(self.cluster_extents(y, u, interp))

    def nSuprathresholdResels(
        self, y: ArrayLike, u: float, fwhm: float = 1.0, interp: bool = True
    ) -> float:
        """The sum of the extents, in resels."""
        return self.total_excursion_set_extent(y, u, interp) / fwhm

    def nSuprathresholdNodes(self, y: ArrayLike, u: float) -> int:
        """The number of nodes above `u`."""
        return int(np.count_nonzero(np.greater(y, u)))

    def nUpcrossings(self, y: ArrayLike, u: float) -> int:
        """The number of upcrossings, those at either end included."""
        return len(_above(y, u).extents)

    def nMaxima(self, y: ArrayLike, u: float) -> int:
        """As in rft1d, one for each upcrossing, however many local maxima it has."""
        return self.nUpcrossings(y, u)

    def nUpcrossingsByExtent(
        self, y: ArrayLike, u: float, k: float, interp: bool = True, wrap: bool = False
    ) -> int:
        """The number of upcrossings with an extent of `k` or more."""
        extents = ClusterMetricCalculatorInitialized(y, u, interp, wrap).cluster_extents()
        return sum(extent >= k for extent in extents)
