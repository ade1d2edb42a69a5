"""Arrangements of the observations that are equally likely under the null hypothesis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from surfstat._blocks import block_rng
from surfstat._types import Array

DRAW = 64  # arrangements from one random stream, so that block size cannot change them


@dataclass(frozen=True)
class SchemeInfo:
    """What readers are told of a way of shuffling. The field names are those of the saved format.

    A methods paragraph says "by {title} with 999 random {moves}", and then the `sentences`.
    """

    moves: str
    name: str = "permutation"
    title: str = "a permutation test"
    sentences: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """An arrangement has one number for each unit: an observation, a subject or a whole block.

    `units` gives each row's. All fields go into a checkpoint's fingerprint.
    """

    description: str
    units: Array
    #: See `Arranger`.
    moves_regressor: bool = field(default=False, kw_only=True)
    name: ClassVar[str]  # as `shuffle` has it
    #: See `Arranger`.
    resamples: ClassVar[bool] = False

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    @abstractmethod
    def log_count(self) -> float:
        """Logarithm of the number of distinct arrangements; inf if they are never listed."""

    @abstractmethod
    def identity(self) -> Array:
        """(1, units) the observed arrangement."""

    @abstractmethod
    def random(self, rng: np.random.Generator, count: int) -> Array:
        """(count, units) independent arrangements."""

    @abstractmethod
    def apply(self, arrangements: Array, columns: Array) -> Array:
        """(arrangements, m, rows): (rows, m) design columns as each arrangement places them."""

    def enumerate(self) -> Array:
        """(count, units) every distinct arrangement, with the identity first."""
        raise NotImplementedError

    def unmoved(self, columns: Array) -> Array:
        """The part of each column that no arrangement changes."""
        return np.zeros_like(columns)

    def draw(self, seed: int, start: int, stop: int) -> Array:
        """Rows `start:stop` of the endless random sequence that begins with the identity."""
        first, last = start // DRAW, (stop - 1) // DRAW
        draws = np.vstack([self.random(block_rng(seed, i), DRAW) for i in range(first, last + 1)])
        if first == 0:
            draws[0] = self.identity()[0]
        return draws[start - first * DRAW : stop - first * DRAW]
