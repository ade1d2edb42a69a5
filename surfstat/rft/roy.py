"""Roy's largest root: its exact law at one point, and the densities of its field.

Everything here is a function of the root x = λmax(E⁻¹H), for a hypothesis of `k` df, `v` residual
df and `q` variates.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import special

from surfstat._types import Array

# Steps in the log of the root about its typical value: fine there, and reaching beyond 1e150.
_STEPS = np.sinh(np.arange(-4.6, 6.6, 0.004))
# Beyond this chance, in either tail, the tail's own formula takes over.
_RARE = 1e-7


def density(x: Array, k: int, v: int, q: int, d: int) -> Array:
    """The EC density in `d` > 0 dimensions, for unit roughness (Taylor and Worsley 2008)."""
    sign, log = _log_series(np.log(x), k, v, q, d)
    return np.asarray(sign * np.exp(log))


def normal_score(x: Array, k: int, v: int, q: int) -> Array:
    """The z with the same tail as the root `x`."""
    with np.errstate(divide="ignore"):
        return _law(k, v, q)[0](np.log(np.maximum(x, 0)))


def root_at(z: Array, k: int, v: int, q: int) -> Array:
    """The inverse of `normal_score`."""
    return np.asarray(np.exp(_law(k, v, q)[1](z)))


@lru_cache(maxsize=256)
def _law(k: int, v: int, q: int) -> tuple[Callable[[Array], Array], ...]:
    """From the log of the root to its normal score, and back."""
    from scipy.interpolate import CubicSpline

    if q > k:  # At one point the two can change places, and the series is shorter so.
        k, v, q = q, v - q + k, k
    y = math.log((k**0.5 + q**0.5) ** 2 / (v - q + 1)) + _STEPS
    below = _distribution(y, k, v, q)
    first, last = np.flatnonzero(below < _RARE)[-1] + 1, np.flatnonzero(below > 1 - _RARE)[0]
    # The Euler characteristic of the combinations above x is the tail, but for P(two roots > x).
    log_tail = _log_series(y[last:], k, v, q, 0)[1]
    if q % 2:
        with np.errstate(divide="ignore"):
            of_f = np.log(special.fdtrc(k, v, np.exp(y[last:]) * v / k))
        log_tail = np.logaddexp(log_tail, of_f)
    z = np.concatenate(
        [
            special.ndtri_exp(math.log(below[first]) + k * q / 2 * (y[:first] - y[first])),
            special.ndtri(below[first:last]),
            -special.ndtri_exp(log_tail),
        ]
    )
    there, back = CubicSpline(y, z), CubicSpline(z, y)
    return (lambda x: there(np.clip(x, y[0], y[-1])), lambda x: back(np.clip(x, z[0], z[-1])))


def _distribution(y: Array, k: int, v: int, q: int) -> Array:
    """P(log root < y) for q ≤ k: a Pfaffian of integrals of the roots' density (Chiani 2016).

    Orthonormal polynomials stand in for its powers of θ = x / (1 + x), which are ill-conditioned.
    """
    from scipy.interpolate import CubicSpline

    def integral(values: Array) -> Array:
        return np.asarray(CubicSpline(y, values).antiderivative()(y))

    log_weight = ((k - q + 1) * special.log_expit(y) + (v - q + 1) * special.log_expit(-y)) / 2
    basis, column = np.zeros((len(y), q)), np.exp(log_weight - log_weight.max())
    for j in range(q):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        basis[:, j] = column / np.linalg.norm(column)
        column = basis[:, j] * special.expit(y)
    singles = integral(basis)
    pairs = np.zeros((len(y), q + q % 2, q + q % 2))
    pairs[:, :q, :q] = integral(singles[:, :, None] * basis[:, None])
    pairs[:, :q, q:] = singles[:, :, None]
    with np.errstate(divide="ignore"):
        log_det = np.linalg.slogdet(pairs - pairs.swapaxes(1, 2))[1]
    return np.asarray(np.exp((log_det - log_det[-1]) / 2))


def _log_series(y: Array, k: int, v: int, q: int, d: int) -> tuple[Array, Array]:
    """The sign and log of the density at x = exp(y); for d = 0, without its term in F's tail."""
    powers, signs, logs = _coefficients(k, v, q, d)
    terms = logs + powers * y[..., None]
    top = terms.max(axis=-1)
    total = np.exp(terms - top[..., None]) @ signs
    with np.errstate(divide="ignore"):
        return np.sign(total), np.log(np.abs(total)) + top + (1 - (v + k) / 2) * np.logaddexp(0, y)


@lru_cache(maxsize=256)
def _coefficients(k: int, v: int, q: int, d: int) -> tuple[Array, Array, Array]:
    """The series' powers of x, with their coefficients' signs and logs.

    It sums F densities of up to d + q - 1 dimensions over the sphere of combinations, each counted
    once with its negative. Most of that cancels, so the sum is made in exact fractions.
    """
    top, sums = d + q - 1, defaultdict[int, Fraction](Fraction)
    g, rising = Fraction(v + k - top, 2), [Fraction(1)]
    for step in range(top):
        rising.append(rising[-1] * (g + step))
    for r, n in enumerate(range(top, max(d - 1, 0), -2)):
        weight = Fraction(math.factorial(n - 1), math.factorial(n - d) * math.factorial(r))
        for i in range(n):
            for j in range(max(n - k - i, 0), min(i, n - 1 - i) + 1):
                ways = math.comb(v - 1, i - j) * math.comb(k - 1, n - 1 - i - j)
                sums[r + i] += (
                    (-1) ** (n - 1 - i) * weight * ways * rising[r + j] / math.factorial(j)
                )
    kept = {power: value for power, value in sums.items() if value}
    logs = [math.log(abs(value.numerator)) - math.log(value.denominator) for value in kept.values()]
    common = math.lgamma((q + 1) / 2) + math.lgamma(g) - math.lgamma(v / 2) - math.lgamma(k / 2)
    return (
        np.array(list(kept)) + (k - top) / 2,
        np.array([1.0 if value > 0 else -1.0 for value in kept.values()]),
        np.array(logs) + common + math.log(2) - d / 2 * math.log(4 * math.pi),
    )
