"""A person's rank among the controls, by the machinery of the permutation test."""

from __future__ import annotations

import math
from collections.abc import Sequence

from surfstat._blocks import Block
from surfstat._types import Array, inner
from surfstat._wording import option
from surfstat.glm.estimators.refits import Scale
from surfstat.inference import Result
from surfstat.inference.search import Search
from surfstat.norm.controls import Joined
from surfstat.permutation.null_maps import NullMaps, gathered
from surfstat.permutation.reducers import Reducer
from surfstat.permutation.schemes.base import SchemeInfo


def controls_needed(alpha: float) -> int:
    """The fewest with whom a p can be as small as `alpha`."""
    return math.ceil(1 / alpha - 1e-9) - 1


def person_and_band(result: Result) -> dict[str, Array]:
    """A person's curve, the one that is expected of them, and the band of healthy ones."""
    expected, effect = inner(result.cspm).groups[0].mean[:, 0], result.cspm.effect
    value, (low, high) = expected + effect, result.confidence_band()
    return {
        "value": value,
        "expected": expected,
        "norm_low": value - high,
        "norm_high": value - low,
    }


class Ranking(NullMaps):
    """Each of the people in turn takes the tested person's place."""

    method, exhaustive = "rank", True
    description = "people, each against the others"
    info = SchemeInfo(
        "people tested in turn against the others",
        "rank among the controls",
        "rank among the controls (conformal inference; Lei et al. 2018)",
    )

    def __init__(self, search: Search, joined: Joined) -> None:
        self.search, self.joined = search, joined
        self.total = 1 + int(joined.ranked.sum())
        self.log_count, self.scale = math.log(self.total), Scale(1, joined.controls.df)
        self.tolerance = 2e-6 if joined.controls.dtype.itemsize == 4 else 1e-9

    def run(self, reducers: Sequence[Reducer], name: str) -> Block:
        scaled = [reducer.on_scale(self.scale, self.lowered) for reducer in reducers]
        sign = -1 if self.search.alternative == "less" else 1
        blocks = (
            {key: value for each in scaled for key, value in each(maps, self.scale).items()}
            for maps in self.joined.correlations(self.search.region.mask, sign)
        )
        return gathered(blocks, reducers)

    def shortfall(self, smallest: float, alpha: float, family_size: int) -> str:
        floor = min(family_size / self.total, 1)
        if floor > alpha:
            return (
                f"With {self.total - 1} controls the smallest possible p is {floor:.3g}, so "
                f"nothing can be significant at {alpha:g}. That needs "
                f"{max(controls_needed(alpha / family_size), self.total):,} controls."
            )
        return (
            "Several people tie for the most extreme t, so no peak can be significant, and a band "
            "is of no use. That happens where all but one have the same value, as at the rim of a "
            f"footprint. Mask such places; if the value is 0, give {option('zeros_missing', True)}."
        )
