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
        """`sf` for given resel counts.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.
        df : None, float or (float, float)
            None for `norm`, one number for `t` and `chi2`, and a pair for `f` and `T2`.
        resels : (float, float)
            The number of unbroken segments, and their total length over the FWHM.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.
        nNodes : int, optional
            The number of nodes, which `withBonf` needs.

        Returns
        -------
        float or ndarray
        """
        return RFTCalculatorResels(self._stat, df, resels, 1, withBonf, nNodes).sf(u)

    def isf_resels(
        self,
        alpha: ArrayLike,
        df: Df,
        resels: ArrayLike,
        withBonf: bool = False,
        nNodes: int | None = None,
    ) -> Any:
        """`isf` for given resel counts.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.
        df : None, float or (float, float)
            None for `norm`, one number for `t` and `chi2`, and a pair for `f` and `T2`.
        resels : (float, float)
            The number of unbroken segments, and their total length over the FWHM.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.
        nNodes : int, optional
            The number of nodes, which `withBonf` needs.

        Returns
        -------
        float or ndarray
        """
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
        """`p_cluster` for given resel counts.

        Parameters
        ----------
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        df : None, float or (float, float)
            None for `norm`, one number for `t` and `chi2`, and a pair for `f` and `T2`.
        resels : (float, float)
            The number of unbroken segments, and their total length over the FWHM.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.
        nNodes : int, optional
            The number of nodes, which `withBonf` needs.

        Returns
        -------
        float or ndarray
        """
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
        """`p_set` for given resel counts.

        Parameters
        ----------
        c : int or array_like
            A number of upcrossings.
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        df : None, float or (float, float)
            None for `norm`, one number for `t` and `chi2`, and a pair for `f` and `T2`.
        resels : (float, float)
            The number of unbroken segments, and their total length over the FWHM.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.
        nNodes : int, optional
            The number of nodes, which `withBonf` needs.

        Returns
        -------
        float or ndarray
        """
        return RFTCalculatorResels(self._stat, df, resels, 1, withBonf, nNodes).p.set(c, k, u)


class _Distribution(_ByResels):
    """The maximum of a smooth t, χ², F or T² curve that holds only noise.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> round(rft1d.t.isf(0.05, 8, 101, 10), 3)  # 8 df, 101 nodes, a FWHM of 10
    4.115
    """

    def sf(
        self, u: ArrayLike, df: Df, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """The chance that the field's maximum exceeds `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
        return RFTCalculator(self._stat, df, nodes, FWHM, 1, withBonf).sf(u)

    def isf(
        self, alpha: ArrayLike, df: Df, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """The height that the field's maximum exceeds with the chance `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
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
        """The chance of an upcrossing of `u` with an extent of `k` or more.

        Parameters
        ----------
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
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
        """The chance of `c` or more upcrossings of `u` with an extent of `k` or more.

        Parameters
        ----------
        c : int or array_like
            A number of upcrossings.
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
        return RFTCalculator(self._stat, df, nodes, FWHM, 1, withBonf).p.set(c, k, u)

    def sf0d(self, u: ArrayLike, df: Df) -> Any:
        """The chance of exceeding `u` at one point: the ordinary one-sided p.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.

        Returns
        -------
        float or ndarray
        """
        return as_statistic(self._stat, df).sf(u)[()]

    def isf0d(self, alpha: ArrayLike, df: Df) -> Any:
        """The ordinary critical value, at one point.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.
        df : float or (float, float)
            One number for `t` and `chi2`, and a pair for `f` and `T2`.

        Returns
        -------
        float or ndarray
        """
        return as_statistic(self._stat, df).isf(alpha)[()]


_z = _Distribution("Z")


class _Gaussian(_ByResels):
    """The maximum of a smooth Gaussian curve that holds only noise.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> round(rft1d.norm.sf(3, 101, 10), 3)  # 101 nodes, a FWHM of 10
    0.03
    """

    def sf(self, u: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False) -> Any:
        """The chance that the field's maximum exceeds `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
        return _z.sf(u, None, nodes, FWHM, withBonf)

    def isf(self, alpha: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False) -> Any:
        """The height that the field's maximum exceeds with the chance `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
        return _z.isf(alpha, None, nodes, FWHM, withBonf)

    def p_cluster(
        self, k: ArrayLike, u: ArrayLike, nodes: ArrayLike, FWHM: float, withBonf: bool = False
    ) -> Any:
        """The chance of an upcrossing of `u` with an extent of `k` or more.

        Parameters
        ----------
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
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
        """The chance of `c` or more upcrossings of `u` with an extent of `k` or more.

        Parameters
        ----------
        c : int or array_like
            A number of upcrossings.
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.
        nodes : int or (n_nodes,) array_like of bool
            The number of nodes, or a mask that is True inside a field with gaps.
        FWHM : float
            The smoothness, in node spacings.
        withBonf : bool
            Cap the probability of the maximum at the Bonferroni bound.

        Returns
        -------
        float or ndarray
        """
        return _z.p_set(c, k, u, None, nodes, FWHM, withBonf)

    def sf0d(self, heights: ArrayLike) -> Any:
        """The chance of exceeding a height at one point: the ordinary one-sided p.

        Parameters
        ----------
        heights : float or array_like
            Values of z.

        Returns
        -------
        float or ndarray
        """
        return _z.sf0d(heights, None)

    def isf0d(self, alpha: ArrayLike) -> Any:
        """The ordinary critical value, at one point.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.

        Returns
        -------
        float or ndarray
        """
        return _z.isf0d(alpha, None)


norm = _Gaussian("Z")
t = _Distribution("T")
chi2 = _Distribution("X2")
f = _Distribution("F")
T2 = _Distribution("T2")
