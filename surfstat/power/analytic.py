"""Power from formulas (Pataky 2017, "Validations").

`n` is the size of one sample, a pair for two samples, or three or more sizes for a one-way ANOVA.
`effect` is Cohen's d, the difference over the standard deviation; for an ANOVA it is Cohen's f.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from surfstat._errors import InputError, check_count, check_positive, check_probability
from surfstat._types import Array
from surfstat._wording import named
from surfstat.domain import Domain
from surfstat.domain.base import check_domain
from surfstat.inference.search import tested_side
from surfstat.power.checks import check_number
from surfstat.rft import RandomField
from surfstat.rft.roughness import stationary_resels
from surfstat.rft.statistic import L, Statistic


def single_point(
    *, n: int | Sequence[int], effect: float, alpha: float = 0.05, alternative: str = "two-sided"
) -> float:
    """The exact power of one t or F test, with no search: "0D" power.

    Parameters
    ----------
    n : int or sequence of int
        The size of one sample, a pair for two samples, or three or more for a one-way ANOVA.
    effect : float
        Cohen's d, the difference over the standard deviation; for an ANOVA, Cohen's f.
    alpha : float
        The accepted chance of any false positive.
    alternative : {"two-sided", "greater", "less"}
        The direction that is tested.

    Returns
    -------
    float
        The chance of rejecting.

    Examples
    --------
    >>> from surfstat import power
    >>> round(power.single_point(n=12, effect=0.8, alternative="greater"), 3)
    0.829
    """
    statistic, scale, signs = _test(n, alternative)
    u = float(statistic.isf(check_probability("alpha", alpha) / len(signs)))
    shift = scale * check_number("effect", effect)
    return float(min(sum(_tail(statistic, u, sign * shift) for sign in signs), 1))


def noncentral(
    domain: Domain,
    *,
    n: int | Sequence[int],
    effect: float,
    fwhm: float,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """Power against an effect that is the same all along a curve (Hayasaka et al. 2007).

    The formula counts the upcrossings of a noncentral t or F field. They vanish once the whole
    field is above the threshold, so the result is never allowed below that for a smaller effect,
    nor below the power at one point. High power is still understated; `simulate` is not.

    Parameters
    ----------
    domain : Interval or Graph
        The region that is searched.
    n : int or sequence of int
        The size of one sample, a pair for two samples, or three or more for a one-way ANOVA.
    effect : float
        Cohen's d, the difference over the standard deviation; for an ANOVA, Cohen's f.
    fwhm : float
        The noise's smoothness, in the domain's unit.
    alpha : float
        The accepted chance of any false positive.
    alternative : {"two-sided", "greater", "less"}
        The direction that is tested.

    Returns
    -------
    float
        The chance of rejecting anywhere.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> axis = ss.Interval(201)
    >>> round(power.noncentral(axis, n=8, effect=0.8, fwhm=40, alternative="greater"), 3)
    0.731
    """
    if check_domain(domain).dimension != 1:
        raise InputError("noncentral is for curves and graphs; on a surface use simulate.")
    statistic, scale, signs = _test(n, alternative)
    field = _field(statistic, domain, check_positive("fwhm", fwhm, inf=True), len(signs))
    u = _critical(field, alpha)
    shift = scale * check_number("effect", effect)
    at_a_point = min(sum(_tail(statistic, u, sign * shift) for sign in signs), 1)
    if at_a_point > 1 - 1e-9:
        return at_a_point
    helps = not statistic.signed or max(sign * shift for sign in signs) > 0
    shifts = shift * (np.linspace(0, 1, 65) if helps else np.ones(1))
    count = np.zeros(len(shifts))
    for sign in signs:
        count += field.resels[0] * np.array([_tail(statistic, u, sign * s) for s in shifts])
        count += field.resels[1] * _upcrossings(statistic, u, sign * shifts)
    return max(-math.expm1(-count.max()), at_a_point)


def inflated_variance(
    domain: Domain,
    *,
    n: int | Sequence[int],
    sigma: float,
    fwhm: float,
    signal_fwhm: float,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """Power against a signal that is itself a random field (Friston et al. 1996).

    Parameters
    ----------
    domain : Domain
        The region that is searched.
    n : int or (int, int)
        The size of one sample, or of two.
    sigma : float
        The signal's standard deviation over the noise's.
    fwhm, signal_fwhm : float
        The smoothness of the noise and of the signal, in the domain's unit.
    alpha : float
        The accepted chance of any false positive.
    alternative : {"two-sided", "greater", "less"}
        The direction that is tested.

    Returns
    -------
    float
        The chance of rejecting anywhere.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> widths = {"fwhm": 20, "signal_fwhm": 10}
    >>> axis = ss.Interval(101)
    >>> round(power.inflated_variance(axis, n=20, sigma=2, **widths, alternative="greater"), 3)
    0.485
    """
    statistic, _, signs = _test(n, alternative)
    if not statistic.signed:
        raise InputError("inflated_variance is for t tests: give one or two sizes as n.")
    variance, width = check_positive("sigma", sigma, zero=True) ** 2, check_positive("fwhm", fwhm)
    ratio = check_positive("signal_fwhm", signal_fwhm, zero=True) / width
    u = _critical(_field(statistic, check_domain(domain), width, len(signs)), alpha)
    joint = width * math.sqrt((1 + variance) / (1 + variance / (1 + ratio**2)))
    return float(_field(statistic, domain, joint, len(signs)).sf(u / math.sqrt(1 + variance)))


def _test(n: Any, alternative: str) -> tuple[Statistic, float, tuple[int, ...]]:
    """The statistic, the noncentrality δ of a unit effect, and the directions that are tested."""
    sizes = [check_count("n", size) for size in (n if np.ndim(n) else [n])]
    total, groups = sum(sizes), len(sizes)
    if total <= groups:
        raise InputError(
            f"{named('n')} is {n!r}, which leaves no degrees of freedom for the noise."
        )
    side = tested_side(alternative, groups < 3)
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[side]
    if groups > 2:
        return Statistic("f", groups - 1, total - groups), math.sqrt(total), signs
    return Statistic("t", 1, total - groups), sum(1 / size for size in sizes) ** -0.5, signs


def _field(statistic: Statistic, domain: Domain, fwhm: float, sides: int) -> RandomField:
    resels = stationary_resels(domain, fwhm)
    return RandomField(statistic.kind, statistic.df, resels, n_searches=sides)


def _critical(field: RandomField, alpha: float) -> float:
    u = float(field.isf(check_probability("alpha", alpha)))
    if not math.isfinite(u):
        raise InputError("With so few observations the theory has no threshold. Raise n.")
    return u


def _tail(statistic: Statistic, u: float, shift: float) -> float:
    """P(statistic > u) at one point."""
    from scipy import stats

    if shift == 0:
        return float(statistic.sf(u))
    if statistic.signed:
        p = float(stats.nct.sf(u, statistic.v, shift))
    else:
        p = float(stats.ncf.sf(u, statistic.k, statistic.v, shift**2))
    # Far out in either tail SciPy gives up.
    return p if math.isfinite(p) else float(shift > u or not statistic.signed)


def _t_density(u: float, v: float, shifts: Array) -> Array:
    """The density of (Z + δ) / S is E[S φ(uS - δ)]. SciPy's own overflows at a few hundred df."""
    z = np.linspace(-8, 8, 1601)
    s = np.sqrt(2 * special.gammaincinv(v / 2, special.ndtr(z)) / v)
    given_s = s * np.exp(-((u * s - shifts[:, None]) ** 2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(np.average(given_s, axis=1, weights=np.exp(-z * z / 2)))


def _upcrossings(statistic: Statistic, u: float, shifts: Array) -> Array:
    """The expected upcrossings of `u` in one resel, for each noncentrality δ."""
    from scipy import stats

    k, v = statistic.k, statistic.v
    if statistic.signed:
        # E[X^-½] for a noncentral χ² with v + 1 degrees of freedom.
        moment = special.hyp1f1(0.5, (v + 1) / 2, -(shifts**2) / 2) / special.poch(v / 2, 0.5)
        density = _t_density(u, v, shifts)
        return np.asarray(math.sqrt(L * v / (4 * math.pi)) * (1 + u * u / v) * moment * density)
    # A noncentral χ² is a Poisson mixture of central ones, and Rice's formula is linear in it.
    rates = shifts**2 / 2
    terms = np.arange(int(rates.max() + 10 * math.sqrt(rates.max()) + 20))
    central = [Statistic("f", df, v).densities(u * k / df, 1)[1] for df in (k + 2 * terms).tolist()]
    return np.asarray(stats.poisson.pmf(terms, rates[:, None]) @ np.array(central))
