"""The distribution of a test statistic at one point, and its Euler characteristic densities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._errors import InputError, check_choice, check_count
from surfstat._types import Array
from surfstat.rft import roy

DegreesOfFreedom: TypeAlias = float | Sequence[float] | None

#: Variance of the derivative of a unit Gaussian field whose FWHM is 1.
L = 4 * math.log(2)
#: The smallest p-value that is reported; anything below it underflows.
TINY = 1e-300

_DF_FORMS = {
    "z": "None",
    "t": "one number",
    "chi2": "one number",
    "f": "a pair (numerator, denominator)",
    "t2": "a pair (variates, residual df), with no more variates than df",
    "roy": "three whole numbers (numerator, residual df, variates), with 2 or more of the first "
    "and last, and no more variates than residual df",
}
SYMBOLS = {"z": "z", "t": "t", "chi2": "χ²", "f": "F", "t2": "T²", "roy": "Roy"}


@dataclass(frozen=True)
class Statistic:
    """`k` is the numerator df or the number of variates; `v` the residual df, inf for z and χ².

    Roy's root is the largest F(k, v) of any combination of `q` variates.
    With `n_fields` above 1 this is the minimum of that many independent copies.
    """

    kind: str
    k: float = 1
    v: float = math.inf
    n_fields: int = 1
    # T² with the densities of the F field that matches it at one point, as in rft1d.
    scaled_f: bool = False
    # The reverse: F with the densities of a rescaled T² field, as a sandwich estimator's has.
    hotelling: bool = False
    q: int = 1

    @staticmethod
    def parse(kind: str, df: DegreesOfFreedom, n_fields: int = 1) -> Statistic:
        kind = kind.lower() if isinstance(kind, str) else kind
        check_choice("kind", kind, _DF_FORMS)
        n_fields = check_count("n_fields", n_fields)
        if kind == "z":
            return Statistic(kind, n_fields=n_fields)
        try:
            given = [float(value) for value in np.atleast_1d(np.asarray(df, float))]
        except (TypeError, ValueError):
            given = []
        if kind == "t" and len(given) == 2 and given[0] == 1:
            given = given[1:]
        fits = len(given) == {"t": 1, "chi2": 1, "roy": 3}.get(kind, 2)
        if fits and kind == "roy":
            fits = all(x % 1 == 0 and x > 1 for x in given) and given[2] <= given[1]
        if not (fits and all(0 < x < math.inf for x in given)) or (
            kind == "t2" and given[0] > given[1]
        ):
            raise InputError(f"df is {df!r}; kind {kind!r} needs {_DF_FORMS[kind]}, above 0.")
        if kind == "roy":
            return Statistic(kind, given[0], given[1], n_fields, q=int(given[2]))
        k = 1 if kind == "t" else given[0]
        return Statistic(kind, k, math.inf if kind == "chi2" else given[-1], n_fields)

    @property
    def df(self) -> float | tuple[float, ...] | None:
        """Degrees of freedom in the form that users give them."""
        k, v = (int(x) if float(x).is_integer() else x for x in (self.k, self.v))
        if self.kind in ("f", "t2"):
            return (k, v)
        return {"z": None, "t": v, "chi2": k, "roy": (k, v, self.q)}[self.kind]

    @property
    def signed(self) -> bool:
        """Whether the statistic has a lower tail that can be tested."""
        return self.kind in ("z", "t")

    @property
    def has_extent_law(self) -> bool:
        """Whether theory has a validated law for the sizes and number of its clusters."""
        return self.kind != "roy"

    @property
    def divisor(self) -> float:
        """What the hypothesis's sum of squares was divided by: its df, for F and Roy's root."""
        return self.k if self.kind in ("f", "roy") else 1

    @property
    def denominator_df(self) -> float:
        """Denominator df of the F that matches at one point, or whose tail is as heavy."""
        return self.v - (self.k if self.kind == "t2" else self.q) + 1

    def sf(self, u: ArrayLike) -> Array:
        """P(statistic > u) at one point."""
        u = np.asarray(u, float)
        if self.kind == "z":
            p = special.ndtr(-u)
        elif self.kind == "t":
            p = special.stdtr(self.v, -u)
        elif self.kind == "chi2":
            p = special.chdtrc(self.k, np.maximum(u, 0))
        elif self.kind == "roy":
            p = np.where(u == math.inf, 0, special.ndtr(-self.z(u)))
        else:
            p = special.fdtrc(self.k, self.denominator_df, np.maximum(u, 0) * self._to_f)
        return np.asarray(p if self.n_fields == 1 else p**self.n_fields)

    def isf(self, p: ArrayLike) -> Array:
        """The height that is exceeded with probability `p` at one point."""
        p = np.asarray(p, float) ** (1 / self.n_fields)
        if self.kind == "z":
            return np.asarray(-special.ndtri(p))
        if self.kind == "chi2":
            return np.asarray(special.chdtri(self.k, p))
        if self.kind == "roy":
            return roy.root_at(-special.ndtri(p), *self._roy) * self.v / self.k
        a, b = self.denominator_df / 2, self.k / 2
        tail = 2 * np.minimum(p, 1 - p) if self.kind == "t" else p
        # Both ends of the beta variable are inverted, since 1 - x would lose the small one.
        with np.errstate(divide="ignore", over="ignore"):
            f = special.betainccinv(b, a, tail) / special.betaincinv(a, b, tail) * a / b
        return np.asarray(np.sign(0.5 - p) * np.sqrt(f) if self.kind == "t" else f / self._to_f)

    def z(self, u: ArrayLike) -> Array:
        """The normal score with the same tail probability; finite however extreme `u` is."""
        u = np.asarray(u, float)
        height = np.atleast_1d(np.abs(u) if self.signed else u)
        if self.kind == "z":
            return u
        if self.kind == "roy":
            return roy.normal_score(u * self.k / self.v, *self._roy)
        p = replace(self, n_fields=1).sf(height)
        log_p = np.log(np.clip(p, TINY, 1 - 1e-16))
        log_p[p < TINY] = self._log_far_tail(height[p < TINY])
        z = -special.ndtri_exp(log_p).reshape(u.shape)
        return np.asarray(np.sign(u) * z if self.signed else z)

    def equivalent(self, u: Array, df: ArrayLike, new_df: ArrayLike) -> Array:
        """The statistic at `new_df` residual df that has the same tail as `u` at `df`."""
        if self.kind == "roy":
            return self._equivalent_root(*np.broadcast_arrays(u, df, new_df))
        lost = self.k - 1 if self.kind == "t2" else 0
        v, new = np.asarray(df, float), np.asarray(new_df, float)
        odds = (u * u if self.signed else u * self.divisor) / v
        a, b, new_a = (v - lost) / 2, self.k / 2, (new - lost) / 2
        # Work from whichever tail is the smaller, since the other has no precision left.
        upper = np.maximum(special.betainc(a, b, 1 / (1 + odds)), TINY)
        lower = np.minimum(special.betainc(b, a, odds / (1 + odds)), 0.5)
        small = special.betaincinv(b, new_a, lower)
        large = special.betainccinv(b, new_a, upper) / special.betaincinv(new_a, b, upper)
        value = np.where(upper < 0.5, large, small / (1 - small)) * new
        return np.asarray(np.sign(u) * np.sqrt(value) if self.signed else value / self.divisor)

    def matching(self, other: Statistic, u: ArrayLike) -> Array:
        """The value with the tail that `u` has under `other`, of the same kind but any df."""
        found = np.array(u, float)
        if other != self:
            known = np.isfinite(found)
            p = np.maximum(other.sf(np.abs(found[known])), TINY)
            found[known] = np.sign(found[known]) * np.maximum(self.isf(p), 0)
        return found

    def densities(self, u: ArrayLike, dimension: int) -> list[Array]:
        """EC densities per resel for dimensions 0 to `dimension` (Worsley et al. 1996, 2004)."""
        u = np.asarray(u, float)
        if self.n_fields == 1:
            return [self.sf(u), *(self._density(u, d) for d in range(1, dimension + 1))]
        n = self.n_fields
        rho = replace(self, n_fields=1).densities(u, dimension)
        # Coefficients of (ρ0 + √π ρ1 x + 2 ρ2 x²)^n, each divided by its own factor again.
        result = [rho[0] ** n, *(n * rho[0] ** (n - 1) * higher for higher in rho[1:])]
        if dimension == 2:
            result[2] = result[2] + math.pi / 4 * n * (n - 1) * rho[0] ** (n - 2) * rho[1] ** 2
        return result

    @property
    def _to_f(self) -> float:
        return self.denominator_df / (self.v * self.k) if self.kind == "t2" else 1.0

    @property
    def _roy(self) -> tuple[int, int, int]:
        return int(self.k), int(self.v), self.q

    def _equivalent_root(self, u: Array, df: Array, new_df: Array) -> Array:
        k, found = int(self.k), np.full(u.shape, np.nan)
        known = ~np.isnan(u + df + new_df)
        for v, new in np.unique([df[known], new_df[known]], axis=1).astype(int).T.tolist():
            some = (df == v) & (new_df == new)
            z = roy.normal_score(u[some] * k / v, k, v, self.q)
            found[some] = roy.root_at(z, k, new, self.q) * new / k
        return found

    def _density(self, u: Array, d: int) -> Array:
        if self.kind == "roy":
            x = np.clip(u, 1e-30, 1e150) * self.k / self.v
            return np.where(u <= 0, 0.0, L ** (d / 2) * roy.density(x, *self._roy, d))
        if self.scaled_f:
            return Statistic("f", self.k, self.denominator_df).densities(u * self._to_f, d)[d]
        if self.hotelling:
            t2 = Statistic("t2", self.k, self.v + self.k - 1)
            return t2.densities(u * t2.v * self.k / self.v, d)[d]
        k, v, gammaln = self.k, self.v, special.gammaln
        a = L / (2 * math.pi)
        u = np.clip(u, -1e150, 1e150)
        if self.signed:
            if self.kind == "z":
                b, gain = np.exp(-u * u / 2), 1.0
            else:
                b = np.exp((1 - v) / 2 * np.log1p(u * u / v))
                gain = special.poch(v / 2, 0.5) / math.sqrt(v / 2) if d == 2 else 1.0
            return np.asarray(
                a ** (d / 2) / math.sqrt(2 * math.pi) * b * (1 if d == 1 else gain * u)
            )
        x = np.maximum(u, TINY) * {"chi2": 1, "f": k / v, "t2": 1 / v}[self.kind]
        factor: Array | float
        if self.kind == "chi2":
            log_b, factor = -x / 2 - (k - 2) / 2 * math.log(2), 1 if d == 1 else x - k + 1
        elif self.kind == "f":
            log_b = gammaln((v + k - d) / 2) - gammaln(v / 2) - (v + k - 2) / 2 * np.log1p(x)
            factor = math.sqrt(2) if d == 1 else (v - 1) * x - k + 1
        else:
            log_b = gammaln((v + 1) / 2) - gammaln((v - k + 3 - d) / 2) - (v - 1) / 2 * np.log1p(x)
            factor = math.sqrt(2) if d == 1 else 2 * (x - (k - 1) / (v - k + 1))
        density = a ** (d / 2) * factor * np.exp(log_b - gammaln(k / 2) + (k - d) / 2 * np.log(x))
        return np.where(u <= 0, 0.0, density)

    def _log_far_tail(self, u: Array) -> Array:
        """log sf where sf underflows, from the asymptotic series of the gamma and beta tails."""
        b, n = self.k / 2, np.arange(1, 16)[:, None]
        if self.kind == "chi2":
            lead = (b - 1) * np.log(u / 2) - u / 2 - special.gammaln(b)
            ratios = (b - n) / (u / 2)
        else:
            a = self.denominator_df / 2
            odds = (u * u if self.kind == "t" else u * self._to_f) * b / a
            lead = -a * np.log1p(odds) - (b - 1) * np.log1p(1 / odds) - special.betaln(a, b)
            lead -= math.log(a * (2 if self.kind == "t" else 1))
            ratios = (b - n) / (a + n) / odds
        return np.asarray(lead + np.log1p(np.cumprod(ratios, axis=0).sum(axis=0)))
