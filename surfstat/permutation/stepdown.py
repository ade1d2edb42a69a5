"""Step-down of the maximum statistic (Westfall and Young 1993)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._blocks import Block
from surfstat._types import Array
from surfstat.glm.estimators.refits import Scale
from surfstat.permutation.reducers import Exceedances


@dataclass(frozen=True, eq=False)
class StepDown(Exceedances):
    """How often a vertex's height is reached at that vertex, or at one that was observed lower."""

    def __call__(self, maps: Array, scale: Scale) -> Block:
        order = np.argsort(self.heights, kind="stable")
        maxima = np.maximum.accumulate((np.abs(maps) if self.both else maps)[:, order], axis=1)
        reached = np.empty(len(order), np.int32)
        reached[order] = (maxima >= self.heights[order]).sum(axis=0)
        return {"stepped": reached}


def step_down(shares: Array, heights: Array) -> Array:
    """Adjusted p-values from `StepDown`'s shares: none is below that of a higher vertex."""
    order = np.lexsort((-shares, -heights))
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(shares[order])
    return adjusted
