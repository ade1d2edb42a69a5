"""Noise from formulas, and its sums, mixtures and multiples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._blocks import block_rng, resolve_seed
from surfstat._errors import InputError, check_count
from surfstat._types import Array, Seed, inner
from surfstat._wording import named
from surfstat.domain import Domain
from surfstat.domain.base import check_domain
from surfstat.power.checks import as_map, check_number, common_domain
from surfstat.simulate.fields import FieldSampler
from surfstat.simulate.visits import Layers, Scaled, Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = np.linspace(-6, 6, 1201)


@dataclass(frozen=True, eq=False, repr=False)
class Noise:
    """A source of independent observations, as made by `gaussian` or `from_pilot`.

    `a + b` adds two, and `noise * scale` scales one.

    Attributes
    ----------
    domain : Domain
        Where it lies.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> axis = ss.Interval(101)
    >>> both = power.noise.gaussian(axis, fwhm=20) + 0.1 * power.noise.gaussian(axis, fwhm=0)
    >>> both.draw(5, rng=0).shape
    (5, 101)
    """

    domain: Domain
    _inner: Source  # What it makes outside the mask is undefined.

    __array_ufunc__ = None  # so that array * noise is noise

    def draw(self, n: int, rng: Seed = None) -> Array:
        """Draw observations.

        Parameters
        ----------
        n : int
            The number of observations.
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.

        Returns
        -------
        (n, n_vertices) ndarray
            In the data's unit; NaN outside the domain's mask.
        """
        values = self._inner(check_count("n", n), block_rng(resolve_seed(rng)))
        return np.where(self.domain.mask, values, np.nan)

    def plot(
        self,
        n: int = 8,
        rng: Seed = None,
        *,
        ax: Any = None,
        width: float | None = None,
        dpi: float | None = None,
    ) -> Figure:
        """Plot `n` observations as curves, or one as a map.

        Parameters
        ----------
        n : int
            The number of observations.
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.
        ax : matplotlib Axes, optional
            Draw here instead of on a new figure.
        width : float, optional
            The figure's width in mm, such as 85 for a journal's column.
        dpi : float, optional
            Its resolution, in dots per inch.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report.figures.power import plot_values

        return plot_values(self.draw(n, rng), self.domain, "noise", ax=ax, width=width, dpi=dpi)

    def __add__(self, other: Noise) -> Noise:
        return additive(self, other)

    def __mul__(self, scale: ArrayLike) -> Noise:
        return scaled(self, scale)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<Noise on {self.domain!r}>"


def gaussian(
    domain: Domain, *, fwhm: ArrayLike, sigma: ArrayLike = 1.0, mean: ArrayLike = 0.0
) -> Noise:
    """Normally distributed noise.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    fwhm : float or array_like
        The smoothness in the domain's unit, as for `random_fields`. 0 makes vertices independent,
        and `math.inf` gives each observation one value throughout.
    sigma, mean : float or (n_vertices,) array_like
        The standard deviation and the mean, in the data's unit.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10, sigma=5)
    >>> round(float(noise.draw(500, rng=0).std()))
    5
    """
    return _shifted(domain, fwhm, None, sigma, mean)


def uniform(domain: Domain, *, fwhm: ArrayLike, low: float = 0.0, high: float = 1.0) -> Noise:
    """Noise that is spread evenly over a range.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    fwhm : float or array_like
        The smoothness in the domain's unit, as for `random_fields`. 0 makes vertices independent,
        and `math.inf` gives each observation one value throughout.
    low, high : float
        The ends of the range, in the data's unit.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> values = power.noise.uniform(ss.Interval(50), fwhm=10, low=2, high=3).draw(20, rng=0)
    >>> bool(values.min() > 2 and values.max() < 3)
    True
    """
    if check_number("high", high) <= check_number("low", low):
        raise InputError(f"low is {low} and high is {high}; high must be the greater.")
    quantiles = math.sqrt(12) * (special.ndtr(_SCORES) - 0.5)
    return _shifted(domain, fwhm, quantiles, (high - low) / math.sqrt(12), (low + high) / 2)


def skewed(
    domain: Domain, *, fwhm: ArrayLike, shape: float, sigma: ArrayLike = 1.0, mean: ArrayLike = 0.0
) -> Noise:
    """Skew-normal noise (Azzalini 1985) with exactly this mean and standard deviation.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    fwhm : float or array_like
        The smoothness in the domain's unit, as for `random_fields`. 0 makes vertices independent,
        and `math.inf` gives each observation one value throughout.
    shape : float
        Positive for a long upper tail: 0 is Gaussian, and 5 a skewness of 0.85.
    sigma, mean : float or (n_vertices,) array_like
        The standard deviation and the mean, in the data's unit.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> values = power.noise.skewed(ss.Interval(50), fwhm=0, shape=5).draw(100, rng=0)
    >>> bool(np.median(values) < values.mean())
    True
    """
    from scipy.stats import skewnorm

    law = skewnorm(abs(check_number("shape", shape)))
    quantiles = (law.ppf(special.ndtr(_SCORES)) - law.mean()) / law.std()
    table = quantiles if shape > 0 else -quantiles[::-1]
    return _shifted(domain, fwhm, table, sigma, mean)


def additive(*parts: Noise) -> Noise:
    """The sum of independent noises; the same as `a + b`.

    Parameters
    ----------
    *parts : Noise
        On one domain.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> parts = [power.noise.gaussian(ss.Interval(50), fwhm=0, sigma=sigma) for sigma in (3, 4)]
    >>> round(float(power.noise.additive(*parts).draw(100, rng=0).std()))
    5
    """
    return Noise(_domain_of(parts), _Sum(tuple(map(inner, parts))))


def mixture(*parts: Noise, weights: Sequence[float] | None = None) -> Noise:
    """Each observation comes from one of several noises, by chance.

    Parameters
    ----------
    *parts : Noise
        On one domain.
    weights : sequence of float, optional
        In proportion to each part's chance. By default equal.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> usual = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> power.noise.mixture(usual, 5 * usual, weights=[9, 1])  # one outlier in ten
    <Noise on <Interval: 50 vertices, length 49>>
    """
    domain = _domain_of(parts)
    shares = np.ones(len(parts)) if weights is None else np.asarray(weights)
    fits = shares.shape == (len(parts),) and shares.dtype.kind in "iuf"
    if not (fits and (shares >= 0).all() and 0 < shares.sum() < np.inf):
        raise InputError(
            f"{named('weights')} is {weights!r}; give {len(parts)} numbers, none negative and not "
            "all 0."
        )
    return Noise(
        domain, _Mixture(domain.n_vertices, tuple(map(inner, parts)), shares / shares.sum())
    )


def scaled(noise: Noise, scale: ArrayLike) -> Noise:
    """Noise times a factor; the same as `noise * scale`.

    Parameters
    ----------
    noise : Noise
        The noise to start from.
    scale : float, (n_vertices,) array_like or Signal
        The factor, everywhere or at each vertex.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> growing = power.noise.scaled(power.noise.gaussian(ss.Interval(3), fwhm=0), [1, 2, 3])
    >>> growing.draw(1000, rng=0).std(axis=0).round().tolist()
    [1.0, 2.0, 3.0]
    """
    domain = _domain_of([noise])
    source, factor = inner(noise), as_map("scale", scale, domain)
    if isinstance(source, Layers):
        parts = (source.error, source.intercept, source.slope)
        return Noise(domain, Layers(*(Scaled(part, factor) for part in parts)))
    return Noise(domain, Scaled(source, factor))


def signal_dependent(
    noise: Noise, signal: ArrayLike, function: Callable[[Array, Array], ArrayLike] | None = None
) -> Noise:
    """Noise that changes with a signal, by default as `noise * (1 + signal)`.

    Parameters
    ----------
    noise : Noise
        The noise to start from.
    signal : Signal or (n_vertices,) array_like
        What it depends on. It is not added to the noise.
    function : callable, optional
        `function(noise, signal)` takes (n, n_vertices) and (n_vertices,) arrays, and returns the
        new (n, n_vertices) noise.

    Returns
    -------
    Noise

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(3), fwhm=0)
    >>> power.noise.signal_dependent(noise, [0, 1, 2]).draw(1000, rng=0).std(0).round().tolist()
    [1.0, 2.0, 3.0]
    """
    domain = _domain_of([noise])
    values = as_map("The signal", signal, domain)
    if function is None:
        return scaled(noise, 1 + values)
    if not callable(function):
        raise InputError(f"function is {function!r}; give one such as lambda noise, signal: ...")
    return Noise(domain, _Dependent(inner(noise), values, function))


def _domain_of(parts: Sequence[Any]) -> Domain:
    if not parts or not all(isinstance(part, Noise) for part in parts):
        kinds = ", ".join(type(part).__name__ for part in parts) or "nothing"
        raise InputError(f"Expected noise models, such as noise.gaussian(...), but got {kinds}.")
    return common_domain(*(part.domain for part in parts))


def _shifted(
    domain: Domain, fwhm: ArrayLike, quantiles: Array | None, sigma: ArrayLike, mean: ArrayLike
) -> Noise:
    unit = _Field.of(check_domain(domain), fwhm, quantiles)
    scale, shift = as_map("sigma", sigma, domain, negative=False), as_map("mean", mean, domain)
    return Noise(domain, Scaled(unit, scale, shift if shift[domain.mask].any() else None))


@dataclass(frozen=True, eq=False)
class _Field:
    """Unit Gaussian fields, each value mapped to the `quantiles` that go with `_SCORES`."""

    domain: Domain
    fwhm: Array
    quantiles: Array | None
    sampler: FieldSampler | None = field(compare=False)

    @staticmethod
    def of(domain: Domain, fwhm: ArrayLike, quantiles: Array | None) -> _Field:
        width = np.array(fwhm)
        numeric = width.dtype.kind in "iuf"
        if numeric and not width.ndim and width in (0, np.inf):
            return _Field(domain, width.astype(float), quantiles, None)
        if numeric and quantiles is not None and (width[np.isfinite(width)] >= 0).any():
            # The mapping g multiplies the derivative's variance by E[g'²], so start smoother.
            density = np.exp(-(_SCORES**2) / 2)
            width = width * np.sqrt(np.average(np.gradient(quantiles, _SCORES) ** 2, None, density))
        sampler = FieldSampler(domain, width if width.ndim else width.item())
        return _Field(domain, width.astype(float), quantiles, sampler)

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        size = self.domain.n_vertices
        if self.sampler is not None:
            values = self.sampler.draw(n, generator)
        else:
            values = generator.standard_normal((n, 1 if self.fwhm else size))
        if self.quantiles is not None:
            values = np.interp(values, _SCORES, self.quantiles)
        return values if values.shape[1] == size else np.repeat(values, size, axis=1)


@dataclass(frozen=True, eq=False)
class _Sum:
    parts: tuple[Source, ...]

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        values = self.parts[0](n, generator)
        for part in self.parts[1:]:
            values += part(n, generator)
        return values


@dataclass(frozen=True, eq=False)
class _Mixture:
    n_vertices: int
    parts: tuple[Source, ...]
    shares: Array

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        values = np.empty((n, self.n_vertices))
        chosen = generator.choice(len(self.parts), n, p=self.shares)
        for index, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            values[chosen == index] = self.parts[index](int(count), generator)
        return values


@dataclass(frozen=True, eq=False)
class _Dependent:
    noise: Source
    signal: Array
    function: Callable[[Array, Array], ArrayLike]

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        values = np.array(self.function(self.noise(n, generator), self.signal), float)
        if values.shape != (n, len(self.signal)):
            raise InputError(
                f"The noise's function returned the shape {values.shape} for noise shaped "
                f"{(n, len(self.signal))}; it must keep the shape."
            )
        return values
