"""The compiled loop of `reducers.Excess`."""

import numpy as np

from surfstat._jit import jit_finite
from surfstat._types import Array

_RUN = 32


@jit_finite
def largest_excess(maps: Array, both: bool, heights: Array, chances: Array) -> Array:
    """For each map, the largest count above one of the rising `heights`, over that one's chance."""
    excess, counts = np.zeros(len(maps)), np.zeros(len(heights), np.int64)
    lowest = maps.dtype.type(heights[0])
    for row in range(len(maps)):
        top = 0
        for start in range(0, maps.shape[1], _RUN):
            run, some = maps[row, start : start + _RUN], False
            for at in range(len(run)):  # This vectorises, and rules most runs out.
                some |= (run[at] >= lowest) | (both & (-run[at] >= lowest))
            for at in range(len(run) if some else 0):
                value, level = abs(run[at]) if both else run[at], 0
                while level < len(heights) and value > heights[level]:
                    counts[level] += 1
                    level += 1
                top = max(top, level)
        for level in range(top):
            excess[row] = max(excess[row], counts[level] / chances[level])
            counts[level] = 0
    return excess
