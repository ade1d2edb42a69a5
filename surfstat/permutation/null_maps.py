"""What a test needs of the maps that make its null distribution, wherever they come from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from surfstat._blocks import Block
from surfstat._types import Array
from surfstat.glm.estimators.refits import Scale
from surfstat.permutation.reducers import Reducer
from surfstat.permutation.schemes import Choice
from surfstat.permutation.schemes.base import SchemeInfo


class NullMaps(ABC):
    """`total` maps on `scale`, of which the first is the observed."""

    method: str  # as `Result.method` has it
    description: str
    info: SchemeInfo
    total: int
    exhaustive: bool
    log_count: float  # of all the maps that there are; inf if they are never listed
    scale: Scale
    tolerance: float  # bounds a map's relative error
    seed = 0
    cautions: tuple[str, ...] = ()
    #: How the rows are shuffled, and with which options, if there are assumptions to check.
    choice: Choice | None = None
    facts: dict[str, Any]

    @abstractmethod
    def run(self, reducers: Sequence[Reducer], name: str) -> Block:
        """What the reducers keep of all the maps, as `gathered` gives it."""

    @abstractmethod
    def shortfall(self, smallest: float, alpha: float, family_size: int) -> str:
        """The warning for when the `smallest` possible p is above alpha."""

    def lowered(self, stat: Array | float, by: float = 1) -> Array:
        """Just below `stat`, by more than the rounding error of a null map: ties reach it."""
        x = self.scale.of(stat)
        return self.scale.to_statistic(x - by * self.tolerance * (np.abs(x) + 0.05))


def gathered(blocks: Iterable[Block], reducers: Sequence[Reducer]) -> Block:
    """Each map's values joined in order, and counts summed."""
    joined: dict[str, list[Array]] = {key: [] for reducer in reducers for key in reducer.joined}
    summed: dict[str, Any] = {}
    for block in blocks:
        for key, values in block.items():
            if key in joined:
                joined[key].append(values)
            else:
                summed[key] = summed.get(key, 0) + values
    return summed | {key: np.concatenate(parts) for key, parts in joined.items()}
