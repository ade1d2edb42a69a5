"""A signal's values at fewer times than it was sampled at, without aliasing."""

import math
from functools import lru_cache

import numpy as np

from surfstat._errors import warn
from surfstat._types import Array
from surfstat._wording import in_python
from surfstat.domain.angles import PERIODS, whole_turns, wrapped_curves

# In steps between nodes, and cycles per step. The gain is within 0.3% of 1 up to 0.33, and of 0
# from 0.5, the highest frequency that the nodes can hold (Kaiser's window).
_HALF_WIDTH, _CUTOFF, _BETA = 10, 0.415, 5.0
_END_FIT = 6  # steps over which the level at an end of the recording is estimated
_NEGLIGIBLE = 1e-3  # of the signal's range


def resampled(times: Array, values: Array, nodes: Array, angles: str | None = None) -> Array:
    """Straight lines between the samples, at evenly spaced `nodes`. Gaps stay gaps.

    With more than two samples to a node, what the nodes cannot hold is filtered out first. Samples
    beyond the nodes serve the filter.
    """
    step = nodes[1] - nodes[0]
    reach = _HALF_WIDTH * step
    first, last = np.searchsorted(times, [nodes[0] - reach, nodes[-1] + reach])
    near = slice(max(first - 1, 0), last + 1)
    times, values = times[near], values[near]
    if angles:
        values = values + PERIODS[angles] * whole_turns(values / PERIODS[angles])
    elif found := wrapped_curves(values[None]):
        warn(
            f"The signal looks like angles in {found[0]} that wrap round, and resampling draws "
            f"lines across its jumps. Give --angles {found[0]}"
            f"{in_python(f'angles={found[0]!r}')}."
        )
    plain = np.interp(nodes, times, values)
    if step * (len(times) - 1) <= 2 * (times[-1] - times[0]) or np.isnan(plain).all():
        return np.asarray(plain)
    smooth = values.copy()
    bounds = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    for start, stop in bounds.reshape(-1, 2):
        if stop - start > 3:
            smooth[start:stop] = _low_passed(times[start:stop], values[start:stop], step)
    filtered = np.interp(nodes, times, smooth)
    slow = np.nanmax(np.abs(filtered - plain)) <= _NEGLIGIBLE * np.ptp(plain[~np.isnan(plain)])
    return np.asarray(plain if slow else filtered)


def _low_passed(times: Array, values: Array, step: float) -> Array:
    even, spacing = np.linspace(times[0], times[-1], len(times), retstep=True)
    values, ratio = np.interp(even, times, values), step / spacing
    half = math.ceil(_HALF_WIDTH * ratio)
    kernel = np.sinc(2 * _CUTOFF / ratio * np.arange(-half, half + 1))
    kernel *= _window(len(kernel))
    # Reflection through an end keeps its slope. It also keeps its value, so that is estimated.
    ends = values.copy()
    ends[[0, -1]] = [_level(x[: max(round(_END_FIT * ratio), 4)]) for x in (values, values[::-1])]
    padded = np.pad(ends, half, "reflect", reflect_type="odd")
    size = 1 << len(padded).bit_length()
    product = np.fft.rfft(padded, size) * np.fft.rfft(kernel / kernel.sum(), size)
    return np.asarray(np.interp(times, even, np.fft.irfft(product)[2 * half : len(padded)]))


@lru_cache(256)
def _window(size: int) -> Array:
    return np.kaiser(size, _BETA)


def _level(values: Array) -> float:
    """The first value of a parabola through them. Tapered weights keep fast waves out of it."""
    x = np.linspace(0, 1, len(values))
    weights = np.sin(np.pi * (np.arange(len(x)) + 0.5) / len(x))
    basis = np.vander(x, 3) * weights[:, None]
    return float(np.linalg.solve(basis.T @ basis, basis.T @ (weights * values))[-1])
