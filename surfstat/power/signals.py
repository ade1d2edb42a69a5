"""Signals and baselines: one value for each vertex, in the data's unit.

Positions and widths are in the domain's unit. A pulse covers `start <= position < end`, and on a
loop it may run across the seam.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._errors import InputError, check_positive
from surfstat._types import Array
from surfstat.domain import Atlas, Domain, Interval
from surfstat.domain.base import check_domain
from surfstat.power.checks import as_map, check_number, common_domain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Signal",
    "blob",
    "constant",
    "exponential",
    "exponential_saw",
    "from_array",
    "gaussian_pulse",
    "linear",
    "null",
    "region",
    "saw",
    "sigmoid",
    "sinusoid",
    "square",
    "triangle",
]


def _operator(function: np.ufunc, *, swapped: bool = False) -> Callable[[Signal, Any], Signal]:
    def apply(self: Signal, other: Any) -> Signal:
        domain = self.domain
        if isinstance(other, Signal):
            domain = common_domain(domain, other.domain)
        pair = [self.values, as_map("The other operand", other, domain)]
        with np.errstate(all="ignore"):
            values = function(*(pair[::-1] if swapped else pair))
        return Signal(domain, as_map(f"The result of {function.__name__}", values, domain))

    return apply


@dataclass(frozen=True, eq=False)
class Signal:
    """An effect or a baseline: one value for each vertex.

    Combine signals with each other, with numbers and with arrays by `+ - * / **`.

    Attributes
    ----------
    domain : Domain
        Where it lies.
    values : (n_vertices,) ndarray
        In the data's unit; NaN outside the domain's mask.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> ramp = power.signals.linear(ss.Interval(3))
    >>> (10 + 2 * ramp).values.tolist()
    [10.0, 11.0, 12.0]
    """

    domain: Domain
    values: Array

    __array_priority__ = 1.0  # so that array * signal is a signal
    __add__ = __radd__ = _operator(np.add)
    __mul__ = __rmul__ = _operator(np.multiply)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, swapped=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, swapped=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, swapped=True)

    def __neg__(self) -> Signal:
        return from_array(self.domain, -self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        return f"<Signal: {low:.4g} to {high:.4g} on {self.domain!r}>"

    def plot(
        self, *, ax: Any = None, width: float | None = None, dpi: float | None = None
    ) -> Figure:
        """Draw the signal as a curve or a map.

        Parameters
        ----------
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

        return plot_values(self.values, self.domain, "signal", ax=ax, width=width, dpi=dpi)


def from_array(domain: Domain, values: ArrayLike) -> Signal:
    """Any curve or map as a signal, such as a pilot study's mean.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    values : (n_vertices,) array_like or float
        In the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.from_array(ss.Interval(3), [0, 2, 1]).values.tolist()
    [0.0, 2.0, 1.0]
    """
    return Signal(domain, as_map("The signal", values, check_domain(domain)))


def null(domain: Domain) -> Signal:
    """0 everywhere.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.null(ss.Interval(3)).values.tolist()
    [0.0, 0.0, 0.0]
    """
    return from_array(domain, 0)


def constant(domain: Domain, *, amplitude: float = 1.0) -> Signal:
    """The same value everywhere.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    amplitude : float
        The height, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.constant(ss.Interval(3), amplitude=2).values.tolist()
    [2.0, 2.0, 2.0]
    """
    return _between(domain, 1, 0, check_number("amplitude", amplitude))


def blob(domain: Domain, *, vertex: int, fwhm: float, amplitude: float = 1.0) -> Signal:
    """A Gaussian in the distance from a vertex, measured along a surface or a graph.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    vertex : int
        The number of the vertex at its peak, from 0.
    fwhm : float
        The full width at half the height, in the domain's unit.
    amplitude : float
        The height, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.blob(ss.simulate.meshes.sheet(5, 2), vertex=1, fwhm=2).values[:3].tolist()
    [0.5, 1.0, 0.5]
    """
    return _gaussian(domain, check_domain(domain).distances(vertex), fwhm, amplitude)


def region(domain: Domain, atlas: Atlas, *names: str, amplitude: float = 1.0) -> Signal:
    """One value in some regions of an atlas, and 0 elsewhere.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    atlas : Atlas
        On the same vertices.
    *names : str
        The regions, as for `Atlas.mask`.
    amplitude : float
        The height, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> atlas = ss.Atlas([0, 0, 1], ["stance", "swing"])
    >>> power.signals.region(ss.Interval(3), atlas, "swing", amplitude=2).values.tolist()
    [0.0, 0.0, 2.0]
    """
    if not isinstance(atlas, Atlas) or not names:
        raise InputError(
            'region takes a domain, an Atlas and names: region(cortex, atlas, "lh.insula"). '
            "For a mask, use from_array(domain, amplitude * mask)."
        )
    return from_array(domain, atlas.mask(*names) * check_number("amplitude", amplitude))


def gaussian_pulse(
    domain: Interval, *, centre: float, fwhm: float, amplitude: float = 1.0
) -> Signal:
    """A Gaussian bump on a curve.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    centre : float
        The position of its peak, in the domain's unit.
    fwhm : float
        The full width at half the height, in the domain's unit.
    amplitude : float
        The height, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.gaussian_pulse(ss.Interval(3), centre=1, fwhm=2, amplitude=6).values.tolist()
    [3.0, 6.0, 3.0]
    """
    distance = np.abs(_axis(domain) - check_number("centre", centre))
    if domain.period is not None:
        distance = np.minimum(distance % domain.period, -distance % domain.period)
    return _gaussian(domain, distance, fwhm, amplitude)


def linear(domain: Interval, *, low: float = 0.0, high: float = 1.0) -> Signal:
    """A straight line.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    low, high : float
        The values at the first node and at the last, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.linear(ss.Interval(3), low=2, high=4).values.tolist()
    [2.0, 3.0, 4.0]
    """
    return exponential(domain, rate=0, low=low, high=high)


def exponential(
    domain: Interval, *, rate: float = 1.0, low: float = 0.0, high: float = 1.0
) -> Signal:
    """An exponential rise or fall.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    rate : float
        The slope grows by the factor exp(rate) over the whole domain; 0 is a straight line.
    low, high : float
        The values at the first node and at the last, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.exponential(ss.Interval(3), rate=2).values.round(2).tolist()
    [0.0, 0.27, 1.0]
    """
    axis, rate = _axis(domain), check_number("rate", rate)
    s = (axis - axis[0]) / (np.ptp(axis) or 1)
    rise = s * special.exprel(-abs(rate) * s) / special.exprel(-abs(rate))
    return _between(domain, rise * np.exp(max(rate, 0) * (s - 1)), low, high)


def exponential_saw(
    domain: Interval, *, cutoff: float, rate: float = 1.0, low: float = 0.0, high: float = 1.0
) -> Signal:
    """`exponential`, cut short.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    cutoff : float
        The position from which it is back at `low`, in the domain's unit.
    rate : float
        The slope grows by the factor exp(rate) over the whole domain; 0 is a straight line.
    low, high : float
        The value at the first node, and the one it would reach at the last, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.exponential_saw(ss.Interval(5), cutoff=3).values.round(2).tolist()
    [0.0, 0.17, 0.38, 0.0, 0.0]
    """
    before = _axis(domain) < check_number("cutoff", cutoff)
    return _between(domain, exponential(domain, rate=rate).values * before, low, high)


def sigmoid(
    domain: Interval, *, start: float, end: float, low: float = 0.0, high: float = 1.0
) -> Signal:
    """A smooth (logistic) step.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    start, end : float
        The positions, in the domain's unit, where it is 1% and 99% of the way.
    low, high : float
        The values long before and long after, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.sigmoid(ss.Interval(3), start=0, end=2).values.round(2).tolist()
    [0.01, 0.5, 0.99]
    """
    width = _width(start, end)
    s = (_axis(domain) - start) / width
    return _between(domain, special.expit((2 * s - 1) * np.log(99)), low, high)


def sinusoid(
    domain: Interval, *, cycles: float = 1.0, start: float = 0.0, amplitude: float = 1.0
) -> Signal:
    """A sine wave about 0.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    cycles : float
        The number of waves over the whole domain.
    start : float
        A position where it rises through 0, in the domain's unit.
    amplitude : float
        The height, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.sinusoid(ss.Interval(5), amplitude=2).values[:4].round(2).tolist()
    [0.0, 2.0, 0.0, -2.0]
    """
    axis = _axis(domain) - check_number("start", start)
    turns = check_number("cycles", cycles) * axis / (domain.period or np.ptp(axis) or 1)
    return from_array(domain, check_number("amplitude", amplitude) * np.sin(2 * np.pi * turns))


def square(
    domain: Interval,
    *,
    start: float,
    end: float,
    gap: float | None = None,
    low: float = 0.0,
    high: float = 1.0,
) -> Signal:
    """A flat-topped pulse.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    start, end : float
        The pulse covers `start <= position < end`, in the domain's unit.
    gap : float, optional
        Repeat the pulse to the end of the domain, with this distance between teeth.
    low, high : float
        The values outside the pulse and at its top, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.square(ss.Interval(7), start=1, end=3, gap=1).values.tolist()
    [0.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0]
    """
    return _between(domain, _phase(domain, start, end, gap) >= 0, low, high)


def triangle(
    domain: Interval,
    *,
    start: float,
    end: float,
    gap: float | None = None,
    low: float = 0.0,
    high: float = 1.0,
) -> Signal:
    """A pulse that reaches `high` only in its middle.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    start, end : float
        The pulse covers `start <= position < end`, in the domain's unit.
    gap : float, optional
        Repeat the pulse to the end of the domain, with this distance between teeth.
    low, high : float
        The values outside the pulse and at its top, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.triangle(ss.Interval(6), start=0, end=4).values.round(2).tolist()
    [0.0, 0.5, 1.0, 0.5, 0.0, 0.0]
    """
    phase = _phase(domain, start, end, gap)
    return _between(domain, np.maximum(1 - np.abs(2 * phase - 1), 0), low, high)


def saw(
    domain: Interval,
    *,
    start: float,
    end: float,
    gap: float | None = None,
    low: float = 0.0,
    high: float = 1.0,
) -> Signal:
    """A pulse that rises steadily towards `high`, until it drops at `end`.

    Parameters
    ----------
    domain : Interval
        The curve's axis.
    start, end : float
        The pulse covers `start <= position < end`, in the domain's unit.
    gap : float, optional
        Repeat the pulse to the end of the domain, with this distance between teeth.
    low, high : float
        The values outside the pulse and at its top, in the data's unit.

    Returns
    -------
    Signal

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> power.signals.saw(ss.Interval(6), start=0, end=4).values.round(2).tolist()
    [0.0, 0.25, 0.5, 0.75, 0.0, 0.0]
    """
    return _between(domain, np.maximum(_phase(domain, start, end, gap), 0), low, high)


def _axis(domain: Interval) -> Array:
    if not isinstance(check_domain(domain), Interval):
        raise InputError(
            f"This shape needs an Interval, not a {type(domain).__name__}. On surfaces and graphs "
            "use blob, region, constant or from_array."
        )
    return domain.positions


def _width(start: float, end: float) -> float:
    if check_number("end", end) <= check_number("start", start):
        raise InputError(f"start is {start} and end is {end}; the end must come after the start.")
    return end - start


def _phase(domain: Interval, start: float, end: float, gap: float | None) -> Array:
    """How far through a pulse each node is, from 0 up to 1; -1 between pulses."""
    width = _width(start, end)
    slack = 1e-9 * width  # A node on an edge stays on its side whatever the rounding.
    along = _axis(domain) - start + slack
    if domain.period is not None:
        along %= domain.period
    if gap is not None:
        along = np.where(along < 0, -1, along % (width + check_positive("gap", gap, zero=True)))
    return np.where((along >= 0) & (along < width), np.maximum(along - slack, 0) / width, -1)


def _between(domain: Domain, share: ArrayLike, low: float, high: float) -> Signal:
    low, high = check_number("low", low), check_number("high", high)
    return from_array(domain, low + (high - low) * np.asarray(share))


def _gaussian(domain: Domain, distance: Array, fwhm: float, amplitude: float) -> Signal:
    shape = 0.5 ** ((2 * distance / check_positive("fwhm", fwhm)) ** 2)
    return from_array(domain, check_number("amplitude", amplitude) * shape)
