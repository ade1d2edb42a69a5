"""`rft1d.prob`: probabilities and expectations for one field geometry.

`STAT` is "Z", "T", "X2", "F" or "T2". `df` is None for Z, (1, v) for T and X2, and a pair for F
and T2. `u` or `Z` is a height, `k` an extent in resels, `c` a number of upcrossings, and `n` the
number of fields in conjunction. Heights, extents, counts and alphas may be arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._errors import InputError, check_choice, check_positive
from surfstat._types import Array
from surfstat.oned._arguments import RawField, as_count, as_domain, as_statistic, unwrapped
from surfstat.rft.roughness import stationary_resels
from surfstat.rft.statistic import DegreesOfFreedom

__all__ = [
    "RFTCalculator",
    "RFTCalculatorResels",
    "ec_density",
    "ec_density_F",
    "ec_density_T",
    "ec_density_X2",
    "ec_density_Z",
    "isf",
    "p_bonferroni",
    "poisson_cdf",
    "rft",
]


class RFTCalculatorResels:
    """Probabilities and expectations for a field that is given by its resel counts.

    Parameters
    ----------
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    n : int
        The field is the minimum of this many independent ones (a conjunction).
    withBonf : bool
        Cap the probability of the maximum at the Bonferroni bound.
    nNodes : int, optional
        The number of nodes, which `withBonf` needs.
    version : {"spm12", "spm8"}
        Changes nothing, since the two agree in one dimension.

    Attributes
    ----------
    FWHM : float or None
        From `set_fwhm`.
    expected
        Its methods give the expected number and extent of upcrossings.
    p
        Its methods `upcrossing`, `cluster` and `set` give their probabilities.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> round(rft1d.prob.RFTCalculatorResels("T", (1, 8), (1, 10)).isf(0.05), 3)
    4.115
    """

    def __init__(
        self,
        STAT: str = "Z",
        df: DegreesOfFreedom = None,
        resels: ArrayLike = (1, 10),
        n: int = 1,
        withBonf: bool = False,
        nNodes: int | None = None,
        version: str = "spm12",
    ) -> None:
        check_choice("version", version, ("spm8", "spm12"))
        self.STAT, self.df, self.n, self.version = STAT, df, n, version
        self.nNodes = None if nNodes is None else as_count("nNodes", nNodes)
        self.FWHM: float | None = None
        self.resels = RawField(as_statistic(STAT, df, n), resels, None).resels
        self.set_bonf(withBonf)
        self.expected, self.p = _Expectations(self), _Probabilities(self)

    @property
    def Q(self) -> int | None:
        """The number of nodes in the Bonferroni bound, if it is on."""
        return self.nNodes if self.withBonf else None

    def sf(self, u: ArrayLike) -> Any:
        """The chance that the field's maximum exceeds `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
        """
        return unwrapped(_field(self, self.Q).sf(u))

    def isf(self, alpha: ArrayLike) -> Any:
        """The height that the field's maximum exceeds with the chance `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            A probability, between 0 and 1.

        Returns
        -------
        float or ndarray
        """
        return unwrapped(_field(self, self.Q).isf(alpha))

    def set_bonf(self, wBonf: bool) -> None:
        """Turn the Bonferroni bound on or off.

        Parameters
        ----------
        wBonf : bool
            The new `withBonf`. True needs `nNodes`.
        """
        if wBonf and self.nNodes is None:
            raise InputError("withBonf needs the number of nodes; give nNodes.")
        self.withBonf = bool(wBonf)

    def set_fwhm(self, w: float) -> None:
        """Set the FWHM that turns resels into numbers of nodes. The resel counts stay.

        Parameters
        ----------
        w : float
            The FWHM, in node spacings.
        """
        self.FWHM = check_positive("FWHM", w, inf=True)

    def __repr__(self) -> str:
        names = ("STAT", "df", "nNodes", "FWHM", "resels", "n", "withBonf")
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"


def _field(of: RFTCalculatorResels, n_nodes: int | None = None) -> RawField:
    """Fields are cheap, and building one for each call lets scripts assign to `df` or `n`."""
    return RawField(as_statistic(of.STAT, of.df, of.n), of.resels, n_nodes)


class RFTCalculator(RFTCalculatorResels):
    """Probabilities and expectations for a field that is given by its nodes and smoothness.

    It has all that `RFTCalculatorResels` has.

    Parameters
    ----------
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.
    nodes : int or (n_nodes,) array_like of bool
        The number of nodes, or a mask that is True inside a field with gaps.
    FWHM : float
        The smoothness, in node spacings.
    n : int
        The field is the minimum of this many independent ones (a conjunction).
    withBonf : bool
        Cap the probability of the maximum at the Bonferroni bound.
    version : {"spm12", "spm8"}
        Changes nothing, since the two agree in one dimension.

    Attributes
    ----------
    mask : (n_nodes,) ndarray of bool, or None
        `nodes`, if that was a mask.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> field = rft1d.prob.RFTCalculator("T", (1, 8), nodes=101, FWHM=10)
    >>> print(f"{field.expected.number_of_upcrossings(3):.3f}, {field.p.cluster(0.5, 3):.3f}")
    0.198, 0.072
    """

    def __init__(
        self,
        STAT: str = "Z",
        df: DegreesOfFreedom = None,
        nodes: int | ArrayLike = 101,
        FWHM: float = 10.0,
        n: int = 1,
        withBonf: bool = False,
        version: str = "spm12",
    ) -> None:
        self._domain = as_domain(nodes)
        self.mask = self._domain.mask if np.ndim(nodes) else None
        super().__init__(STAT, df, (1, 0), n, withBonf, self._domain.n_vertices, version)
        self.set_fwhm(FWHM)

    def set_fwhm(self, w: float) -> None:
        """Change the smoothness, and with it the resel counts.

        Parameters
        ----------
        w : float
            The FWHM, in node spacings.
        """
        super().set_fwhm(w)
        self.resels = stationary_resels(self._domain, float(w))


class _Expectations:
    """What a field that holds only noise is expected to show above a height.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> print(f"{rft1d.prob.RFTCalculator().expected.nodes_per_upcrossing(2):.2f}")
    7.34
    """

    def __init__(self, calculator: RFTCalculatorResels) -> None:
        self._calculator = calculator

    def number_of_upcrossings(self, u: ArrayLike) -> Any:
        """The expected number of upcrossings of `u` (Pataky 2016, Equation 6).

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
            The expected Hadwiger characteristic.
        """
        return _field(self._calculator).expected_ec(u)

    def number_of_suprathreshold_resels(self, u: ArrayLike) -> Any:
        """The expected extent of all upcrossings of `u` together.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
            In resels: the length over the FWHM.
        """
        return _field(self._calculator).expected_resels(u)

    def resels_per_upcrossing(self, u: ArrayLike) -> Any:
        """The expected extent of one upcrossing of `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
            In resels: the length over the FWHM.
        """
        return _field(self._calculator).expected_size(u)

    def number_of_suprathreshold_nodes(self, u: ArrayLike) -> Any:
        """The expected number of nodes above `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
            The extent of all upcrossings in node spacings, and one more for each.
        """
        return self.number_of_suprathreshold_resels(u) * self._fwhm + self.number_of_upcrossings(u)

    def nodes_per_upcrossing(self, u: ArrayLike) -> Any:
        """The expected number of nodes in one upcrossing of `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
            Its extent in node spacings, plus one.
        """
        return self.resels_per_upcrossing(u) * self._fwhm + 1

    @property
    def _fwhm(self) -> float:
        if self._calculator.FWHM is None:
            raise InputError("A number of nodes needs the FWHM; call set_fwhm first.")
        return self._calculator.FWHM


class _Probabilities:
    """Height-, cluster- and set-level probabilities.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> print(f"{rft1d.prob.RFTCalculator().p.set(2, 0.5, 2):.3f}")
    0.023
    """

    def __init__(self, calculator: RFTCalculatorResels) -> None:
        self._calculator = calculator

    def upcrossing(self, u: ArrayLike) -> Any:
        """The chance of at least one upcrossing of `u`.

        Parameters
        ----------
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
        """
        return self._calculator.sf(u)

    def cluster(self, k: ArrayLike, u: ArrayLike) -> Any:
        """The chance of an upcrossing of `u` with an extent of `k` or more.

        Parameters
        ----------
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
        """
        return self.set(1, k, u)

    def set(self, c: ArrayLike, k: ArrayLike, u: ArrayLike) -> Any:
        """The chance of `c` or more upcrossings of `u` with an extent of `k` or more.

        Parameters
        ----------
        c : int or array_like
            A number of upcrossings.
        k : float or array_like
            An extent in resels: its length over the FWHM.
        u : float or array_like
            A value of the statistic.

        Returns
        -------
        float or ndarray
        """
        p = _field(self._calculator).p_set(c, k, u)
        # One upcrossing of any extent is the maximum, the only case with the 0D and Bonferroni
        # bounds.
        maximum = (np.asarray(c) == 1) & (np.asarray(k) == 0)
        return np.where(maximum, self.upcrossing(u), p)[()] if maximum.any() else p


def rft(
    c: ArrayLike,
    k: ArrayLike,
    STAT: str,
    Z: ArrayLike,
    df: DegreesOfFreedom,
    R: ArrayLike,
    n: int = 1,
    Q: int | None = None,
    expectations_only: bool = False,
    version: str = "spm12",
    _0d_check: bool = True,
) -> tuple[Any, ...]:
    """SPM's two probabilities and three expectations for the upcrossings of a height.

    Parameters
    ----------
    c : int or array_like
        A number of upcrossings.
    k : float or array_like
        An extent in resels: its length over the FWHM.
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    Z : float or array_like
        The height, a value of the statistic.
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.
    R : (float, float)
        The resel counts: the number of unbroken segments, and their total length over the FWHM.
    n : int
        The field is the minimum of this many independent ones (a conjunction).
    Q : int, optional
        The number of nodes, which turns on the Bonferroni bound for the maximum.
    expectations_only : bool
        Return only the last three.
    version : {"spm12", "spm8"}
        Changes nothing, since the two agree in one dimension.
    _0d_check : bool
        Keep P from falling below the probability at one point.

    Returns
    -------
    P : float or ndarray
        The corrected probability of `c` or more upcrossings with an extent of `k` or more.
    p : float or ndarray
        The uncorrected probability of that extent.
    Ec : float or ndarray
        The expected number of upcrossings.
    Ek : float or ndarray
        The expected extent of one, in resels.
    EN : float or ndarray
        The expected extent of them all, in resels.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.rft(1, 0.5, "T", 3, (1, 8), (1, 10)), 3).tolist()
    [0.072, 0.38, 0.198, 0.451, 0.085]
    """
    calculator = RFTCalculatorResels(STAT, df, R, n, Q is not None, Q, version)
    field = _field(calculator)
    expected = (field.expected_ec(Z), field.expected_size(Z), field.expected_resels(Z))
    if expectations_only:
        return expected
    p = calculator.p.set(c, k, Z)
    if not _0d_check:  # The check only ever raises the Poisson formula's value.
        p = np.minimum(p, field.p_set(c, k, Z))
    return (p, field.p_size(k, Z), *expected)


def isf(
    STAT: str,
    alpha: ArrayLike,
    df: DegreesOfFreedom,
    resels: ArrayLike,
    n: int,
    Q: int | None = None,
    version: str = "spm12",
) -> Array:
    """The height that a field's maximum exceeds with the chance `alpha`.

    Parameters
    ----------
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    alpha : float or array_like
        A probability, between 0 and 1.
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.
    resels : (float, float)
        The number of unbroken segments, and their total length over the FWHM.
    n : int
        The field is the minimum of this many independent ones (a conjunction).
    Q : int, optional
        The number of nodes, which turns on the Bonferroni bound for the maximum.
    version : {"spm12", "spm8"}
        Changes nothing, since the two agree in one dimension.

    Returns
    -------
    ndarray
        An array even for one `alpha`.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.prob.isf("T", 0.05, (1, 8), (1, 10), 1).round(3).tolist()
    [4.115]
    """
    calculator = RFTCalculatorResels(STAT, df, resels, n, Q is not None, Q, version)
    return np.atleast_1d(np.asarray(calculator.isf(alpha)))


def p_bonferroni(STAT: str, z: ArrayLike, df: DegreesOfFreedom, Q: int, n: int = 1) -> Any:
    """The Bonferroni bound on the chance that the largest of `Q` nodes exceeds `z`.

    Parameters
    ----------
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    z : float or array_like
        A value of the statistic.
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.
    Q : int
        The number of nodes.
    n : int
        The field is the minimum of this many independent ones (a conjunction).

    Returns
    -------
    float or ndarray
        `Q` times the chance at one node, and at most 1.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> print(f"{rft1d.prob.p_bonferroni('Z', 3, None, 101):.3f}")
    0.136
    """
    return np.minimum(as_count("Q", Q) * as_statistic(STAT, df, n).sf(z), 1)


def poisson_cdf(a: ArrayLike, b: ArrayLike) -> Any:
    """The chance that a Poisson count is `a` or less.

    Parameters
    ----------
    a : int or array_like
        The count.
    b : float or array_like
        Its mean.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> print(f"{rft1d.prob.poisson_cdf(0, 1):.3f}")
    0.368
    """
    return np.where(np.less(a, 0), 0.0, special.pdtr(np.maximum(a, 0), b))[()]


def ec_density(STAT: str, z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """The Euler characteristic densities of a 1D field at a height.

    Parameters
    ----------
    STAT : str
        The statistic: "Z", "T", "X2", "F" or "T2".
    z : float or array_like
        A value of the statistic.
    df : None or (float, float)
        None for Z, (1, v) for T and X2 with v degrees of freedom, and both for F and T2.

    Returns
    -------
    list
        [ρ0, ρ1], each shaped as `z`: the chance of exceeding it at one point, and the expected
        number of upcrossings in a length of one FWHM.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.ec_density("T", 3, (1, 8)), 4).tolist()
    [0.0085, 0.0189]
    """
    return [density[()] for density in as_statistic(STAT, df).densities(z, 1)]


def ec_density_Z(z: ArrayLike) -> list[Any]:
    """`ec_density` of a Gaussian field.

    Parameters
    ----------
    z : float or array_like
        A value of the statistic.

    Returns
    -------
    list
        [ρ0, ρ1].

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.ec_density_Z(3), 4).tolist()
    [0.0013, 0.0029]
    """
    return ec_density("Z", z, None)


def ec_density_T(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of a t field.

    Parameters
    ----------
    z : float or array_like
        A value of the statistic.
    df : (float, float)
        (1, v), for v degrees of freedom.

    Returns
    -------
    list
        [ρ0, ρ1].

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.ec_density_T(3, (1, 8)), 4).tolist()
    [0.0085, 0.0189]
    """
    return ec_density("T", z, df)


def ec_density_X2(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of a χ² field.

    Parameters
    ----------
    z : float or array_like
        A value of the statistic.
    df : (float, float)
        (1, v), for v degrees of freedom.

    Returns
    -------
    list
        [ρ0, ρ1].

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.ec_density_X2(12, (1, 3)), 4).tolist()
    [0.0074, 0.0158]
    """
    return ec_density("X2", z, df)


def ec_density_F(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of an F field.

    Parameters
    ----------
    z : float or array_like
        A value of the statistic.
    df : (float, float)
        Those of the numerator and the denominator.

    Returns
    -------
    list
        [ρ0, ρ1].

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat.oned as rft1d
    >>> np.round(rft1d.prob.ec_density_F(6, (2, 15)), 4).tolist()
    [0.0122, 0.0276]
    """
    return ec_density("F", z, df)
