"""Power and its Monte Carlo interval, from the maxima of simulated studies."""

import math

import numpy as np

from surfstat._types import Array

_Z = 1.959964


def critical_height(null: Array, alpha: float) -> float:
    """The lowest height that no more than the share `alpha` of the null maxima exceed."""
    return float(np.sort(null)[-1 - min(int(alpha * len(null) + 1e-9), len(null) - 1)])


def power_interval(null: Array, maxima: Array, alpha: float) -> tuple[float, float]:
    """A 95% interval for the power.

    Wilson's interval covers the count of rejections at a known threshold. The threshold is itself
    simulated, so the change in power across its own interval is added in quadrature.
    """

    def power(level: float) -> float:
        return float((maxima > critical_height(null, level)).mean())

    found = power(alpha)
    counted, moved = wilson(found, len(maxima)), map(power, wilson(alpha, len(null)))
    below, above = (math.hypot(a - found, b - found) for a, b in zip(counted, moved, strict=True))
    return max(found - below, 0.0), min(found + above, 1.0)


def wilson(share: float, n: int) -> tuple[float, float]:
    centre, reach = n * share + _Z**2 / 2, _Z * math.sqrt(n * share * (1 - share) + _Z**2 / 4)
    return (centre - reach) / (n + _Z**2), (centre + reach) / (n + _Z**2)
