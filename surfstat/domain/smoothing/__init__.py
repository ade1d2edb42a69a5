"""Smoothing along a surface, a curve or a graph."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from surfstat._blocks import thread_map
from surfstat._errors import InputError, check_count, check_positive
from surfstat._progress import progress_bar
from surfstat._types import Array
from surfstat._wording import named
from surfstat.domain.base import Domain, as_maps

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_SINGLE_FROM = 10_000  # vertices


def smooth(
    data: ArrayLike,
    domain: Domain,
    fwhm: float,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Array:
    """Smooth maps or curves with a Gaussian kernel, along the domain.

    The kernel is that of heat diffusion for the time σ²/2, so nothing crosses a boundary, and
    constants and the mean over the domain are kept.

    Parameters
    ----------
    data : array_like
        (n_vertices,), (n, n_vertices) or (n, n_vertices, n_variates). Values outside the domain's
        mask, and those that are not finite, have no influence and come back as NaN.
    domain : Domain
        The surface, interval or graph.
    fwhm : float
        The kernel's full width at half maximum, in the domain's unit (mm on a surface).
    n_jobs : int, optional
        The number of threads. By default one for each core.
    progress : bool, optional
        Whether to show a progress bar. By default on slow runs in a terminal or notebook.

    Returns
    -------
    ndarray
        Of the same shape as `data`, in float64. Data in float32 on over 10,000 vertices are
        smoothed in single precision, which is right to about a millionth of their spread.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat as ss
    >>> spike = np.arange(101) == 50
    >>> bump = ss.smooth(spike, ss.Interval(101), fwhm=20)
    >>> print(f"{bump[60] / bump[50]:.2f}")  # half the height, half a FWHM away
    0.50
    """
    values = as_maps(data, domain)
    return Smoother(domain, fwhm)(values, n_jobs=n_jobs, progress=progress).reshape(np.shape(data))


def average_neighbours(
    data: ArrayLike, domain: Domain, *, iterations: int, strength: float = 1.0
) -> Array:
    """Caret's smoothing: repeat `value = (1 - strength) value + strength mean(neighbours)`.

    The width reached depends on the mesh: a FWHM of about `1.67 h sqrt(iterations × strength)` on a
    surface with edges of length h. A vertex with no usable neighbour keeps its value.

    Parameters
    ----------
    data : array_like
        (n_vertices,), (n, n_vertices) or (n, n_vertices, n_variates). Values outside the domain's
        mask, and those that are not finite, have no influence and come back as NaN.
    domain : Domain
        The surface, interval or graph.
    iterations : int
        How often to repeat.
    strength : float
        The neighbours' share, from 0 to 1.

    Returns
    -------
    ndarray
        Of the same shape as `data`, in float64.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.average_neighbours([0, 0, 4, 0, 0], ss.Interval(5), iterations=1, strength=0.5).tolist()
    [0.0, 1.0, 2.0, 1.0, 0.0]
    """
    values = as_maps(data, domain)
    iterations = check_count("iterations", iterations, 0)
    if check_positive("strength", strength, zero=True) > 1:
        raise InputError(f"{named('strength')} is {strength!r}; it must be between 0 and 1.")
    inside = np.flatnonzero(domain.mask)
    adjacency = domain.adjacency[inside][:, inside]

    def averaged(x: Array, known: Array) -> Array:
        counts = adjacency @ known.astype(float)
        share = np.divide(strength, counts, np.zeros_like(x), where=known & (counts > 0))
        own = 1 - share * counts
        for _ in range(iterations):
            x = own * x + share * (adjacency @ x)
        return x

    return _in_batches(lambda x, known: (averaged(x, known), 0), values, inside, float, None, None)


class Smoother:
    """`smooth` for one domain and width: set up once, then called on any batches of maps."""

    def __init__(self, domain: Domain, fwhm: float) -> None:
        self.domain = domain
        self.fwhm = check_positive("fwhm", fwhm, zero=True)
        if self.fwhm and not domain.dimension:
            raise InputError("Regions have no neighbours to smooth over, so fwhm must be 0.")
        self._order = np.flatnonzero(domain.mask)
        self._flow: Callable[[Array], Array] | None = None
        if self.fwhm and domain.edge_lengths.any():
            from surfstat.domain.smoothing.heat import heat_flow

            self._order, self._flow = heat_flow(domain, self.fwhm / FWHM_PER_SIGMA)

    def __call__(
        self, data: ArrayLike, *, n_jobs: int | None = None, progress: bool | None = False
    ) -> Array:
        values = as_maps(data, self.domain)
        single = values.dtype.kind == "f" and values.itemsize <= 4
        dtype = np.float32 if single and len(self._order) > _SINGLE_FROM else float
        return _in_batches(self._smoothed, values, self._order, dtype, n_jobs, progress)

    def _smoothed(self, x: Array, known: Array) -> tuple[Array, ArrayLike]:
        if self._flow is None:
            return x, 0
        # The series' error is relative to what goes in, so a large mean stays out of it.
        level = _typical(x, known)
        x -= level
        holed = np.flatnonzero(~known.all(axis=0)) if not known.all() else np.empty(0, int)
        if len(holed):
            x *= known
        result = self._flow(x)
        if len(holed):
            known, own = known.take(holed, axis=1), x.take(holed, axis=1)
            same = (known == known[:, :1]).all()
            cover = self._flow(np.array(known[:, :1] if same else known, x.dtype, order="C"))
            limits = own.min(axis=0), own.max(axis=0)
            # Where next to nothing is known, the ratio is mostly rounding error.
            ratio = np.divide(result.take(holed, axis=1), cover, own, where=cover > 1e-7)
            result[:, holed] = np.clip(ratio, *limits, out=ratio)
        return result, level


def _typical(x: Array, known: Array) -> Array:
    """Of each column, the median of a sample of what is known, or else its first known value."""
    step, columns = max(len(x) // 100, 1), np.arange(x.shape[1])
    counts = known[::step].sum(axis=0)
    middle = np.sort(np.where(known[::step], x[::step], np.inf), axis=0)[counts // 2, columns]
    return np.where(counts, middle, 0 if counts.all() else x[known.argmax(axis=0), columns])


def _in_batches(
    function: Callable[[Array, Array], tuple[Array, ArrayLike]],
    values: Array,
    order: Array,
    dtype: DTypeLike,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """Apply `function(x, known)` to (vertices in `order`, maps) arrays, with 0 for the unknown.

    It returns the new values, and a level for each map that is added to them in double precision.
    """
    result = np.empty(values.shape)
    source, target = (np.atleast_3d(np.atleast_2d(array)) for array in (values, result))
    place = np.full(source.shape[1], -1)
    place[order] = np.arange(len(order))
    outside, size = np.flatnonzero(place < 0), 16 * max(1, 4096 // len(order))
    batches = [
        (slice(start, start + size), variate)
        for variate in range(source.shape[2])
        for start in range(0, len(source), size)
    ]

    def work(batch: tuple[slice, int]) -> None:
        rows, variate = batch
        x = np.ascontiguousarray(source[rows, :, variate].T, dtype).take(order, axis=0)
        known = np.isfinite(x)
        x[~known] = 0
        x, level = function(x, known)
        x[~known] = np.nan
        out = target[rows, :, variate]
        for start in range(0, len(place), 4096):  # Short pieces are transposed within the cache.
            part = slice(start, start + 4096)
            out[:, part] = x.take(place[part], axis=0).T
        out += np.reshape(level, (-1, 1))
        out[:, outside] = np.nan

    with progress_bar("Smoothing", len(batches), progress) as advance:
        for _ in thread_map(work, batches, n_jobs):
            advance(1)
    return result
