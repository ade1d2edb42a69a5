"""Probabilities of peaks, clusters and sets of clusters in a smooth random field."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._errors import InputError, check_choice, check_count
from surfstat._types import Array
from surfstat._wording import named
from surfstat.rft.extent import ExtentLaw, cao_law
from surfstat.rft.roots import root
from surfstat.rft.statistic import TINY, DegreesOfFreedom, Statistic


class RandomField:
    """The chances of peaks and clusters in a smooth statistic map that holds only noise.

    This is the theory behind `rft_test`, for use without data. It measures a region in resels
    (resolution elements), patches as wide as the noise's smoothness, its FWHM. The arguments of its
    methods may be arrays, and broadcast.

    Parameters
    ----------
    kind : str
        The statistic: "z", "t", "chi2", "f", "t2" or "roy". The clusters of Roy's root have no
        probabilities.
    df : None, float or tuple
        None for z, a number for t and χ², (numerator, denominator) for F, (variates, residual df)
        for T², and (numerator, residual df, variates) for Roy's root.
    resels : sequence of float
        (R0,), (R0, R1) or (R0, R1, R2), as from `estimate_smoothness`. R0 is the region's Euler
        characteristic: 1 for a stretch of curve or a patch, 2 for a sphere. R1 is a curve's length,
        or half a surface's boundary, over FWHM. R2 is the area over FWHM².
    extent_law : {"cao", "caret", "spm"}
        The distribution of cluster sizes. "cao" allows for the df; the others are for Gaussian
        fields, and "spm" takes the mean size from the highest dimension alone.
    n_fields : int
        The field is the minimum of this many independent ones (a conjunction).
    n_vertices : int, optional
        Cap probabilities at the Bonferroni bound for this many vertices.
    n_searches : int
        Correct this many such fields as one family: 2 for two sides.

    Attributes
    ----------
    kind, df, resels, extent_law, n_fields, n_vertices, n_searches
        As given.
    dimension : int
        That of the last resel count that is not 0.

    Examples
    --------
    >>> import surfstat as ss
    >>> field = ss.RandomField("t", 8, (1, 100 / 10))  # a curve 100 long, with a FWHM of 10
    >>> print(f"{field.isf(0.05):.3f}, {field.sf(5):.4f}")
    4.115, 0.0189
    """

    def __init__(
        self,
        kind: str | Statistic,
        df: DegreesOfFreedom,
        resels: ArrayLike,
        *,
        extent_law: str = "cao",
        n_fields: int = 1,
        n_vertices: int | None = None,
        n_searches: int = 1,
    ) -> None:
        check_choice("extent_law", extent_law, ("caret", "spm", "cao"))
        counts = np.atleast_1d(np.asarray(resels, float)).tolist()
        if np.ndim(counts) != 1 or not 1 <= len(counts) <= 3 or not np.isfinite(counts).all():
            raise InputError(f"resels is {resels!r}; give (R0,), (R0, R1) or (R0, R1, R2), finite.")
        if any(count < 0 for count in counts[1:]):
            raise InputError(f"resels is {resels!r}; only R0 can be negative.")
        # The other packages pass a `Statistic`, which holds its own df and `n_fields`.
        self._statistic = (
            kind if isinstance(kind, Statistic) else Statistic.parse(kind, df, n_fields)
        )
        self.kind, self.df = self._statistic.kind, self._statistic.df
        self.resels: tuple[float, ...] = tuple(counts)
        self.dimension = max(d for d, count in enumerate(counts) if count or not d)
        self.extent_law, self.n_fields = extent_law, self._statistic.n_fields
        self.n_vertices = None if n_vertices is None else check_count("n_vertices", n_vertices)
        self.n_searches = check_count("n_searches", n_searches)

    def sf(self, u: ArrayLike) -> Any:
        """The corrected p of a peak: the chance that the field's maximum exceeds `u`.

        Parameters
        ----------
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            1 - exp(-E[EC]), made monotone and never below the uncorrected p.
        """
        u = np.asarray(u, float)
        rho = self._statistic.densities(u, self.dimension)
        p = -np.expm1(-self.n_searches * self._count(u, rho))
        return self._bounded(np.maximum(p, np.minimum(self.n_searches * rho[0], 1)), rho[0])

    def isf(self, alpha: ArrayLike) -> Any:
        """The corrected threshold: the height that the maximum exceeds with the chance `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            Between 0 and 1.

        Returns
        -------
        float or ndarray
            A value of the statistic; inf if there is none.
        """
        levels = np.asarray(alpha, float)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"{named('alpha')} is {alpha!r}; it must lie between 0 and 1.")
        heights = _heights(self._statistic)
        known = self._sf_at_heights

        def solve(level: float) -> float:
            above = np.flatnonzero(known >= level)
            if not len(above) or above[-1] == len(heights) - 1:
                return np.inf if len(above) else -np.inf
            low, high = heights[above[-1]], heights[above[-1] + 1]
            # log p is close to a straight line, so few steps are needed.
            return root(lambda u: np.log(self.sf(u) / level), low, high)

        return np.reshape([solve(level) for level in levels.ravel().tolist()], levels.shape)[()]

    def p_cluster(self, k: ArrayLike, u: ArrayLike) -> Any:
        """The corrected p of a cluster's size.

        Parameters
        ----------
        k : float or array_like
            A cluster's size in resels: its area over FWHM², or its length over FWHM.
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            The chance that some cluster above `u` has a size of `k` or more.
        """
        return self.p_set(1, k, u)

    def p_set(self, c: ArrayLike, k: ArrayLike, u: ArrayLike) -> Any:
        """The p of a number of clusters.

        Parameters
        ----------
        c : int or array_like
            The number of clusters.
        k : float or array_like
            A cluster's size in resels: its area over FWHM², or its length over FWHM.
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            The chance that `c` or more clusters above `u` have a size of `k` or more.
        """
        self._check_extent_law()
        count = np.asarray(c, float)
        if (count < 0).any() or (count % 1 != 0).any():
            raise InputError(f"c is {c!r}; a number of clusters is a whole number, 0 or more.")
        p = special.gammainc(np.maximum(count, 1), self.expected_clusters(u, k))
        return np.where(count == 0, 1.0, self._bounded(p, self._statistic.sf(u)))[()]

    def p_size(self, k: ArrayLike, u: ArrayLike) -> Any:
        """The uncorrected p of a cluster's size.

        Parameters
        ----------
        k : float or array_like
            A cluster's size in resels: its area over FWHM², or its length over FWHM.
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            The chance that one given cluster above `u` has a size of `k` or more.
        """
        size = np.asarray(k, float)
        if (size < 0).any():
            raise InputError(f"k is {k!r}; a cluster's size cannot be negative.")
        if size.any():
            self._check_extent_law()
        law = self._law if self.dimension and size.any() else None
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            relative = np.where(size == 0, 0.0, size / self.expected_size(u))
            # Where the theory gives clusters no size, a size is no evidence.
            return (np.ones_like(relative) if law is None else law.sf(relative))[()]

    def expected_ec(self, u: ArrayLike) -> Any:
        """E[EC]: the expected Euler characteristic, clusters less holes, of all above `u`.

        Parameters
        ----------
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            Negative at some low heights.
        """
        u = np.asarray(u, float)
        return (self.n_searches * self._ec(u, self._statistic.densities(u, self.dimension)))[()]

    def expected_clusters(self, u: ArrayLike, k: ArrayLike = 0) -> Any:
        """E[m]: the expected number of clusters above `u` with a size of `k` or more.

        Parameters
        ----------
        u : float or array_like
            A height: a value of the statistic.
        k : float or array_like
            A cluster's size in resels: its area over FWHM², or its length over FWHM.

        Returns
        -------
        float or ndarray
        """
        u = np.asarray(u, float)
        count = self._count(u, self._statistic.densities(u, self.dimension))
        return (self.n_searches * count * self.p_size(k, u))[()]

    def expected_resels(self, u: ArrayLike) -> Any:
        """E[N]: the expected size of everything above `u`.

        Parameters
        ----------
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            In resels.
        """
        return (self.n_searches * self.resels[self.dimension] * self._statistic.sf(u))[()]

    def expected_size(self, u: ArrayLike) -> Any:
        """E[n]: the expected size of one cluster above `u`.

        Parameters
        ----------
        u : float or array_like
            A height: a value of the statistic.

        Returns
        -------
        float or ndarray
            In resels.
        """
        u = np.asarray(u, float)
        rho = self._statistic.densities(u, self.dimension)
        if self.extent_law == "spm":
            clusters = np.maximum(rho[-1], 0)
        else:
            clusters = self._count(u, rho) / self.resels[self.dimension]
        with np.errstate(divide="ignore"):
            return (rho[0] / np.where(rho[0] > 0, clusters, 1))[()]

    def __repr__(self) -> str:
        return f"RandomField({self.kind!r}, {self.df!r}, {self.resels!r})"

    def _check_extent_law(self) -> None:
        if not self._statistic.has_extent_law:
            raise InputError(
                "Theory has no validated law for the clusters of Roy's root. Use sf for peaks, and "
                "permutation_test for clusters."
            )

    def _ec(self, u: Array, rho: list[Array]) -> Array:
        """E[EC] of one search, given the densities at `u`."""
        return np.asarray(sum(r * density for r, density in zip(self.resels, rho, strict=False)))

    def _count(self, u: Array, rho: list[Array]) -> Array:
        """Expected clusters in one search: the largest E[EC] at `u` or above.

        At low heights holes make the EC turn down, and at very low df it never falls. Neither
        may make a lower peak look more significant than a higher one.
        """
        heights, ceiling = self._envelope
        count = self._ec(u, rho)
        if len(heights):
            count = np.where(u < heights[-1], np.interp(u, heights, ceiling), count)
            count = np.where(np.isinf(ceiling[-1]), np.inf, count)
        return np.asarray(np.maximum(count, rho[0]))

    def _bounded(self, p: Array, uncorrected: Array) -> Any:
        if self.n_vertices is not None:
            p = np.minimum(p, self.n_searches * self.n_vertices * uncorrected)
        return np.maximum(p, TINY)[()]

    @cached_property
    def _envelope(self) -> tuple[Array, Array]:
        """The heights up to where E[EC] starts to fall for good, and its running maximum there."""
        heights, rho = _heights(self._statistic), _densities(self._statistic, self.dimension)
        ec = np.maximum(self._ec(heights, rho), 0)
        rising = np.flatnonzero(np.diff(ec) > 1e-12 * ec[1:])
        if not len(rising):
            return heights[:0], ec[:0]
        stop = rising[-1] + 3
        if stop > len(heights):
            return heights[-1:], np.array([np.inf])
        return heights[:stop], np.maximum.accumulate(ec[::-1])[::-1][:stop]

    @cached_property
    def _sf_at_heights(self) -> Array:
        return np.asarray(self.sf(_heights(self._statistic)))

    @cached_property
    def _law(self) -> ExtentLaw | None:
        if self.extent_law != "cao":
            return ExtentLaw(self.dimension)
        if self._statistic.denominator_df <= self.dimension:
            return None
        return cao_law(self._statistic, self.dimension)


@lru_cache(maxsize=256)
def _heights(statistic: Statistic) -> Array:
    """Increasing heights that span every reportable probability, dense where E[EC] can turn."""
    scores = np.concatenate([np.arange(-8, -2, 0.5), np.arange(-2, 3, 0.05), np.arange(3, 37, 0.5)])
    heights = statistic.isf(special.ndtr(-scores))
    return np.unique(heights[np.abs(heights) < 1e150])


@lru_cache(maxsize=256)
def _densities(statistic: Statistic, dimension: int) -> list[Array]:
    return statistic.densities(_heights(statistic), dimension)
