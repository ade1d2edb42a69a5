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
    """Estimate the smoothness of residuals from their gradients (Kiebel et al. 1999).

    Parameters
    ----------
    R : (n_observations, n_nodes) array_like
        The residuals. Nodes that hold NaN or do not vary are left out, with their neighbours.

    Returns
    -------
    float
        The FWHM, in node spacings.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> curves = rft1d.randn1d(200, 101, FWHM=10, rng=0)
    >>> round(rft1d.geom.estimate_fwhm(curves - curves.mean(axis=0)))
    10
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
    """Measure a field in resels, which are stretches one FWHM long.

    Parameters
    ----------
    R : (n_observations, n_nodes) or (n_nodes,) array_like
        Residuals, whose all-NaN nodes are gaps. Or, as in rft1d, a mask that is True in the gaps:
        the reverse of `nodes` elsewhere.
    fwhm : float
        The smoothness, in node spacings.
    element_based : bool
        Each node counts for a whole spacing, instead of the field ending at its outer nodes.

    Returns
    -------
    (int, float)
        The number of unbroken segments, and their total length over `fwhm`.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resel_counts(np.arange(103) == 51, fwhm=10)  # a gap in the middle
    (2, 10.0)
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
    """The field's length in whole node spacings.

    Parameters
    ----------
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    fwhm : float
        The smoothness, in node spacings.

    Returns
    -------
    int

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resels2nelements((1, 10), 10)
    100
    """
    # The margin keeps 100 / fwhm * fwhm from being cut to 99.
    return int(np.asarray(resels)[1] * fwhm + 1e-9)


def resels2nnodes(resels: ArrayLike, fwhm: float) -> int:
    """The number of nodes: one more than the spacings in each segment.

    Parameters
    ----------
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    fwhm : float
        The smoothness, in node spacings.

    Returns
    -------
    int

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resels2nnodes((1, 10), 10)
    101
    """
    return resels2nelements(resels, fwhm) + int(np.asarray(resels)[0])


def resels2fieldsize(resels: ArrayLike, fwhm: float, element_based: bool = False) -> int:
    """The field's length in whole node spacings, however it is sampled.

    Parameters
    ----------
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    fwhm : float
        The smoothness, in node spacings.
    element_based : bool
        Changes nothing.

    Returns
    -------
    int

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resels2fieldsize((1, 10), 10)
    100
    """
    return resels2nelements(resels, fwhm)


def resels2fwhm(resels: ArrayLike, nNodes: int, element_based: bool = False) -> float:
    """The smoothness at which a field has these resel counts.

    Parameters
    ----------
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    nNodes : int
        The number of nodes in the field.
    element_based : bool
        Each node counts for a whole spacing, instead of the field ending at its outer nodes.

    Returns
    -------
    float
        The FWHM, in node spacings.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resels2fwhm((1, 10), 101)
    10.0
    """
    segments, length = np.asarray(resels, float).tolist()
    return float(nNodes - (0 if element_based else segments)) / length if length else math.inf


def resels2fwhm_masked(resels: ArrayLike, mask: ArrayLike, element_based: bool = False) -> float:
    """`resels2fwhm` for a field with gaps.

    Parameters
    ----------
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    mask : (n_nodes,) array_like of bool
        True in the gaps, as for `resel_counts`.
    element_based : bool
        Each node counts for a whole spacing, instead of the field ending at its outer nodes.

    Returns
    -------
    float
        The FWHM, in node spacings.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.resels2fwhm_masked((2, 10), np.arange(103) == 51)
    10.0
    """
    return resels2fwhm(resels, int(_inside(mask).sum()), element_based)


def bwlabel(b: ArrayLike, merge_wrapped: bool = False) -> tuple[Array, int]:
    """Number the runs of True.

    Parameters
    ----------
    b : (n_nodes,) array_like of bool
        Such as `y > u`.
    merge_wrapped : bool
        Runs at the two ends count as one.

    Returns
    -------
    labels : (n_nodes,) ndarray of float
        Each node's run, from 1; 0 for False.
    n : int
        The number of runs.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> labels, n = rft1d.geom.bwlabel([True, False, True, True])
    >>> labels.tolist(), n
    ([1.0, 0.0, 2.0, 2.0], 2)
    """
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
    """Measures the upcrossings of one curve: its stretches at or above a threshold.

    They are listed from left to right; one that wraps comes first.

    Parameters
    ----------
    y : (n_nodes,) array_like
        One curve, with NaN for gaps.
    u : float
        The threshold.
    interp : bool
        Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
    wrap : bool
        Join the last node to the first.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.geom.ClusterMetricCalculatorInitialized([0, 2, 2, 0, 2], 1).cluster_extents()
    [2.0, 0.5]
    """

    def __init__(self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False) -> None:
        self.y, self.u, self.interp, self.wrap = y, u, interp, wrap
        self._found = _above(y, math.nextafter(u, -math.inf), wrap)

    def cluster_extents(self) -> list[float]:
        """The extent of each upcrossing.

        Returns
        -------
        list of float
            In node spacings.
        """
        return _extents(self._found, self.interp)

    def cluster_minima(self) -> list[float]:
        """The lowest height of each upcrossing.

        Returns
        -------
        list of float
            With `interp` that is `u`, wherever the curve crosses it.
        """
        return _minima(self._found, self.u, self.interp)

    def cluster_centroids(self) -> list[tuple[float, float]]:
        """The centre of each upcrossing.

        Returns
        -------
        list of (float, float)
            The mean position of its nodes, and the height halfway from `u` to their mean.
        """
        found = self._found
        return [
            (
                found.on_axis(found.positions(nodes).mean()),
                float(found.values[nodes].mean() + self.u) / 2,
            )
            for nodes in found.nodes()
        ]

    def get_all(self) -> tuple[list[float], list[float], list[tuple[float, float]], Array]:
        """All the measures at once.

        Returns
        -------
        tuple
            The extents, the minima, the centroids, and each node's label as from `bwlabel`.
        """
        labels = self._found.labels.astype(float)
        return self.cluster_extents(), self.cluster_minima(), self.cluster_centroids(), labels


class ClusterMetricCalculator:
    """Measures the upcrossings of any curve: its stretches above a threshold.

    As in rft1d, a node exactly at the threshold counts towards extents but not towards counts and
    minima.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> calculator = rft1d.geom.ClusterMetricCalculator()
    >>> calculator.nUpcrossings([0, 2, 2, 0, 2], 1), calculator.cluster_extents([0, 2, 2, 0, 2], 1)
    (2, [2.0, 0.5])
    """

    def cluster_extents(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> list[float]:
        """The extent of each upcrossing.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
        wrap : bool
            Join the last node to the first.

        Returns
        -------
        list of float
            In node spacings; [0] if there is none.
        """
        return ClusterMetricCalculatorInitialized(y, u, interp, wrap).cluster_extents() or [0]

    def cluster_extents_locations(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> tuple[list[float], list[float]]:
        """The extent and the midpoint of each upcrossing.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
        wrap : bool
            Join the last node to the first.

        Returns
        -------
        extents : list of float
            In node spacings; [nan] if there is none.
        midpoints : list of float
            In node spacings from the first node; [nan] if there is none.
        """
        found = _above(y, math.nextafter(u, -math.inf), wrap)
        extents = _extents(found, interp)
        starts = found.ends()[0] if interp else [nodes[0] for nodes in found.nodes()]
        middles = [found.on_axis(x + k / 2) for x, k in zip(starts, extents, strict=True)]
        return extents or [math.nan], middles or [math.nan]

    def cluster_minima(self, y: ArrayLike, u: float, interp: bool = True) -> list[float]:
        """The lowest height of each upcrossing.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.

        Returns
        -------
        list of float
            With `interp` that is `u`, wherever the curve crosses it; [0] if there is none.
        """
        return _minima(_above(y, u), u, interp) or [0]

    def max_cluster_extent(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> float:
        """The largest extent of an upcrossing.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
        wrap : bool
            Join the last node to the first.

        Returns
        -------
        float
            In node spacings; 0 if there is none.
        """
        return max(self.cluster_extents(y, u, interp, wrap))

    def mean_cluster_extent(
        self, y: ArrayLike, u: float, interp: bool = True, wrap: bool = False
    ) -> float:
        """The mean extent of the upcrossings.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
        wrap : bool
            Join the last node to the first.

        Returns
        -------
        float
            In node spacings; 0 if there is none.
        """
        return float(np.mean(self.cluster_extents(y, u, interp, wrap)))

    def total_excursion_set_extent(self, y: ArrayLike, u: float, interp: bool = True) -> float:
        """The sum of the upcrossings' extents.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.

        Returns
        -------
        float
            In node spacings.
        """
        return sum(self.cluster_extents(y, u, interp))

    def nSuprathresholdResels(
        self, y: ArrayLike, u: float, fwhm: float = 1.0, interp: bool = True
    ) -> float:
        """The sum of the upcrossings' extents, in resels.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        fwhm : float
            The smoothness, in node spacings.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.

        Returns
        -------
        float
            Their length over `fwhm`.
        """
        return self.total_excursion_set_extent(y, u, interp) / fwhm

    def nSuprathresholdNodes(self, y: ArrayLike, u: float) -> int:
        """The number of nodes above `u`.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.

        Returns
        -------
        int
        """
        return int(np.count_nonzero(np.greater(y, u)))

    def nUpcrossings(self, y: ArrayLike, u: float) -> int:
        """The number of upcrossings, those at either end included.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.

        Returns
        -------
        int
        """
        return len(_above(y, u).extents)

    def nMaxima(self, y: ArrayLike, u: float) -> int:
        """As in rft1d, one for each upcrossing, however many local maxima it has.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.

        Returns
        -------
        int
        """
        return self.nUpcrossings(y, u)

    def nUpcrossingsByExtent(
        self, y: ArrayLike, u: float, k: float, interp: bool = True, wrap: bool = False
    ) -> int:
        """The number of upcrossings with an extent of `k` or more.

        Parameters
        ----------
        y : (n_nodes,) array_like
            One curve, with NaN for gaps.
        u : float
            The threshold.
        k : float
            In node spacings.
        interp : bool
            Follow each upcrossing to where the curve meets `u`, not only to its outer nodes.
        wrap : bool
            Join the last node to the first.

        Returns
        -------
        int
        """
        extents = ClusterMetricCalculatorInitialized(y, u, interp, wrap).cluster_extents()
        return sum(extent >= k for extent in extents)
