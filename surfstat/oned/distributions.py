"""`rft1d.distributions`: the maximum of a smooth 1D field, in the manner of `scipy.stats`.

`nodes` is a number, or a boolean mask that is True inside a broken field. `FWHM` is in nodes and
the extent `k` in resels. `withBonf` caps the probability of the maximum at the Bonferroni bound.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from surfstat.oned._arguments import as_statistic
from surfstat.oned.prob import RFTCalculator, RFTCalculatorResels
from surfstat.rft.statistic import DegreesOfFreedom as Df

__all__ = ["T2", "chi2", "f", "norm", "t"]


class _ByResels:
    """The methods that take resel counts (R0, R1); even the Gaussian's take `df`, as None."""

    def __init__(self, STAT: str) -> None:
        self._stat = STAT

    def sf_resels(
        self,
        u: ArrayLike,
        df: Df,
        resels: ArrayLike,
        withBonf: bool = False,
        nNodes: int | None = None,
    ) -> Any:
        """`sf` for given resel counts."""
        return RFTCalculatorResels(self._stat, df, resels, 1, withBonf, nNodes).sf(u)

    def isf_resels(
        self,
        alpha: ArrayLike,
        df: Df,
        resels: ArrayLike,
        withBonf: bool = False,
        nNodes: int | None = None,
    ) -> Any:
        """`isf` for given resel counts."""
        return RFTCalculatorResels(self._stat, df, resels, 1, withBonf, nNodes).isf(alpha)

    def p_cluster_resels(
        self,
        k: ArrayLike,
        u: ArrayLike,
        df: Df,
        resels: ArrayLike,
        withBonf: bool = False,
        nNodes: int | None = None,
    ) -> Any:
        """`p_cluster` for given resel counts."""
        return self.p_set_resels(1, k, u, df, resels, withBonf, nNodes)

    def p_set_resels(
        self,
        c: ArrayLike,
        k: ArrayLike,
        u: ArrayLike,
        df: Df,
        resels: ArrayLike,
        withBonf: bool = False,
        nNodes: int | None = None,
    ) -> Any:
        """`p_set` for given resel counts."""
        return RFTCalculatorResels(self._stat, df, resels, 1, withBonf, nNodes).p.set(c, k, u)


class _Distribution(_ByResels):
    """`df` is one number for t and χ², and a pair for F and T²."""

    def sf(
        self, u: ArrayLike, df: Df, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """P(the field's maximum exceeds `u`)."""
        return RFTCalculator(self._stat, df, nodes, FWHM, 1, withBonf).sf(u)

    def isf(
        self, alpha: ArrayLike, df: Df, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """The height that the field's maximum exceeds with probability `alpha`."""
        return RFTCalculator(self._stat, df, nodes, FWHM, 1, withBonf).isf(alpha)

    def p_cluster(
        self,
        k: ArrayLike,
        u: ArrayLike,
        df: Df,
        nodes: ArrayLike,
        FWHM: float,
        withBonf: bool = False,
    ) -> Any:
        """P(an upcrossing of `u` with an extent of `k` resels or more)."""
        return self.p_set(1, k, u, df, nodes, FWHM, withBonf)

    def p_set(
        self,
        c: ArrayLike,
        k: ArrayLike,
        u: ArrayLike,
        df: Df,
        nodes: ArrayLike,
        FWHM: float,
        withBonf: bool = False,
    ) -> Any:
        """P(`c` or more upcrossings of `u` with an extent of `k` resels or more)."""
        return RFTCalculator(self._stat, df, nodes, FWHM, 1, withBonf).p.set(c, k, u)

    def sf0d(self, u: ArrayLike, df: Df) -> Any:
        """The ordinary survival function, at one point."""
        return as_statistic(self._stat, df).sf(u)[()]

    def isf0d(self, alpha: ArrayLike, df: Df) -> Any:
        """The ordinary critical value, at one point."""
        return as_statistic(self._stat, df).isf(alpha)[()]


_z = _Distribution("Z")


class _Gaussian(_ByResels):
    """The same methods without `df`."""

    def sf(self, u: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False) -> Any:
        """P(the field's maximum exceeds `u`)."""
        return _z.sf(u, None, nodes, FWHM, withBonf)

    def isf(self, alpha: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False) -> Any:
        """The height that the field's maximum exceeds with probability `alpha`."""
        return _z.isf(alpha, None, nodes, FWHM, withBonf)

    def p_cluster(
        self, k: ArrayLike, u: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """P(an upcrossing of `u` with an extent of `k` resels or more)."""
        return _z.p_cluster(k, u, None, nodes, FWHM, withBonf)

    def p_set(
        self,
        c: ArrayLike,
        k: ArrayLike,
        u: ArrayLike,
        nodes: ArrayLike,
        FWHM: float,
        withBonf: bool = False,
    ) -> Any:
        """P(`c` or more upcrossings of `u` with an extent of `k` resels or more)."""
        return _z.p_set(c, k, u, None, nodes, FWHM, withBonf)

    def sf0d(self, heights: ArrayLike) -> Any:
        """The ordinary survival function, at one point."""
        return _z.sf0d(heights, None)

    def isf0d(self, alpha: ArrayLike) -> Any:
        """The ordinary critical value, at one point."""
        return _z.isf0d(alpha, None)


norm = _Gaussian("Z")
t = _Distribution("T")
chi2 = _Distribution("X2")
f = _Distribution("F")
T2 = _Distribution("T2")
