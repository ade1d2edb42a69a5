"""What a null distribution keeps of each shuffled map."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from surfstat._blocks import Block
from surfstat._types import Array, frozen
from surfstat.domain.mesh import Mesh
from surfstat.glm.estimators.refits import Scale
from surfstat.permutation.tfce import Enhancer


@dataclass(frozen=True, eq=False)
class Reducer(ABC):
    """`both` says that the test has two sides. Heights are given in the statistic's own units."""

    both: bool
    #: The arrays that have an entry for each arrangement. The others are counts, and are summed.
    joined: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def __call__(self, maps: Array, scale: Scale) -> Block:
        """From (arrangements, vertices in the region) `maps`, which stay as they are."""

    def on_scale(self, scale: Scale, lowered: Callable[[Array], Array]) -> Self:
        """With its heights on the maps' scale. `lowered` moves an observed one below its ties."""
        return self


@dataclass(frozen=True, eq=False)
class Extremes(Reducer):
    """The maximum, and of the clusters the largest extent and mass, the count and the total size.

    One scan finds them all. It also counts the clusters and peaks that reach each of the bins,
    which are the sorted observed ones, and finds Simes' statistic: the most by which the count
    above one of the rising `heights` outruns that height's chance.
    """

    mesh: Mesh
    threshold: float = math.inf
    min_size: float = 0.0
    size_bins: Array = field(default_factory=lambda: np.empty(0))
    peak_bins: Array = field(default_factory=lambda: np.empty(0))
    heights: Array = field(default_factory=lambda: np.empty(0))
    chances: Array = field(default_factory=lambda: np.empty(0))
    joined = ("table", "excess")

    def __call__(self, maps: Array, scale: Scale) -> Block:
        from surfstat.permutation.kernels import summarise

        table, sizes, peaks = summarise(
            maps,
            self.threshold,
            self.both,
            self.min_size,
            (scale.form, scale.factor),
            Mesh(*map(frozen, self.mesh)).arrays,
            *map(frozen, (self.size_bins, self.peak_bins, self.heights, self.chances)),
        )
        return {"table": table[:, :5], "excess": table[:, 5], "sizes": sizes, "peaks": peaks}

    def on_scale(self, scale: Scale, lowered: Callable[[Array], Array]) -> Self:
        cut = float(scale.of(self.threshold)) if self.threshold < math.inf else math.inf
        bins, heights = (scale.of(lowered(each)) for each in (self.peak_bins, self.heights))
        return replace(self, threshold=cut, peak_bins=bins, heights=heights)


@dataclass(frozen=True, eq=False)
class MaximumTfce(Reducer):
    enhancer: Enhancer
    joined = ("tfce",)

    def __call__(self, maps: Array, scale: Scale) -> Block:
        return {"tfce": self.enhancer.maxima(maps, self.both, (scale.form, scale.factor))}


@dataclass(frozen=True, eq=False)
class Exceedances(Reducer):
    """How often each vertex reaches its observed height."""

    heights: Array

    def __call__(self, maps: Array, scale: Scale) -> Block:
        reached = (np.abs(maps) if self.both else maps) >= self.heights
        return {"reached": reached.sum(axis=0, dtype=np.int32)}

    def on_scale(self, scale: Scale, lowered: Callable[[Array], Array]) -> Self:
        return replace(self, heights=scale.of(lowered(self.heights)))
