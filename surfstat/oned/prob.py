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
    """A field given by its resel counts (R0, R1).

    `withBonf` caps the probability of the maximum at the Bonferroni bound over `nNodes`.
    `version` is "spm8" or "spm12", which agree in one dimension.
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
        """P(the field's maximum exceeds `u`)."""
        return unwrapped(_field(self, self.Q).sf(u))

    def isf(self, alpha: ArrayLike) -> Any:
        """The height that the field's maximum exceeds with probability `alpha`."""
        return unwrapped(_field(self, self.Q).isf(alpha))

    def set_bonf(self, wBonf: bool) -> None:
        """Turn the Bonferroni bound on or off."""
        if wBonf and self.nNodes is None:
            raise InputError("withBonf needs the number of nodes; give nNodes.")
        self.withBonf = bool(wBonf)

    def set_fwhm(self, w: float) -> None:
        """Set the FWHM, in nodes, that turns resels into node counts."""
        self.FWHM = check_positive("FWHM", w, inf=True)

    def __repr__(self) -> str:
        names = ("STAT", "df", "nNodes", "FWHM", "resels", "n", "withBonf")
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"


def _field(of: RFTCalculatorResels, n_nodes: int | None = None) -> RawField:
    """Fields are cheap, and building one for each call lets scripts assign to `df` or `n`."""
    return RawField(as_statistic(of.STAT, of.df, of.n), of.resels, n_nodes)


class RFTCalculator(RFTCalculatorResels):
    """A field of `nodes` nodes with a smoothness of `FWHM` nodes.

    For a broken field `nodes` is a boolean mask that is True inside it.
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
        """Change the smoothness, and with it the resel counts."""
        super().set_fwhm(w)
        self.resels = stationary_resels(self._domain, float(w))


class _Expectations:
    """What a null field is expected to show above the height `u`."""

    def __init__(self, calculator: RFTCalculatorResels) -> None:
        self._calculator = calculator

    def number_of_upcrossings(self, u: ArrayLike) -> Any:
        """The expected Hadwiger characteristic (Pataky 2016, Equation 6)."""
        return _field(self._calculator).expected_ec(u)

    def number_of_suprathreshold_resels(self, u: ArrayLike) -> Any:
        """The extent of all upcrossings together."""
        return _field(self._calculator).expected_resels(u)

    def resels_per_upcrossing(self, u: ArrayLike) -> Any:
        """The extent of one upcrossing."""
        return _field(self._calculator).expected_size(u)

    def number_of_suprathreshold_nodes(self, u: ArrayLike) -> Any:
        """The extent of all upcrossings in nodes, counting one more for each."""
        return self.number_of_suprathreshold_resels(u) * self._fwhm + self.number_of_upcrossings(u)

    def nodes_per_upcrossing(self, u: ArrayLike) -> Any:
        """The extent of one upcrossing in nodes, plus one."""
        return self.resels_per_upcrossing(u) * self._fwhm + 1

    @property
    def _fwhm(self) -> float:
        if self._calculator.FWHM is None:
            raise InputError("A number of nodes needs the FWHM; call set_fwhm first.")
        return self._calculator.FWHM


class _Probabilities:
    """Height-, cluster- and set-level probabilities."""

    def __init__(self, calculator: RFTCalculatorResels) -> None:
        self._calculator = calculator

    def upcrossing(self, u: ArrayLike) -> Any:
        """P(at least one upcrossing of `u`)."""
        return self._calculator.sf(u)

    def cluster(self, k: ArrayLike, u: ArrayLike) -> Any:
        """P(an upcrossing of `u` with an extent of `k` resels or more)."""
        return self.set(1, k, u)

    def set(self, c: ArrayLike, k: ArrayLike, u: ArrayLike) -> Any:
        """P(`c` or more upcrossings of `u` with an extent of `k` resels or more)."""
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
    """SPM's five numbers (P, p, Ec, Ek, EN) for resel counts `R`, or the last three.

    P is the corrected probability of `c` or more upcrossings of `Z` with `k` resels or more, and
    p the uncorrected one of that extent. Ec, Ek and EN are the expected number of upcrossings,
    resels per upcrossing and resels in all. `Q` nodes turn on the Bonferroni bound. Without
    `_0d_check`, P can fall below the probability at one point.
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
    """The critical heights, as an array even for one `alpha`."""
    calculator = RFTCalculatorResels(STAT, df, resels, n, Q is not None, Q, version)
    return np.atleast_1d(np.asarray(calculator.isf(alpha)))


def p_bonferroni(STAT: str, z: ArrayLike, df: DegreesOfFreedom, Q: int, n: int = 1) -> Any:
    """The Bonferroni bound on P(the largest of `Q` nodes exceeds `z`)."""
    return np.minimum(as_count("Q", Q) * as_statistic(STAT, df, n).sf(z), 1)


def poisson_cdf(a: ArrayLike, b: ArrayLike) -> Any:
    """P(a Poisson count with mean `b` is `a` or less)."""
    return np.where(np.less(a, 0), 0.0, special.pdtr(np.maximum(a, 0), b))[()]


def ec_density(STAT: str, z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """The Euler characteristic densities [ρ0, ρ1] per resel."""
    return [density[()] for density in as_statistic(STAT, df).densities(z, 1)]


def ec_density_Z(z: ArrayLike) -> list[Any]:
    """`ec_density` of a Gaussian field."""
    return ec_density("Z", z, None)


def ec_density_T(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of a t field."""
    return ec_density("T", z, df)


def ec_density_X2(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of a χ² field."""
    return ec_density("X2", z, df)


def ec_density_F(z: ArrayLike, df: DegreesOfFreedom) -> list[Any]:
    """`ec_density` of an F field."""
    return ec_density("F", z, df)
